"""Which of a trial's arms is likely to be the comparator."""

import re
from collections.abc import Sequence

from sojourn.data.text import words

_CONTROLS = "placebo pbo control comparator standard soc usual obs observation bsc"
# A hyphen after a letter or a digit joins two words, as in 'arm-1', and is no minus sign.
_NUMBER = re.compile(r"((?:(?<!\w)[-+\u2212])?(?:\d+(?:[.,]\d+)?|(?<!\w)\.\d+))")


def _parts(arm: str) -> list[str | float]:
    """Text and numbers in turn, so that -0.5 sorts before 0.5, and '5 mg' before '10 mg'."""
    parts = _NUMBER.split(arm.replace("\u2212", "-"))
    return [float(part.replace(",", ".")) if i % 2 else part for i, part in enumerate(parts)]


def in_order(arms: Sequence[str], comparator: str | None = None) -> list[str]:
    """The comparator first: unless given, one named as a control or as 0, or else the lowest."""
    if comparator is None:
        shortest = sorted(arms, key=len)
        named = [arm for name in _CONTROLS.split() for arm in shortest if name in words(arm)]
        comparator = next(iter(named + [arm for arm in shortest if 0 in _parts(arm)]), None)
    return sorted(arms, key=lambda arm: (arm != comparator, _parts(arm)))

"""Prior distributions, and how a network file replaces them."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from sojourn.errors import InputError, listing, suggest
from sojourn.language.fields import Context, parse
from sojourn.language.location import LocatedInputError, at

SETS = ("weak", "published")
#: Each family's arguments. The first family is for coefficients, the rest for standard deviations.
_FAMILIES = {
    "normal": ("mean", "sd"),
    "half_normal": ("sd",),
    "uniform": ("min", "max"),
    "lognormal": ("meanlog", "sdlog"),
}


@dataclass(frozen=True)
class Prior:
    """A prior distribution: its family, and that family's arguments in order."""

    family: str
    arguments: tuple[float, ...]

    def __str__(self) -> str:
        return f"{self.family}({', '.join(f'{value:.3g}' for value in self.arguments)})"

    @property
    def median(self) -> float:
        first, last = self.arguments[0], self.arguments[-1]
        medians = {"half_normal": 0.6745 * first, "uniform": (first + last) / 2}
        if self.family == "lognormal":
            return float(np.exp(first))
        return medians.get(self.family, first)


def normal(mean: float, sd: float) -> Prior:
    return Prior("normal", (float(mean), float(sd)))


def half_normal(sd: float) -> Prior:
    return Prior("half_normal", (float(sd),))


#: Both papers' prior for every standard deviation.
PUBLISHED_SPREAD = Prior("uniform", (0.0, 2.0))


def _prior(raw: Any) -> Prior:
    if not isinstance(raw, dict) or len(raw) != 1:
        raise InputError("Expected a distribution, such as {normal: {mean: 0, sd: 1}}.")
    ((family, given),) = raw.items()
    if family not in _FAMILIES:
        raise LocatedInputError(f"'{family}' is not a prior. {suggest(family, _FAMILIES)}", family)
    with at(family):
        names, values = _FAMILIES[family], parse(dict[str, float], given, Context())
        if set(values) != set(names):
            raise InputError(f"Give its {listing(names)}.")
        arguments = tuple(values[name] for name in names)
        least = arguments[0] if family == "uniform" else 0
        if not np.isfinite(arguments).all() or not arguments[-1] > least >= 0:
            raise InputError(
                f"`{names[-1]}` must be above {least:g}, and nothing negative but a mean."
            )
    return Prior(family, arguments)


class Priors:
    """A network file's priors: a base set, and replacements for some of it.

    A key replaces the prior of every parameter whose name starts with it. The longest key wins.
    """

    def __init__(self, raw: Any) -> None:
        given = dict(raw) if isinstance(raw, Mapping) else {"base": raw}
        self.base = given.pop("base", None) or SETS[0]
        if not isinstance(self.base, str) or self.base not in SETS:
            raise InputError(f"'{self.base}' is not a set of priors. {suggest(self.base, SETS)}")
        self._given: dict[str, Prior] = {}
        for key, distribution in given.items():
            with at(key):
                self._given[key] = _prior(distribution)

    @staticmethod
    def _prefixes(name: str) -> list[str]:
        parts = name.split(".")
        return [".".join(parts[:n]) for n in range(len(parts), 0, -1)]

    def of(self, name: str, weak: Prior, published: Prior) -> Prior:
        """Choose a parameter's prior: the file's replacement, or else that of the base set."""
        key = next((prefix for prefix in self._prefixes(name) if prefix in self._given), None)
        if key is None:
            return weak if self.base == "weak" else published
        prior = self._given[key]
        if (prior.family == "normal") != (weak.family == "normal"):
            choices = ["normal"] if weak.family == "normal" else list(_FAMILIES)[1:]
            text = f"'{name}' takes {listing(choices)}."
            raise LocatedInputError(text, "priors", key, rooted=True)
        return prior

    def check_used(self, names: list[str]) -> None:
        """Refuse a key with which no parameter's name starts."""
        known = dict.fromkeys(prefix for name in names for prefix in self._prefixes(name)[::-1])
        if unused := [key for key in self._given if key not in known]:
            text = f"No parameter's name starts with '{unused[0]}'. {suggest(unused[0], known)}"
            raise LocatedInputError(text, "priors", unused[0], rooted=True)

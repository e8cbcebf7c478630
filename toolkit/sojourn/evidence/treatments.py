"""A network's treatments, what each arm is made of, and which treatments the studies link."""

from collections.abc import Collection, Iterable, Mapping, Sequence

import numpy as np
from scipy import linalg

from sojourn._utils.arrays import Array
from sojourn.data.table import plain_label
from sojourn.data.text import folded
from sojourn.errors import InputError, suggest
from sojourn.language.location import at


def named(name: str, known: Iterable[str], what: str) -> str:
    """The data's own spelling of a name."""
    known = list(known)
    found = next((own for own in known if folded(own) == folded(plain_label(str(name)))), None)
    if found is None:
        raise InputError(f"There is no {what} '{name}'. {suggest(name, known)}")
    return found


class Treatments:
    """`arms` are the names in the data, and `unused` those left out. The reference comes first."""

    def __init__(
        self,
        arms: Iterable[str],
        reference: str,
        mixtures: Mapping[str, Mapping[str, float]],
        unused: Collection[str] = (),
    ) -> None:
        arms = list(dict.fromkeys(arms))
        self.mixtures: dict[str, dict[str, float]] = {}
        mixtures = {k: own for k, own in mixtures.items() if folded(k) not in map(folded, unused)}
        mixed = {folded(name) for name in mixtures}
        pure = [arm for arm in arms if folded(arm) not in mixed]
        for name, shares in mixtures.items():
            with at("mixtures", name):
                if min(shares.values(), default=0) <= 0 or abs(sum(shares.values()) - 1) > 0.011:
                    raise InputError("Give each treatment's share, above 0 and summing to 1.")
                total = sum(shares.values())
                parts = {named(t, pure, "treatment"): s / total for t, s in shares.items()}
                self.mixtures[named(name, arms, "arm")] = parts
        with at("reference"):
            self.reference = named(reference, pure, "treatment")
        self.names = [self.reference, *(name for name in pure if name != self.reference)]

    def shares(self, arms: Sequence[str]) -> Array:
        """(arm, treatment)."""
        parts = (self.mixtures.get(arm, {arm: 1.0}) for arm in arms)
        return np.array([[own.get(name, 0.0) for name in self.names] for own in parts])

    def contrasts(self, studies: Iterable[Sequence[str]]) -> Array:
        """(comparison, treatment), for studies given as their arms."""
        each = (np.diff(self.shares(arms), axis=0) for arms in studies if len(arms) > 1)
        return np.concatenate([np.zeros((0, len(self.names))), *each])

    def unlinked(self, contrasts: Array) -> list[str]:
        """Those whose effect against the reference these comparisons leave open."""
        fixed = np.r_[np.eye(1, len(self.names)), contrasts]
        free = np.abs(linalg.null_space(fixed, rcond=1e-9)).sum(axis=1) > 1e-7
        return [name for name, is_free in zip(self.names, free, strict=True) if is_free]

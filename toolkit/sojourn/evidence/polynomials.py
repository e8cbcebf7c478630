"""The three transitions, and the fractional polynomial of each one's log hazard."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sojourn._utils.arrays import Array
from sojourn.survival.families.flexible import FractionalPolynomial

TRANSITIONS = ("progression", "pre_progression_death", "post_progression_death")
COEFFICIENTS = ("scale", "shape", "shape2")
ENDPOINTS = ("pfs", "os")


@dataclass(frozen=True)
class Polynomials:
    """The three transitions' fractional polynomials, each given by its powers.

    Their coefficients lie side by side, transition after transition.
    """

    powers: Mapping[str, Sequence[float]]

    def coefficients(self, transition: str) -> tuple[str, ...]:
        return COEFFICIENTS[: len(self.powers[transition]) + 1]

    @cached_property
    def names(self) -> list[str]:
        return [f"{t}.{name}" for t in TRANSITIONS for name in self.coefficients(t)]

    def place(self, transition: str) -> slice:
        """Find where a transition's coefficients lie among them all."""
        first = self.names.index(f"{transition}.scale")
        return slice(first, first + len(self.coefficients(transition)))

    def terms(self, transition: str, time: Array) -> Array:
        """Compute what each of a transition's coefficients multiplies, as (coefficient, time)."""
        return np.array(FractionalPolynomial(self.powers[transition]).terms(time))

    def centring(self, transition: str, time: Array, events: Array) -> tuple[Array, Array]:
        """Make each term uncorrelated, over the event times, with those before it.

        Returns the matrix that turns the centred terms' coefficients into the plain ones', and each
        centred term's spread.
        """
        weighted = self.terms(transition, time) * np.sqrt(events / events.sum())
        triangle = np.linalg.qr(weighted.T, mode="r")
        spread = np.diag(triangle)
        return np.linalg.inv(triangle / spread[:, None]), np.abs(spread)

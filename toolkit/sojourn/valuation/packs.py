"""The packs, such as vials or tablets, that make up a dose."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache, reduce
from math import gcd

import numpy as np

from sojourn._numerics.mesh import JUST_BEFORE
from sojourn._utils.arrays import Array, Value
from sojourn.errors import InputError, suggest

RULES = ("cheapest", "least_waste")
_DIGITS, _MAX_UNITS = 10**6, 50_000


def common_unit(sizes: Sequence[float]) -> float:
    """The largest amount of which every size is a multiple."""
    if not sizes or not all(1 / _DIGITS <= size < 1e12 for size in sizes):
        raise InputError("Give each pack's size and price, as in {50: 14.5, 100: 28}.")
    return gcd(*(round(size * _DIGITS) for size in sizes)) / _DIGITS


def _precedes(first: Sequence[Array], second: Sequence[Array]) -> Array:
    """By the first key in which they differ by more than rounding."""
    precedes = np.zeros((), bool)
    for own, other in zip(reversed(first), reversed(second), strict=True):
        precedes = np.where(np.abs(own - other) <= 1e-12 * np.abs(own), precedes, own < other)
    return precedes


@lru_cache(maxsize=64)
def _best(steps: tuple[int, ...], prices: bytes, most: int, rule: str) -> Array:
    """(units needed, pack, set of prices): how many of each to open."""
    price, size = np.frombuffer(prices).reshape(len(steps), -1), np.array(steps)[:, None]

    def better(best: Array, counts: Array) -> Array:
        keys = []
        for own in (counts, best):
            cost, amount, number = ((own * each).sum(axis=0) for each in (price, size, 1))
            keys.append((cost, amount, number) if rule == RULES[0] else (amount, number, cost))
        return np.where(_precedes(*keys), counts, best)

    # The best way to cover a dose, less any one of its packs, is the best way to cover the rest.
    table = np.zeros((most + 1, *price.shape), np.int32)
    ones = np.eye(len(steps), dtype=np.int32)[..., None]
    for needed in range(1, most + 1):
        options = (
            table[max(needed - step, 0)] + one for step, one in zip(steps, ones, strict=True)
        )
        table[needed] = reduce(better, options)
    return table


def pack_counts(dose: Value, sizes: Sequence[float], prices: Sequence[Value], rule: str) -> Array:
    """(pack, ...): the other axes are those of the dose and the prices together."""
    unit = common_unit(sizes)
    needed = np.ceil(np.asarray(dose) / unit * JUST_BEFORE)
    if len(sizes) == 1:
        return needed[None]
    if needed.max() > _MAX_UNITS:
        raise InputError(
            f"A dose of {np.max(dose):g} is over {_MAX_UNITS:,} times the packs' common measure, "
            f"{unit:g}. Check that they are in one unit, and round the sizes."
        )
    price = np.array(np.broadcast_arrays(*prices), float)
    steps = tuple(round(size / unit) for size in sizes)
    table = _best(steps, price.tobytes(), 2 ** int(needed.max()).bit_length(), rule)
    sets = np.arange(price[0].size).reshape(price.shape[1:])
    return np.moveaxis(table[needed.astype(int), :, sets], -1, 0)


@dataclass(frozen=True)
class Packs:
    """How many of each size are opened for one dose, what they cost, and how much is left."""

    counts: dict[float, int]
    cost: float
    waste: float

    def __str__(self) -> str:
        return " + ".join(f"{count} \u00d7 {size:g}" for size, count in self.counts.items())


def choose_packs(dose: float, packs: Mapping[float, float], rule: str = "cheapest") -> Packs:
    """`packs` maps sizes to prices.

    The `cheapest` breaks ties by waste, then by number; `least_waste` by number, then by cost.
    """
    if rule not in RULES:
        raise InputError(f"'{rule}' is not a rule for packs. {suggest(rule, RULES)}")
    try:
        offers = sorted(((float(s), float(p)) for s, p in dict(packs).items()), reverse=True)
        dose = float(dose)
    except (TypeError, ValueError):
        raise InputError("Give a dose, and sizes with prices, as in {50: 14.5, 100: 28}.") from None
    sizes, prices = [size for size, _ in offers], [price for _, price in offers]
    if not all(0 <= value < np.inf for value in (dose, *prices)):
        raise InputError("A dose and a price must be finite, and 0 or more.")
    counts = pack_counts(dose, sizes, prices, rule)
    opened = {size: int(count) for size, count in zip(sizes, counts, strict=True) if count}
    return Packs(opened, float(counts @ prices), max(round(float(counts @ sizes) - dose, 9), 0.0))

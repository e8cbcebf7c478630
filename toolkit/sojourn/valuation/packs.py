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
    """Find the largest amount of which every size is a multiple."""
    if not sizes or not all(1 / _DIGITS <= size < 1e12 for size in sizes):
        raise InputError("Give each pack's size and price, as in {50: 14.5, 100: 28}.")
    return gcd(*(round(size * _DIGITS) for size in sizes)) / _DIGITS


def _precedes(first: Sequence[Array], second: Sequence[Array]) -> Array:
    """Tell which comes first, by the first key in which they differ by more than rounding."""
    precedes = np.zeros((), bool)
    for key, other in zip(reversed(first), reversed(second), strict=True):
        precedes = np.where(np.abs(key - other) <= 1e-12 * np.abs(key), precedes, key < other)
    return precedes


@lru_cache(maxsize=64)
def _best(steps: tuple[int, ...], prices: bytes, most: int, rule: str) -> Array:
    """Tabulate how many of each pack to open, as (units needed, pack, set of prices)."""
    price, size = np.frombuffer(prices).reshape(len(steps), -1), np.array(steps)[:, None]

    def better(best: Array, counts: Array) -> Array:
        keys = []
        for option in (counts, best):
            cost, amount, number = ((option * by).sum(axis=0) for by in (price, size, 1))
            keys.append((cost, amount, number) if rule == RULES[0] else (amount, number, cost))
        return np.where(_precedes(*keys), counts, best)

    # The best way to cover a dose, less any one of its packs, is the best way to cover the rest.
    table = np.zeros((most + 1, *price.shape), np.int32)
    ones = np.eye(len(steps), dtype=np.int32)[..., None]
    for needed in range(1, most + 1):
        options = (table[max(needed - step, 0)] + ones[i] for i, step in enumerate(steps))
        table[needed] = reduce(better, options)
    return table


def pack_counts(dose: Value, sizes: Sequence[float], prices: Sequence[Value], rule: str) -> Array:
    """Count the packs to open, as (pack, ...), with the other axes of the dose and the prices."""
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
    """The packs that are opened for one dose.

    Attributes
    ----------
    counts : dict
        How many of each size are opened, from the largest size. Unopened sizes are left out.
    cost : float
        The price of all those packs.
    waste : float
        How much is left over, in the dose's unit.
    """

    counts: dict[float, int]
    cost: float
    waste: float

    def __str__(self) -> str:
        return " + ".join(f"{count} \u00d7 {size:g}" for size, count in self.counts.items())


def choose_packs(dose: float, packs: Mapping[float, float], rule: str = "cheapest") -> Packs:
    """Choose the packs, such as vials, to open for one dose.

    Parameters
    ----------
    dose : float
        The dose, in the unit of the packs' sizes.
    packs : mapping of float to float
        Each size of pack, and its price.
    rule : {"cheapest", "least_waste"}
        What to make least. `cheapest` breaks ties by waste, then by the number of packs;
        `least_waste` by the number of packs, then by cost.

    Returns
    -------
    Packs
        The `counts` of each size, their `cost`, and the `waste` that is left over.

    Examples
    --------
    >>> import sojourn
    >>> sojourn.choose_packs(130, {50: 20, 100: 25})
    Packs(counts={100.0: 1, 50.0: 1}, cost=45.0, waste=20.0)
    >>> sojourn.choose_packs(130, {50: 30, 100: 25}).counts
    {100.0: 2}
    >>> sojourn.choose_packs(130, {50: 30, 100: 25}, rule="least_waste").counts
    {100.0: 1, 50.0: 1}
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

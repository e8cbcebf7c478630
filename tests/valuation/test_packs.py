from itertools import product

import numpy as np
import pytest

from sojourn import InputError, choose_packs
from sojourn.valuation.packs import pack_counts

CISPLATIN, NIVOLUMAB = {50: 14.51, 100: 35, 200: 100}, {40: 262.21, 100: 262.21}


def test_the_published_vials():
    for dose in (120, 142.5):
        assert choose_packs(dose, CISPLATIN, "least_waste").counts == {100: 1, 50: 1}
    cheapest = choose_packs(142.5, CISPLATIN)
    assert (str(cheapest), cheapest.cost, cheapest.waste) == ("3 \u00d7 50", 43.53, 7.5)
    for rule in ("cheapest", "least_waste"):
        assert choose_packs(240, NIVOLUMAB, rule).counts == {100: 2, 40: 1}
        assert choose_packs(500, {100: 676.52, 500: 3382.6}, rule).counts == {500: 1}


@pytest.mark.parametrize("seed", range(25))
def test_against_every_combination(seed):
    generator = np.random.default_rng(seed)
    sizes = generator.choice([2.5, 4, 6, 7.5, 10, 15, 22], 3, replace=False)
    prices, dose = generator.integers(0, 9, 3), generator.choice([0, 7.5, 20, 31.3, 44])
    counts = np.array(
        [combination for combination in product(range(19), repeat=3) if sizes @ combination >= dose]
    )
    cost, amount, number = counts @ prices, counts @ sizes, counts.sum(axis=1)
    for rule, keys in (
        ("cheapest", (cost, amount, number)),
        ("least_waste", (amount, number, cost)),
    ):
        choice = choose_packs(dose, dict(zip(sizes, prices, strict=True)), rule)
        best = np.lexsort(keys[::-1])[0]
        assert (choice.cost, sum(choice.counts.values())) == (cost[best], number[best])
        assert choice.waste == pytest.approx(amount[best] - dose)


def test_each_draws_prices_choose_their_own_packs():
    counts = pack_counts(
        np.array([[100.0], [50.0]]), [50, 100], [10.0, np.array([15, 25])], "cheapest"
    )
    assert counts.tolist() == [[[0, 2], [1, 1]], [[1, 0], [0, 0]]]


def test_rounding_opens_no_further_pack():
    assert choose_packs(0.1 * 3, {0.1: 1}).counts == {0.1: 3}


@pytest.mark.parametrize(
    "arguments",
    [(1, {}), (-1, {1: 1}), (1, {0: 1}), (1, {1: "a"}), (1, {1: 1}, "least"), (1e9, {1: 1, 2: 1})],
)
def test_mistakes(arguments):
    with pytest.raises(InputError):
        choose_packs(*arguments)

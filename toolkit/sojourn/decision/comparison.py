"""How much of a decision comes from the choice of model."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import combinations, pairwise
from math import comb
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from sojourn._utils.arrays import Array
from sojourn.decision.ensemble import Ensemble
from sojourn.decision.icers import icers
from sojourn.decision.partial import partial_information
from sojourn.decision.rounding import tied
from sojourn.decision.uncertainty import thresholds
from sojourn.errors import InputError

PARAMETERS, ALL_CHOICES, EVERYTHING = "parameters", "all choices", "everything"
_MAX_SOURCES = 10


def _loss(benefits: Array, weights: Array) -> float:
    """Of keeping to one strategy. `benefits` is (case, strategy), and `weights` by case."""
    best = benefits.max(axis=1, keepdims=True)
    return float((weights @ np.where(tied(best, benefits), 0, best - benefits)).min())


class Comparison:
    """Several models of one decision, on common draws.

    `table` has a row for each model, strategy and draw. `factors` are the columns that tell models
    apart; a mapping gives several of them one name. `weights` are equal, or by level.
    `parameters` and `groups` are for `evppi`.
    """

    def __init__(
        self,
        table: Any,
        willingness_to_pay: float | None = None,
        *,
        factors: Sequence[str] | Mapping[str, Sequence[str]] = ("structure",),
        weights: Any = None,
        parameters: Any = None,
        groups: Any = None,
        cost: str = "cost",
        effect: str = "qalys",
        strategy: str = "strategy",
        comparator: Any = None,
    ) -> None:
        if not isinstance(factors, Mapping):
            factors = {
                name: [name] for name in ([factors] if isinstance(factors, str) else factors)
            }
        self._sources = {
            k: [own] if isinstance(own, str) else list(own) for k, own in factors.items()
        }
        if len(self._sources) > _MAX_SOURCES or {PARAMETERS, ALL_CHOICES, EVERYTHING} & {*factors}:
            raise InputError(
                f"There may be {_MAX_SOURCES} factors, and none may be called '{PARAMETERS}', "
                f"'{ALL_CHOICES}' or '{EVERYTHING}'."
            )
        columns = [column for own in self._sources.values() for column in own]
        self._all = Ensemble.of(table, columns, weights, (cost, effect, strategy), comparator)
        self._effect = str(effect)
        self._price, self._parameters, self._groups = willingness_to_pay, parameters, groups

    def __repr__(self) -> str:
        return f"<Comparison of {len(self._all.models)} models, by {', '.join(self._sources)}>"

    def _prices(self, given: ArrayLike | None) -> list[float]:
        if given is None and self._price is None:
            raise InputError("Give a willingness_to_pay.")
        return thresholds(self._price if given is None else given)

    @property
    def weights(self) -> pd.DataFrame:
        """Each model's levels, and its weight. The weights sum to 1."""
        return self._all.models.assign(weight=self._all.weights)

    def _icers(self, costs: Array, effects: Array) -> pd.DataFrame:
        own = self._all
        table = {"strategy": own.strategies, "cost": costs, "qalys": effects}
        ranked = icers(table, comparator=own.strategies[own.comparator]).set_index("strategy")
        return ranked.loc[own.strategies].reset_index()

    def average(self, willingness_to_pay: float | None = None) -> pd.DataFrame:
        """The model average. Its intervals are of the mixture, so they include the choice."""
        own, price = self._all, self._price if willingness_to_pay is None else willingness_to_pay
        table = self._icers(
            *(own.average(values).mean(axis=1) for values in (own.costs, own.effects))
        )
        spreads = {"cost": own.costs, "effect": own.effects}
        if price is not None:
            if len(prices := thresholds(price)) > 1:
                raise InputError("Give one willingness_to_pay at a time.")
            benefits = own.benefits(prices[0])
            gains = spreads["incremental_net_benefit"] = benefits - benefits[:, [own.comparator]]
            best = tied(benefits, benefits.max(axis=1, keepdims=True))
            table["incremental_net_benefit"] = own.average(gains).mean(axis=1)
            table["probability_best"] = own.average(best / best.sum(1, keepdims=True)).mean(axis=1)
        for name, values in spreads.items():
            limits = [own.quantiles(one, [0.025, 0.975]) for one in values.swapaxes(0, 1)]
            table[[f"{name}_lower", f"{name}_upper"]] = limits
        return table.rename(columns=lambda name: name.replace("effect", self._effect))

    def decisions(self, willingness_to_pay: ArrayLike | None = None) -> pd.DataFrame:
        """Each model's best strategy, and what it would lose by following the average's."""
        own, parts = self._all, []
        for price in self._prices(willingness_to_pay):
            means = own.benefits(price).mean(axis=2)
            chosen, highest = own.average(means).argmax(), means.max(axis=1)
            agrees = tied(means[:, chosen], highest)
            columns = {
                "willingness_to_pay": price,
                "best": [own.strategies[i] for i in np.where(agrees, chosen, means.argmax(axis=1))],
                "best_on_average": own.strategies[chosen],
                "loss": np.where(agrees, 0, highest - means[:, chosen]),
            }
            parts.append(self.weights.assign(**columns))
        return pd.concat(parts, ignore_index=True)

    def regions(self) -> pd.DataFrame:
        """By stretch of willingness to pay, the weight of the models that favour each strategy."""
        own = self._all
        costs, effects = own.costs.mean(axis=2), own.effects.mean(axis=2)
        ratios = (self._icers(*pair).icer for pair in zip(costs, effects, strict=True))
        edges = np.unique([0, *(ratio for each in ratios for ratio in each.dropna())])
        edges = edges[np.r_[True, np.diff(edges) > 1e-9 * edges[1:]]]
        rows: list[list[Any]] = []
        for low, high in pairwise([*edges, np.inf]):
            means = ((low + high) / 2 if high < np.inf else 2 * low + 1) * effects - costs
            best = tied(means, means.max(axis=1, keepdims=True))
            shares = own.average(best / best.sum(axis=1, keepdims=True))
            agree = bool(best[own.weights > 0].all(axis=0).any())
            rows += (
                [low, high, s, w, agree] for s, w in zip(own.strategies, shares, strict=True) if w
            )
        return pd.DataFrame(rows, columns=["lower", "upper", "strategy", "weight", "unanimous"])

    def variance_shares(self, willingness_to_pay: ArrayLike | None = None) -> pd.DataFrame:
        """The variance of each strategy's incremental net benefit, split by its source."""
        own, rows = self._all, []
        for price in self._prices(willingness_to_pay):
            benefits = own.benefits(price)
            for i in (i for i in range(len(own.strategies)) if i != own.comparator):
                gains = benefits[:, i] - benefits[:, own.comparator]
                # What is left of equal numbers after rounding is no variance.
                least = (1e-12 * np.abs(benefits).max()) ** 2
                parts = {
                    name: (v * (v > least), a * (a > least)) for name, v, a in self._split(gains)
                }
                total = sum(variance for variance, _ in parts.values()) or 1.0
                rows += [
                    (price, own.strategies[i], name, variance, variance / total, alone / total)
                    for name, (variance, alone) in parts.items()
                ]
        columns = ["willingness_to_pay", "strategy", "source", "variance", "share", "share_alone"]
        return pd.DataFrame(rows, columns=columns)

    def _split(self, gains: Array) -> Iterator[tuple[str, float, float]]:
        """Each source's Shapley value, which shares out interactions equally, and main effect."""
        own, names = self._all, list(self._sources)
        means = gains.mean(axis=1)
        means = means - own.average(means)
        explained = {
            frozenset(known): float(own.average(own.given(means, self._columns(known)) ** 2))
            for size in range(len(names) + 1)
            for known in combinations(names, size)
        }
        for name in names:
            value = sum(
                (explained[known | {name}] - variance) / comb(len(names) - 1, len(known))
                for known, variance in explained.items()
                if name not in known
            )
            yield name, value / len(names), explained[frozenset([name])]
        within = float(own.average(gains.var(axis=1)))
        yield PARAMETERS, within, within

    def _columns(self, sources: Sequence[str]) -> list[str]:
        return [column for source in sources for column in self._sources[source]]

    def value_of_information(self, willingness_to_pay: ArrayLike | None = None) -> pd.DataFrame:
        """Per patient, the expected gain from learning each source before deciding."""
        own, rows = self._all, []
        draws = np.full(own.costs.shape[2], 1 / own.costs.shape[2])
        known = self._sources | ({ALL_CHOICES: list(own.models)} if len(self._sources) > 1 else {})
        for price in self._prices(willingness_to_pay):
            benefits = own.benefits(price)
            means, cases = benefits.mean(axis=2), benefits.swapaxes(1, 2)
            values = {name: _loss(own.given(means, c), own.weights) for name, c in known.items()}
            values[PARAMETERS] = _loss(own.average(cases), draws)
            values[EVERYTHING] = _loss(np.concatenate(cases), np.outer(own.weights, draws).ravel())
            rows += [(price, name, value) for name, value in values.items()]
        return pd.DataFrame(rows, columns=["willingness_to_pay", "source", "value"])

    def evppi(
        self, willingness_to_pay: ArrayLike | None = None, groups: Any = None
    ) -> pd.DataFrame:
        """For the model average, by regression on `parameters`, in these groups or the usual."""
        if self._parameters is None:
            raise InputError("Give `parameters`: a table with a row for each draw.")
        own = self._all
        costs, effects = own.average(own.costs), own.average(own.effects)
        prices = self._prices(willingness_to_pay)
        groups = self._groups if groups is None else groups
        return partial_information(costs, effects, own.draws, self._parameters, groups, prices)

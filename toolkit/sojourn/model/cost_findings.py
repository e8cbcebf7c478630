"""What a reader should be told where the way of counting a cost decides its size."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from sojourn.errors import Note, listing
from sojourn.language.scope import START_AGE
from sojourn.model.definition import Definition
from sojourn.model.solving.runner import Runner
from sojourn.model.valuing import typical_dosings
from sojourn.model.what_if import solved_with
from sojourn.valuation.drugs import CATEGORIES

MAX_GAP = 0.02
# A flow of a drug that is taken at least this often, in days, is within a dose or so of the doses.
_FREQUENT = 2
# Doses after this many are left out of the comparison, which they would slow and hardly move.
_MAX_DOSES = 600


def about_costs(runners: Sequence[Runner]) -> Iterator[Note]:
    if runners:
        texts = (*_flows(runners), *_earnings(runners[0].definition))
        yield from (Note(text, warning=True) for text in dict.fromkeys(texts))


def _dose_by_dose(content: dict[str, Any], names: set[str]) -> dict[str, Any]:
    drugs = content["drugs"]
    return {
        name: keys | ({"costing": "doses"} if name in names else {}) for name, keys in drugs.items()
    }


def _flows(runners: Sequence[Runner]) -> Iterator[str]:
    """A flow charges nothing in advance, so it misses the rest of the cycle in which one stops."""
    definition = runners[0].definition
    spread: dict[str, dict[str, None]] = {}
    horizon = definition.horizon
    for (strategy, *_, name), dosing in typical_dosings(definition):
        is_default = "costing" not in dosing.drug.model_fields_set
        if is_default and not dosing.is_once and dosing.every > _FREQUENT * dosing.day:
            spread.setdefault(strategy, {})[name] = None
            if dosing.schedule().count(horizon) > _MAX_DOSES:
                horizon = float(dosing.every * max(_MAX_DOSES // len(dosing.drug.on_days), 1))
    if not spread:
        return
    # The structure with the most states has the most lines of treatment, and a cohort is quickest.
    runner = max(runners, key=lambda each: (len(each.first.states), each.engine == "cohort"))
    content = definition.document.content
    drugs = _dose_by_dose(content, {name for names in spread.values() for name in names})
    shorter = (
        {"time": {**content["time"], "horizon": horizon}} if horizon < definition.horizon else {}
    )
    whole = solved_with(runner)
    runs = (
        whole,
        solved_with(runner, **shorter) if shorter else whole,
        solved_with(runner, drugs=drugs, **shorter),
    )
    totals = [
        data.costs.sel(category=list(CATEGORIES)).values.sum(axis=(1, 2)) for data in runs if data
    ]
    if len(totals) < len(runs):
        return
    flows, doses = totals[0], totals[0] + totals[2] - totals[1]
    cases = {
        strategy: f"'{strategy}', {flow:,.0f} against {dosed:,.0f}"
        for strategy, flow, dosed in zip(definition.strategies, flows, doses, strict=True)
        if abs(dosed - flow) > MAX_GAP * min(flow, dosed) and strategy in spread
    }
    if cases:
        names = dict.fromkeys(name for strategy in cases for name in spread[strategy])
        yield (
            f"The cost of {listing(names)} is spread as a flow, which is the default, and differs "
            f"from that of the doses given (in {runner.name}: {'; '.join(cases.values())}). Write "
            "`costing: doses` to charge each on its day, or `costing: flow` to keep this."
        )


def _earnings(definition: Definition) -> Iterator[str]:
    """Earnings are followed only to the horizon, and any later ones are held at that level."""
    spec, population = definition.spec.productivity, definition.population
    if spec is None or not definition.treatments.has_productivity:
        return
    retirement = definition.fixed(spec.retirement_age)
    years = definition.horizon * definition.years_per_unit
    counted, missed, total = 0.0, 0.0, 0.0
    for case, estimates in definition.estimates.items():
        atoms = population.atoms(START_AGE, case)
        assert atoms is not None
        ages, index = np.unique(atoms[0].astype(float).round(1), return_inverse=True)
        working = np.maximum(retirement - ages, 0)[:, None]
        elapsed = working * (np.arange(200) + 0.5) / 200
        weights = np.bincount(index, atoms[1])[:, None] * working
        scope = population.place(estimates, population.typical(case)).given(
            **{START_AGE: ages[:, None]}
        )
        by_formula, held = (
            np.nan_to_num(
                scope.at_time(time / definition.years_per_unit).unchecked(spec.earnings[case])
            )
            * weights
            + 0 * elapsed
            for time in (elapsed, np.minimum(elapsed, years))
        )
        held = held if spec.past_horizon else held * (elapsed <= years)
        counted, total = counted + held.sum(), total + by_formula.sum()
        missed += abs((by_formula - held).sum())
    if total == 0:
        yield (
            "Nobody earns anything before `retirement_age`, so `productivity` adds nothing. Check "
            "that age, the patients' and `earnings`."
        )
    elif counted == 0:
        yield (
            "Earnings start after the horizon, so none are lost"
            + ", as `past_horizon` only carries on what was earned at the horizon"
            * spec.past_horizon
            + f". Lengthen the horizon to reach the retirement age of {retirement:g}."
        )
    elif spec.past_horizon and missed > MAX_GAP * total:
        yield (
            "`past_horizon` holds earnings at their level at the horizon, but `earnings` changes "
            f"after it (by {missed / total:.0%} of all earnings to retirement). Lengthen the "
            f"horizon to reach the retirement age of {retirement:g}."
        )

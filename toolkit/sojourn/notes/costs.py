"""What a reader should be told where the way of counting a cost decides its size."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from sojourn._utils.arrays import Array
from sojourn.errors import Note, listing
from sojourn.estimation.fitted_model import FittedModel
from sojourn.language.scope import START_AGE
from sojourn.notes.phrases import as_warnings
from sojourn.notes.what_if import solved_with
from sojourn.simulation.dosing import typical_dosings
from sojourn.simulation.structure_run import StructureRun
from sojourn.specification.definition import Definition
from sojourn.structures.process import MultiState
from sojourn.valuation.drugs import CATEGORIES, Dosing

MAX_GAP = 0.02
# A flow of a drug that is taken at least this often, in days, is within a dose of the doses.
_FREQUENT = 2
# Doses after this many are left out of the comparison, which they would slow and hardly move.
_MAX_DOSES = 600


def about_costs(model: FittedModel, runs: Sequence[StructureRun]) -> Iterator[Note]:
    """Warn where drug costs as a flow, or earnings past the horizon, are far from exact."""
    if runs:
        yield from as_warnings([*_flows(model, runs), *_earnings(model.definition)])


def _spread(definition: Definition) -> Iterator[tuple[str, int, str, Dosing]]:
    """Yield each strategy, line and drug whose doses are spread as a flow only by default."""
    for (strategy, _, line, _, name), dosing in typical_dosings(definition):
        is_default = "costing" not in dosing.drug.model_fields_set
        start, end = dosing.period
        is_steady = dosing.every <= _FREQUENT * dosing.day and end - start > dosing.every / MAX_GAP
        if is_default and not dosing.is_once and not is_steady:
            yield strategy, line, name, dosing


def _drug_costs(model: FittedModel, run: StructureRun, engine: str | None, **keys: Any) -> Array:
    """Solve each strategy's drug costs with these keys, or give NaN if the model cannot run so."""
    if (data := solved_with(model, run, engine, **keys)) is None:
        return np.full(len(model.definition.strategies), np.nan)
    return data.costs.sel(category=list(CATEGORIES)).values.sum(axis=(1, 2))


def _money(amount: float) -> str:
    return f"{amount:,.{0 if amount >= 100 else 2}f}"


def _flows(model: FittedModel, runs: Sequence[StructureRun]) -> Iterator[str]:
    """Find the drugs whose cost as a flow is far from that of their doses.

    A flow charges nothing in advance, so it misses the rest of the cycle in which one stops.
    """
    definition = model.definition
    if not (spread := list(_spread(definition))):
        return
    # The structure with the most states has the most lines of treatment.
    run = max(runs, key=lambda run: (len(run.comparator.states), run.engine == "cohort"))
    # On a later line a cohort takes a convolution for each dose, and patients take one sum.
    is_later, comparator = any(line > 1 for _, line, *_ in spread), run.comparator
    is_continuous = isinstance(comparator.process, MultiState) and not comparator.is_discrete
    engine = "microsim" if is_later and is_continuous else None
    content, names = definition.document.content, {name for *_, name, _ in spread}
    drugs = {
        name: keys | ({"costing": "doses"} if name in names else {})
        for name, keys in content["drugs"].items()
    }
    ends = [
        float(dosing.every * max(_MAX_DOSES // len(dosing.drug.on_days), 1))
        for *_, dosing in spread
        if dosing.schedule().count(definition.horizon) > _MAX_DOSES
    ]
    shorter = {"time": {**content["time"], "horizon": min(ends)}} if ends else {}
    flows = _drug_costs(model, run, engine)
    gaps = _drug_costs(model, run, engine, drugs=drugs, **shorter)
    gaps -= _drug_costs(model, run, engine, **shorter) if shorter else flows
    cases = {
        strategy: f"'{strategy}', {_money(flow)} against {_money(flow + gap)}"
        for strategy, flow, gap in zip(definition.strategies, flows, gaps, strict=True)
        if abs(gap) > MAX_GAP * min(flow, flow + gap)
    }
    if given := dict.fromkeys(name for strategy, _, name, _ in spread if strategy in cases):
        where = f"in {run.name}{', by simulation' * bool(engine)}"
        yield (
            f"The cost of {listing(given)} is spread as a flow, which is the default, and differs "
            f"from that of the doses given ({where}: {'; '.join(cases.values())}). Write "
            "`costing: doses` to charge each on its day, or `costing: flow` to keep this."
        )


def _earnings(definition: Definition) -> Iterator[str]:
    """Find lost earnings that the horizon cuts off, or that come to nothing.

    Earnings are followed only to the horizon, and any later ones are held at that level.
    """
    spec, population = definition.spec.productivity, definition.population
    if spec is None or not definition.treatments.has_productivity:
        return
    retirement = definition.fixed(spec.retirement_age)
    years = definition.horizon * definition.years_per_unit
    counted, missed, total = 0.0, 0.0, 0.0
    for case in definition.estimates:
        atoms = population.atoms(START_AGE, case)
        assert atoms is not None
        ages, index = np.unique(atoms[0].astype(float).round(1), return_inverse=True)
        working = np.maximum(retirement - ages, 0)[:, None]
        elapsed = working * (np.arange(200) + 0.5) / 200
        weights = np.bincount(index, atoms[1])[:, None] * working
        scope = definition.typical_scope(case).given(**{START_AGE: ages[:, None]})
        earnings = (
            scope.at_time(time / definition.years_per_unit).unchecked(spec.earnings[case])
            for time in (elapsed, np.minimum(elapsed, years))
        )
        by_formula, held = (np.nan_to_num(amount) * weights + 0 * elapsed for amount in earnings)
        held = held if spec.past_horizon else held * (elapsed <= years)
        counted, total = counted + held.sum(), total + by_formula.sum()
        missed += abs((by_formula - held).sum())
    if total == 0:
        yield (
            "Nobody earns anything before `retirement_age`, so `productivity` adds nothing. Check "
            "that age, the patients' and `earnings`."
        )
    elif counted == 0:
        why = ", as `past_horizon` only carries on what was earned at the horizon"
        why = why if spec.past_horizon else ""
        yield (
            f"Earnings start after the horizon, so none are lost{why}. "
            f"Lengthen the horizon to reach the retirement age of {retirement:g}."
        )
    elif spec.past_horizon and missed > MAX_GAP * total:
        yield (
            "`past_horizon` holds earnings at their level at the horizon, but `earnings` changes "
            f"after it (by {missed / total:.0%} of all earnings to retirement). Lengthen the "
            f"horizon to reach the retirement age of {retirement:g}."
        )

"""All of a model's rewards, for one assembly."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import combinations
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from sojourn._utils.arrays import Value
from sojourn.engines.graph import Graph
from sojourn.language.scope import START_AGE
from sojourn.population.patients import Patients
from sojourn.specification.definition import Definition
from sojourn.valuation import adverse_events, drugs, productivity
from sojourn.valuation.attributes import attribute_times
from sojourn.valuation.drug_spec import Prescription
from sojourn.valuation.drugs import Dosing
from sojourn.valuation.lines import Line
from sojourn.valuation.packs import choose_packs
from sojourn.valuation.pricing import Pricer
from sojourn.valuation.rewards import Reward, Rewards, merged

if TYPE_CHECKING:
    from sojourn.simulation.strategy_model import StrategyModel

_DOSING = ["strategy", "subgroup", "line", "regimen", "drug", "dose", "packs", "waste"]
_DOSING += ["acquisition", "rebate", "administration_cost", "doses_a_year", "start", "end"]
# A pack that holds this many doses is seldom thrown away after one.
_BOTTLE = 4


def lines_of(parts: "StrategyModel") -> list[Line]:
    graph = getattr(parts.process, "graph", None)
    if graph is None:
        onward = tuple(combinations(range(len(parts.states)), 2))
        graph = Graph(len(parts.states), onward, frozenset(), (0,))
    definition = parts.definition
    return definition.treatments.lines_in(parts.states, graph, parts.case, definition.horizon)


def rewards_of(parts: "StrategyModel", pricer: Pricer) -> Rewards:
    definition, scope, lines = parts.definition, parts.scope, lines_of(parts)
    spec, treatments = definition.spec, definition.treatments
    effects = pricer.effects(spec.utilities, spec.age_adjustment, spec.disutilities, spec.discount)
    burden = adverse_events.burden(spec.adverse_events, lines, scope, len(parts.states) - 1)
    costs: dict[str, list[Reward]] = {name: [] for name in treatments.categories}
    if not parts.job.is_companion:
        for name, rewards in (
            *_costs(parts, pricer, lines, effects.cost_rate),
            (adverse_events.CATEGORY, burden.costs),
        ):
            costs.get(name, []).extend(rewards)
    times = attribute_times(spec.attributes, lines, treatments.regimens.members, scope)
    return replace(
        effects,
        qalys=[*effects.qalys, *merged(burden.qalys)],
        costs=[merged(own) for own in costs.values()],
        tallies=[*burden.events, *times],
        follow_up=definition.follow_up,
    )


def _costs(
    parts: "StrategyModel", pricer: Pricer, lines: list[Line], rate: Value
) -> Iterator[tuple[str, list[Reward]]]:
    spec, treatments = parts.definition.spec, parts.definition.treatments
    yield from pricer.costs("costs", spec.costs).items()
    if treatments.is_societal:
        yield from pricer.costs("societal_costs", spec.societal_costs).items()
    if treatments.has_productivity:
        yield productivity.CATEGORY, lost_earnings(parts, pricer, rate)
    for line, given in dosings(parts, lines):
        yield from zip(drugs.CATEGORIES, drugs.drug_costs(line, given, parts.curve), strict=True)


def lost_earnings(parts: "StrategyModel", pricer: Pricer, rate: Value) -> list[Reward]:
    own = parts.definition.spec.productivity
    assert own is not None
    retirement = _retirement(parts, parts.definition.fixed(own.retirement_age), rate)
    if retirement.limit is not None and len(retirement.limit.times):
        pricer.jumps.times += retirement.limit.breakpoints
    return productivity.lost_earnings(own, parts.scope, parts.states, pricer.changing, retirement)


def dosings(
    parts: "StrategyModel", lines: list[Line]
) -> Iterator[tuple[Line, list[tuple[Prescription, Dosing]]]]:
    definition, scope = parts.definition, parts.scope
    if is_crowd := bool(definition.population.averaged) and parts.engine != "microsim":
        crowd = definition.population.crowd(parts.case)
        patients = Patients(parts.case, {**parts.patients.values, **crowd})
        scope = parts.draws.scope(patients, parts.rows)
    for line in lines:
        given = definition.treatments.regimens.prescriptions.get(line.regimen, ())
        yield line, [(own, Dosing(own, scope, is_crowd)) for own in given]


def _retirement(parts: "StrategyModel", age: float, rate: Value) -> productivity.Retirement:
    """A cohort may stand for many ages, each of which retires at its own time."""
    definition, ages = parts.definition, parts.patients.ages
    if ages is not None and START_AGE in definition.population.used:
        # Results then differ by age anyway, and the mix is split where retirement bends them.
        ages = np.array([parts.scope.start_age]), np.ones(1)
    left = age - (parts.scope.start_age if ages is None else ages[0])
    times = np.maximum(left, 0) / definition.years_per_unit
    return productivity.Retirement(
        times, None if ages is None else ages[1], definition.horizon, rate
    )


def typical_dosings(definition: Definition) -> Iterator[tuple[tuple, Dosing]]:
    """At the point estimates, for a patient in the middle of the population."""
    population, treatments = definition.population, definition.treatments
    for case, estimates in definition.estimates.items():
        scope = population.place(estimates, population.typical(case))
        for number, regimen in treatments.given(case):
            for own in treatments.regimens.prescriptions.get(regimen, ()):
                yield (*case, number, regimen, own.name), Dosing(own, scope)


def dosing_table(definition: Definition) -> pd.DataFrame:
    rows = []
    for labels, own in typical_dosings(definition):
        packs = choose_packs(own.dose, own.prices, own.drug.pack_rule)  # type: ignore[arg-type]
        opened = "shared" if own.sharing == 1 else str(packs)
        yearly = np.nan if own.is_once else own.doses_a_unit / definition.years_per_unit
        prices = own.acquisition * own.intensity, own.rebate, own.administration
        waste = packs.waste * (1 - own.sharing)
        rows.append((*labels, own.dose, opened, waste, *prices, yearly, *own.period))
    return pd.DataFrame(rows, columns=_DOSING)


def dosing_doubts(definition: Definition) -> Iterator[str]:
    for (*_, name), own in typical_dosings(definition):
        if own.drug.vial_sharing is None and 0 < _BOTTLE * own.dose <= min(own.prices):
            yield (
                f"Each dose of '{name}', {own.dose:g}, opens a pack of {min(own.prices):g} and "
                "wastes the rest. If packs are kept, as tablets are, add `vial_sharing: true`; if "
                "not, `false`."
            )
        start, end = own.period
        cycles = (end - start) / own.every
        if own.drug.costing == "flow" and not own.is_once and cycles < 1 - 1e-9:
            yield (
                f"'{name}' is given for less than a cycle, so as a flow it costs {cycles:.0%} of "
                "one. For whole doses, use `every: once` or `costing: doses`."
            )

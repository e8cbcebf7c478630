"""Mistakes in a model's values that show before it is run."""

from collections.abc import Callable, Mapping
from typing import Any

from sojourn.decision.criteria import Criterion, read_criteria
from sojourn.errors import InputError, listing, suggest
from sojourn.language.clock import FROM_START, place
from sojourn.language.expressions import Expression
from sojourn.language.fields import expressions_in
from sojourn.language.location import LocatedInputError, at
from sojourn.language.scope import START_AGE
from sojourn.population.patients import Population
from sojourn.results.outcomes import EVENTS, HOPE, TOTALS
from sojourn.specification.model_spec import ModelSpec
from sojourn.specification.treatments import Treatments


def check_valuation(
    spec: ModelSpec, treatments: Treatments, population: Population, clocks: Mapping[str, Any]
) -> None:
    """Refuse costs, utilities and productivity that the model's states or clocks cannot carry."""
    _check_states(spec)
    given = treatments.regimens.prescriptions.values()
    curves = [
        (prescription.path, prescription.drug.on_treatment)
        for regimen in given
        for prescription in regimen
    ]
    for path, curve in (*((path, item.on_treatment) for path, item in spec.items()), *curves):
        if curve and clocks[curve] not in FROM_START:
            raise LocatedInputError(
                "Time on treatment runs from the start of the model, but this curve is on a "
                "reset clock. For a later line of treatment, use `for`.",
                *path,
                "on_treatment",
            )
    if spec.productivity and not population.spec.has(START_AGE):
        raise LocatedInputError(
            f"Retirement needs {population.spec.how_to_give_age}. Add it.", "productivity"
        )


def _check_states(spec: ModelSpec) -> None:
    state_lists = [spec.states_of(name) for name in spec.structures]
    known = spec.all_states
    utilities = spec.utilities
    for state, periods in utilities.items():
        with at("utilities", state):
            place(state, known)
            values = [
                formula.head for formula in expressions_in([period.value for period in periods])
            ]
            if any(state == states[-1] for states in state_lists) and any(
                value != 0 for value in values
            ):
                raise InputError("The last state is death, whose utility is 0. Remove this.")
    for states in state_lists:
        if utilities and (missing := [s for s in states[:-1] if not utilities.get(s)]):
            raise LocatedInputError(f"There is none for {listing(missing)}. Add it.", "utilities")
    for path, item in spec.items():
        for key in ("state", "on_entry"):
            for state in getattr(item, key) or ():
                if state not in known:
                    raise LocatedInputError(
                        f"'{state}' is not a state. {suggest(state, known)}", *path, key
                    )
        with at(*path, "on_transition"):
            for state in (state for transition in item.on_transition or () for state in transition):
                place(state, known)


def _outcomes(spec: ModelSpec, categories: list[str]) -> list[str]:
    """List the columns that results will have."""
    parts: dict[str, Any] = dict.fromkeys(TOTALS, spec.living_states) | {"cost": categories}
    parts |= {EVENTS: spec.adverse_events} if spec.adverse_events else {}
    known = [*parts, *(f"{name}:{part}" for name, labels in parts.items() for part in labels)]
    if taken := spec.attributes.keys() & {*known, HOPE, "strategy", "draw", "structure"}:
        name = min(taken)
        raise LocatedInputError(f"The name '{name}' is taken. Choose another.", "attributes", name)
    return [*known, *spec.attributes, *[HOPE] * (spec.value_of_hope is not None)]


def criteria_of(
    spec: ModelSpec, categories: list[str], fixed: Callable[[Expression], float]
) -> dict[str, dict[str, Any]]:
    """Return the criteria of the MCDA, with their numbers worked out."""
    criteria, known = {}, _outcomes(spec, categories)
    for name, criterion in spec.mcda.items():
        with at("mcda", name):
            criteria[name] = {
                key: fixed(entry) if isinstance(entry, Expression) else entry
                for key, entry in criterion
                if entry is not None
            }
            for outcome in Criterion.of(name, criteria[name]).outcome:
                if outcome not in known:
                    raise InputError(f"'{outcome}' is not an `outcome`. {suggest(outcome, known)}")
    if criteria:
        with at("mcda"):
            read_criteria(criteria)
    return criteria

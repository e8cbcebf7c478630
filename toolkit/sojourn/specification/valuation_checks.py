"""Mistakes in a model's values that show before it is run."""

from typing import TYPE_CHECKING, Any

from sojourn.decision.criteria import Criterion, read_criteria
from sojourn.errors import InputError, listing, suggest
from sojourn.language.clock import FROM_START, place
from sojourn.language.expressions import Expression
from sojourn.language.fields import Stepwise, expressions_in
from sojourn.language.location import LocatedInputError, at
from sojourn.language.scope import START_AGE
from sojourn.results.outcomes import EVENTS, HOPE, TOTALS

if TYPE_CHECKING:
    from sojourn.specification.definition import Definition


def check_valuation(definition: "Definition") -> None:
    spec = definition.spec
    _check_states(definition)
    for path, item in definition.items():
        if path[0] == "disutilities":
            with at(*path, "amount"):
                _check_disutility(definition, item.amount)
    for name, event in spec.adverse_events.items():
        if event.disutility is not None:
            with at("adverse_events", name, "disutility"):
                _check_disutility(definition, event.disutility)
    given = definition.treatments.regimens.prescriptions.values()
    curves = [(own.path, own.drug.on_treatment) for each in given for own in each]
    for path, curve in (*((path, item.on_treatment) for path, item in definition.items()), *curves):
        if curve and definition.clocks[curve] not in FROM_START:
            raise LocatedInputError(
                "Time on treatment runs from the start of the model, but this curve is on a "
                "reset clock. For a later line of treatment, use `for`.",
                *path,
                "on_treatment",
            )
    if spec.productivity and not (population := definition.population.spec).has(START_AGE):
        raise LocatedInputError(
            f"Retirement needs {population.how_to_give_age}. Add it.", "productivity"
        )


def _check_states(definition: "Definition") -> None:
    each = [definition.states(name) for name in definition.spec.structures]
    known = list(
        dict.fromkeys([*(definition.spec.states or ()), *(s for own in each for s in own)])
    )
    utilities = definition.spec.utilities
    for state, periods in utilities.items():
        with at("utilities", state):
            place(state, known)
            values = [e.head for e in expressions_in([period.value for period in periods])]
            if any(state == own[-1] for own in each) and any(value != 0 for value in values):
                raise InputError("The last state is death, whose utility is 0. Remove this.")
    for states in each:
        if utilities and (missing := [s for s in states[:-1] if not utilities.get(s)]):
            raise LocatedInputError(f"There is none for {listing(missing)}. Add it.", "utilities")
    for path, item in definition.items():
        for key in ("state", "on_entry"):
            for state in getattr(item, key) or ():
                if state not in known:
                    raise LocatedInputError(
                        f"'{state}' is not a state. {suggest(state, known)}", *path, key
                    )
        with at(*path, "on_transition"):
            for state in (state for move in item.on_transition or () for state in move):
                place(state, known)


def _check_disutility(definition: "Definition", amount: Stepwise) -> None:
    stays = dict.fromkeys(("time_in_state", *definition.parameters.context.stays), definition.step)
    for case, scope in definition.estimates.items():
        typical = definition.population.place(scope, definition.population.typical(case))
        if typical.at_time(definition.horizon / 2, **stays).value(amount) < 0:
            raise InputError("A disutility is subtracted, so give it as a positive number.")


def _outcomes(definition: "Definition") -> list[str]:
    """The columns that results will have."""
    spec = definition.spec
    parts: dict[str, Any] = dict.fromkeys(TOTALS, definition.living_states) | {
        "cost": definition.treatments.categories
    }
    parts |= {EVENTS: spec.adverse_events} if spec.adverse_events else {}
    known = [*parts, *(f"{name}:{part}" for name, own in parts.items() for part in own)]
    for name in spec.attributes.keys() & {*known, HOPE, "strategy", "draw", "structure"}:
        raise LocatedInputError(f"The name '{name}' is taken. Choose another.", "attributes", name)
    return [*known, *spec.attributes, *[HOPE] * (spec.value_of_hope is not None)]


def criteria_of(definition: "Definition") -> dict[str, dict[str, Any]]:
    """Those of the MCDA, with their numbers worked out."""
    criteria, known = {}, _outcomes(definition)
    for name, spec in definition.spec.mcda.items():
        with at("mcda", name):
            criteria[name] = {
                key: definition.fixed(own) if isinstance(own, Expression) else own
                for key, own in spec
                if own is not None
            }
            for outcome in Criterion.of(name, criteria[name]).outcome:
                if outcome not in known:
                    raise InputError(f"'{outcome}' is not an `outcome`. {suggest(outcome, known)}")
    if criteria:
        with at("mcda"):
            read_criteria(criteria)
    return criteria

"""Keys that have nothing to act on in their model. Each rule gives the ones that it finds."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from sojourn.language.fields import expressions_in
from sojourn.specification.curve_spec import Given
from sojourn.specification.definition import Definition
from sojourn.valuation.spec import Item


class Input(NamedTuple):
    """An input of a model that may have no effect on its results."""

    #: Where the model gives it.
    path: tuple[str, ...]
    #: What would make it count, with {} for "it".
    remedy: str
    #: What it is, if it has a name of its own.
    kind: str = "key"


def _treatments(definition: Definition) -> Iterator[Input]:
    spec, treatments = definition.spec, definition.treatments
    given = {regimen for line in treatments.sequences.lines for regimen in line.values()}
    # Regimens may be kept for other sequences, so their drugs are taken to be too.
    listed = {name for members in treatments.regimens.members.values() for name in members}
    for name in spec.drugs.keys() - given - listed:
        yield Input(("drugs", name), "List {} in a strategy or a regimen, or remove it.", "drug")
    if spec.lines and not treatments.lines:
        yield Input(("lines",), "Add `drugs`, `adverse_events` or `attributes`, or remove it.")


def _attributes(definition: Definition) -> Iterator[Input]:
    criteria = definition.criteria
    scored = {outcome for name in criteria for outcome in criteria[name].get("outcome", [name])}
    if criteria:
        for name in definition.spec.attributes.keys() - scored:
            yield Input(("attributes", name), "Give {} a criterion under `mcda`.", "attribute")


def _values(definition: Definition) -> Iterator[Input]:
    """Yield the utilities and costs that are for a state or an engine that no structure has."""
    spec = definition.spec
    states = {state for name in spec.structures for state in definition.states(name)}
    remedy = "Give {} a state that a structure has."
    for state in spec.utilities.keys() - states:
        yield Input(("utilities", state), remedy)
    has_steps = any(s.is_discrete or s.engine == "markov" for s in spec.structures.values())
    for (key, name, place), item in definition.spec.items():
        path = (str(key), str(name), str(int(place) + 1))
        named = item.state or item.on_entry or [state for state, _ in item.on_transition or ()]
        if named and states.isdisjoint(named):
            yield Input(path, remedy)
        if item.counted and not has_steps:
            yield Input(
                (*path, "counted"), "It acts only in discrete steps, as on `engine: markov`."
            )


def _structures(definition: Definition) -> Iterator[Input]:
    spec = definition.spec
    if spec.start and all(structure.start for structure in spec.structures.values()):
        yield Input(("start",), "Every structure has its own, so remove it.")
    follows_patients = any(structure.follows_patients for structure in spec.structures.values())
    if spec.value_of_hope is not None and not follows_patients:
        yield Input(("value_of_hope",), "Add a structure that follows patients, such as an MSM.")
    is_timed = any(
        item.on_entry or item.after or item.duration for _, item in definition.spec.items()
    )
    is_timed |= any(p.after or p.duration for periods in spec.utilities.values() for p in periods)
    # A cost of another kind may be timed in any way.
    is_timed |= any(not isinstance(cost, Item) for costs in spec.costs.values() for cost in costs)
    for name, structure in spec.structures.items():
        is_given = not structure.follows_patients and getattr(structure, "death_share", None)
        if is_given and not (is_timed or definition.treatments.lines[1:]):
            remedy = "In a PSM it moves only values that follow entry to a middle state."
            yield Input(("structures", name, "death_share"), remedy)


def _cuts(definition: Definition) -> Iterator[Input]:
    for name, curve in definition.spec.curves.items():
        cuts = list(expressions_in(curve.values.get("cuts"))) if isinstance(curve, Given) else []
        times = (scope.value(cut) for cut in cuts for scope in definition.estimates.values())
        if cuts and min(map(float, times)) >= definition.horizon:
            yield Input(("curves", name, "cuts"), "All are past the horizon. Check their unit.")


def _ageing(definition: Definition) -> Iterator[Input]:
    formulas = list(expressions_in(definition.spec.age_adjustment))
    names = {name for formula in formulas for name in formula.names}
    if formulas and definition.parameters.context.variables_in(names).isdisjoint({"age", "time"}):
        remedy = "Only its change from the start counts, so write it as a formula in `age`."
        yield Input(("age_adjustment",), remedy)


def _keys(content: Any) -> Iterator[str]:
    if isinstance(content, dict):
        yield from content
        content = list(content.values())
    if isinstance(content, list):
        for part in content:
            yield from _keys(part)


def _subgroups(definition: Definition) -> Iterator[Input]:
    population, content = definition.population.spec, definition.document.content
    if len(population.subgroups) > 1 and population.membership is None:
        others = {**content, "population": {**content["population"], "subgroups": None}}
        if set(population.subgroups).isdisjoint(_keys(others)):
            remedy = "Give some value or regimen by subgroup, or remove them."
            yield Input(("population", "subgroups"), remedy)


RULES: tuple[Callable[[Definition], Iterator[Input]], ...] = (
    _treatments,
    _attributes,
    _values,
    _structures,
    _cuts,
    _ageing,
    _subgroups,
)

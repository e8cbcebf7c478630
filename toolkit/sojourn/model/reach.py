"""Which of a model's inputs reach its results."""

import re
from collections.abc import Collection, Iterator
from graphlib import TopologicalSorter
from typing import Any, NamedTuple

from sojourn.language.expressions import LIFE_TABLE, NAME, SHARE_FEMALE
from sojourn.language.fields import expressions_in
from sojourn.language.scope import START_AGE
from sojourn.model.curve_spec import Fitted, FromNetwork
from sojourn.model.definition import Definition
from sojourn.population.spec import FEMALE
from sojourn.structures.joint import Joint
from sojourn.structures.psm import PartitionedSurvival


class Input(NamedTuple):
    #: Where the model gives it.
    path: tuple[str, ...]
    #: What it is, in words, and what would make it count, with {} for it.
    kind: str
    remedy: str

    @property
    def name(self) -> str:
        return self.path[-1]


def _named_curves(definition: Definition) -> set[str]:
    """Those that a structure, a cost or a drug names."""
    named = {name for kind, name in definition.parameters.context.mentioned if kind == "curve"}
    for name, structure in definition.spec.structures.items():
        if isinstance(structure, Joint):
            named.update(definition.margins(name).values())
        # A structure that someone has added may take a curve's name as plain text.
        if not type(structure).__module__.startswith("sojourn."):
            named.update(_texts(definition.document.content["structures"][name]))
    return named & definition.spec.curves.keys()


def _texts(content: Any) -> Iterator[str]:
    if isinstance(content, dict | list):
        for part in content.values() if isinstance(content, dict) else content:
            yield from _texts(part)
    elif isinstance(content, str):
        yield content


def curves_behind(definition: Definition, names: Collection[str]) -> set[str]:
    """These curves, and all that they are made from."""
    curves, found = definition.spec.curves, set(names)
    order = TopologicalSorter({name: curve.made_from for name, curve in curves.items()})
    for name in reversed(list(order.static_order())):
        if name in found:
            found.update(curves[name].made_from)
    return found


def _names_in(definition: Definition, curves: Collection[str]) -> set[str]:
    """The parameters and variables that are named in these curves, or outside all curves."""
    specs = [definition.spec.curves[name] for name in curves]
    named = {name for kind, name in definition.parameters.context.mentioned if kind == "parameter"}
    return named.union(*(expression.names for expression in expressions_in(specs)))


def unnamed(definition: Definition) -> Iterator[tuple[str, str]]:
    """Each parameter and curve that nothing at all names, as its kind and its name."""
    spec = definition.spec
    curves = _named_curves(definition).union(*(curve.made_from for curve in spec.curves.values()))
    parameters = definition.parameters.behind(_names_in(definition, spec.curves))
    yield from (("curve", name) for name in spec.curves if name not in curves)
    yield from (("parameter", name) for name in spec.parameters if name not in parameters)


def unreached(definition: Definition, built: Collection[str] = ()) -> set[Input]:
    """`built` are any curves that a structure was seen to ask for."""
    spec = definition.spec
    curves = curves_behind(definition, _named_curves(definition) | spec.curves.keys() & built)
    names = _names_in(definition, curves)
    parameters = definition.parameters.behind(names)
    return {
        *(
            Input(("curves", name), "curve", "name {} in a structure, or remove it")
            for name in spec.curves.keys() - curves
        ),
        *(
            Input(("parameters", name), "parameter", "name {} where it belongs, or remove it")
            for name in spec.parameters.keys() - parameters
        ),
        *_tables(definition, curves, definition.parameters.context.variables_in(names)),
        *_treatments(definition),
        *_settings(definition),
    }


def reached_by_variants(
    definition: Definition, variants: Collection[Definition]
) -> set[tuple[str, ...]]:
    """The paths of the inputs that only a scenario, the grid or a sensitivity value uses."""
    idle = {found.path for found in unreached(definition)}
    paths = set[tuple[str, ...]]()
    for variant in variants if idle else ():
        still = {found.path for found in unreached(variant)}
        paths |= {path for path in idle - still if given_at(variant, path) is not None}
    analyses = (inputs for _, inputs in definition.spec.sensitivity or () if inputs)
    texts = _texts([list(inputs.values()) for inputs in analyses])
    words = {word for text in texts for word in (text, *re.findall(NAME, text))}
    curves = curves_behind(definition, words & definition.spec.curves.keys())
    parameters = definition.parameters.behind(words | _names_in(definition, curves))
    return (
        paths
        | {("curves", name) for name in curves}
        | {("parameters", name) for name in parameters} & idle
    )


def given_at(definition: Definition, path: tuple[str, ...]) -> Any:
    content: Any = definition.document.content
    for key in path:
        content = content.get(key) if isinstance(content, dict) else content
    return content


def _tables(
    definition: Definition, curves: Collection[str], variables: Collection[str]
) -> Iterator[Input]:
    """The data files, and the characteristics that all patients share."""
    spec, population = definition.spec, definition.population.spec
    specs = [spec.curves[name] for name in curves]
    fitted = [curve for curve in specs if isinstance(curve, Fitted)]
    has_mortality = LIFE_TABLE in variables or any(curve.has_life_table for curve in specs)
    for_severity = spec.severity is not None and spec.severity.general_utility is not None
    if definition.life_table is not None and not (has_mortality or for_severity):
        remedy = "give `background: floor` or `additive` to each curve that ends in death"
        yield Input(("life_table",), "key", remedy)
    has_share = any(
        hasattr(getattr(s, "death_share", None), "fit") for s in spec.structures.values()
    )
    if definition.trial is not None and not (fitted or has_share):
        yield Input(("trial",), "key", "give a curve a `fit`; the trial is only shown beside them")
    elif spec.selection is not None and not fitted:
        yield Input(("selection",), "key", "give a curve a `fit` and a list of families")
    networks = {curve.network for curve in specs if isinstance(curve, FromNetwork)}
    for name in spec.networks.keys() - networks:
        yield Input(("networks", name), "network", "take a curve from {}, or remove it")
    used = {{"age": START_AGE, SHARE_FEMALE: FEMALE}.get(name, name) for name in variables}
    for curve in fitted:
        covariates = {name for names in curve.covariates.values() for name in names}
        used |= {START_AGE if name == "age" else name for name in covariates - curve.at.keys()}
    if definition.life_table is not None:
        # An idle life table is reported as such, and not again through the age that it would take.
        used |= {START_AGE, FEMALE}
    if population.max_age is not None or spec.productivity is not None:
        used.add(START_AGE)
    for name in population.shared.keys() - used:
        remedy = "name {} in an expression, or remove it"
        if name in (START_AGE, FEMALE):
            remedy = "add a `life_table` and a curve's `background`, which take age and sex"
        yield Input(("population", *population.paths[name]), "key", remedy)


def _treatments(definition: Definition) -> Iterator[Input]:
    spec, treatments = definition.spec, definition.treatments
    given = {regimen for line in treatments.sequences.lines for regimen in line.values()}
    listed = {name for members in treatments.regimens.members.values() for name in members}
    # Regimens may be kept for other sequences, so their drugs are taken to be too.
    for name in spec.drugs.keys() - given - listed:
        yield Input(("drugs", name), "drug", "list {} in a strategy or a regimen, or remove it")
    if spec.lines and not treatments.lines:
        yield Input(("lines",), "key", "add `drugs`, `adverse_events` or `attributes`")
    if spec.mcda:
        outcomes = {
            name
            for criterion in definition.criteria.values()
            for name in criterion.get("outcome", ())
        }
        unnamed = {
            name for name, criterion in definition.criteria.items() if "outcome" not in criterion
        }
        for name in spec.attributes.keys() - outcomes - unnamed:
            yield Input(("attributes", name), "attribute", "give {} a criterion under `mcda`")


def _settings(definition: Definition) -> Iterator[Input]:
    """Keys for a state or an engine that no structure has, and those that others override."""
    spec = definition.spec
    states = {state for name in spec.structures for state in definition.states(name)}
    remedy = "name a state that a structure has"
    for state in spec.utilities.keys() - states:
        yield Input(("utilities", state), "key", remedy)
    for (key, name, place), item in definition.items():
        named = item.state or item.on_entry or [state for state, _ in item.on_transition or ()]
        if named and states.isdisjoint(named):
            yield Input((str(key), str(name), str(int(place) + 1)), "key", remedy)
    if spec.start and all(structure.start for structure in spec.structures.values()):
        yield Input(("start",), "key", "remove it, as every structure has its own")
    names = {
        name for expression in expressions_in(spec.age_adjustment) for name in expression.names
    }
    changing = definition.parameters.context.variables_in(names) & {"age", "time"}
    if spec.age_adjustment is not None and not changing:
        remedy = "write it as a formula in `age`, as only its change from the start counts"
        yield Input(("age_adjustment",), "key", remedy)
    is_timed = any(item.on_entry or item.after or item.duration for _, item in definition.items())
    is_timed |= any(p.after or p.duration for periods in spec.utilities.values() for p in periods)
    for name, structure in spec.structures.items():
        is_given = isinstance(structure, PartitionedSurvival) and structure.death_share is not None
        if is_given and not (is_timed or definition.treatments.lines[1:]):
            remedy = "remove it; in a PSM it moves only values that follow entry to a middle state"
            yield Input(("structures", name, "death_share"), "key", remedy)

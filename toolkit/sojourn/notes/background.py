"""What a reader should be told where a life table is counted twice, or is scaled."""

from collections.abc import Iterator, Sequence

from sojourn.errors import Note, listing
from sojourn.language.cases import Case
from sojourn.language.clock import ends
from sojourn.notes.what_if import MATERIAL, at_estimates, compare_curves
from sojourn.simulation.structure_run import StructureRun
from sojourn.specification.curve_spec import LIFE_TABLE, Fitted, Given
from sojourn.specification.definition import Definition
from sojourn.specification.reach import curves_behind
from sojourn.survival import with_background


def about_background(runs: Sequence[StructureRun]) -> Iterator[Note]:
    if runs and runs[0].definition.life_table is not None:
        texts = (*_below_the_population(runs), *_counted_twice(runs[0].definition))
        yield from (Note(text, warning=True) for text in dict.fromkeys(texts))


def _scales_a_life_table(definition: Definition, name: str, case: Case) -> bool:
    """Whether a modifier on the way to this curve acts on another that has `background`."""
    curves = definition.spec.curves
    return not curves[name].background and any(
        curves[base].background
        for scaled in curves_behind(definition, [name], case)
        if curves[scaled].hazard_ratio or curves[scaled].acceleration_factor
        for base in curves_behind(definition, [scaled], case) - {scaled}
    )


def _below_the_population(runs: Sequence[StructureRun]) -> Iterator[str]:
    definition, found = runs[0].definition, dict[str, dict[str, None]]()
    scaled = {
        (name, parts.case)
        for run in runs
        for parts in run.typical.values()
        for name in parts.used
        if _scales_a_life_table(definition, name, parts.case)
    }
    for parts in (parts for run in runs if scaled for parts in at_estimates(run)):
        for name, curve in parts.used.items():
            if (name, parts.case) in scaled:
                floored = with_background(curve, parts.mortality())
                if compare_curves(parts, name, floored, curve).gain > MATERIAL:
                    found.setdefault(name, {})[parts.strategy] = None
    for name, strategies in found.items():
        yield (
            f"The hazard of '{name}' falls below the general population's for "
            f"{listing(strategies)}, since a modifier also acts on the life table in a curve that "
            f"it is made from. Give `background` on '{name}' too."
        )


def _has_deaths(definition: Definition, spec: Fitted) -> bool:
    if "->" not in spec.fit:
        return spec.fit != "ttp"
    return ends(spec.fit)[1] not in definition.spec.living_states


def _counted_twice(definition: Definition) -> Iterator[str]:
    """Where `additive` meets deaths from other causes that cannot be taken out of the curve."""
    curves = definition.spec.curves
    for name in (name for name, spec in curves.items() if spec.background == "additive"):
        for source in sorted(curves_behind(definition, [name])):
            spec = curves[source]
            if isinstance(spec, Given) and spec.family == LIFE_TABLE:
                yield (
                    f"'{name}' adds the life table to a curve that is the life table, so it counts "
                    "twice. Remove `background`, unless the curve is meant as an excess."
                )
            elif (
                isinstance(spec, Fitted)
                and spec.background != "additive"
                and _has_deaths(definition, spec)
            ):
                yield (
                    f"'{name}' adds the life table to '{source}', which is fitted to deaths from "
                    f"every cause, so it counts twice. Give `background: additive` on '{source}' "
                    "too, which then fits the excess."
                )

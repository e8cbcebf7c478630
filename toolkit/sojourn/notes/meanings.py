"""What a curve was estimated as, held against the place that a structure gives it."""

from collections.abc import Iterator

from sojourn.specification.counterparts import bases_of
from sojourn.specification.curve_spec import BasedOn
from sojourn.specification.definition import Definition

_IN_WORDS = {
    "pfs": "PFS",
    "os": "OS",
    "progression": "time to progression",
    "pre_progression_death": "death before progression",
    "post_progression_death": "death after progression",
}
#: A structure's transitions, each with the curve that is its whole hazard, if one is.
Hazards = list[tuple[str, str, str | None]]
_ALSO = {"ttp": "progression", "pps": "post_progression_death"}


def _meaning(definition: Definition, name: str | None) -> str | None:
    """Name the endpoint or transition that a curve describes, or None if the model does not say."""
    spec = definition.spec.curves.get(str(name))
    if isinstance(spec, BasedOn):
        meanings = {_meaning(definition, base) for base in spec.based_on.values()}
        return meanings.pop() if len(meanings) == 1 else None
    said = next(filter(None, (getattr(spec, key, None) for key in ("fit", "curve", "implied"))), "")
    return _ALSO.get(said, said) if _ALSO.get(said, said) in _IN_WORDS else None


def _on_transitions(definition: Definition, states: list[str], hazards: Hazards) -> Iterator[str]:
    """Find the curves that are the hazard of a transition that they do not describe."""
    for source, target, curve in hazards:
        if (meaning := _meaning(definition, curve)) is None:
            continue
        is_alone = sum(origin == source for origin, *_ in hazards) == 1
        # Later states may well borrow a hazard of death. The first may not.
        is_first, is_death = source == states[0], target == states[-1]
        suits = {
            "pfs": is_alone,
            "os": is_death and (len(states) == 2 or not (is_first or len(states) == 3)),
            "progression": not is_death,
            "pre_progression_death": is_death and not (is_alone and len(states) == 3),
            "post_progression_death": is_death and (is_alone or not is_first),
        }
        if not suits[meaning]:
            yield (
                f"'{curve}' is {_IN_WORDS[meaning]}, but is the hazard of '{source} -> {target}'. "
                "The usual three are progression, death before it and death after it."
            )


def _life_tables_astray(definition: Definition, death: str, hazards: Hazards) -> Iterator[str]:
    """Find a life table in the hazard of a transition that is not to death.

    A state's only transition, or a curve that its transitions share, may well hold deaths.
    """
    curves, mortal = definition.spec.curves, {a for a, b, _ in hazards if b == death}
    for source, target, curve in hazards:
        if curve is not None and source in mortal and target != death:
            bases = (
                base for case in definition.estimates for base in bases_of(curves, curve, case)
            )
            if any(curves[base].background for base in bases):
                yield (
                    f"'{curve}' has the life table in it, but is the hazard of '{source} -> "
                    f"{target}', which is not death. Give `background` only to curves that end in "
                    "death."
                )


def misplaced_curves(definition: Definition, name: str) -> Iterator[str]:
    """Find the curves that a structure uses as something other than they are."""
    structure, states = definition.spec.structures[name], definition.states(name)
    hazards, curves = structure._hazard_curves(states), structure._survival_curves()
    yield from _on_transitions(definition, states, hazards)
    yield from _life_tables_astray(definition, states[-1], hazards)
    meanings = [_meaning(definition, curve) for curve in curves]
    for curve, meaning in zip(curves, meanings, strict=True):
        if meaning == "progression":
            yield f"'{curve}' is time to progression, so it leaves out deaths."
    if "os" in meanings and "pfs" in meanings[meanings.index("os") :]:
        yield "OS is listed before PFS. List the curves from the earliest endpoint to OS."

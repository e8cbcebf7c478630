"""What a curve was estimated as, held against the place that a structure gives it."""

from collections.abc import Iterator

from sojourn.specification.counterparts import bases_of
from sojourn.specification.curve_spec import BasedOn
from sojourn.specification.definition import Definition
from sojourn.structures.msm import OnAGraph

_IN_WORDS = {
    "pfs": "PFS",
    "os": "OS",
    "progression": "time to progression",
    "pre_progression_death": "death before progression",
    "post_progression_death": "death after progression",
}
_ALSO = {"ttp": "progression", "pps": "post_progression_death"}


def _meaning(definition: Definition, name: str | None) -> str | None:
    """None if the model does not say."""
    spec = definition.spec.curves.get(str(name))
    if isinstance(spec, BasedOn):
        each = {_meaning(definition, own) for own in spec.based_on.values()}
        return each.pop() if len(each) == 1 else None
    said = next(filter(None, (getattr(spec, key, None) for key in ("fit", "curve", "implied"))), "")
    return _ALSO.get(said, said) if _ALSO.get(said, said) in _IN_WORDS else None


def _on_transitions(definition: Definition, name: str, structure: OnAGraph) -> Iterator[str]:
    states = definition.states(name)
    moves = list(structure.moves(states))
    for _, source, target, curve in moves:
        if not isinstance(curve, str) or (meaning := _meaning(definition, curve)) is None:
            continue
        is_alone, is_death = sum(own.source == source for own in moves) == 1, target == states[-1]
        # Later states may well borrow a hazard of death. The first may not.
        is_first = source == states[0]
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


def _life_tables_astray(definition: Definition, name: str, structure: OnAGraph) -> Iterator[str]:
    """A state's only exit, or a curve that its exits share, may well hold deaths."""
    states, curves = definition.states(name), definition.spec.curves
    moves = list(structure.moves(states))
    for _, source, target, curve in moves:
        has_death = any(move.source == source and move.target == states[-1] for move in moves)
        if isinstance(curve, str) and has_death and target != states[-1]:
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
    structure = definition.spec.structures[name]
    if isinstance(structure, OnAGraph):
        yield from _on_transitions(definition, name, structure)
        yield from _life_tables_astray(definition, name, structure)
        return
    curves = getattr(structure, "curves", None) or [getattr(structure, "pfs", None)]
    meanings = [_meaning(definition, own) for own in curves]
    for curve, meaning in zip(curves, meanings, strict=True):
        if meaning == "progression":
            yield f"'{curve}' is time to progression, so it leaves out deaths."
    if "os" in meanings and "pfs" in meanings[meanings.index("os") :]:
        yield "OS is listed before PFS. List the curves from the earliest endpoint to OS."

"""The curve that one strategy has in the place where another has a given curve."""

from collections.abc import Mapping
from typing import TypeAlias

from sojourn.language.cases import Case
from sojourn.specification.curve_spec import BasedOn, CurveSpec, Implied

BASED_ON = "based_on"
#: How a curve was reached: each curve above it, with the key that was followed. It starts at the
#: first `based_on` that differs between strategies, as all have the same curves until then.
Route: TypeAlias = tuple[tuple[str, str], ...]


def onward(route: Route, name: str, spec: CurveSpec, key: str = BASED_ON) -> Route:
    """Extend a route to what a curve names under `key`."""
    has_parted = route or (isinstance(spec, BasedOn) and len(set(spec.based_on.values())) > 1)
    return (*route, (name, key)) if has_parted else ()


def bases_of(curves: Mapping[str, CurveSpec], name: str, case: Case) -> list[str]:
    """List a curve, the one that it is based on, and so on."""
    spec = curves[name]
    return [
        name,
        *(bases_of(curves, spec.based_on[case], case) if isinstance(spec, BasedOn) else ()),
    ]


def counterpart(
    curves: Mapping[str, CurveSpec], name: str, route: Route, case: Case
) -> tuple[str, Route]:
    """Find the curve that `case` has where `route` leads to `name`, and its route to that."""
    if not route:
        return name, ()
    current, trail = route[0][0], list[tuple[str, str]]()
    children = [*(parent for parent, _ in route[1:]), name]
    for (parent, key), child in zip(route, children, strict=True):
        bases = bases_of(curves, current, case)
        if key != BASED_ON:
            spec = curves[bases[-1]]
            if not isinstance(spec, Implied) or key not in spec.parts:
                return name, ()
            trail += [*((base, BASED_ON) for base in bases[:-1]), (bases[-1], key)]
            current = spec.parts[key]
        elif current == parent or child in bases:
            # The two have not yet parted, or they meet again at a base that they share.
            depth = 1 if current == parent else bases.index(child)
            trail += [(base, BASED_ON) for base in bases[:depth]]
            current = bases[depth]
    return current, tuple(trail)

"""A model's named numbers: formulas and distributions, and draws from those."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from graphlib import CycleError, TopologicalSorter
from pathlib import Path
from typing import Any

import numpy as np

from sojourn.arrays import Value
from sojourn.data.table import Table
from sojourn.errors import InputError, suggest
from sojourn.language.cases import Case, Varying
from sojourn.language.distributions import FORMS, describe, form_of
from sojourn.language.expressions import Expression
from sojourn.language.fields import (
    CHANCE,
    PATIENT,
    VARIABLES,
    Common,
    Context,
    check_name,
    expression,
    parse,
)
from sojourn.language.location import Misplaced, at
from sojourn.language.scope import Scope
from sojourn.model.joint import JOINT, Dirichlet, Joint
from sojourn.streams import stream, uniforms
from sojourn.units import length

_MOST_LINKS = 60


@dataclass(frozen=True)
class Distribution:
    name: str
    arguments: Mapping[str, Common]


def _kind(raw: Any, context: Context) -> str | None:
    """The name of the distribution, if this is one and not a mapping by strategy."""
    if not isinstance(raw, dict) or len(raw) != 1:
        return None
    ((key, value),) = raw.items()
    known = [*FORMS, *JOINT]
    if key in known and (key not in context.keys or isinstance(value, dict)):
        return str(key)
    if isinstance(value, dict) and key not in (*context.keys, "default"):
        raise Misplaced(f"'{key}' is not a distribution. {suggest(key, known)}", key)
    return None


def _definition(raw: Any, context: Context) -> Expression | Distribution:
    kind = _kind(raw, context)
    if kind is None:
        return expression(raw, context, (CHANCE, PATIENT, *VARIABLES), duration=True)
    if kind in JOINT:
        raise InputError(f"A {kind} cannot be chosen by strategy. Give each its own parameter.")
    with at(kind):
        form_of(kind, raw[kind])
        return Distribution(kind, parse(dict[str, Common], raw[kind], context))


class Parameters:
    def __init__(self, raw: Mapping[str, Any], context: Context, folder: Path) -> None:
        self._cases = [Case(s, g) for s in context.strategies for g in context.subgroups]
        self._years = length(context.unit, "years")
        self._joint: dict[str, Joint] = {}
        self._single: dict[str, Varying[Expression | Distribution]] = {}
        #: The parameter that defines each name.
        owner: dict[str, str] = {}
        for name, own in raw.items():
            with at(name):
                names = [name]
                if (kind := _kind(own, context)) in JOINT:
                    with at(kind):
                        self._joint[name] = JOINT[kind](own[kind], folder)
                    names = [f"{name}.{part}" for part in self._joint[name].parts]
                for full in names:
                    check_name(full, [*owner, *context.stays])
                    owner[full] = name
        self._raw, self._owner = raw, owner
        # Once to learn what rests on what, and again to hold each to the variables it may use.
        needs = self._parse(replace(context, parameters=dict.fromkeys(owner, frozenset())))
        self._order = self._sorted(needs)
        self.context = replace(context, parameters=self._variables(needs))
        self._parse(self.context)

    def _parse(self, context: Context) -> dict[str, set[str]]:
        needs = {}
        for name, raw in self._raw.items():
            with at(name):
                if name in self._joint:
                    with at(next(iter(raw))):
                        numbers: list[Varying[Any]] = list(self._joint[name].parse(context))
                else:
                    self._single[name] = context.varying(
                        raw,
                        lambda own: _definition(own, context),
                        is_value=lambda own: _kind(own, context) is not None,
                    )
                    numbers = [self._single[name]]
                needs[name] = {used for number in numbers for used in _names(number)}
        return needs

    def _sorted(self, needs: Mapping[str, set[str]]) -> list[str]:
        graph = {
            n: sorted({self._owner[u] for u in used if u in self._owner})
            for n, used in needs.items()
        }
        try:
            order = list(TopologicalSorter(graph).static_order())
        except CycleError as error:
            loop = error.args[1]
            raise Misplaced(f"It rests on itself: {' <- '.join(loop[::-1])}.", loop[0]) from None
        links: dict[str, int] = {}
        for name in order:
            links[name] = 1 + max((links[used] for used in graph[name]), default=0)
            if links[name] > _MOST_LINKS:
                raise Misplaced(
                    f"It ends a chain of over {_MOST_LINKS} parameters. Shorten it.", name
                )
        return order

    def _variables(self, needs: Mapping[str, set[str]]) -> dict[str, frozenset[str]]:
        found: dict[str, frozenset[str]] = {}
        for name in self._order:
            parts = (found[self._owner[u]] if u in self._owner else {u} for u in needs[name])
            sampled = name in self._joint or any(
                isinstance(own, Distribution) for own in self._single[name].values()
            )
            found[name] = frozenset([CHANCE] * sampled).union(*parts)
        return {full: found[name] for full, name in self._owner.items()}

    @property
    def tables(self) -> dict[str, Table]:
        return {name: joint.table for name, joint in self._joint.items() if joint.table}

    def doubts(self, scope: Scope) -> Iterator[str]:
        for name, joint in self._joint.items():
            if isinstance(joint, Dirichlet) and abs(joint.size(scope) - 1) < 0.02:
                yield (
                    f"The parts of the Dirichlet '{name}' add up to 1, which is the evidence of "
                    "one patient, so its draws will range very widely. Give counts."
                )

    def scopes(self, draws: int = 0, seed: int = 0) -> dict[Case, Scope]:
        """Each case's values: that many draws or, with none, the point estimates."""
        known: dict[Any, Value] = {}
        return {case: self._scope(case, draws, seed, known) for case in self._cases}

    def _scope(self, case: Case, draws: int, seed: int, known: dict[Any, Value]) -> Scope:
        own = {name: definitions[case] for name, definitions in self._single.items()}
        formulas = {name: d for name, d in own.items() if isinstance(d, Expression)}
        sampled: dict[str, Value] = {}
        scope = Scope(case, formulas, sampled, self._years)
        for name in self._order:
            with at("parameters", name, rooted=True):
                if name in self._joint:
                    joint, generator = self._joint[name], stream(seed, "parameter", name)
                    values = (
                        joint.sample(scope, draws, generator)
                        if draws
                        else joint.estimate(scope).tolist()
                    )
                    sampled.update(
                        (f"{name}.{p}", v) for p, v in zip(joint.parts, values, strict=True)
                    )
                elif isinstance(distribution := own[name], Distribution):
                    # Distributions written out for each case are independent of one another.
                    apart = (key for key in self._single[name].paths[case] if key != "default")
                    keys = ("parameter", name, *apart)
                    sampled[name] = _sample(distribution, scope, draws, (seed, *keys), known)
        return scope


def _sample(
    distribution: Distribution, scope: Scope, draws: int, key: tuple, known: dict[Any, Value]
) -> Value:
    arguments = {name: scope.value(number) for name, number in distribution.arguments.items()}
    estimate, quantile = describe(distribution.name, arguments)
    if not draws:
        return float(estimate)
    same = (key, *(np.asarray(value).tobytes() for value in arguments.values()))
    if same not in known:
        known[same] = quantile(uniforms(stream(*key), draws)[0])
    return known[same]


def _names(number: Varying[Any]) -> set[str]:
    found: set[str] = set()
    for own in number.values():
        parts = (
            map(_names, own.arguments.values()) if isinstance(own, Distribution) else [own.names]
        )
        found = found.union(*parts)
    return found

"""The advanced view's levers: structures, curves, treatment effects, sequences and perspective."""

import math
from collections.abc import Iterator
from typing import Any

from sojourn.app.control import Content, Control, put, setting, unchanged
from sojourn.errors import InputError
from sojourn.report.inputs import written
from sojourn.specification.changes import changed
from sojourn.specification.curve_spec import Fitted, FromNetwork, Implied
from sojourn.specification.definition import Definition
from sojourn.survival.ranking import STANDARD

STRUCTURES, FAMILIES, EFFECT, SEQUENCES, ANALYSIS = GROUPS = (
    *("Structures", "Families of the fitted curves", "Treatment effect", "Sequences"),
    "Perspective and uncertainty",
)
_AS_GIVEN = "As in the model"
_ARMS = {"separate": "A curve for each arm", "joint": "One curve, with an effect of the arm"}
_ARMS |= {"pooled": "One curve for all: no effect", "by_test": "Pooled unless a test says not"}
_STARTS, _WANING = "The effect starts to wane at year", "It wanes in"
_LASTS = "It is gone after this many more years"
_EARLY = ("pfs", "os", "ttp", "progression")


def _choice(group: str, label: str, options: dict[str, str], given: str, path: tuple) -> Control:
    keys = list(options)
    apply = setting(path, keys.__getitem__)
    return Control(group, label, keys.index(given), apply, choices=list(options.values()))


def structures_lever(definition: Definition) -> Control:
    """It changes no key, since utilities, costs and criteria may name any structure's states."""
    names = list(definition.spec.structures)
    return Control(STRUCTURES, "Run these", tuple(range(len(names))), unchanged, choices=names)


def _curves(definition: Definition) -> Iterator[Control]:
    for name, raw in (definition.document.content.get("curves") or {}).items():
        if not isinstance(curve := definition.spec.curves[name], Fitted):
            continue
        families = [*STANDARD, list(STANDARD)]

        def apply(content: Content, place: int, _: Any, name: str = name) -> Content:
            change = {"curves": {name: {"family": families[place - 1]}}}  # noqa: B023
            return changed(content, [change], definition.strategies)

        given = f"{_AS_GIVEN}: {written(raw['family'])}"
        yield Control(FAMILIES, name, 0, apply, choices=[given, *STANDARD, "The best of these"])
        if len(definition.strategies) > 1:
            yield _choice(EFFECT, name, _ARMS, curve.arms, ("curves", name, "arms"))


def _may_wane(definition: Definition) -> dict[tuple[str, str], bool]:
    """The curves and structures that can, and whether each is about the time to a first event."""
    found, spec = {}, definition.spec
    for name in definition.document.content.get("curves") or {}:
        # What is implied by other curves wanes with them.
        if definition.clocks[name] != "reset" and not isinstance(own := spec.curves[name], Implied):
            kind = (
                own.fit
                if isinstance(own, Fitted)
                else own.curve
                if isinstance(own, FromNetwork)
                else name
            )
            found["curves", name] = kind in _EARLY
    return found | {
        ("structures", n): True for n, own in spec.structures.items() if own.type == "li"
    }


def _waning(definition: Definition) -> Iterator[Control]:
    """They start from the model's own waning. If that is more than they can say, there are none."""
    usual, years = _may_wane(definition), definition.years_per_unit
    places = list(usual)
    given = [getattr(definition.spec, kind)[name].waning for kind, name in places]
    try:
        periods = {
            tuple(round(years * definition.fixed(own), 9) for own in (start, end))
            for waning in filter(None, given)
            for start, end in zip(waning.start.values(), waning.end.values(), strict=True)
        }
    except (InputError, KeyError):
        return
    if len(periods) > 1 or not places or len(definition.strategies) < 2:
        return

    # No lever says who wanes, or to whom. A curve that did not wane follows the first that did.
    written_keys = [definition.document.content[kind][name].get("waning") for kind, name in places]
    first_keys: Content = next(filter(None, written_keys), {})

    def apply(content: Content, _: Any, values: dict[str, Any]) -> Content:
        if (start := values[_STARTS]) is None and not periods:
            raise InputError("First give the year in which it starts to wane.")
        waning = start is not None and {
            "start": f"{start} years",
            "end": f"{start + values[_LASTS]} years",
        }
        for i, place in enumerate(places):
            keys = {key: own for key, own in content[place[0]][place[1]].items() if key != "waning"}
            if waning and i in values[_WANING]:
                keys["waning"] = (written_keys[i] or first_keys) | waning
            content = put(content, place, keys)
        return content

    start, end = next(iter(periods), (0, 2))
    chosen = tuple(i for i, own in enumerate(given if periods else usual.values()) if own)
    yield Control(
        EFFECT, _STARTS, start if periods else None, apply, limits=(0, math.inf), is_optional=True
    )
    yield Control(EFFECT, _LASTS, round(end - start, 9), apply, limits=(0, math.inf))
    yield Control(EFFECT, _WANING, chosen, apply, choices=[name for _, name in places])


def _sequences(definition: Definition) -> Iterator[Control]:
    given, sequences = definition.document.content["strategies"], definition.treatments.sequences
    for strategy, lines in given.items() if isinstance(given, dict) else ():
        is_listed = isinstance(lines, list)
        for i, raw in enumerate(lines if is_listed else [lines]):
            options = list(sequences.regimens)
            options = options if raw in options else [raw, *options]
            apply = setting(("strategies", strategy, *[i] * is_listed), options.__getitem__)
            label, choices = f"{strategy}, line {i + 1}", list(map(written, options))
            yield Control(SEQUENCES, label, options.index(raw), apply, choices=choices)


def advanced_levers(definition: Definition) -> list[Control]:
    spec = definition.spec
    levers = [*_waning(definition), *_curves(definition)]
    levers += _sequences(definition)
    if spec.productivity or spec.societal_costs:
        options, given = {"health_care": "Health care", "societal": "Societal"}, spec.perspective
        levers.append(
            _choice(ANALYSIS, "Perspective", options, given or "health_care", ("perspective",))
        )
    if definition.trial is not None:
        options = {
            "normal": "From each fit's covariance",
            "bootstrap": "By the bootstrap, which is slower",
        }
        levers.append(
            _choice(ANALYSIS, "Draws of the curves", options, spec.uncertainty, ("uncertainty",))
        )
    return levers

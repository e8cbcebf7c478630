"""What a reader should be told about curves' waning and background mortality."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from sojourn.arrays import Array
from sojourn.errors import Note, listing
from sojourn.language.clock import FROM_START
from sojourn.mesh import graded
from sojourn.model.assembly import Assembly
from sojourn.model.curve_spec import LIFE_TABLE, BasedOn, Fitted, Given
from sojourn.model.definition import Definition
from sojourn.model.places import bases_of
from sojourn.model.solving.runner import Runner
from sojourn.model.summary import headline
from sojourn.model.what_if import at_estimates, solved_with
from sojourn.structures.joint import Li
from sojourn.survival import with_background
from sojourn.survival.curves import Curve

# A modifier that moves a mean by this share of it is worth a reader's attention.
MATERIAL = 1e-3


def about_modifiers(runners: Sequence[Runner]) -> Iterator[Note]:
    if not runners:
        return
    definition = runners[0].definition
    specs = definition.spec.curves.values()
    if not any(
        spec.waning or (isinstance(spec, BasedOn) and definition.life_table) for spec in specs
    ):
        yield from (Note(text, warning=True) for text in _counted_twice(definition))
        return
    typical = {runner: list(at_estimates(runner)) for runner in runners}
    patients = [parts for each in typical.values() for parts in each]
    texts = [*_idle_waning(patients), *_below_the_population(patients), *_counted_twice(definition)]
    gains: dict[str, list[str]] = {}
    for runner, each in typical.items():
        for strategy in _improved(runner, each):
            gains.setdefault(strategy, []).append(runner.name)
    texts += (
        f"Waning improves '{strategy}' (in {', '.join(names)}), since the strategy that it "
        "wanes to does better. Under `waning`, name the `strategies` that wane, or the one that "
        "they wane `to`."
        for strategy, names in gains.items()
    )
    yield from (Note(text, warning=True) for text in dict.fromkeys(texts))


def _cumulative_hazards(parts: Assembly, name: str, *curves: Curve) -> tuple[Array, Array]:
    """Of these curves, (curve, time), and the mean of each up to the horizon."""
    horizon = parts.definition.horizon
    is_reset = parts.definition.clocks[name] not in FROM_START
    corners = {time for curve in curves for time in curve.breakpoints(is_reset)}
    mesh = graded(horizon, tuple(sorted(corners)), 0)
    entry = np.full((1, 1), horizon / 1000) if is_reset else 0.0
    totals = [mesh.integral(curve.hazard_on(mesh, entry)) for curve in curves]
    means = [mesh.integral(np.exp(-total[1:]))[-1] for total in totals]
    return np.reshape(totals, (len(curves), -1)), np.ravel(means)


def _idle_waning(patients: Sequence[Assembly]) -> Iterator[str]:
    definition = patients[0].definition
    # Li's model has one `waning` for its three curves.
    owners = {
        curve: f"{name}'s curves"
        for name, structure in definition.spec.structures.items()
        if isinstance(structure, Li)
        for curve in definition.margins(name).values()
    }
    curves = definition.spec.curves
    built = (name for parts in patients for name in (*parts.built, *sorted(parts.joined)))
    idle = dict.fromkeys(owners.get(name, f"'{name}'") for name in built if curves[name].waning)
    for parts in patients:
        for name, before, after in parts.wanings:
            if (subject := owners.get(name, f"'{name}'")) in idle:
                totals = np.minimum(_cumulative_hazards(parts, name, before, after)[0], 700)
                if not np.allclose(totals[0], totals[1], rtol=1e-9, atol=1e-12):
                    del idle[subject]
    if idle:
        yield (
            f"The `waning` of {', '.join(idle)} changes nothing: within the horizon, each "
            "strategy wanes to the hazard that it already has. Put `waning` on the curve that "
            "holds the treatment's effect, and start it before the horizon."
        )


def _improved(runner: Runner, patients: Sequence[Assembly]) -> list[str]:
    """The strategies whose QALYs waning raises. It is solved for only if some curve lengthens."""
    for parts in patients:
        means = (_cumulative_hazards(parts, *waned)[1] for waned in parts.wanings)
        if any(after > before * (1 + MATERIAL) for before, after in means):
            break
    else:
        return []
    content = runner.definition.document.content
    keys = {
        key: _without_waning(content[key], 0) for key in ("curves", "structures") if key in content
    }
    waned, lasting = solved_with(runner), solved_with(runner, **keys)
    if waned is None or lasting is None:
        return []
    after, before = (headline(data)[1, :, 0] for data in (waned, lasting))
    return waned.strategy.values[after > before + MATERIAL * np.abs(before)].tolist()


def _without_waning(content: Any, depth: int) -> Any:
    """At depth 0 the keys are names, and a curve may be called `waning`."""
    if not isinstance(content, dict):
        return content
    return {
        key: _without_waning(value, depth + 1)
        for key, value in content.items()
        if key != "waning" or not depth
    }


def _below_the_population(patients: Sequence[Assembly]) -> Iterator[str]:
    """A modifier acts on all of the curve that it is based on, the life table's part too."""
    found: dict[str, dict[str, None]] = {}
    for parts in patients:
        for name, curve in parts.used.items():
            mortality = parts.mortality_in(name)
            if mortality is None or parts.definition.spec.curves[name].background:
                continue
            as_it_is, floored = _cumulative_hazards(
                parts, name, curve, with_background(curve, mortality)
            )[1]
            if as_it_is > floored * (1 + MATERIAL):
                found.setdefault(name, {})[parts.strategy] = None
    for name, strategies in found.items():
        yield (
            f"The hazard of '{name}' falls below the general population's for "
            f"{listing(strategies)}, since its modifiers also act on the life table in the curve "
            f"that it is based on. Give `background` on '{name}' too."
        )


def _counted_twice(definition: Definition) -> Iterator[str]:
    """Where `additive` meets deaths from other causes that cannot be taken out of the curve."""
    curves = definition.spec.curves
    for name in (name for name, spec in curves.items() if spec.background == "additive"):
        for source in dict.fromkeys(
            bases_of(curves, name, case)[-1] for case in definition.estimates
        ):
            spec = curves[source]
            if isinstance(spec, Given) and spec.family == LIFE_TABLE:
                yield (
                    f"'{name}' adds the life table to a curve that is the life table, so it counts "
                    "twice. Remove `background`, unless the curve is meant as an excess."
                )
            elif isinstance(spec, Fitted) and spec.background != "additive":
                yield (
                    f"'{name}' adds the life table to '{source}', which is fitted to deaths from "
                    f"every cause, so it counts twice. Give `background: additive` on '{source}' "
                    "too, which then fits the excess."
                )

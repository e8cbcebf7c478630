"""Checks that alter the model in a way whose result is known."""

from typing import Any

import numpy as np

from sojourn.analysis.verification.model_under_test import PATIENTS, ModelUnderTest
from sojourn.errors import InputError
from sojourn.results.findings import Finding, Findings, largest_by_strategy
from sojourn.results.summary import headline
from sojourn.simulation.structure_run import SolverOptions
from sojourn.specification.curve_spec import Supplied
from sojourn.specification.definition import Definition

ACCURACY = 3e-4
# A model gives some tens of totals, and a sound one should fail less than once in a thousand runs.
MAX_ERRORS = 4.5
# What a mix of cohorts, and a microsimulation's tables, may each be out by.
ENGINE_SLACK = 3e-3


def _full_health(definition: Definition, if_negative: float) -> dict[str, Any]:
    """Write the `utilities` key with 1 for every value, and `if_negative` for those below 0.

    Periods keep their limits, so a gap or an overlap shows. One without limits covers all.
    """
    case, utilities = next(iter(definition.estimates)), dict[str, Any]()
    scope = definition.typical_scope(case)
    stays = dict.fromkeys(("time_in_state", *definition.parameters.context.stays), definition.step)
    scope = scope.at_time(definition.step, **stays)
    for state, periods in definition.spec.utilities.items():
        given = definition.document.content["utilities"][state]
        if all(any((p.start, p.until, p.after, p.duration)) for p in periods):
            utilities[state] = []
            for keys, period in zip(
                given if isinstance(given, list) else [given], periods, strict=True
            ):
                is_positive = np.all(scope.unchecked(period.value[case]) >= 0)
                utilities[state].append({**keys, "value": 1.0 if is_positive else if_negative})
        elif not any(state == definition.states(name)[-1] for name in definition.spec.structures):
            utilities[state] = 1
    return utilities


def utilities_of_one(tested: ModelUnderTest) -> Findings:
    """Check that with utilities of 1 and no discounting, QALYs are life-years.

    A negative period may adjust another, or be worse than death. Either reading will do.
    """
    first, second = _full_health(tested.definition, 0.0), _full_health(tested.definition, 1.0)
    removed = {"discount": 0, "age_adjustment": None, "disutilities": None}
    removed |= dict.fromkeys(("adverse_events", "mcda"))
    runs = [
        tested.run(tested.altered("with utilities of 1", utilities=utilities, **removed))[0]
        for utilities in ([first] if first == second else [first, second])
    ]
    for name, data in runs[0].items():
        years, other = data.life_years.to_numpy()[:, 0], runs[-1][name].qalys.to_numpy()[:, 0]
        qalys = data.qalys.to_numpy()[:, 0]
        qalys = np.where(np.abs(qalys - years) < np.abs(other - years), qalys, other)
        gaps = (qalys - years) / np.maximum(years.sum(axis=1, keepdims=True), 1e-300)
        i, state = np.unravel_index(np.abs(gaps).argmax(), gaps.shape)
        detail = (
            f"In '{data.state.values[state]}' on '{data.strategy.values[i]}', QALYs are "
            f"{qalys[i, state]:.4g} and life-years {years[i, state]:.4g}. The "
            f"periods of its utility {'overlap' if gaps[i, state] > 0 else 'leave a gap'}."
        )
        passed = bool(np.abs(gaps).max() <= ACCURACY)
        yield Finding(name, passed, "Undiscounted QALYs are then life-years." if passed else detail)


def _as_comparator(value: Any, definition: Definition) -> Any:
    """Copy part of a model, with the comparator's value wherever one differs by strategy."""
    if isinstance(value, list):
        return [_as_comparator(part, definition) for part in value]
    if not isinstance(value, dict):
        return value
    if id(value) in definition.parameters.context.mappings:
        return _as_comparator(value.get(definition.strategies[0], value.get("default")), definition)
    equal = {key: _as_comparator(inner, definition) for key, inner in value.items()}
    # The trial and the life table are known again by their identity.
    return value if all(equal[key] is value[key] for key in equal) else equal


def _pooled(keys: Any) -> Any:
    """Rewrite the keys of a fitted curve or share, so that it has one fit for all arms."""
    keys = {key: value for key, value in keys.items() if key != "arm"} | {"arms": "pooled"}
    if isinstance(given := keys.get("covariates"), dict):
        keys["covariates"] = {}
        for key, names in given.items():
            listed = names if isinstance(names, list) else [names]
            if kept := [name for name in listed if name != "arm"]:
                keys["covariates"][key] = kept
    return keys


def _equal_sequences(keys: dict[str, Any], definition: Definition) -> dict[str, Any]:
    """Write the keys that give every strategy the comparator's sequence of regimens."""
    sequences, first = definition.treatments.sequences, definition.strategies[0]
    if not (sequences.is_written or definition.treatments.lines):
        return {}
    written = keys["strategies"][first] if sequences.is_written else [first]
    sequence = written if isinstance(written, list) else [written]
    # Values are still given for later lines, and for the other regimens, so those must exist.
    sequence = sequence + sequence[-1:] * (len(sequences.lines) - len(sequence))
    drugs = keys.get("drugs") or ()
    known: dict[str, Any] = {name: [] for name in sequences.regimens if name not in drugs}
    return {
        "strategies": dict.fromkeys(definition.strategies, sequence),
        "regimens": known | (keys.get("regimens") or {}),
    }


def equal_strategies(tested: ModelUnderTest) -> Findings:
    """Check that strategies with the comparator's inputs give the comparator's results."""
    definition = tested.definition
    if len(definition.strategies) < 2:
        yield Finding("", None, "There is one strategy.")
        return
    keys = _as_comparator(tested.content, definition) | {"selection": None}
    keys |= _equal_sequences(keys, definition)
    curves = keys.get("curves") or {}
    fitted = [name for name in curves if curves[name].get("fit")]
    keys["curves"] = curves | {name: _pooled(curves[name]) for name in fitted}
    for name, curve in definition.spec.curves.items():
        if isinstance(curve, Supplied) and (arm := curve.comparators_arm()):
            entry = keys["curves"][name]
            keys["curves"][name] = {**entry, "arm": None, "at": {**entry.get("at", {}), **arm}}
    keys["networks"] = {
        name: network | {"treatment": network.get("treatment") or definition.strategies[0]}
        for name, network in (keys.get("networks") or {}).items()
    }
    keys["structures"] = structures = dict(keys["structures"])
    for name, spec in definition.spec.structures.items():
        structure, margins = dict(structures[name]), definition.margins(name)
        if isinstance(share := structure.get("death_share"), dict) and "fit" in share:
            structure["death_share"] = _pooled(share)
        for key in margins:
            if isinstance(structure.get(key), dict):
                structure[key] = _pooled(structure[key])
        structures[name] = _pooled(structure) if margins and spec.joint_fit() else structure
    datasets, failures = tested.run(tested.altered("with equal strategies", **keys))
    for name, why in failures.items():
        yield Finding(name, None, f"With the arms pooled: {why}")
    for name, data in datasets.items():
        totals = headline(data).swapaxes(0, 1)
        gaps = np.abs(totals - totals[0]) / np.maximum(np.abs(totals[0]), 1e-9)
        gap, strategy = largest_by_strategy(data, gaps)
        detail = f"With the comparator's inputs, {strategy} still differs from it by {gap:.2%}."
        detail = detail if gap > ACCURACY else "Their results are equal."
        yield Finding(name, gap <= ACCURACY, detail)


def engines(tested: ModelUnderTest) -> Findings:
    """Check that the cohort engine and a microsimulation agree, within Monte Carlo error."""
    for name in tested.estimates:
        simulated = tested.solved_by(name, SolverOptions("microsim", PATIENTS))
        if simulated.attrs["engine"] != "microsim":
            yield Finding(name, None, "It has only one engine.")
            continue
        try:
            exact = tested.solved_by(name, SolverOptions("cohort"))
        except InputError:
            yield Finding(name, None, "The cohort engine cannot run it.")
            continue
        first, second = headline(exact)[..., 0], headline(simulated)[..., 0]
        errors = simulated.mcse.sel(measure=["life_years", "qalys", "cost"]).values[:, 0].T
        # A rare cost that no simulated patient met has no spread to go by.
        slack = ENGINE_SLACK * np.abs(first).max(axis=1, keepdims=True) + 1e-300
        ratios = np.abs(second - first) / (MAX_ERRORS * errors + slack)
        place = np.unravel_index(ratios.argmax(), ratios.shape)
        detail = (
            f"They are furthest apart in {('life-years', 'QALYs', 'cost')[place[0]]} on "
            f"'{exact.strategy.values[place[1]]}': {first[place]:.6g} for the cohort, and "
            f"{second[place]:.6g} (standard error {errors[place]:.2g}) in a microsimulation."
        )
        yield Finding(name, bool(ratios.max() <= 1), detail)

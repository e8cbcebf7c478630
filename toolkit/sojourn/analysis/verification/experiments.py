"""Checks that alter the model in a way whose result is known."""

from typing import Any

import numpy as np

from sojourn.analysis.verification.subject import PATIENTS, ModelUnderTest
from sojourn.errors import InputError
from sojourn.results.findings import Finding, Findings, worst
from sojourn.results.summary import headline
from sojourn.simulation.structure_run import SolverOptions
from sojourn.specification.definition import Definition

ACCURACY = 3e-4
# A model gives some tens of totals, and a sound one should fail less than once in a thousand runs.
MAX_ERRORS = 4.5
# What a mix of cohorts, and a microsimulation's tables, may each be out by.
ENGINE_SLACK = 3e-3


def _full_health(definition: Definition, if_negative: float) -> dict[str, Any]:
    """Periods keep their limits, so a gap or an overlap shows. One without limits covers all."""
    case, utilities = next(iter(definition.estimates)), dict[str, Any]()
    scope = definition.typical_scope(case)
    stays = dict.fromkeys(("time_in_state", *definition.parameters.context.stays), definition.step)
    scope = scope.at_time(definition.step, **stays)
    for state, periods in definition.spec.utilities.items():
        given = definition.document.content["utilities"][state]
        raw = given if isinstance(given, list) else [given]
        limited = [any((p.start, p.until, p.after, p.duration)) for p in periods]
        if all(limited):
            utilities[state] = [
                {
                    **own,
                    "value": 1.0
                    if np.all(scope.unchecked(period.value[case]) >= 0)
                    else if_negative,
                }
                for own, period in zip(raw, periods, strict=True)
            ]
        elif not any(state == definition.states(name)[-1] for name in definition.spec.structures):
            utilities[state] = 1
    return utilities


def utilities_of_one(subject: ModelUnderTest) -> Findings:
    """A negative period may adjust another, or be worse than death. Either reading will do."""
    first, second = (_full_health(subject.definition, own) for own in (0.0, 1.0))
    removed = {"discount": 0, "age_adjustment": None, "disutilities": None}
    removed |= dict.fromkeys(("adverse_events", "mcda"))
    runs = [
        subject.run(subject.altered("with utilities of 1", utilities=own, **removed))[0]
        for own in ([first] if first == second else [first, second])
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
    if isinstance(value, list):
        return [_as_comparator(own, definition) for own in value]
    if not isinstance(value, dict):
        return value
    if id(value) in definition.parameters.context.mappings:
        return _as_comparator(value.get(definition.strategies[0], value.get("default")), definition)
    own = {key: _as_comparator(inner, definition) for key, inner in value.items()}
    # The trial and the life table are known again by their identity.
    return value if all(own[key] is value[key] for key in own) else own


def _pooled(keys: Any) -> Any:
    """A fitted curve or share, with one fit for all arms."""
    keys = {key: own for key, own in keys.items() if key != "arm"} | {"arms": "pooled"}
    if isinstance(given := keys.get("covariates"), dict):
        lists = {key: own if isinstance(own, list) else [own] for key, own in given.items()}
        kept = {key: [name for name in own if name != "arm"] for key, own in lists.items()}
        keys["covariates"] = {key: own for key, own in kept.items() if own}
    return keys


def _equal_sequences(keys: dict[str, Any], definition: Definition) -> dict[str, Any]:
    sequences, first = definition.treatments.sequences, definition.strategies[0]
    if not (sequences.is_written or definition.treatments.lines):
        return {}
    own = keys["strategies"][first] if sequences.is_written else [first]
    own = own if isinstance(own, list) else [own]
    # Values are still given for the other regimens, and for later lines, so those must exist.
    known: dict[str, Any] = {
        name: [] for name in sequences.regimens if name not in (keys.get("drugs") or ())
    }
    return {
        "strategies": dict.fromkeys(
            definition.strategies, own + own[-1:] * (len(sequences.lines) - len(own))
        ),
        "regimens": known | (keys.get("regimens") or {}),
    }


def equal_strategies(subject: ModelUnderTest) -> Findings:
    definition = subject.definition
    if len(definition.strategies) < 2:
        yield Finding("", None, "There is one strategy.")
        return
    keys = _as_comparator(subject.content, definition) | {"selection": None}
    keys |= _equal_sequences(keys, definition)
    curves = keys.get("curves") or {}
    keys["curves"] = {name: _pooled(own) if own.get("fit") else own for name, own in curves.items()}
    keys["networks"] = {
        name: own | {"treatment": own.get("treatment") or definition.strategies[0]}
        for name, own in (keys.get("networks") or {}).items()
    }
    keys["structures"] = structures = {name: dict(own) for name, own in keys["structures"].items()}
    for name, spec in definition.spec.structures.items():
        if isinstance(share := structures[name].get("death_share"), dict) and "fit" in share:
            structures[name]["death_share"] = _pooled(share)
        if margins := definition.margins(name):
            own = structures[name]
            own |= {key: _pooled(own[key]) for key in margins if isinstance(own.get(key), dict)}
            structures[name] = _pooled(own) if spec.joint_fit() else own
    datasets, failures = subject.run(subject.altered("with equal strategies", **keys))
    yield from (
        Finding(name, None, f"With the arms pooled: {why}") for name, why in failures.items()
    )
    for name, data in datasets.items():
        totals = headline(data).swapaxes(0, 1)
        gap, strategy = worst(
            data, np.abs(totals - totals[0]) / np.maximum(np.abs(totals[0]), 1e-9)
        )
        detail = f"With the comparator's inputs, {strategy} still differs from it by {gap:.2%}."
        yield Finding(
            name, gap <= ACCURACY, detail if gap > ACCURACY else "Their results are equal."
        )


def engines(subject: ModelUnderTest) -> Findings:
    for name in subject.estimates:
        simulated = subject.run(
            subject.estimation, request=SolverOptions("microsim", PATIENTS), structures=[name]
        )[0][name]
        if simulated.attrs["engine"] != "microsim":
            yield Finding(name, None, "It has only one engine.")
            continue
        try:
            exact = subject.run(
                subject.estimation, request=SolverOptions("cohort"), structures=[name]
            )[0][name]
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

"""What a trial's full follow-up showed, valued as a model would value it."""

from dataclasses import replace
from typing import Any

import numpy as np

from sojourn._numerics.mesh import RAMP, Mesh
from sojourn._numerics.streams import stream
from sojourn._utils.arrays import Array
from sojourn._utils.units import length
from sojourn.data.text import folded
from sojourn.data.trial import Trial
from sojourn.engines.graph import reachable
from sojourn.engines.partitioned import Partitioned
from sojourn.language.cases import Case
from sojourn.population.profiles import profiles
from sojourn.simulation.strategy_model import StructureSetup
from sojourn.specification.curve_spec import Fitted
from sojourn.specification.definition import Definition
from sojourn.survival.nonparametric import KaplanMeier, occupancy_steps
from sojourn.valuation.cohort_continuous import CohortContinuousValuer
from sojourn.valuation.rewards import Reward

RESAMPLES = 400
_AT_ONCE, _PANELS = 50, 200

#: Times, and the curves' levels from each on, as (curve, time, weighting).
StepCurves = tuple[Array, Array]


def weightings(trial: Trial, seed: int) -> Array:
    """(weighting, row): 1 for the trial itself, and then resamples within its arms."""
    groups, weights = trial.strata()
    found = np.ones((RESAMPLES + 1, len(groups)))
    sizes = weights if (weights % 1 == 0).all() else 1.0 * (weights > 0)
    for group in dict.fromkeys(groups[sizes > 0]):
        own = (groups == group) & (sizes > 0)
        total, generator = sizes[own].sum(), stream(seed, "back-test", group)
        found[1:, own] = (
            generator.multinomial(int(total), sizes[own] / total, RESAMPLES) / sizes[own]
        )
    return found


def kaplan_meiers(trial: Trial, arm: str, endpoints: list[str], repeats: Array) -> StepCurves:
    samples = [trial.endpoint(name) for name in endpoints]
    samples = [own.take((own.covariates.arm == arm).to_numpy()) for own in samples]
    samples = [own.without_instants()[0] for own in samples]
    times = np.unique(np.concatenate([[0.0], *(own.time[own.event] for own in samples)]))
    levels = [
        [
            KaplanMeier.of(replace(own, weights=row)).survival(times)
            for row in repeats[:, own.covariates.patient] * own.weights
        ]
        for own in samples
    ]
    return times, np.transpose(levels, (0, 2, 1))


def endpoints_of(definition: Definition, structure: str) -> list[str] | None:
    """Those of the trial that bound a structure's states: PFS and OS, unless it fits others."""
    spec, states = definition.spec.structures[structure], definition.states(structure)
    endpoints = ["pfs", "os"][3 - len(states) :] if len(states) <= 3 else [""] * (len(states) - 1)
    for i, name in enumerate(spec._survival_curves()):
        if isinstance(curve := definition.spec.curves[name], Fitted):
            endpoints[i] = curve.fit
    assert definition.trial is not None
    return (
        endpoints if all(own and definition.trial.has_endpoint(own) for own in endpoints) else None
    )


def has_recovery(trial: Trial) -> bool:
    if not trial.by_transition:
        return False
    moves = trial.spells().query("target >= 0")[["source", "target"]].drop_duplicates().to_numpy()
    reach = reachable(len(trial.states), moves.tolist())
    return any(reach[target, source] for source, target in moves)


def in_states(
    trial: Trial, arm: str, states: list[str], endpoints: list[str] | None, repeats: Array
) -> StepCurves | None:
    """The nested shares in a structure's states, if the trial tells them apart."""
    labels, recovers = [folded(own) for own in trial.states], has_recovery(trial)
    if trial.by_transition and len(states) == len(labels) and (len(states) > 3 or recovers):
        order = [labels.index(folded(own)) for own in states if folded(own) in labels]
        if all(own.isdecimal() for own in labels):
            order = list(range(len(labels)))
        if len(order) < len(labels):
            return None
        spells = trial.spells(arm)
        weights = repeats[:, spells.patient] * spells.weight.to_numpy()
        times, shares = occupancy_steps(spells, len(labels), weights)
        return np.r_[0, times], np.cumsum(shares[..., order[:-1]], axis=-1).transpose(2, 0, 1)
    if endpoints is None or (recovers and len(states) > 2):
        return None
    return kaplan_meiers(trial, arm, endpoints, repeats)


def _is_seen(reward: Reward, states: int, recovers: bool) -> bool:
    """Whether the shares in the states are enough to value it."""
    if reward.stays or reward.source is not None or reward.treatment is not None:
        return False
    if reward.by_stay:
        return reward.state == 0 and not recovers
    return not (recovers and reward.on_entry and reward.state < states - 1)


def area(steps: StepCurves, end: float) -> Array:
    """(curve, weighting): the restricted means."""
    times, levels = steps
    return np.einsum("t,ctw->cw", np.diff(np.minimum(np.r_[times, end], end)), levels)


def qalys(setup: StructureSetup, strategy: str, steps: StepCurves, end: float) -> Array | None:
    """By weighting, for the model's population. None if they rest on more than who is where."""
    definition = setup.definition
    assert definition.trial is not None
    times, population = (
        steps[0] * length(definition.trial.unit, definition.unit),
        definition.population,
    )
    times = times[times < end * (1 - RAMP)]
    total, recovers = np.zeros(steps[1].shape[-1]), has_recovery(definition.trial)
    shares = setup.draws.shares(strategy, slice(None))
    for subgroup, share in zip(population.subgroups, shares, strict=True):
        for profile in profiles(population, Case(strategy, subgroup), None):
            rewards = setup.build(profile.patients).rewards
            rewards = replace(rewards, costs=[], tallies=[], follow_up=None)
            if not all(_is_seen(own, len(steps[1]) + 1, recovers) for own in rewards.qalys):
                return None
            # Each step is a steep ramp on a panel of its own.
            edges = np.r_[times, times * (1 - RAMP), rewards.breakpoints, rewards.durations]
            edges = np.union1d(edges[edges < end * (1 - RAMP)], np.linspace(0, end, _PANELS))
            mesh = Mesh(edges[np.r_[True, np.diff(edges) > RAMP * edges[1:] / 4]], 2)
            ramps = np.column_stack([times * (1 - RAMP), times]).ravel()[1:]
            taken: Any = np.interp(mesh.nodes, ramps, np.arange(len(ramps)) // 2)
            below, part = taken.astype(int), (taken % 1)[:, None]
            for low in range(0, len(total), _AT_ONCE):
                levels = steps[1][..., low : low + _AT_ONCE]
                curves = (1 - part) * levels[:, below] + part * levels[
                    :, np.ceil(taken).astype(int)
                ]
                occupancy = Partitioned(mesh, -np.log(np.maximum(curves, 1e-300)))
                valued = CohortContinuousValuer(occupancy, rewards).totals().qalys.sum(axis=0)
                total[low : low + _AT_ONCE] += share * profile.share * valued
    return total

"""What a trial's full follow-up showed, valued as a model would value it."""

from dataclasses import replace
from typing import Any

import numpy as np

from sojourn.arrays import Array
from sojourn.data.text import folded
from sojourn.data.trial import Trial
from sojourn.engines.partitioned import Partitioned
from sojourn.language.cases import Case
from sojourn.mesh import RAMP, Mesh
from sojourn.model.assembly import Job
from sojourn.population.profiles import profiles
from sojourn.streams import stream
from sojourn.survival.nonparametric import KaplanMeier, occupancy_steps
from sojourn.units import length
from sojourn.valuation.totals import Valuer

RESAMPLES = 400
_AT_ONCE, _PANELS = 50, 200

#: Times, and the curves' levels from each on, as (curve, time, weighting).
Steps = tuple[Array, Array]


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


def kaplan_meiers(trial: Trial, arm: str, endpoints: list[str], repeats: Array) -> Steps:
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


def in_states(trial: Trial, arm: str, states: list[str], repeats: Array) -> Steps | None:
    """The nested shares in a structure's states, if the trial tells them apart."""
    labels = [folded(own) for own in trial.states]
    if trial.by_transition and len(states) == len(labels) > 3:
        order = [labels.index(folded(own)) for own in states if folded(own) in labels]
        if all(own.isdecimal() for own in labels):
            order = list(range(len(labels)))
        if len(order) < len(labels):
            return None
        spells = trial.spells(arm)
        weights = repeats[:, spells.patient] * spells.weight.to_numpy()
        times, shares = occupancy_steps(spells, len(labels), weights)
        return np.r_[0, times], np.cumsum(shares[..., order[:-1]], axis=-1).transpose(2, 0, 1)
    if len(states) > 3 or (len(states) == 3 and not trial.has_endpoint("pfs")):
        return None
    return kaplan_meiers(trial, arm, ["pfs", "os"][3 - len(states) :], repeats)


def area(steps: Steps, end: float) -> Array:
    """(curve, weighting): the restricted means."""
    times, levels = steps
    return np.einsum("t,ctw->cw", np.diff(np.minimum(np.r_[times, end], end)), levels)


def qalys(job: Job, strategy: str, steps: Steps, end: float) -> Array | None:
    """By weighting, for the model's population. None if they rest on more than who is where."""
    definition = job.draws.definition
    assert definition.trial is not None
    times, population = (
        steps[0] * length(definition.trial.unit, definition.unit),
        definition.population,
    )
    times = times[times < end * (1 - RAMP)]
    total = np.zeros(steps[1].shape[-1])
    shares = job.draws.shares(strategy, slice(None))
    for subgroup, share in zip(population.subgroups, shares, strict=True):
        for profile in profiles(population, Case(strategy, subgroup), None):
            rewards = job.assemble(profile.patients, slice(None)).rewards
            rewards = replace(rewards, costs=[], tallies=[], follow_up=None)
            if any(own.stays or own.source is not None for own in rewards.qalys):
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
                valued = Valuer(occupancy, rewards).totals().qalys.sum(axis=0)
                total[low : low + _AT_ONCE] += share * profile.share * valued
    return total

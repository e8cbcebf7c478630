"""Life-years, QALYs and costs of simulated stays in continuous time."""

from collections.abc import Callable, Hashable
from functools import cached_property, partial
from itertools import pairwise

import numpy as np

from sojourn._numerics.mesh import JUST_BEFORE, Mesh, graded
from sojourn._utils.arrays import Array, Value, by_patient, with_axes
from sojourn.engines.microsim.continuous import Stays
from sojourn.engines.microsim.risks import Table
from sojourn.engines.microsim.subsets import NOBODY, PatientSubset
from sojourn.valuation.rewards import Reward, Rewards, TimeVaryingAmount, amount_at, identity
from sojourn.valuation.totals import BlockTotals

#: For a reward that is paid on treatment: a mesh and, at its nodes, the chance that someone in the
#: reward's state is on it, as (node, draw, patient).
Treated = Callable[[Reward], tuple[Mesh, Array]]
#: Gives the integral of a flow for some patients, each between their own two times.
Integral = Callable[[PatientSubset, Value, Value], Array]

_MAX_TABLES = 5000
_GAUSS = np.polynomial.legendre.leggauss(5)


class IndividualContinuousValuer:
    """The valuer of stays, each exactly and as it is simulated. `start_age` places jumps by age."""

    def __init__(
        self,
        rewards: Rewards,
        totals: BlockTotals,
        horizon: float,
        start_age: Value,
        treated: Treated,
    ) -> None:
        self.rewards, self.totals, self.horizon = rewards, totals, horizon
        self.start_age, self.treated = start_age, treated
        self.entries = rewards.entries(len(totals.sums.qalys))
        self._integrals: dict[Hashable, Integral] = {}

    def add(self, stays: Stays) -> None:
        subset = stays.subset
        # Many rewards are different constants times one thing, such as the length of the stay.
        shared: dict[Hashable, tuple[Array, Array]] = {}
        for entry in self.entries:
            reward = entry.reward
            if (reward.source if reward.on_entry else reward.state) not in (None, stays.state):
                continue
            factor, unit = reward.per_unit()
            if (key := (reward.timing, identity(entry.rate))) not in shared:
                values = np.atleast_1d(self._value(key, unit, entry.rate, stays))
                shared[key] = values, subset.sums(values)
            values, sums = shared[key]
            if by_patient(factor):
                values, factor = values * subset.of(factor), 1.0
                sums = subset.sums(values)
            self.totals.sums.add(entry, sums * np.ravel(factor))
            if (kept := self.totals.by_patient(entry)) is not None:
                subset.add(kept, values, factor)

    def _value(self, key: Hashable, reward: Reward, rate: Value, stays: Stays) -> Array:
        subset = stays.subset
        if reward.on_entry:
            return self._on_leaving(reward, rate, stays)
        if reward.at is not None:
            return self._at_once(reward, rate, stays)
        if reward.schedule is not None:
            rate, stay = subset.of(rate), np.maximum(stays.stop - stays.start, 1e-300)
            time = np.minimum(stay, subset.of(reward.until) - stays.start)
            return np.exp(-rate * stays.start) * np.asarray(reward.schedule.worth(time, rate))
        if not (isinstance(reward.amount, TimeVaryingAmount) or reward.treatment):
            return _discounted(subset.of(rate), *_window(reward, stays))
        if key not in self._integrals:
            self._integrals[key] = self._integral(reward, rate)
        return self._integrals[key](subset, *_window(reward, stays))

    def _on_leaving(self, reward: Reward, rate: Value, stays: Stays) -> Array:
        subset, time = stays.subset, stays.stop * JUST_BEFORE
        due, amount = stays.target == reward.state, reward.amount
        if reward.is_limited:
            due &= (time >= subset.of(reward.start)) & (time < subset.of(reward.until))
        if not due.any():
            return np.zeros(len(subset))
        if isinstance(amount, TimeVaryingAmount):
            amount = amount_at(amount, subset.spread(time, self.horizon / 2))
        return due * (subset.of(amount) * np.exp(-subset.of(rate) * time))

    def _at_once(self, reward: Reward, rate: Value, stays: Stays) -> Array:
        assert reward.at is not None
        subset, time = stays.subset, stays.subset.of(reward.at)
        # Someone who moves at that very time has moved, as in the trace.
        before_end = time * JUST_BEFORE <= stays.stop
        not_left = np.where(stays.target == NOBODY, before_end, time < stays.stop * JUST_BEFORE)
        there = (stays.start * JUST_BEFORE <= time) & not_left
        worth = amount_at(reward.amount, reward.at) * np.exp(-rate * reward.at)
        if reward.treatment:
            mesh, chances = self.treated(reward)
            worth = worth * np.clip(mesh.interpolate(chances, with_axes(reward.at, 3))[0], 0, 1)
        return there * subset.of(worth)

    @cached_property
    def _patients_jumps(self) -> list[Array]:
        return [times for find in self.rewards.jumps.elsewhere for times in find()]

    def _integral(self, reward: Reward, rate: Value) -> Integral:
        """Prepare the integral of an amount that changes with time."""

        def flow(time: Array) -> Array:
            return amount_at(reward.amount, time) * np.exp(-rate * time)

        jumps, sample = self.rewards.jumps, flow(np.full((1, 1, 1), self.horizon / 2))
        if reward.treatment:
            mesh, chances = self.treated(reward)
            rates = chances[1:] * flow(mesh.points[:, None, None] * JUST_BEFORE)
        elif by_patient(sample) and (jumps.ages or jumps.elsewhere or not _is_small(sample)):
            edges = [*jumps.times, *np.linspace(0, self.horizon, 5), *self._patients_jumps]
            edges += [self.horizon / 3**k for k in range(2, 7)]
            ages = [(age - self.start_age) / self.rewards.years_per_unit for age in set(jumps.ages)]
            return partial(self._quadrature, flow, [*edges, *ages])
        else:
            mesh = graded(self.horizon, self.rewards.breakpoints, 2 if by_patient(sample) else 3)
            rates = flow(mesh.points[:, None, None] * JUST_BEFORE)
        table = Table(mesh, mesh.integral(rates), rises=False)
        return lambda subset, low, high: (
            table.cumulative(subset, high) - table.cumulative(subset, low)
        )

    def _quadrature(
        self, flow: Callable, edges: list[Value], subset: PatientSubset, low: Value, high: Value
    ) -> Array:
        """Integrate by Gauss's rule between every two edges, which may differ by patient."""
        first, last = subset.spread(low, self.horizon / 2), subset.spread(high, self.horizon / 2)
        total = np.zeros(subset.shape)
        ordered = np.clip(np.sort(np.broadcast_arrays(*edges), axis=0), 0, self.horizon)
        for left, right in pairwise(ordered):
            start = np.clip(first, left, right)
            width = np.clip(last, left, right) - start
            if width.any():
                # Where the width is 0, the formula must still be asked about a sensible time.
                start = np.where(width > 0, start, self.horizon / 2)
                for x, weight in zip(*_GAUSS, strict=True):
                    total += flow(start + width * ((x + 1) / 2)) * width * (weight / 2)
        return np.atleast_1d(subset.of(total))


def _window(reward: Reward, stays: Stays) -> tuple[Value, Value]:
    """Give the part of each stay in which a reward flows."""
    if not reward.is_limited:
        return stays.start, stays.stop
    of = stays.subset.of
    low = stays.start if reward.after is None else stays.start + of(reward.after)
    high = np.minimum(stays.stop, of(reward.until))
    if reward.duration is not None:
        high = np.minimum(high, stays.start + of(reward.duration))
    return np.minimum(np.maximum(low, of(reward.start)), high), high


def _discounted(rate: Value, start: Value, stop: Value) -> Array:
    """Give the discounted time from `start` to `stop`."""
    if np.ndim(rate) == 0 and rate == 0:
        return np.subtract(stop, start)
    rate = np.where(rate == 0, 1e-200, rate)
    # Differences of expm1 keep their digits at any rate, however small.
    time = np.multiply(stop, -rate)
    np.expm1(time, out=time)
    if np.ndim(start) or start:
        time -= np.expm1(start * -rate)
    return np.multiply(time, -1 / rate, out=time)


def _is_small(sample: Array) -> bool:
    """Tell whether one table for each patient serves every draw, and there are few patients."""
    return sample.shape[1] == 1 and sample.shape[2] <= _MAX_TABLES

"""Life-years, QALYs and costs of simulated stays in continuous time."""

from collections.abc import Callable, Hashable
from functools import cached_property
from itertools import pairwise

import numpy as np

from sojourn._numerics.mesh import JUST_BEFORE, Mesh, graded
from sojourn._utils.arrays import Array, Value, by_patient, with_axes
from sojourn.engines.microsim.continuous import Stays
from sojourn.engines.microsim.risks import Table
from sojourn.engines.microsim.subsets import NOBODY, PatientSubset
from sojourn.valuation.rewards import Changes, Entry, Reward, Rewards, amount_at, identity
from sojourn.valuation.tally import Tally

#: For a reward that is paid on treatment: a mesh and, at its nodes, the chance that someone in the
#: reward's state is on it, as (node, draw, patient).
Treated = Callable[[Reward], tuple[Mesh, Array]]

_MAX_TABLES = 5000
_GAUSS = np.polynomial.legendre.leggauss(5)


class IndividualContinuousValuer:
    """Values each stay exactly, as it is simulated. `start_age` places any jumps by age."""

    def __init__(
        self, rewards: Rewards, tally: Tally, horizon: float, start_age: Value, treated: Treated
    ) -> None:
        self.rewards, self.tally, self.horizon = rewards, tally, horizon
        self.start_age, self.treated = start_age, treated
        self.entries = rewards.entries(len(tally.sums.qalys))
        self._integrals: dict[Hashable, Callable[[PatientSubset, Value, Value], Array]] = {}

    def add(self, stays: Stays) -> None:
        lanes = stays.lanes
        # Many rewards are different constants times one thing, such as the length of the stay.
        shared: dict[Hashable, tuple[Array, Array]] = {}
        for entry in self.entries:
            reward = entry.reward
            if (reward.source if reward.on_entry else reward.state) not in (None, stays.state):
                continue
            factor, unit = reward.per_unit()
            if (key := (reward.timing, identity(entry.rate))) not in shared:
                values = np.atleast_1d(self._value(key, unit, entry.rate, stays))
                shared[key] = values, lanes.sums(values)
            self._credit(entry, lanes, *shared[key], factor)

    def _value(self, key: Hashable, reward: Reward, rate: Value, stays: Stays) -> Array:
        lanes = stays.lanes
        if reward.on_entry:
            return self._on_leaving(reward, rate, stays)
        if reward.at is not None:
            return self._at_once(reward, rate, stays)
        if reward.schedule is not None:
            rate, stay = lanes.of(rate), np.maximum(stays.stop - stays.start, 1e-300)
            time = np.minimum(stay, lanes.of(reward.until) - stays.start)
            return np.exp(-rate * stays.start) * np.asarray(reward.schedule.worth(time, rate))
        if not (isinstance(reward.amount, Changes) or reward.treatment):
            return _discounted(lanes.of(rate), *_window(reward, stays))
        if key not in self._integrals:
            self._integrals[key] = self._integral(reward, rate)
        return self._integrals[key](lanes, *_window(reward, stays))

    def _credit(
        self, entry: Entry, lanes: PatientSubset, values: Array, sums: Array, factor: Value
    ) -> None:
        if by_patient(factor):
            values, factor = values * lanes.of(factor), 1.0
            sums = lanes.sums(values)
        self.tally.add(entry, sums * np.ravel(factor))
        if (kept := self.tally.by_patient(entry)) is not None:
            lanes.add(kept, values, factor)

    def _worth(self, reward: Reward, rate: Value, lanes: PatientSubset, time: Value) -> Value:
        amount = reward.amount
        if isinstance(amount, Changes):
            amount = amount_at(amount, lanes.spread(time, self.horizon / 2))
        return lanes.of(amount) * np.exp(-lanes.of(rate) * time)

    def _on_leaving(self, reward: Reward, rate: Value, stays: Stays) -> Array:
        lanes, time = stays.lanes, stays.stop * JUST_BEFORE
        due = stays.target == reward.state
        if reward.is_limited:
            due &= (time >= lanes.of(reward.start)) & (time < lanes.of(reward.until))
        return due * self._worth(reward, rate, lanes, time) if due.any() else np.zeros(len(lanes))

    def _at_once(self, reward: Reward, rate: Value, stays: Stays) -> Array:
        assert reward.at is not None
        lanes, time = stays.lanes, stays.lanes.of(reward.at)
        # Someone who moves at that very time has moved, as in the trace.
        there = (stays.start * JUST_BEFORE <= time) & np.where(
            stays.target == NOBODY,
            time * JUST_BEFORE <= stays.stop,
            time < stays.stop * JUST_BEFORE,
        )
        worth = amount_at(reward.amount, reward.at) * np.exp(-rate * reward.at)
        if reward.treatment:
            mesh, chances = self.treated(reward)
            worth = worth * np.clip(mesh.interpolate(chances, with_axes(reward.at, 3))[0], 0, 1)
        return there * lanes.of(worth)

    @cached_property
    def _own_jumps(self) -> list[Array]:
        return [times for find in self.rewards.jumps.elsewhere for times in find()]

    def _integral(
        self, reward: Reward, rate: Value
    ) -> Callable[[PatientSubset, Value, Value], Array]:
        """Of an amount that changes with time, between each lane's two times."""

        def flow(time: Array) -> Array:
            return amount_at(reward.amount, time) * np.exp(-rate * time)

        jumps, sample = self.rewards.jumps, flow(np.full((1, 1, 1), self.horizon / 2))
        if reward.treatment:
            mesh, chances = self.treated(reward)
            rates = chances[1:] * flow(mesh.points[:, None, None] * JUST_BEFORE)
        elif by_patient(sample) and (jumps.ages or jumps.elsewhere or not _is_small(sample)):
            edges = [*jumps.times, *np.linspace(0, self.horizon, 5), *self._own_jumps]
            edges += [self.horizon / 3**k for k in range(2, 7)]
            ages = [(age - self.start_age) / self.rewards.years_per_unit for age in set(jumps.ages)]
            return lambda lanes, low, high: self._quadrature(
                flow, [*edges, *ages], lanes, low, high
            )
        else:
            mesh = graded(self.horizon, self.rewards.breakpoints, 2 if by_patient(sample) else 3)
            rates = flow(mesh.points[:, None, None] * JUST_BEFORE)
        table = Table(mesh, mesh.integral(rates), rises=False)
        return lambda lanes, low, high: table.cumulative(lanes, high) - table.cumulative(lanes, low)

    def _quadrature(
        self,
        flow: Callable[[Array], Array],
        edges: list[Value],
        lanes: PatientSubset,
        low: Value,
        high: Value,
    ) -> Array:
        """Gauss's rule between every two edges, which may differ by patient."""
        first, last = lanes.spread(low, self.horizon / 2), lanes.spread(high, self.horizon / 2)
        total = np.zeros(lanes.shape)
        ordered = np.clip(np.sort(np.broadcast_arrays(*edges), axis=0), 0, self.horizon)
        for left, right in pairwise(ordered):
            start = np.clip(first, left, right)
            width = np.clip(last, left, right) - start
            if width.any():
                # Where the width is 0, the formula must still be asked about a sensible time.
                start = np.where(width > 0, start, self.horizon / 2)
                for x, weight in zip(*_GAUSS, strict=True):
                    total += flow(start + width * ((x + 1) / 2)) * width * (weight / 2)
        return np.atleast_1d(lanes.of(total))


def _window(reward: Reward, stays: Stays) -> tuple[Value, Value]:
    """The part of each stay in which a reward flows."""
    if not reward.is_limited:
        return stays.start, stays.stop
    of = stays.lanes.of
    low = stays.start if reward.after is None else stays.start + of(reward.after)
    high = np.minimum(stays.stop, of(reward.until))
    if reward.duration is not None:
        high = np.minimum(high, stays.start + of(reward.duration))
    return np.minimum(np.maximum(low, of(reward.start)), high), high


def _discounted(rate: Value, start: Value, stop: Value) -> Array:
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
    """Whether one table for each patient serves every draw, and there are few patients."""
    return sample.shape[1] == 1 and sample.shape[2] <= _MAX_TABLES

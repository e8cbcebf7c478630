"""Life-years, QALYs and costs, from any engine's occupancy."""

from dataclasses import dataclass

import numpy as np

from sojourn.arrays import Array, Value
from sojourn.engines.caps import Cap
from sojourn.engines.occupancy import Occupancy, nest, partition
from sojourn.mesh import JUST_BEFORE
from sojourn.valuation.rewards import Reward, Rewards, amount_at

# A total under this share of its natural size need only be right beside that size.
_SMALL = 1e-3


@dataclass(frozen=True)
class Totals:
    """Each is (state, draw), but for costs, which are (category, draw)."""

    life_years: Array
    discounted_life_years: Array
    qalys: Array
    costs: Array
    #: The size against which each of those is accurate, stacked in the same order.
    sizes: Array

    def stacked(self) -> Array:
        return np.concatenate([self.life_years, self.discounted_life_years, self.qalys, self.costs])


class Valuer:
    def __init__(self, occupancy: Occupancy, rewards: Rewards) -> None:
        self.occupancy, self.rewards, self.mesh = occupancy, rewards, occupancy.mesh
        self.time = self.mesh.points[:, None] * JUST_BEFORE

    def totals(self) -> Totals:
        rewards, held = self.rewards, self.occupancy.holding
        life_years, discounted, qalys = np.zeros((3, len(held), held.shape[-1]))
        weight = np.exp(-rewards.effect_rate * self.time)
        for state, own in enumerate(held[:-1]):
            life_years[state] = self.mesh.total(own) * rewards.years_per_unit
            discounted[state] = self.mesh.total(own * weight) * rewards.years_per_unit
        for reward in rewards.qalys:
            qalys[reward.state] += self._value(reward, rewards.effect_rate)
        lifetime = sum(life_years)
        costs, cost_sizes = np.zeros((2, len(rewards.costs), held.shape[-1]))
        for category, own_rewards in enumerate(rewards.costs):
            for reward in own_rewards:
                costs[category] += self._value(reward, rewards.cost_rate)
                span = np.minimum(lifetime, 1) / rewards.years_per_unit
                amount = np.abs(np.atleast_2d(amount_at(reward.amount, self.time))).max(axis=0)
                cost_sizes[category] += amount * (
                    1 if reward.on_entry or reward.at is not None else span
                )
        values = np.concatenate([life_years, discounted, qalys, costs])
        natural = np.concatenate([np.tile(lifetime, (3 * len(held), 1)), cost_sizes])
        sizes = np.maximum(np.abs(values), _SMALL * natural + 1e-300)
        return Totals(life_years, discounted, qalys, costs, sizes)

    def _value(self, reward: Reward, rate: Value) -> Array:
        if reward.at is not None:
            return self._at_once(reward, reward.at, rate)
        flow = self.occupancy.entering(reward.state) if reward.on_entry else self._holding(reward)
        weight = amount_at(reward.amount, self.time) * np.exp(-rate * self.time)
        return self.mesh.total(flow * weight, reward.start, reward.until)

    def _at_once(self, reward: Reward, time: Value, rate: Value) -> Array:
        when = np.reshape(time, (1, -1))
        held = partition(nest(self.occupancy.curves_at(when)))
        share = held[reward.state]
        if reward.treatment:
            treated = self.mesh.interpolate(self._treated(reward), when)
            share = np.clip(treated - held[: reward.state].sum(axis=0), 0, share)
        due = when <= self.mesh.edges[-1] * (1 + 1e-12)
        amount = amount_at(reward.amount, when)
        return (share * due * amount * np.exp(-rate * when))[0]

    def _treated(self, reward: Reward) -> Array:
        assert reward.treatment is not None
        return np.exp(-reward.treatment[1].cumulative_on(self.mesh)[:, 0])

    def _holding(self, reward: Reward) -> Array:
        """The share of the cohort to whom a reward flows, at each point."""
        occupancy, state = self.occupancy, reward.state
        share = occupancy.holding[state]
        if reward.treatment:
            # Those on treatment are taken to be in the earliest states that can hold them.
            left = self._treated(reward)[1:] - sum(occupancy.holding[:state], start=0 * share)
            return self.mesh.positive(left) - self.mesh.positive(left - share)
        if reward.duration is not None:
            share = occupancy.newly_in(state, reward.duration)
        return share if reward.after is None else share - occupancy.newly_in(state, reward.after)

    def caps(self, states: list[str]) -> list[Cap]:
        """Where more are on treatment than are in the states in which it is given."""
        last: dict[str, Reward] = {}
        for reward in sorted(self.rewards.all(), key=lambda reward: reward.state):
            if reward.treatment:
                last[reward.treatment[0]] = reward
        caps = []
        for name, reward in last.items():
            room = self.occupancy.probability[: reward.state + 1].sum(axis=0)
            excess = np.maximum(self._treated(reward) - room, 0)[1:]
            description = (
                f"'{name}' outlasts the state '{states[reward.state]}' and is capped at it"
            )
            caps.append(Cap.of(description, self.mesh, excess))
        return caps

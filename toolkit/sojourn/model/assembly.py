"""One structure and one strategy, put together for some draws."""

import numpy as np

from sojourn.arrays import Value
from sojourn.language.fields import Number
from sojourn.language.location import at
from sojourn.model.curves import Curves
from sojourn.model.draws import Draws, Rows
from sojourn.structures.exits import as_share
from sojourn.structures.process import Process, Resolution
from sojourn.survival.family import require
from sojourn.valuation.rewards import Pricer


class Assembly(Curves):
    """Gives the structure its inputs, and holds the process and rewards that result."""

    def __init__(self, draws: Draws, structure: str, strategy: str, rows: Rows) -> None:
        super().__init__(draws, strategy, rows)
        spec = self.definition.spec
        self.structure, self.states = structure, self.definition.states(structure)
        with at("structures", structure, rooted=True):
            self.process: Process = spec.structures[structure].build(self)
        self.rewards = Pricer(self.scope, self.states, self.curve, self.jumps_in).rewards(
            spec.utilities, spec.age_adjustment, spec.disutilities, spec.costs, spec.discount
        )

    def resolution(self, level: int) -> Resolution:
        rewards = self.rewards
        return Resolution(self.definition.horizon, level, rewards.breakpoints, rewards.durations)

    def number(self, number: Number) -> Value:
        return self.scope.value(number)

    def start(self) -> list[Value]:
        path, given = self.definition.start(self.structure)
        if not given:
            return [float(state == self.states[0]) for state in self.states]
        with at(*path, rooted=True):
            shares = [as_share(self.number(given[s])) if s in given else 0.0 for s in self.states]
            total = sum(shares)
            require(np.abs(total - 1) < 1e-9, total, "The shares must add up to 1")
        return shares

    def fitted_death_share(self, pfs: str, form: str, arms: str) -> tuple[Value, Value]:
        return self.draws.death_share(pfs, form, arms, self.strategy, self.rows)

"""One structure, put together for some patients on one strategy, and some draws."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from sojourn._utils.arrays import Value
from sojourn._utils.checks import require
from sojourn.engines.age_limit import AgeLimit
from sojourn.engines.caps import Cap
from sojourn.engines.cycles import ChainLayout, Cycles
from sojourn.errors import InputError
from sojourn.estimation.curves import Curves, Options
from sojourn.estimation.draws import Draws, Rows
from sojourn.language.counting import boundary_weights
from sojourn.language.fields import Number, Stepwise
from sojourn.language.formulas import Formula
from sojourn.language.location import KeyPath, LocatedInputError, at
from sojourn.population.patients import Patients
from sojourn.simulation.postings import with_quantities
from sojourn.simulation.valuing import rewards_of
from sojourn.structures.chain import MarkovChain
from sojourn.structures.exits import as_share
from sojourn.structures.joint import Joint
from sojourn.structures.process import MultiState, Partition, Process, Resolution
from sojourn.structures.stepping import in_steps
from sojourn.survival.curves import Curve
from sojourn.valuation.pricing import Pricer
from sojourn.valuation.rewards import Rewards
from sojourn.valuation.within_cycle import WithinCycleCorrection


@dataclass(frozen=True)
class StructureSetup:
    """One structure of a run, and the engine that was asked for."""

    draws: Draws
    structure: str
    engine: str
    options: Options
    #: Whether it follows patients beside a cohort, and so has no need of costs.
    is_companion: bool = False
    #: For a ledger, the most postings that a subgroup has. Their quantities are then tallied.
    postings: int = 0

    @cached_property
    def steps(self) -> Cycles:
        definition = self.draws.definition
        return Cycles(definition.times(self.structure), definition.step_of(self.structure))

    def assemble(self, patients: Patients, rows: Rows) -> "StrategyModel":
        return StrategyModel(self, patients, rows)

    def checked(self, patients: Patients, is_typical: bool = False) -> "StrategyModel":
        """For all draws at once, which finds mistakes, and counts them, before any long work."""
        try:
            parts = self.assemble(patients, slice(None))
            parts.check()
        except LocatedInputError as error:
            if is_typical or not patients.values:
                raise
            text = f"{error} That is for a patient with {patients}."
            raise LocatedInputError(text, *error.path, rooted=True) from None
        return parts


class StrategyModel(Curves):
    """Gives the structure its inputs, and holds the process and rewards that result."""

    def __init__(self, job: StructureSetup, patients: Patients, rows: Rows) -> None:
        super().__init__(job.draws, patients, rows, job.options)
        self.job, self.structure, self.steps = job, job.structure, job.steps
        self.states = self.definition.states(job.structure)
        self.fitted_shares: set[str] = set()
        #: The curves that its joint fit has stood in for, or has been based on.
        self.joined: set[str] = set()
        self._spec = self.definition.spec.structures[job.structure]
        with at("structures", job.structure, rooted=True):
            self.process: Process | MarkovChain = self._spec.build(self)
        self.is_discrete = isinstance(self.process, MarkovChain) or (
            job.engine == "markov" and isinstance(self.process, MultiState)
        )

    @property
    def engine(self) -> str:
        """The one that will run it."""
        if self.job.engine == "microsim" and isinstance(self.process, MultiState | MarkovChain):
            return "microsim"
        return "markov" if self.is_discrete else "cohort"

    def check(self) -> None:
        process, rewards = self.process, self.rewards.all()
        with at("structures", self.structure, rooted=True):
            if isinstance(process, Partition) and any(r.source is not None for r in rewards):
                raise InputError(
                    "A PSM does not know who moves from which state, so it cannot value "
                    "`on_transition`. Use `on_entry`, or run only the other structures."
                )
            if isinstance(process, MultiState) and self.engine == "cohort":
                process.check_solvable(
                    "Use `engine: microsim`, or `engine: markov` with a short step, or restart the "
                    "clock only at states that are not on a loop."
                )
        if self.engine == "cohort" and self.definition.population.max_age is not None:
            # Deaths at the maximum age come all at once, and so does the end of a time after death.
            after_death = (r for r in rewards if r.state == len(self.states) - 1)
            times = [self.scope.start_age, *(t for r in after_death for t in (r.after, r.duration))]
            self.has_sampled_jumps |= any(isinstance(time, np.ndarray) for time in times)

    @cached_property
    def pricer(self) -> Pricer:
        groups = getattr(self.process, "groups", {})
        stays = {"time_in_state", *groups.values()} if self.is_discrete else set()
        return Pricer(self.scope, self.states, self.curve, self._formula, self.jumps_in, stays)

    @cached_property
    def rewards(self) -> Rewards:
        rewards = rewards_of(self, self.pricer)
        return with_quantities(self, rewards) if self.job.postings else rewards

    @property
    def time_left(self) -> Value:
        """Until the maximum age."""
        return self._time_left(self.scope.start_age)

    def _time_left(self, age: Value) -> Value:
        oldest = self.definition.population.max_age
        return np.inf if oldest is None else (oldest - age) / self.definition.years_per_unit

    @cached_property
    def limit(self) -> AgeLimit | None:
        if self.definition.population.max_age is None or np.ndim(self.scope.start_age):
            return None
        ages, shares = self.patients.ages or (np.array([self.scope.start_age]), np.ones(1))
        limit = AgeLimit(np.asarray(self._time_left(ages)), shares, self.definition.horizon)
        return limit if len(limit.times) else None

    def resolution(self, level: int, limited: bool = True) -> Resolution:
        rewards, breakpoints = self.rewards, set(self.rewards.breakpoints)
        if limited and self.limit is not None:
            echoes = (0.0, *rewards.durations)
            breakpoints |= {time + echo for time in self.limit.breakpoints for echo in echoes}
        horizon = self.definition.horizon
        return Resolution(horizon, level, tuple(sorted(breakpoints)), rewards.durations)

    def overflows(self) -> list[Cap]:
        """Where an exit curve caps other hazards, for an engine that has no mesh of its own."""
        process = self.process
        if not isinstance(process, MultiState) or not process.overflows:
            return []
        return process.caps_on(Resolution(self.definition.horizon, 2).mesh(process.curves))

    @cached_property
    def chain(self) -> MarkovChain:
        process = self.process
        assert isinstance(process, MarkovChain | MultiState)
        chain = process if isinstance(process, MarkovChain) else in_steps(process, self.steps)
        chain.close(self.time_left)
        return chain

    @cached_property
    def counter(self) -> WithinCycleCorrection:
        weights = boundary_weights(self._spec.counting, len(self.steps))
        return WithinCycleCorrection(self.steps, weights, self.chain.groups)

    @cached_property
    def layout(self) -> ChainLayout:
        own, shared = dict[int, int](), set()
        for reward in self.rewards.all():
            own[reward.state] = max(own.get(reward.state, 1), self.counter.own_steps(reward))
            if self.chain.groups.get(reward.state) in reward.stays:
                shared.add(reward.state)
        return self.chain.layout(own, shared)

    def number(self, number: Number) -> Value:
        return self.scope.value(number)

    def _formula(self, number: Stepwise, path: KeyPath) -> Formula:
        return Formula(self.scope, number, path, self.definition.parameters.context.stays)

    def formula(self, number: Stepwise, path: KeyPath) -> Formula:
        return self._formula(number, ("structures", self.structure, *path))

    def clock_of(self, name: str) -> Any:
        return self.definition.clocks[name]

    def start(self) -> list[Value]:
        path, given = self.definition.start(self.structure)
        if not given:
            return [float(state == self.states[0]) for state in self.states]
        with at(*path, rooted=True):
            shares = [as_share(self.number(given[s])) if s in given else 0.0 for s in self.states]
            total = sum(shares)
            require(np.abs(total - 1) < 1e-9, total, "The shares' sum must be 1")
        return shares

    @cached_property
    def _margins(self) -> Curves:
        assert isinstance(self._spec, Joint)
        if not self._spec.is_fitted:
            return self
        joint = self.draws.estimation.joint(self.structure, self.options)
        return Curves(self.draws, self.patients, self.rows, self.options, joint)

    def margin(self, endpoint: str) -> Curve:
        name, margins = self.definition.margins(self.structure)[endpoint], self._margins
        curve = margins.curve(name)
        self.has_sampled_jumps |= margins.has_sampled_jumps
        self.has_only_formulas &= margins.has_only_formulas
        self.fits |= margins.fits
        self.joined.update(margins.built)
        if margins is not self:
            self.used[name] = curve
            self.wanings += [waned for waned in margins.wanings if waned not in self.wanings]
        return curve

    def fitted_correlation(self) -> Value:
        return self._margins.correlation()

    def fitted_death_share(self, pfs: str, form: str, arms: str) -> tuple[Value, Value]:
        self.fitted_shares.add(f"death share ({form}, {arms})")
        return self.draws.death_share(pfs, form, arms, self.case, self.rows)

"""Simulate and value one block of draws and patients, on one strategy."""

from dataclasses import dataclass

import numpy as np

from sojourn._numerics.streams import key_of
from sojourn._utils.arrays import Array
from sojourn.engines.microsim.continuous import StateCounter, TooManyTransitions, histories
from sojourn.engines.microsim.random import CounterRNG, choose
from sojourn.engines.microsim.stepped import count_in, patient_states_by_cycle
from sojourn.engines.microsim.subsets import NOBODY, PatientSubset, everyone
from sojourn.errors import InputError
from sojourn.estimation.draws import Rows
from sojourn.population.patients import Patients
from sojourn.simulation.individual.on_treatment import OnTreatment
from sojourn.simulation.strategy_model import StrategyModel, StructureSetup
from sojourn.structures.probabilities import Faults, PatientTransitions
from sojourn.structures.process import MultiState
from sojourn.structures.sampling import Fineness, Sampler
from sojourn.valuation.individual_continuous import IndividualContinuousValuer
from sojourn.valuation.individual_discrete import IndividualDiscreteValuer
from sojourn.valuation.tally import Tally


@dataclass(frozen=True)
class Subgroup:
    """What is settled before any block runs, for one subgroup on one strategy."""

    #: A typical patient, with all the draws.
    typical: StrategyModel
    everyone: Patients
    levels: dict[int, Fineness]


class Block:
    def __init__(
        self,
        setup: StructureSetup,
        subgroups: list[Subgroup],
        draws: slice,
        patients: slice,
        u: Array,
        keep_stays: bool,
        tallies: list[int],
    ) -> None:
        """`u` places each patient in a subgroup. `tallies` are those to keep for each patient."""
        self._setup, first = setup, subgroups[0].typical
        self.draws, self.patients, self.dice = (
            draws,
            patients,
            CounterRNG(draws.start, patients.start),
        )
        self.shape = (draws.stop - draws.start, patients.stop - patients.start)
        self.tally = Tally(len(first.states), first.rewards, self.shape, tallies)
        #: (state, time, draw). The dead are left out.
        self.counts = np.zeros(
            (len(first.states) - 1, len(first.steps) + 1, self.shape[0]), np.int32
        )
        self.faults, self.treatment_is_rough = Faults(), False
        #: Columns of draw, patient, state, start, stop and next state.
        self.stays: list[tuple[Array, ...]] | None = [] if keep_stays else None
        column = np.arange(draws.start, draws.stop)[:, None]
        self.subgroup = choose(setup.draws.shares(first.strategy, column), u)
        for place, own in enumerate(subgroups):
            if (members := self.subgroup == place).any():
                self._simulate(
                    own, draws.start if own.typical.has_sampled_jumps else column, members
                )

    def __getstate__(self) -> dict[str, object]:
        """A worker sends back what it found, without the model."""
        return {name: own for name, own in vars(self).items() if name not in ("_setup", "dice")}

    def _simulate(self, subgroup: Subgroup, rows: Rows, members: Array) -> None:
        parts = self._setup.build(subgroup.everyone.take(self.patients), rows)
        shares = parts.start()
        u = np.full((1, 1), 0.5)
        if not all(np.ndim(share) == 0 and share in (0, 1) for share in shares):
            key = key_of(self._setup.draws.seed, "start")
            u = self.dice.uniforms(key, everyone(self.shape)).reshape(self.shape)
        states = np.empty(self.shape, np.int32)
        states[:] = np.where(members, choose(shares, u), NOBODY)
        treatment = OnTreatment(self._setup, parts, subgroup.typical, self.shape[0])
        if parts.is_discrete:
            self._in_steps(parts, states, treatment)
        else:
            self._in_time(parts, states, treatment, subgroup.levels)
        self.treatment_is_rough |= treatment.is_rough

    def _in_time(
        self,
        parts: StrategyModel,
        states: Array,
        treatment: OnTreatment,
        levels: dict[int, Fineness],
    ) -> None:
        def rebuild(draws: Array, patients: Array) -> MultiState:
            rows = parts.rows[draws] if isinstance(parts.rows, np.ndarray) else parts.rows
            own = self._setup.build(parts.patients.take(patients), rows).process
            assert isinstance(own, MultiState)
            return own

        process, horizon, dead = parts.process, parts.definition.horizon, len(parts.states) - 1
        assert isinstance(process, MultiState)
        sampler = Sampler(process, rebuild, levels, horizon, self.dice, self._setup.draws.seed)
        valuer = IndividualContinuousValuer(
            parts.rewards, self.tally, horizon, parts.scope.start_age, treatment.in_time
        )
        census = StateCounter(self.counts, parts.steps.length)
        follow = any(own.state == dead and not own.on_entry for own in parts.rewards.all())
        try:
            for stays in histories(
                process.graph, states, sampler, parts.time_left, horizon, follow
            ):
                valuer.add(stays)
                if stays.state != dead:
                    census.add(stays)
                    self._keep(stays.lanes, stays.state, stays.start, stays.stop, stays.target)
        except TooManyTransitions:
            raise InputError(
                f"For '{parts.strategy}', patients go round a loop of states so fast that time "
                "hardly passes. Check the hazards' units, or use the cohort engine (with "
                "`engine: markov`, if the clock restarts on the loop)."
            ) from None
        census.close()

    def _in_steps(self, parts: StrategyModel, states: Array, treatment: OnTreatment) -> None:
        odds, times = PatientTransitions(parts.chain), parts.steps.times
        valuer = IndividualDiscreteValuer(
            parts.rewards, parts.counter, self.tally, treatment.in_steps
        )
        key, since = key_of(self._setup.draws.seed, "step"), np.zeros(self.shape)
        for roll in patient_states_by_cycle(
            parts.layout, len(parts.steps), states, odds, self.dice, key
        ):
            boundary = int(roll.moment.step)
            counts = [count_in(roll.states, state) for state in range(len(parts.states))]
            self.counts[:, boundary] += counts[:-1]
            valuer.add(roll, counts)
            if self.stays is not None:
                lanes = PatientSubset.where(
                    (moved := roll.states != roll.before).astype(np.int32), 1
                )
                self._keep(
                    lanes, roll.before[moved], since[moved], times[boundary], roll.states[moved]
                )
                since[moved] = times[boundary]
        if self.stays is not None:
            alive = (roll.states != NOBODY) & (roll.states != len(parts.states) - 1)
            lanes = PatientSubset.where(alive.astype(np.int32), 1)
            self._keep(lanes, roll.states[alive], since[alive], times[-1], NOBODY)
        self.faults.merge(odds.faults)

    def _keep(self, lanes: PatientSubset, *columns: Array | float) -> None:
        if self.stays is not None:
            who = lanes.draws + self.draws.start, lanes.patients.astype(int) + self.patients.start
            self.stays.append((*who, *(np.broadcast_to(own, len(lanes)) for own in columns)))

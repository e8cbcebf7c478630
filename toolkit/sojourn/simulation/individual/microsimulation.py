"""Run a structure as a microsimulation.

Work comes in blocks whose bounds depend on the model and the number of patients alone. Each is
summed as it ends, in order, so neither memory nor any result depends on how many there are at once.
"""

from collections.abc import Callable, Iterator

import numpy as np

from sojourn._utils.executor import SERIAL, Executor
from sojourn.engines.caps import Cap
from sojourn.language.cases import Case
from sojourn.population.sampled import SampledPatients
from sojourn.simulation.cohort.discrete import walked
from sojourn.simulation.individual.block import Block, Subgroup
from sojourn.simulation.individual.monte_carlo import Moments, MonteCarloError
from sojourn.simulation.individual.on_treatment import differing, solvable
from sojourn.simulation.individual.patient_totals import PatientTotals
from sojourn.simulation.individual.records import Records
from sojourn.simulation.solution import Solution
from sojourn.simulation.strategy_model import StrategyModel, StructureSetup
from sojourn.structures.process import MultiState
from sojourn.structures.sampling import fineness
from sojourn.valuation.cohort_continuous import TOTALS, CohortContinuousValuer

# Smaller blocks keep threads waiting on Python, and larger ones fall out of the cache.
LANES = 2**17
_MAX_DRAWS, _MAX_NUMBERS, _PROBES = 256, 8_000_000, 16


class Microsimulation:
    def __init__(
        self,
        setup: StructureSetup,
        patients: SampledPatients,
        records: Records,
        individuals: PatientTotals | None,
    ) -> None:
        self.setup, self.patients, self.records = setup, patients, records
        self.individuals = individuals
        definition = setup.definition
        self._estimates = setup.at_estimates()
        self.strategies = [
            [self._subgroup(Case(strategy, name)) for name in definition.population.subgroups]
            for strategy in definition.strategies
        ]
        self.treatment_is_rough = False
        self.noise = MonteCarloError(
            len(self.strategies),
            len(definition.treatments.categories),
            setup.draws.size,
            definition.willingness_to_pay,
        )

    def _subgroup(self, case: Case) -> Subgroup:
        definition, everyone = self.setup.definition, self.patients.of(case)
        typical = self.setup.checked(definition.population.typical(case))
        for patient in self.patients.extremes(case):
            self.setup.checked(patient)
        levels = {}
        if not typical.is_discrete:
            probes = everyone.take(np.arange(_PROBES) % self.patients.count)
            process = self._estimates.build(probes, slice(None)).process
            assert isinstance(process, MultiState)
            if typical.rewards.has_treatment:
                solvable(typical)
            levels = fineness(process, definition.horizon, _PROBES)
        return Subgroup(typical, everyone, levels)

    def _blocks(self) -> Iterator[tuple[slice, slice]]:
        typical = [own.typical for subgroups in self.strategies for own in subgroups]
        lanes = min(LANES, max(_MAX_NUMBERS // max(map(_numbers_held, typical)), 1))
        count, draws = self.patients.count, self.setup.draws.size
        width = -(-count // -(-count // lanes))
        height = min(lanes // width, _MAX_DRAWS)
        height = 1 if any(own.has_sampled_jumps for own in typical) else height
        for low in range(0, draws, height):
            for first in range(0, count, width):
                yield slice(low, min(low + height, draws)), slice(first, min(first + width, count))

    def _run(self, bounds: tuple[slice, slice]) -> tuple[list[Block], Moments | None]:
        draws, patients = bounds
        u, individuals = self.patients.places(draws, patients), self.individuals
        keep = self.records.histories, individuals.rows if individuals else []
        with np.errstate(all="ignore"):
            blocks = [
                Block(self.setup, subgroups, draws, patients, u, *keep)
                for subgroups in self.strategies
            ]
            tallies = [block.tally for block in blocks]
            moments = None if self.setup.is_companion else Moments.of(tallies)
        for tally in () if individuals or self.records.per_patient else tallies:
            tally.forget_patients()
        return blocks, moments

    def _results(
        self, executor: Executor, done: Callable[[float], None]
    ) -> Iterator[tuple[slice, slice, list[Block], Moments | None]]:
        work = list(self._blocks())
        results = (executor if len(work) > 1 else SERIAL).map(Microsimulation._run, self, work)
        for i, ((draws, patients), (blocks, own)) in enumerate(zip(work, results, strict=True)):
            if self.individuals:
                is_last = patients.stop == self.patients.count
                self.individuals.add([block.tally for block in blocks], draws, is_last)
            yield draws, patients, blocks, own
            done((i + 1) / len(work))

    def follow(self, executor: Executor, done: Callable[[float], None]) -> None:
        """For the individuals alone."""
        for _ in self._results(executor, done):
            pass

    def solve(
        self, solutions: list[Solution], executor: Executor, done: Callable[[float], None]
    ) -> None:
        count, moments = self.patients.count, None
        for draws, patients, blocks, own in self._results(executor, done):
            assert own is not None
            if moments is None or not patients.start:
                moments, parts = own, [solution.to_fill(draws) for solution in solutions]
            else:
                moments.add(own)
            for place, (block, solution) in enumerate(zip(blocks, solutions, strict=True)):
                _add(block, parts[place], count, is_last=patients.stop == count)
                self.treatment_is_rough |= block.treatment_is_rough
                solution.faults.merge(block.faults, draws.start)
                self._record(place, block)
            if patients.stop == count:
                self.noise.finish(moments, draws, count)
                for solution, part in zip(solutions, parts, strict=True):
                    solution.filled(part, draws)
        for subgroups, solution in zip(self.strategies, solutions, strict=True):
            self._describe(subgroups, solution)

    def _record(self, strategy: int, block: Block) -> None:
        self.records.add_stays(strategy, block.stays or ())
        if self.records.per_patient:
            subgroups = [subgroup.everyone for subgroup in self.strategies[strategy]]
            membership = np.broadcast_to(block.subgroup, block.shape).ravel()
            bounds = block.draws, block.patients
            self.records.add_patients(strategy, bounds, block.tally, membership, subgroups)

    def _describe(self, subgroups: list[Subgroup], solution: Solution) -> None:
        """The tables' error, and where caps bind for a typical patient."""
        errors = (own.error for subgroup in subgroups for own in subgroup.levels.values())
        solution.error[:] = max(errors, default=0.0)
        draws = self.setup.draws
        for low in range(0, len(solution.error), _MAX_DRAWS):
            rows = slice(low, low + _MAX_DRAWS)
            part = solution.part(rows)
            shares = draws.shares(subgroups[0].typical.strategy, rows)
            for own, share in zip(subgroups, shares, strict=True):
                process = own.typical.process
                if getattr(process, "overflows", None) or own.typical.rewards.has_treatment:
                    parts = self.setup.build(own.typical.patients, rows)
                    for cap in _caps(parts, len(part.error)):
                        part.add_cap(cap, share)
            solution.gather(part, rows)


def _caps(parts: StrategyModel, draws: int) -> list[Cap]:
    caps = parts.overflows()
    if not parts.rewards.has_treatment:
        return caps
    if parts.is_discrete:
        return caps + walked(parts, Solution.of(parts, draws)).caps(parts.states)
    occupancy = solvable(parts).solve(parts.resolution(0, limited=False), draws)
    return caps + CohortContinuousValuer(occupancy, parts.rewards).caps(parts.states)


def _numbers_held(typical: StrategyModel) -> int:
    """About how many there are for each patient of a block."""
    individual = bool(differing(typical))
    size = 1
    if typical.is_discrete:
        size += sum(exit.patient_size for exit in typical.chain.exits if individual)
    if individual and typical.rewards.has_treatment:
        size += 2 * len(typical.steps) if typical.is_discrete else 1000
    return size


def _add(block: Block, part: Solution, patients: int, is_last: bool) -> None:
    """Sums over patients become means once the last are in."""
    for name in TOTALS:
        own = getattr(part, name)
        own += getattr(block.tally.sums, name)
        own /= patients if is_last else 1
    if not is_last:
        part.trace[:-1] += block.counts
        return
    counts = block.counts + part.trace[:-1] if block.patients.start else block.counts
    np.divide(counts, patients, out=part.trace[:-1])
    np.divide(patients - counts.sum(axis=0), patients, out=part.trace[-1])

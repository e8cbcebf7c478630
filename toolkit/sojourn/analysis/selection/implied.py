"""The PFS and OS that a structure implies at the point estimates, for many options at once."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from sojourn._utils.arrays import Array
from sojourn.data.times import just_after
from sojourn.errors import InputError
from sojourn.estimation.curves import Curves
from sojourn.language.cases import Case
from sojourn.population.patients import Patients
from sojourn.population.profiles import profiles
from sojourn.simulation.cohort.discrete import run_cycles
from sojourn.simulation.solution import Solution
from sojourn.simulation.strategy_model import StructureSetup
from sojourn.structures.chain import MarkovChain
from sojourn.structures.process import MultiState, Partition, Process, Resolution

# Within about 1e-4, which is far inside any Kaplan-Meier band.
_LEVEL = 1


def implied_survival(
    setup: StructureSetup,
    strategy: str,
    endpoint: str,
    times: Array,
    count: int,
    curve: Sequence[str] = (),
) -> Array:
    """Solve an endpoint's survival for the whole population, as (time, option).

    If `curve` names a curve, that is taken by itself and not through the structure.
    """
    population, total = setup.definition.population, np.zeros((len(times), count))
    shares = setup.draws.shares(strategy, slice(None))
    for subgroup, share in zip(population.subgroups, shares, strict=True):
        for profile in profiles(population, Case(strategy, subgroup), None):
            survival = _survival(setup, profile.patients, endpoint, times, count, curve)
            total += share * profile.share * survival
    return total


def _survival(
    setup: StructureSetup,
    patients: Patients,
    endpoint: str,
    times: Array,
    count: int,
    curve: Sequence[str],
) -> Array:
    """Solve an endpoint's survival for one profile of patients, as (time, option)."""
    process: Process | MarkovChain
    if curve:
        curves = Curves(setup.definition, setup.draws, patients, slice(None), setup.families)
        process = Partition([(name, curves.curve(name)) for name in curve])
    else:
        process = setup.build(patients).process
    if isinstance(process, MultiState) and endpoint == "pfs":
        process = process.first_stay()
    if isinstance(process, MarkovChain) or (
        isinstance(process, MultiState) and process.graph.loops_through_a_reset()
    ):
        patient = replace(setup, engine="markov").build(patients, slice(None))
        if times.max() > just_after(patient.definition.horizon):
            raise InputError(
                "In discrete steps, `selection` needs a horizon that reaches the end of the trial "
                "and every landmark. Lengthen it."
            )
        run_cycles(patient, solution := Solution.of(patient, count))
        shares = solution.trace[0] if endpoint == "pfs" else 1 - solution.trace[-1]
        return np.transpose([np.interp(times, patient.steps.times, column) for column in shares.T])
    # The choice must not change when a scenario cuts the horizon short.
    occupancy = process.solve(Resolution(max(setup.definition.horizon, times.max()), _LEVEL), count)
    return occupancy.curves_at(times)[0 if endpoint == "pfs" else -1]

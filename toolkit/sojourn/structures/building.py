"""Build a structure's process, and refuse one that the engines would misread."""

import numpy as np

from sojourn._utils.checks import require
from sojourn.errors import InputError, count, listing
from sojourn.structures.base import Inputs, Structure
from sojourn.structures.chain import MarkovChain
from sojourn.structures.matrix import TransitionMatrix, chain_of
from sojourn.structures.process import MultiState, Partition, Process


def process_of(structure: Structure, inputs: Inputs) -> Process | MarkovChain:
    process, states = structure.build(inputs), inputs.states
    if isinstance(process, TransitionMatrix):
        return chain_of(process, states, inputs.start(), inputs.steps)
    if not isinstance(process, Process | MarkovChain):
        raise InputError("`build` must return a MultiState, Partition or TransitionMatrix.")
    if isinstance(process, Partition) and len(process.curves) != len(states) - 1:
        raise InputError(
            f"A Partition of {listing(states)} needs {count(len(states) - 1, 'curve')}."
        )
    if not isinstance(process, MultiState):
        return process
    is_reordered = any(a != b and a in states for a, b in zip(process.states, states, strict=False))
    if is_reordered or not len(process.states) == len(process.start) == len(states):
        raise InputError(
            f"A MultiState must have {listing(states)}, in order, and a start for each."
        )
    if not process._has_start:
        pairs = ((process.states[a], process.states[b]) for a, b in process.graph.transitions)
        hazards = dict(zip(pairs, process.curves, strict=True))
        resets = [process.states[state] for state in process.graph.resets]
        return MultiState(process.states, hazards, resets, inputs.start(), process.overflows)
    shares = np.array(np.broadcast_arrays(*process.start))
    require(shares.min(axis=0) >= 0, shares.min(axis=0), "A share of `start` must be 0 or more")
    require(abs(shares.sum(axis=0) - 1) < 1e-6, shares.sum(axis=0), "`start` must add up to 1")
    return process

"""Patients' histories in discrete cycles."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from sojourn._numerics.compiled import kernel
from sojourn._utils.arrays import Array, Value
from sojourn.engines.cycles import ChainLayout, CycleClocks, TransitionProbabilities
from sojourn.engines.microsim.random import CounterRNG
from sojourn.engines.microsim.subsets import everyone, grid


class PatientStates(NamedTuple):
    """Where everyone is at a boundary, and was at the one before."""

    clocks: CycleClocks
    states: Array
    before: Array


@kernel
def _assign(after: Array, states: Array, u: Array, below: Array, source: int, target: int) -> None:
    """Send from `source` to `target` each patient whose uniform is below their limit."""
    for d in range(len(states)):
        new_state, now, uniforms, row = after[d], states[d], u[d], below[min(d, len(below) - 1)]
        if len(row) == 1:
            limit = row[0]
            for p in range(len(new_state)):
                new_state[p] = (
                    target if (now[p] == source) & (uniforms[p] < limit) else new_state[p]
                )
        else:
            for p in range(len(new_state)):
                new_state[p] = (
                    target if (now[p] == source) & (uniforms[p] < row[p]) else new_state[p]
                )


@kernel
def _add_in(out: Array, values: Array, states: Array, state: int) -> None:
    for d in range(len(states)):
        totals, now, row = out[d], states[d], values[min(d, len(values) - 1)]
        if len(row) == 1:
            value = row[0]
            for p in range(len(totals)):
                totals[p] += value if now[p] == state else 0.0
        else:
            for p in range(len(totals)):
                totals[p] += row[p] if now[p] == state else 0.0


def add_in(out: Array, values: Value, states: Array, state: int) -> None:
    """Add `values` to `out` for the patients who are in a state."""
    _add_in(out, grid(values), states, state)


@kernel
def count_in(states: Array, state: int) -> Array:
    """Count the patients who are in a state, by draw."""
    counts = np.zeros(len(states), np.int32)
    for d in range(len(states)):
        row, count = states[d], 0
        for p in range(len(row)):
            count += row[p] == state
        counts[d] = count
    return counts


def patient_states_by_cycle(
    layout: ChainLayout,
    cycles: int,
    states: Array,
    probabilities_of: Callable[[int, CycleClocks, Array], TransitionProbabilities],
    rng: CounterRNG,
    key: int,
) -> Iterator[PatientStates]:
    """Simulate patients cycle by cycle, and yield their states at each boundary.

    `states` holds each patient's first. `probabilities_of` is given a state, the clocks and
    everyone's states.
    """
    subset, size = everyone(states.shape), layout.size + 1
    in_state: Array | int = np.zeros(states.shape, int) if max(layout.stay_lengths) > 1 else 0
    shared: Array | int = np.zeros(states.shape, int) if layout.shared else 0
    runs_on = np.eye(size, dtype=bool)
    for (source, target), carries in zip(layout.transitions, layout.carries, strict=True):
        runs_on[source, target] = carries
    # Death takes the lowest numbers, so that strategies that share them agree on who dies.
    ordered = [
        sorted(range(len(outgoing)), key=lambda i: -layout.transitions[outgoing[i]][1])
        for outgoing in layout.outgoing
    ]
    clocks = CycleClocks(0, in_state, shared, by_patient=True)
    yield PatientStates(clocks, states, states)
    for cycle in range(cycles):
        u, after = rng.uniforms(key, subset, cycle).reshape(states.shape), states.copy()
        for state, transitions in enumerate(layout.outgoing):
            if not transitions:
                continue
            probabilities = probabilities_of(state, clocks, states).leaving
            total, limits = np.zeros(()), []
            for i in ordered[state]:
                total = total + probabilities[i]
                limits.append((total, layout.transitions[transitions[i]][1]))
            for limit, target in reversed(limits):
                _assign(after, states, u, grid(limit), state, target)
        if np.ndim(in_state):
            in_state = (in_state + 1) * (after == states)
        if np.ndim(shared):
            shared = (shared + 1) * runs_on[states, after]
        clocks = CycleClocks(cycle + 1, in_state, shared, by_patient=True)
        yield PatientStates(clocks, after, states)
        states = after

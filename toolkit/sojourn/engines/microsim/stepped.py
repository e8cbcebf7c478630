"""Patients' histories in discrete steps."""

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

    moment: CycleClocks
    states: Array
    before: Array


@kernel
def _assign(after: Array, states: Array, u: Array, below: Array, source: int, target: int) -> None:
    for d in range(len(states)):
        own, now, chance, row = after[d], states[d], u[d], below[min(d, len(below) - 1)]
        if len(row) == 1:
            limit = row[0]
            for p in range(len(own)):
                own[p] = target if (now[p] == source) & (chance[p] < limit) else own[p]
        else:
            for p in range(len(own)):
                own[p] = target if (now[p] == source) & (chance[p] < row[p]) else own[p]


@kernel
def _add_in(out: Array, values: Array, states: Array, state: int) -> None:
    for d in range(len(states)):
        own, now, row = out[d], states[d], values[min(d, len(values) - 1)]
        if len(row) == 1:
            value = row[0]
            for p in range(len(own)):
                own[p] += value if now[p] == state else 0.0
        else:
            for p in range(len(own)):
                own[p] += row[p] if now[p] == state else 0.0


def add_in(out: Array, values: Value, states: Array, state: int) -> None:
    """Add to those who are in a state."""
    _add_in(out, grid(values), states, state)


@kernel
def count_in(states: Array, state: int) -> Array:
    counts = np.zeros(len(states), np.int32)
    for d in range(len(states)):
        own, count = states[d], 0
        for p in range(len(own)):
            count += own[p] == state
        counts[d] = count
    return counts


def patient_states_by_cycle(
    layout: ChainLayout,
    steps: int,
    states: Array,
    odds: Callable[[int, CycleClocks, Array], TransitionProbabilities],
    dice: CounterRNG,
    key: int,
) -> Iterator[PatientStates]:
    """`states` holds each patient's first. `odds` gets a state, the clocks and all states."""
    lanes, size = everyone(states.shape), layout.size + 1
    own: Array | int = np.zeros(states.shape, int) if max(layout.own) > 1 else 0
    shared: Array | int = np.zeros(states.shape, int) if layout.shared else 0
    runs_on = np.eye(size, dtype=bool)
    for (source, target), carries in zip(layout.moves, layout.carries, strict=True):
        runs_on[source, target] = carries
    # Death takes the lowest numbers, so that strategies that share them agree on who dies.
    ordered = [sorted(range(len(e)), key=lambda i: -layout.moves[e[i]][1]) for e in layout.exits]
    moment = CycleClocks(0, own, shared, by_patient=True)
    yield PatientStates(moment, states, states)
    for step in range(steps):
        u, after = dice.uniforms(key, lanes, step).reshape(states.shape), states.copy()
        for state, exits in enumerate(layout.exits):
            if not exits:
                continue
            moves, total, limits = odds(state, moment, states).moves, np.zeros(()), []
            for i in ordered[state]:
                limits.append((total := total + moves[i], layout.moves[exits[i]][1]))
            for limit, target in reversed(limits):
                _assign(after, states, u, grid(limit), state, target)
        if np.ndim(own):
            own = (own + 1) * (after == states)
        if np.ndim(shared):
            shared = (shared + 1) * runs_on[states, after]
        moment = CycleClocks(step + 1, own, shared, by_patient=True)
        yield PatientStates(moment, after, states)
        states = after

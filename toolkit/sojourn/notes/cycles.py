"""What a reader should be told about a structure that runs in discrete steps."""

from collections.abc import Iterator
from itertools import groupby

import numpy as np

from sojourn._utils.units import DAYS
from sojourn.engines.cycles import CycleClocks
from sojourn.errors import Note, count, listing
from sojourn.language.cases import Varying
from sojourn.language.expressions import LIFE_TABLE
from sojourn.simulation.strategy_model import StrategyModel
from sojourn.structures.cycle_entries import CycleEntry

# Beyond this chance of leaving a state in a step, many would have moved twice in one.
FAST = 0.3


def _length(step: float, unit: str) -> str:
    """In the longest unit of which it is a whole number."""
    days = step * DAYS[unit]
    whole = [own for own, size in DAYS.items() if abs(days / size - round(days / size)) < 1e-9]
    unit = whole[-1] if whole else unit
    text = f"{days / DAYS[unit]:.4g} {unit}"
    return text.removesuffix("s") if text.startswith("1 ") else text


def about_steps(parts: StrategyModel, rule: str) -> Iterator[Note]:
    steps = parts.steps
    yield Note(
        f"{count(len(steps), 'step')} of {_length(steps.length, parts.definition.unit)}, with "
        f"{'explicit weights' if rule == 'weights' else f'{rule} counting'}."
    )
    if steps.last_share < 1:
        yield Note(
            f"the step does not divide the horizon, so the last is {steps.last_share:.2g} of a "
            "step, at the same rates."
        )
    if abs((total := parts.counter.weights.sum()) - len(steps)) > 1e-6 * len(steps):
        yield Note(
            f"the weights add up to {total:.6g}, so that many steps are counted in a horizon of "
            f"{len(steps):,}."
        )
    if fast := [parts.states[state] for state in _fast(parts)]:
        yield Note(
            f"rates take over {FAST:.0%} of newcomers out of {listing(fast)} in one step. Nobody "
            "moves twice in a step, so results may be far from those of a shorter one.",
            warning=True,
        )
    yield from (Note(text, warning=True) for text in _doubts(parts))


def _fast(parts: StrategyModel) -> Iterator[int]:
    """For someone who enters a state early in the model."""
    moves, moment = (
        parts.chain.moves,
        CycleClocks(min(len(parts.steps) // 10 + 1, len(parts.steps) - 1)),
    )
    for state in sorted({exit.target for exit in moves}):
        hazards = (e.value(moment) for e in moves if e.source == state and e.kind == "hazard")
        if np.median(-np.expm1(-sum(hazards, start=np.zeros(1)))) > FAST:
            yield state


def _doubts(parts: StrategyModel) -> Iterator[str]:
    """Find the transitions that are allowed, but are more often slips."""
    scope, definition = parts.scope, parts.definition
    for key, entries in groupby(parts.spec._cycle_entries(), lambda entry: entry.key):
        row = list(entries)
        is_left = key in parts.states and all(entry.target != key for entry in row)
        if is_left and _add_up_to_one(row, parts):
            yield f"the row for '{key}' has no part '{key}', so nobody stays there."
        for entry in row:
            transition, number = f"'{entry.source} -> {entry.target}'", entry.number
            if entry.is_plain and _takes_rate_for_a_step(entry.given, parts):
                yield (
                    f"{transition} takes a rate for each {definition.unit[:-1]} as one for a whole "
                    "step. Write {rate: ...} in place of the probability."
                )
            if number is None or not scope.depends_on(number, LIFE_TABLE):
                continue
            period = parts.steps.length if entry.is_plain else 1.0
            if getattr(entry.given, "per", None) is not None:
                period = float(np.mean(scope.value(entry.given.per)))
            years = period * definition.years_per_unit
            if abs(years - 1) > 0.01 and not scope.may_convert(number, years):
                yield (
                    f"the life table's figures are for a year, but {transition} takes them for "
                    f"{_length(period, definition.unit)}. Write "
                    "{rate: death_rate(age), per: year}."
                )


def _takes_rate_for_a_step(probability: Varying, parts: StrategyModel) -> bool:
    """As in `1 - exp(-rate)`, where the rate has a unit and a step is not one unit long."""
    powers = parts.definition.powers
    exponents = (
        part.arguments[0] for part in probability[parts.case].walk() if part.operation == "exp"
    )
    return not np.isclose(parts.steps.length, 1) and any(
        exponent.operation == "negative" and powers.get(str(exponent.arguments[0].head)) == -1
        for exponent in exponents
    )


def _add_up_to_one(row: list[CycleEntry], parts: StrategyModel) -> bool:
    """Whether these are constant probabilities whose sum is 1."""
    if not all(entry.is_plain and not parts.formula(entry.given, ()).changes for entry in row):
        return False
    return bool(np.allclose(sum(parts.scope.value(entry.given) for entry in row), 1))

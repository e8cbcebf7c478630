"""Within-cycle correction: the weight that each boundary between a model's cycles gets."""

from dataclasses import dataclass
from typing import Annotated, Any, TypeAlias

import numpy as np

from sojourn._utils.arrays import Array
from sojourn.errors import InputError, suggest
from sojourn.language.fields import Context, Fixed, Spec, checked_by, listed, parse

RULES = ("half_cycle", "start", "end", "simpson")


class _Pattern(Spec):
    """Explicit weights, as a model file writes them."""

    first: Annotated[list[Fixed], listed] = []
    repeat: Annotated[list[Fixed], listed]
    last: Annotated[list[Fixed], listed] = []


@dataclass(frozen=True)
class CycleWeights:
    """Explicit weights: `first`, then `repeat` over and over, then `last`."""

    first: tuple[float, ...]
    repeat: tuple[float, ...] = ()
    last: tuple[float, ...] = ()


def _counting(raw: Any, context: Context) -> str | CycleWeights:
    if not isinstance(raw, list | dict):
        if raw not in RULES:
            raise InputError(f"'{raw}' is not a counting rule. {suggest(raw, RULES)}")
        return str(raw)
    if isinstance(raw, list):
        parts = [parse(list[Fixed], raw, context)]
    else:
        pattern = parse(_Pattern, raw, context)
        parts = [pattern.first, pattern.repeat, pattern.last]
    if any(weight.names for part in parts for weight in part):
        raise InputError("Give weights as plain numbers or fractions.")
    weights = [tuple(float(weight.evaluate(float)) for weight in part) for part in parts]
    if not all(0 <= weight < np.inf for part in weights for weight in part):
        raise InputError("A weight must be a finite number, 0 or more.")
    return CycleWeights(*weights)


Counting: TypeAlias = Annotated[str | CycleWeights, checked_by(_counting)]


def boundary_weights(rule: str | CycleWeights | None, steps: int) -> Array:
    """Return the weight, in cycles, of each cycle boundary from time 0 to the horizon."""
    if isinstance(rule, CycleWeights):
        middle = steps + 1 - len(rule.first) - len(rule.last)
        if middle < 0 or (middle and not rule.repeat):
            raise InputError(
                f"{steps:,} steps have {steps + 1:,} boundaries, counting time 0 and the horizon, "
                f"and each needs a weight. There are {len(rule.first) + len(rule.last):,}."
            )
        return np.r_[rule.first, np.resize(rule.repeat, middle), rule.last]
    if rule != "simpson" or steps == 1:
        first = {"start": 1.0, "end": 0.0}.get(str(rule), 0.5)
        return np.r_[first, np.ones(steps - 1), 1 - first]
    odd = steps % 2
    spans: list[tuple[float, ...]] = [(1 / 3, 4 / 3, 1 / 3)] * (steps // 2 - odd)
    spans += [(3 / 8, 9 / 8, 9 / 8, 3 / 8)] * odd
    weights, start = np.zeros(steps + 1), 0
    for span in spans:
        weights[start : start + len(span)] += span
        start += len(span) - 1
    return weights

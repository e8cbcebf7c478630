"""Turn the keys that say when an amount is due, such as `state` and `until`, into a quantity."""

from typing import Any

import numpy as np

from sojourn._utils.arrays import Value
from sojourn._utils.checks import require
from sojourn.errors import InputError
from sojourn.language.fields import Duration
from sojourn.language.location import at
from sojourn.valuation.inputs import CostInputs
from sojourn.valuation.rewards import Reward
from sojourn.valuation.spec import Item, Period

_KEYS = {"start": "from", "until": "until", "after": "after", "duration": "for"}


def _time(duration: Duration, key: str, inputs: CostInputs) -> Value:
    with at(key):
        time = inputs.number(duration)
        require(np.asarray(time >= 0), time, "A time cannot be negative")
    return time


def limits_of(period: Period, inputs: CostInputs) -> dict[str, Any]:
    """Work out a period's limits, as the arguments of `CostInputs.while_in`."""
    times = {
        name: _time(getattr(period, name), key, inputs)
        for name, key in _KEYS.items()
        if getattr(period, name) is not None
    }
    for first, last in (("start", "until"), ("after", "duration")):
        if first in times and last in times:
            rule = f"`{_KEYS[last]}` counts from the same moment as `{_KEYS[first]}`, "
            rule += "so must not be less"
            require(np.asarray(times[last] >= times[first]), times[last], rule)
    if "after" in times and np.all(times["after"] == times.get("duration", np.inf)):
        raise InputError(
            "`for` counts from entering the state, as `after` does, so this period is empty. "
            "The second year is `after: 1 year, for: 2 years`."
        )
    return times


def quantity_of(item: Item, inputs: CostInputs, units: Value) -> list[Reward]:
    """Count so many `units` on each occasion of a one-off, or in each unit of time of a flow."""
    limits, counted = limits_of(item, inputs), item.counted
    if item.on_transition is not None:
        return [
            reward
            for source, target in item.on_transition
            for reward in inputs.on_entry(target, units, source=source, counted=counted, **limits)
        ]
    if item.on_entry is not None:
        return inputs.on_entry(item.on_entry, units, counted=counted, **limits)
    if item.at is not None:
        time, treatment = _time(item.at, "at", inputs), item.on_treatment
        return inputs.at(time, units, item.state, on_treatment=treatment, counted=counted)
    return inputs.while_in(item.state, units, on_treatment=item.on_treatment, **limits)

"""The basic view's controls, found in any model: its decision, prices, utilities and MCDA."""

import math
import re
from collections.abc import Iterator
from typing import Any

from sojourn.app.control import Content, Control, put, setting, span_to, with_paths
from sojourn.language.distributions import FORMS
from sojourn.language.location import KeyPath
from sojourn.specification.definition import Definition

DECISION, PRICES, UTILITIES, MCDA = GROUPS = ("Decision", "Prices", "Utilities", "MCDA weights")
_POSITIVE = (0, math.inf)


def _number(raw: Any) -> float | None:
    try:
        return float(raw) if math.isfinite(float(raw)) else None
    except (TypeError, ValueError):
        return None


def _decision(definition: Definition) -> Iterator[Control]:
    spec, price = definition.spec, definition.willingness_to_pay
    if len(definition.strategies) > 1 and definition.treatments.categories:
        label = "Willingness to pay for a QALY" + (f" ({spec.currency})" if spec.currency else "")
        span = span_to(3 * (price or 50_000))
        yield Control(DECISION, label, price, setting(("willingness_to_pay",)), span, _POSITIVE)
    years = definition.horizon * definition.years_per_unit
    unit, size = ("years", years) if years >= 2 else (definition.unit, definition.horizon)
    horizon = setting(("time", "horizon"), lambda value: f"{value} {unit}")
    span = (1, max(math.ceil(1.5 * size), 2), 1)
    yield Control(DECISION, f"Horizon ({unit})", float(f"{size:.6g}"), horizon, span, _POSITIVE)
    raw = definition.document.content.get("discount") or 0
    rates = raw if isinstance(raw, dict) else {"costs": raw, "effects": raw}
    for key in ("costs", "effects"):
        if (rate := _number(rates[key])) is not None:

            def apply(content: Content, value: float, _: Any, key: str = key) -> Content:
                given = content.get("discount")
                both = given if isinstance(given, dict) else rates
                return put(content, ("discount",), both | {key: round(value / 100, 12)})

            label = f"Discount rate on {key} (% a year)"
            yield Control(DECISION, label, round(100 * rate, 9), apply, (0, 10, 0.5), (0, 99))


def _amounts(
    content: Content, group: str, label: str, path: KeyPath, raw: Any
) -> Iterator[tuple[KeyPath, Control]]:
    """Yield controls for an amount: a number as written, a distribution by its mean, else by %."""
    parameters = content.get("parameters") or {}
    if isinstance(raw, str) and raw in parameters:
        # A parameter may serve in several places, so its control has its name and its period.
        named, name = parameters[raw], raw + "".join(re.findall(r" per [^,]+|, once", label)[:1])
        kind, keys = next(iter(named.items())) if isinstance(named, dict) else ("", {})
        if kind not in FORMS or not isinstance(keys, dict):
            yield from _amounts(content, group, name, ("parameters", raw), named)
            return
        if _number(keys.get("mean")) is not None:
            mean_path = ("parameters", raw, kind, "mean")
            yield from _amounts(content, group, name, mean_path, keys["mean"])
            return
    if isinstance(raw, dict):
        for key, entry in raw.items():
            if key in FORMS and isinstance(entry, dict):
                if _number(entry.get("mean")) is not None:
                    yield from _amounts(content, group, label, (*path, key, "mean"), entry["mean"])
            elif key != "line":
                name = f"{label}, {'the others' if key == 'default' else key}"
                yield from _amounts(content, group, name, (*path, key), entry)
    elif (value := _number(raw)) is None:
        scaled = setting(path, lambda share: f"({raw}) * {share / 100:.12g}")
        yield path, Control(group, f"{label} (% of {raw})", 100, scaled, (0, 200, 1), _POSITIVE)
    elif group == UTILITIES:
        yield path, Control(group, label, value, setting(path), (0, 1, 0.01), (-math.inf, 1))
    else:
        span = span_to(3 * value) if value > 0 else None
        limits = _POSITIVE if value >= 0 else (-math.inf, math.inf)
        yield path, Control(group, label, value, setting(path), span, limits)


def _when(cost: dict[str, Any], is_alone: bool) -> str:
    """Say where and how often a cost falls, for its control's label."""
    place = next((cost[key] for key in ("state", "on_entry", "on_transition") if key in cost), "")
    place = " or ".join(map(str, place)) if isinstance(place, list) else place
    per = f" per {cost['per']}" if cost.get("per") else ", once"
    return f" in {place}{per}" if place and not is_alone else per


def _values(content: Content) -> Iterator[tuple[str, str, KeyPath, Any]]:
    """Yield the group, label, path and written value of every price and utility."""
    for drug, keys in (content.get("drugs") or {}).items():
        for size, price in keys["packs"].items():
            yield PRICES, f"{drug}, pack of {size}", ("drugs", drug, "packs", size), price
    for name, given in (content.get("costs") or {}).items():
        costs = with_paths(("costs", name), given)
        for path, cost in costs:
            yield PRICES, name + _when(cost, len(costs) == 1), (*path, "amount"), cost["amount"]
    for state, given in (content.get("utilities") or {}).items():
        parts = with_paths(("utilities", state), given)
        for i, (path, utility) in enumerate(parts, 1):
            label = f"{state}, part {i}" if len(parts) > 1 else state
            if isinstance(utility, dict) and "value" in utility:
                path, utility = (*path, "value"), utility["value"]
            yield UTILITIES, label, path, utility


def basic_controls(definition: Definition) -> list[Control]:
    content = definition.document.content
    amounts = dict(pair for amount in _values(content) for pair in _amounts(content, *amount))
    weights = []
    for name, criterion in definition.spec.mcda.items():
        weight = 1 if criterion.weight is None else definition.fixed(criterion.weight)

        def apply(content: Content, value: float, _: Any, name: str = name) -> Content:
            # Weights are given for all criteria, or for none.
            criteria = {key: {"weight": 1, **(keys or {})} for key, keys in content["mcda"].items()}
            return put(content, ("mcda",), put(criteria, (name, "weight"), value))

        weights.append(Control(MCDA, name, weight, apply, span_to(5 * (weight or 1)), _POSITIVE))
    return [*_decision(definition), *amounts.values(), *weights]

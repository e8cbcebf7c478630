"""What a reader should be told about a variant's changes, held against the model that it varies."""

import re
from collections.abc import Iterator
from difflib import SequenceMatcher
from typing import Any

import numpy as np
import pandas as pd

from sojourn._utils.arrays import Array
from sojourn._utils.provenance import objects_in
from sojourn.errors import Note, listing
from sojourn.language.cases import DEFAULT
from sojourn.language.expressions import UNIT
from sojourn.language.fields import TIME_IN_STATE
from sojourn.specification.definition import Definition
from sojourn.structures.base import Structure
from sojourn.structures.cycle_entries import REST

#: Under these keys a new name adds to the others, with nothing that has to refer to it.
_ADDED_UP = ("costs", "societal_costs", "disutilities", "adverse_events", "attributes", "mcda")


def about_changes(definition: Definition) -> Iterator[Note]:
    """Warn of a variant's changes that probably do not do what was meant."""
    if (base := definition.base) is None:
        return
    checks = (_lost_units, _near_names, _shares_for_counts, _other_unit, _other_step, _other_order)
    for doubts in checks:
        yield from (Note(text, warning=True) for text in doubts(base, definition))


def _replaced(old: Any, new: Any, path: tuple[str, ...]) -> Iterator[tuple[str, Any, Any]]:
    """Yield the path of each changed value, with the old value and the new."""
    if old is new or old is None:
        return
    if isinstance(new, dict):
        for key, value in new.items():
            before = old.get(key, old.get(DEFAULT)) if isinstance(old, dict) else old
            yield from _replaced(before, value, (*path, key))
    elif isinstance(new, list) and isinstance(old, list):
        for place, (before, value) in enumerate(zip(old, new, strict=False), 1):
            yield from _replaced(before, value, (*path, str(place)))
    else:
        for before in old.values() if isinstance(old, dict) else [old]:
            yield ".".join(path), before, new


def _is_bare(value: Any) -> bool:
    """Say whether a value is a number with no unit, other than zero, which is the same in any."""
    try:
        return not isinstance(value, bool) and float(value) != 0
    except (TypeError, ValueError):
        return False


def _lost_units(base: Definition, changed: Definition) -> Iterator[str]:
    """Find the values that had a unit of time, and whose replacements have none."""
    parameters, reported = base.document.content.get("parameters") or {}, set()
    for path, old, new in _replaced(base.document.content, changed.document.content, ()):
        while isinstance(old, str) and old in parameters:
            old = parameters[old]
        if not isinstance(old, str) or not _is_bare(new) or path in reported:
            continue
        units = re.findall(rf"(?:^|[\w)]\s+|[\d)])({UNIT})\b", old)
        same = {changed.unit, "steps"} if changed.step == 1 else {changed.unit}
        if any(unit.casefold().removesuffix("s") + "s" not in same for unit in units):
            reported.add(path)
            yield (
                f"`{path}` was `{old}`, and its new value has no unit, so is taken in the "
                f"model's, which is {changed.unit}. Write the unit after the number."
            )


def _is_near(new: str, old: str) -> bool:
    """Say whether one name looks like a slip for another.

    Names that differ only in a number, as those of lines do, are meant to differ.
    """
    has_same_letters = re.sub(r"[\d_ ]", "", new) == re.sub(r"[\d_ ]", "", old)
    if has_same_letters and re.findall(r"\d+", new) != re.findall(r"\d+", old):
        return False
    new, old = new.casefold(), old.casefold()
    return sorted(new) == sorted(old) or SequenceMatcher(None, new, old).ratio() >= 0.85


def _near_names(base: Definition, changed: Definition) -> Iterator[str]:
    """Find the new costs and the like that add to one of nearly the same name."""
    for key in _ADDED_UP:
        before, after = getattr(base.spec, key), getattr(changed.spec, key)
        kept = [name for name in before if name in after]
        for name in (name for name in after if name not in before):
            if near := [old for old in kept if _is_near(name, old)]:
                yield (
                    f"'{name}' is new under `{key}`, and counts as well as {listing(near)}. To "
                    f"change that one, write `{key}.{near[0]}`."
                )


def _shares_for_counts(base: Definition, changed: Definition) -> Iterator[str]:
    """Find a Dirichlet's counts that are changed to what looks like a probability.

    A sensitivity analysis sets such a part to a probability, but a change sets its count.
    """
    for path, old, new in _replaced(base.document.content, changed.document.content, ()):
        is_count = ".dirichlet." in path and _is_bare(old) and _is_bare(new)
        if is_count and float(new) < 1 <= float(old):
            yield (
                f"`{path}` is a count, which was {old}, and {new} looks like a probability. Give "
                "counts for its parts, or vary it under `one_way`, which takes probabilities."
            )


def _other_order(base: Definition, changed: Definition) -> Iterator[str]:
    for name in (name for name in changed.spec.structures if name in base.spec.structures):
        before, after = (
            list(objects_in(model.document.content["structures"][name].get("transitions")))
            for model in (base, changed)
        )
        by_place = [m for m in after if m in before and not isinstance(m.value, pd.DataFrame)]
        old, new = base.states(name), changed.states(name)
        if by_place and old != new and sorted(old) == sorted(new):
            yield (
                f"The states of {name} have another order, and its matrix goes by their order. "
                "Reorder it too, or give a DataFrame, which goes by its labels."
            )


def _other_unit(base: Definition, changed: Definition) -> Iterator[str]:
    if base.unit != changed.unit:
        yield (
            f"`time.unit` is now {changed.unit}, so every time and rate that has no unit is read "
            f"in those, and not in {base.unit}. For other cycles, change `time.step` instead."
        )


def _step_probabilities(
    definition: Definition, structure: Structure, times: Array
) -> dict[str, Array]:
    """List the values of each transition probability that is given for a cycle, with no `per`.

    They are taken over every case, time, and time in the state.
    """
    variables = (TIME_IN_STATE, *definition.parameters.context.stays)
    stays = dict.fromkeys(variables, times[:, None])
    scopes = [
        definition.typical_scope(case).at_time(times, **stays) for case in definition.estimates
    ]
    zeros = np.zeros((len(times), len(times)))
    return {
        f"{entry.source} -> {entry.target}": np.unique(
            [scope.unchecked(entry.given[scope.case]) + zeros for scope in scopes]
        )
        for entry in structure._cycle_entries()
        if entry.is_plain and entry.source != entry.target
    }


def _one_step_states(structure: Structure) -> list[str]:
    """List the states in which nobody stays, as another state takes the rest."""
    entries = structure._cycle_entries()
    return [source for _, source, target, given in entries if given == REST and source != target]


def _other_step(base: Definition, changed: Definition) -> Iterator[str]:
    """Find what changes its meaning when a variant has another cycle length."""
    if base.unit != changed.unit:
        return
    for name, structure in changed.spec.structures.items():
        before = base.spec.structures.get(name)
        if before is None or np.isclose(base.step_of(name), changed.step_of(name)):
            continue
        times = np.linspace(0, min(base.horizon, changed.horizon), 25)
        old = _step_probabilities(base, before, times)
        kept = [
            key
            for key, values in _step_probabilities(changed, structure, times).items()
            if values.any() and np.array_equal(values, old.get(key, []), equal_nan=True)
        ]
        sources = objects_in(changed.document.content["structures"][name])
        if any(source.kind == "function" for source in sources):
            yield (
                f"The step of {name} has another length. Check that its function gives the "
                "probabilities for that length."
            )
        if passing := _one_step_states(structure):
            yield (
                f"The step of {name} has another length, and so has a stay in {listing(passing)}, "
                "which everyone leaves after one step. To keep it, leave by a curve or a rate."
            )
        if kept:
            yield (
                f"The step of {name} has another length, but the probability for a step is as it "
                f"was in {listing(kept)}. Say what period each is for with `per:`, as in "
                "{probability: 0.2, per: year}."
            )
    earlier = base.parameters.context.units.in_steps
    counted = dict.fromkeys(
        text for text in changed.parameters.context.units.in_steps if text in earlier
    )
    if counted and not np.isclose(base.step, changed.step):
        yield (
            f"The step has another length, and so has each time that is written in steps: "
            f"{listing(counted)}. To keep its length, write it in days, weeks, months or years."
        )

"""How a Markov model's transitions may be written."""

from contextlib import suppress
from itertools import product
from numbers import Real
from typing import Any, NamedTuple, Self

import numpy as np
from pydantic import ValidationInfo, model_validator

from sojourn._utils.provenance import PythonObject, objects_in
from sojourn.errors import InputError, suggest
from sojourn.language.cases import Varying
from sojourn.language.clock import ends
from sojourn.language.fields import (
    Context,
    CurveName,
    Name,
    Names,
    Per,
    Spec,
    Stepwise,
    mark_as_rate,
    parse,
)
from sojourn.language.functions import Function
from sojourn.language.location import LocatedInputError, at
from sojourn.structures.matrix import cells_of, check_matrix

REST = "rest"


class Rate(Spec):
    """A transition's rate, by default for each unit of the model's time."""

    rate: Stepwise
    per: Per | None = None

    @model_validator(mode="after")
    def _is_a_rate(self, info: ValidationInfo) -> Self:
        mark_as_rate(self.rate, self.per, info)
        return self


class OtherPeriod(Spec):
    """A transition's probability over some other length of time than a cycle."""

    probability: Stepwise
    per: Per


class FromCurve(Spec):
    """A transition whose hazard is a curve's, and the clock that it is read on."""

    curve: CurveName
    clock: Name | None = None


class CycleEntry(NamedTuple):
    """What a Markov model gives for one transition."""

    #: Where it is given, under `transitions`: the transition itself, or its row.
    key: str
    source: str
    target: str
    #: A probability, REST, or one of the three kinds above.
    given: Any

    @property
    def number(self) -> Stepwise | None:
        """The transition's rate or probability, unless it has a curve or takes the rest."""
        number = getattr(self.given, "rate", getattr(self.given, "probability", self.given))
        return number if isinstance(number, Varying) else None

    @property
    def is_plain(self) -> bool:
        """Whether the entry is a probability for one cycle, whatever the cycle's length."""
        return isinstance(self.given, Varying)


def _is_by_case(raw: Any, context: Context) -> bool:
    return isinstance(raw, dict) and bool(raw.keys() & {*context.keys, "default"})


def _transition(raw: Any, context: Context) -> Any:
    """Read what is given for one transition."""
    if isinstance(raw, str):
        if raw in context.parameters and raw in (REST, *context.curves):
            raise InputError(f"'{raw}' is a parameter, and means something else too. Rename it.")
        if raw == REST:
            return REST
        if raw == "C" and raw not in (*context.parameters, *context.curves, *context.traits):
            raise InputError("Write `rest` for what the others leave. Staying takes it by default.")
        raw = {"curve": raw} if raw in context.curves else raw
    if isinstance(raw, dict) and not _is_by_case(raw, context):
        kinds = {"rate": Rate, "probability": OtherPeriod, "curve": FromCurve}
        for key in (key for key in kinds if key in raw):
            return parse(kinds[key], raw, context)
        for key in raw:
            if (hint := suggest(key, kinds)).startswith("Did"):
                raise LocatedInputError(f"'{key}' is not a key here. {hint}", key)
    return parse(Stepwise, raw, context)


def _parts(raw: Any, context: Context) -> dict[str, Any]:
    """Map the parts of a parameter, or of one for each strategy, to how each is referred to."""
    if _is_by_case(raw, context):
        if raw.keys() & set(context.strategies):
            context.mappings.add(id(raw))
        rows = {key: _parts(entry, context) for key, entry in raw.items()}
        names = dict.fromkeys(name for row in rows.values() for name in row)
        whole = all(rows.values())
        return {n: {key: row.get(n, 0) for key, row in rows.items()} for n in names if whole}
    return {n.removeprefix(f"{raw}."): n for n in context.parameters if n.startswith(f"{raw}.")}


def _rows(matrices: Varying[PythonObject], states: list[str]) -> dict[str, Any]:
    """Write whole matrices as a model file has them: by row, with each cell by strategy."""
    by_strategy = {}
    for case, matrix in matrices.by_case.items():
        with at(*matrices.paths[case]):
            cells = by_strategy[case.strategy] = cells_of(matrix.value, states)
            numbers = np.eye(len(states))
            for i, row in enumerate(cells):
                if not all(isinstance(cell, str | Real | None) for cell in row):
                    raise InputError("Each cell must be one number, or an expression.")
                # A row with expressions is checked in each draw, so here it stands as staying.
                with suppress(ValueError):
                    numbers[i] = np.array(row, dtype=float)
            check_matrix(numbers, states)
    rows: dict[str, Any] = {state: {} for state in states}
    for (i, source), (j, target) in product(enumerate(states), repeat=2):
        cell = {strategy: cells[i][j] for strategy, cells in by_strategy.items()}
        first, *others = cell.values()
        if i == j or any(str(entry).strip("0.") for entry in cell.values()):
            rows[source][target] = first if all(other == first for other in others) else cell
    return rows


def _row(source: str, cells: dict[str, Any], context: Context) -> list[tuple[str, str, Any]]:
    entries = []
    for target, cell in cells.items():
        with at(target):
            entries.append((source, target, _transition(cell, context)))
    return entries


def transitions(raw: Any, info: ValidationInfo) -> Any:
    """Read each entry as (from, to, what is given): one for a transition, or several for a row.

    Matrices that are functions are returned by strategy instead.
    """
    context = info.context
    assert isinstance(context, Context)
    if any(objects_in(raw)):
        matrices = context.by_strategy(raw, lambda matrix: matrix)
        kinds = {getattr(matrix, "kind", None) for matrix in matrices.values()}
        if kinds == {"function"}:
            return context.by_strategy(raw, lambda source: Function.read(source, context))
        if kinds != {"matrix"}:
            raise InputError(
                "Give every strategy a matrix, or every one a function that returns one."
            )
        states = info.data.get("states") or context.states
        if states is None:
            raise InputError("A matrix needs `states`, with death last. Add them.")
        for source, row in (raw := _rows(matrices, parse(Names, states, context))).items():
            with at(source):
                raw[source] = _row(source, row, context)
        return raw
    entries: dict[str, list[tuple[str, str, Any]]] = {}
    for key, entry in parse(dict[str, Any], raw, context).items():
        with at(key):
            if "->" in key or "\u2192" in key:
                entries[key] = [(*ends(key), _transition(entry, context))]
                continue
            if not (row := _parts(entry, context) or (entry if isinstance(entry, dict) else None)):
                raise InputError(
                    f"'{key}' is not a transition. Write it as 'from -> to' or, for a whole row, "
                    "give {STATE: NUMBER, ...} or name a Dirichlet whose parts are states."
                )
            entries[key] = _row(key, row, context)
    return entries

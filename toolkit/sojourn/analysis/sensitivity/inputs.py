"""The inputs of a sensitivity analysis: their names, and the values that they are given."""

import re
from typing import Any, Self

import numpy as np

from sojourn.errors import InputError, suggest
from sojourn.estimation.fitted_model import FittedModel
from sojourn.specification.changes import value_at
from sojourn.specification.model_spec import ModelSpec


class Typed(float):
    """A number that the user gave. How it was `written` can show a slip."""

    written: Any

    @classmethod
    def of(cls, value: float, written: Any) -> Self:
        number = cls(value)
        number.written = written if isinstance(written, str) else float(value)
        return number


def number_or_text(value: Any) -> float | str:
    if isinstance(value, bool) or not isinstance(value, str | int | float | np.number):
        raise InputError(f"A value must be a number, or text such as `2 years`, not {value!r:.40}.")
    try:
        return Typed.of(float(value), value)
    except ValueError:
        return str(value)


def dotted(name: str) -> str:
    """`price[B]`, as results label it, is `price.B`."""
    return re.sub(r"\[(.*)\]$", lambda found: "." + found[1].replace(", ", "."), name)


def path_of(estimation: FittedModel, name: str) -> str:
    """An input is a parameter, perhaps for one strategy, or any key by its dotted path."""
    definition = estimation.definition
    path = dotted(name)
    known = [*definition.spec.parameters]
    if any(path == own or path.startswith(f"{own}.") for own in known):
        path = f"parameters.{path}"
    elif path.partition(".")[0] not in ModelSpec.key_names():
        hint = suggest(name, known)
        raise InputError(f"'{name}' is neither a parameter nor a key such as time.horizon. {hint}")
    cases = (*definition.strategies, *definition.population.subgroups)
    if (
        id(value_at(definition.document.content, path, cases))
        in definition.parameters.context.mappings
    ):
        raise InputError(
            f"'{name}' differs by strategy. Say whose to vary, as in "
            f"'{name}.{definition.strategies[-1]}'."
        )
    return path

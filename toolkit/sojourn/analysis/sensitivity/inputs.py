"""The inputs of a sensitivity analysis: their names, and the values that they are given."""

import re
from typing import Any, Self

import numpy as np

from sojourn.errors import InputError, suggest
from sojourn.estimation.fitted_model import FittedModel
from sojourn.specification.changes import value_at
from sojourn.specification.model_spec import ModelSpec


class UserNumber(float):
    """A number that the user gave, with how it was `written`, which can show a slip."""

    written: Any

    @classmethod
    def of(cls, value: float, written: Any) -> Self:
        number = cls(value)
        number.written = written if isinstance(written, str) else float(value)
        return number


def number_or_text(value: Any) -> float | str:
    """Read one value of an input: as a number if it is one, and otherwise as text."""
    if isinstance(value, bool) or not isinstance(value, str | int | float | np.number):
        raise InputError(f"A value must be a number, or text such as `2 years`, not {value!r:.40}.")
    try:
        return UserNumber.of(float(value), value)
    except ValueError:
        return str(value)


def dotted(name: str) -> str:
    """Turn a label of the results, such as `price[B]`, into the path `price.B`."""
    return re.sub(r"\[(.*)\]$", lambda match: "." + match[1].replace(", ", "."), name)


def path_of(model: FittedModel, name: str) -> str:
    """Find the dotted path of an input: a parameter, perhaps for one strategy, or any key."""
    definition = model.definition
    path = dotted(name)
    known = [*definition.spec.parameters]
    if any(path == parameter or path.startswith(f"{parameter}.") for parameter in known):
        path = f"parameters.{path}"
    elif path.partition(".")[0] not in ModelSpec.key_names():
        hint = suggest(name, known)
        raise InputError(f"'{name}' is neither a parameter nor a key such as time.horizon. {hint}")
    cases = (*definition.strategies, *definition.population.subgroups)
    written = value_at(definition.document.content, path, cases)
    if id(written) in definition.parameters.context.mappings:
        raise InputError(
            f"'{name}' differs by strategy. Say whose to vary, as in "
            f"'{name}.{definition.strategies[-1]}'."
        )
    return path

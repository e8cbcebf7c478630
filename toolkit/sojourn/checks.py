"""Refusing values that break a rule, in any of the draws."""

import numpy as np

from sojourn.arrays import Array, Value
from sojourn.errors import InputError


def require(valid: Array, value: Value, rule: str) -> None:
    """Refuse a value that breaks a rule, saying in how many draws it does."""
    if np.all(valid):
        return
    valid, value = np.broadcast_arrays(valid, value)
    message = f"{rule}, but is {value[~valid].flat[0]:g}"
    if valid.size > 1:
        wrong = (~valid).reshape(-1, valid.shape[-1]).any(axis=0)
        message += (
            f" in the first of {wrong.sum():,} of {wrong.size:,} draws that break this. "
            "Use a distribution that stays in range"
        )
    raise InputError(message + ".")

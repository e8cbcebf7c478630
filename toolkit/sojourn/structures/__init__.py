"""Structures, and what is needed to add one."""

from sojourn._utils.plugins import import_all
from sojourn.language.fields import CurveName, Number
from sojourn.structures.base import Inputs, Structure, register_structure
from sojourn.structures.matrix import TransitionMatrix
from sojourn.structures.process import MultiState, Partition

import_all("sojourn.structures.kinds")

__all__ = [
    "CurveName",
    "Inputs",
    "MultiState",
    "Number",
    "Partition",
    "Structure",
    "TransitionMatrix",
    "register_structure",
]

"""Structures, and what is needed to add one."""

from sojourn.language.fields import CurveName, Number
from sojourn.structures import joint, markov, msm, psm, sequence, stm  # noqa: F401  (they register)
from sojourn.structures.base import Inputs, Structure, register_structure
from sojourn.structures.process import MultiState, Partition

__all__ = [
    "CurveName",
    "Inputs",
    "MultiState",
    "Number",
    "Partition",
    "Structure",
    "register_structure",
]

"""Survival curves: families, modifiers, fitting and non-parametric estimates."""

from sojourn.survival.families import flexible, spline  # noqa: F401  (registers every family)
from sojourn.survival.family import Family, register_family
from sojourn.survival.modifiers import (
    with_acceleration,
    with_background,
    with_hazard_ratio,
    with_tail,
    with_waning,
)
from sojourn.survival.mortality import life_table_curve

__all__ = [
    "Family",
    "life_table_curve",
    "register_family",
    "with_acceleration",
    "with_background",
    "with_hazard_ratio",
    "with_tail",
    "with_waning",
]

"""Survival curves: families, modifiers, fitting and non-parametric estimates."""

from sojourn._utils.plugins import import_all
from sojourn.survival.family import Family, register_family
from sojourn.survival.modifiers import (
    with_acceleration,
    with_background,
    with_hazard_ratio,
    with_tail,
    with_waning,
)
from sojourn.survival.mortality import life_table_curve

import_all("sojourn.survival.families")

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

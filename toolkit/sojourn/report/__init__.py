"""Results for people to read."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from sojourn.report.outputs import write_report

if TYPE_CHECKING:
    from sojourn.report.network_figures import (
        plot_arm_fit,
        plot_event_probability,
        plot_hazard_ratio,
        plot_network,
        plot_reconstruction,
        plot_treatment_survival,
    )

__all__ = [
    "plot_arm_fit",
    "plot_event_probability",
    "plot_hazard_ratio",
    "plot_network",
    "plot_reconstruction",
    "plot_treatment_survival",
    "write_report",
]


def __getattr__(name: str) -> Any:
    """The figures are imported on first use, since matplotlib is slow to load."""
    if name not in __all__:
        raise AttributeError(f"module 'sojourn.report' has no attribute '{name}'")
    return getattr(import_module("sojourn.report.network_figures"), name)

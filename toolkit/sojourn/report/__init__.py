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
    from sojourn.report.study_figures import plot_backtest, plot_backtest_survival, plot_nested_loop

__all__ = [
    "plot_arm_fit",
    "plot_backtest",
    "plot_backtest_survival",
    "plot_event_probability",
    "plot_hazard_ratio",
    "plot_nested_loop",
    "plot_network",
    "plot_reconstruction",
    "plot_treatment_survival",
    "write_report",
]


def __getattr__(name: str) -> Any:
    """The figures are imported on first use, since matplotlib is slow to load."""
    if name not in __all__:
        raise AttributeError(f"module 'sojourn.report' has no attribute '{name}'")
    homes = (import_module(f"sojourn.report.{own}_figures") for own in ("network", "study"))
    return next(getattr(home, name) for home in homes if hasattr(home, name))

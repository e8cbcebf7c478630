"""Figures, reports and workbooks of results.

Each `plot_*` function draws on one matplotlib Axes and returns it. `write_report` writes a page of
HTML, and `write_workbook` an Excel workbook.
"""

from importlib import import_module
from pkgutil import iter_modules
from typing import TYPE_CHECKING, Any

from sojourn.report import figures
from sojourn.report.outputs import write_report, write_workbook

if TYPE_CHECKING:
    from sojourn.report.figures.decision import (
        plot_acceptability,
        plot_evpi,
        plot_increments,
        plot_plane,
    )
    from sojourn.report.figures.hazard import (
        plot_implied_hazard_ratio,
        plot_log_cumulative_hazard,
        plot_smoothed_hazard,
    )
    from sojourn.report.figures.network import (
        plot_arm_fit,
        plot_event_probability,
        plot_hazard_ratio,
        plot_network,
        plot_reconstruction,
        plot_treatment_survival,
    )
    from sojourn.report.figures.sensitivity import plot_grid, plot_tornado, plot_two_way
    from sojourn.report.figures.state import plot_state_diagram
    from sojourn.report.figures.structure import (
        plot_best_strategy,
        plot_differences,
        plot_value_of_information,
        plot_variance_shares,
    )
    from sojourn.report.figures.study import plot_backtest, plot_backtest_survival, plot_nested_loop
    from sojourn.report.figures.survival import plot_fit, plot_survival, plot_trace
    from sojourn.report.figures.treatment import plot_balance, plot_ranks

__all__ = [
    "plot_acceptability",
    "plot_arm_fit",
    "plot_backtest",
    "plot_backtest_survival",
    "plot_balance",
    "plot_best_strategy",
    "plot_differences",
    "plot_event_probability",
    "plot_evpi",
    "plot_fit",
    "plot_grid",
    "plot_hazard_ratio",
    "plot_implied_hazard_ratio",
    "plot_increments",
    "plot_log_cumulative_hazard",
    "plot_nested_loop",
    "plot_network",
    "plot_plane",
    "plot_ranks",
    "plot_reconstruction",
    "plot_smoothed_hazard",
    "plot_state_diagram",
    "plot_survival",
    "plot_tornado",
    "plot_trace",
    "plot_treatment_survival",
    "plot_two_way",
    "plot_value_of_information",
    "plot_variance_shares",
    "write_report",
    "write_workbook",
]


def __getattr__(name: str) -> Any:
    """Import a figure on first use, since matplotlib is slow to load."""
    if name not in __all__:
        raise AttributeError(f"module 'sojourn.report' has no attribute '{name}'")
    files = iter_modules(figures.__path__)
    modules = (import_module(f"{figures.__name__}.{file.name}") for file in files)
    return next(getattr(module, name) for module in modules if hasattr(module, name))


def __dir__() -> list[str]:
    return __all__

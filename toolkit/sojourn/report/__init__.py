"""Figures, reports and workbooks of results.

Each `plot_*` function draws on one matplotlib Axes and returns it. `write_report` writes a page of
HTML, and `write_workbook` an Excel workbook.
"""

from importlib import import_module
from pkgutil import iter_modules
from typing import TYPE_CHECKING, Any

from sojourn.report import figures
from sojourn.report.outputs import write_report, write_workbook

# Editors and type checkers read these. At run time, `__getattr__` imports a figure on first use.
# ruff: noqa: F403, F405
if TYPE_CHECKING:
    from sojourn.report.figures.decision import *
    from sojourn.report.figures.hazard import *
    from sojourn.report.figures.network import *
    from sojourn.report.figures.sensitivity import *
    from sojourn.report.figures.state import *
    from sojourn.report.figures.structure import *
    from sojourn.report.figures.study import *
    from sojourn.report.figures.survival import *
    from sojourn.report.figures.treatment import *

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

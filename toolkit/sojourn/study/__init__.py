"""Trying structures against a known truth: simulation studies and back-tests."""

from sojourn.study.backtesting import Backtest, backtest
from sojourn.study.results import StudyResults, open_study
from sojourn.study.simulator import TrialSimulator
from sojourn.study.study import Study, load_study

__all__ = [
    "Backtest",
    "Study",
    "StudyResults",
    "TrialSimulator",
    "backtest",
    "load_study",
    "open_study",
]

"""Results for people to read."""

from sojourn.report.outputs import write_report

__all__ = ["write_report"]

"""Which of a run's totals are discounted, in words."""

from collections.abc import Sequence

from sojourn.report.wording import joined
from sojourn.results.results import Results

LIFE_YEARS, QALYS, COSTS = "life-years", "QALYs", "costs"


def is_discounted(results: Results, total: str) -> bool:
    """In the base case. Life-years are not, wherever they stand beside costs."""
    rate = results.model.get("discount")
    if isinstance(rate, dict):
        rate = rate.get("costs" if total == COSTS else "effects")
    if isinstance(rate, str):
        rate = (results.model.get("parameters") or {}).get(rate.strip(), rate)
    try:
        return total != LIFE_YEARS and rate is not None and float(str(rate).rstrip("% ")) != 0
    except ValueError:
        return True


def discounting(results: Results, totals: Sequence[str] = (LIFE_YEARS, QALYS, COSTS)) -> str:
    """A sentence for a table that holds these totals."""
    kinds: dict[str, list[str]] = {}
    for total in totals:
        kinds.setdefault("un" * (not is_discounted(results, total)), []).append(total)
    text = "; ".join(f"{joined(names)} are {kind}discounted" for kind, names in kinds.items())
    return f"{text[0].upper()}{text[1:]}."


def in_variants(results: Results, totals: Sequence[str] = (LIFE_YEARS, QALYS, COSTS)) -> str:
    """The same, for scenarios and other variants, which may have rates of their own."""
    return f"{discounting(results, totals)} A row that changes the discount rate uses its own."

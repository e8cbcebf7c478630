"""Which of a run's totals are discounted, in words."""

from collections.abc import Sequence

from sojourn.report.wording import joined
from sojourn.results.results import Results

LIFE_YEARS, QALYS, COSTS = "life-years", "QALYs", "costs"


def is_discounted(results: Results, total: str) -> bool:
    """Say whether the base case discounts a total. Life-years beside costs never are."""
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
    """Write the sentence on discounting for a table that holds these totals."""
    kinds: dict[str, list[str]] = {}
    for total in totals:
        kind = "discounted" if is_discounted(results, total) else "undiscounted"
        kinds.setdefault(kind, []).append(total)
    text = "; ".join(f"{joined(names)} are {kind}" for kind, names in kinds.items())
    return f"{text[0].upper()}{text[1:]}."


def in_variants(results: Results, totals: Sequence[str] = (LIFE_YEARS, QALYS, COSTS)) -> str:
    """Write that sentence for scenarios and other variants, which may have their own rates."""
    return f"{discounting(results, totals)} A row that changes the discount rate uses its own."

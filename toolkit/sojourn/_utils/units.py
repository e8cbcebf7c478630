"""Units of time. A year is 365.25 days and 12 months."""

from sojourn.errors import InputError, suggest

DAYS = {"days": 1.0, "weeks": 7.0, "months": 365.25 / 12, "years": 365.25}


def unit_name(text: str) -> str:
    """Return the plural name of a unit written in the singular or plural, in any case."""
    name = str(text).strip().lower().removesuffix("s") + "s"
    if name not in DAYS:
        raise InputError(f"'{text}' is not a unit of time. {suggest(text, DAYS)}")
    return name


def length(unit: str, measured_in: str) -> float:
    """Return how many `measured_in` make one `unit`."""
    return DAYS[unit_name(unit)] / DAYS[unit_name(measured_in)]

"""Numbers whose commas or points may have been meant to mark thousands or decimals."""

import re

from sojourn.errors import InputError
from sojourn.language.expressions import parse_expression

_GROUPED = r"-?[1-9]\d{0,2}(?:,\d{3})+(?:\.\d+)?"
_GROUP_COMMA = re.compile(r"(?<![\w.])([1-9]\d{0,2})((?:,\d{3})+)(?!\d)")
_DECIMAL_COMMA = re.compile(r"(?<![\w.,])0,(\d+)(?![\d.])")
_REMEDY = "Write numbers with no commas inside them, and a space after each comma between them."


def _is_in_order_only_if_grouped(text: str) -> bool:
    """Tell whether a list with no spaces, as `800,1,200`, is in order only if read as thousands."""
    if not re.fullmatch(r"\d+(?:,\d+)+", text):
        return False
    grouped = re.sub(r"\b([1-9]\d?),(\d{3})\b", r"\1\2", text)
    split, joined = list(map(float, text.split(","))), list(map(float, grouped.split(",")))
    return joined == sorted(joined) and split not in (sorted(split), sorted(split, reverse=True))


def list_comma_warning(text: str) -> str | None:
    """Return a warning if a list's text seems to have commas in numbers: `1,000, 1,500`."""
    chunks = re.split(r",\s+", text.strip())
    if len(chunks) > 1:
        is_slip = any(re.fullmatch(rf"(?:{_GROUPED}|-?0,\d+)(?: \w+)?", chunk) for chunk in chunks)
        is_slip |= all(re.fullmatch(r"-?\d+,\d+(?: \w+)?", chunk) for chunk in chunks)
    else:
        is_slip = bool(re.search(r"\d,0\d", text)) or _is_in_order_only_if_grouped(text)
    reading = f"`[{text[:80]}]` is read as {text.count(',') + 1} values, split at every comma."
    return f"{reading} {_REMEDY}" if is_slip else None


def expression_comma_warning(text: str) -> str | None:
    """Return a warning if an expression also reads with commas in numbers: `min(1,200, 2000)`."""
    joined = _GROUP_COMMA.sub(lambda match: match[0].replace(",", ""), text)
    if ", " in text:
        joined = _DECIMAL_COMMA.sub(r"0.\1", joined)
    if joined == text:
        return None
    try:
        parse_expression(joined, lambda unit: parse_expression("1"))
    except InputError:
        if not re.search(r"\d,0\d", text):
            return None
    return f"In `{text[:80]}` every comma starts another argument. {_REMEDY}"

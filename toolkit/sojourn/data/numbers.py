"""Numbers as people type them, and which mark a file uses for decimals."""

import re
import unicodedata
from collections.abc import Iterable
from statistics import median

_PLAIN = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}(?P<mark>[., '\u2019])\d{3}((?P=mark)\d{3})*(?!\d)")
_EITHER = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
MISSING = frozenset({"", "na", "n/a", "nan", "null", "none", ".", "-", "?", "#n/a"})


def parse(text: str, decimal: str) -> float | None:
    """Read a number, given the file's decimal mark. Return None if the text is not one."""
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text).replace("\u2212", "-")
    grouped = _GROUPED.match(text)
    if grouped and grouped["mark"] != decimal:
        text = grouped[0].replace(grouped["mark"], "") + text[grouped.end() :]
    if decimal == ",":
        if "." in text:
            return None
        text = text.replace(",", ".")
    return float(text) if _PLAIN.fullmatch(text) else None


def is_number(text: str) -> bool:
    return parse(text, ".") is not None or parse(text, ",") is not None


def is_doubtful(text: str) -> bool:
    """Tell whether the text is a different number with each decimal mark, like 1.234."""
    return _EITHER.fullmatch(text) is not None


def proven_marks(cells: Iterable[str]) -> set[str]:
    """Return the decimal marks for which some cell leaves no choice."""
    marked = (text for text in cells if "." in text or "," in text)
    readable = ([mark for mark in ".," if parse(text, mark) is not None] for text in marked)
    return {marks[0] for marks in readable if len(marks) == 1}


def likely_mark(cells: list[str | float], separator: str | None) -> str | None:
    """Guess the decimal mark where every marked number looks like 1.234; None if either would do.

    Among whole numbers in the hundreds, 1.234 is a thousand and more. Where all have three digits
    after the mark, or the rest are small, those are decimals.
    """
    doubtful = [text for text in cells if isinstance(text, str) and is_doubtful(text)]
    marks = {text[-4] for text in doubtful}
    if len(marks) > 1:
        return None
    (mark,) = marks
    whole = [float(c) for c in cells if (not isinstance(c, str) or c.isdecimal()) and float(c)]
    small = median(abs(float(text.replace(",", "."))) for text in doubtful)
    if whole and len(doubtful) >= 3 and max(whole) < 1000 and median(whole) > max(100, 20 * small):
        return "," if mark == "." else "."
    usual = mark == ("," if separator == ";" else ".")
    if not whole and len(doubtful) >= 10:
        return mark
    return mark if usual and max(whole, default=0) < max(100, 4 * small) else None

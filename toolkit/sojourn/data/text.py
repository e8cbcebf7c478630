"""From bytes to text, and from text to a name that can be compared."""

import codecs
import re
import unicodedata
from collections.abc import Sequence
from contextlib import suppress
from functools import lru_cache

from sojourn.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_CODE_PAGES = ["cp1252", "cp1250", "cp1251", "cp1253", "gb18030", "cp932", "cp949", "big5"]


def decode(raw: bytes, source: str, encoding: str | None = None) -> tuple[str, str | None]:
    """Return the text, with plain line ends, and the encoding if that had to be guessed."""
    encoding = encoding or _marked(raw)
    guess = None
    try:
        text = raw.decode(encoding or "utf-8")
    except LookupError:
        raise InputError(f"{source}: '{encoding}' is not an encoding. Try cp1252.") from None
    except UnicodeError as error:
        start = getattr(error, "start", 0)
        # Several valid UTF-8 letters beside the bad byte mean a damaged file, not a code page.
        valid = sum(letter > "\x7f" for letter in raw.decode("utf-8", "ignore"))
        if encoding or valid > 3 * raw.decode("utf-8", "replace").count("\ufffd"):
            line = raw.count(b"\n", 0, start) + 1
            raise InputError(
                f"{source}, line {line}: a character is not in the file's encoding, "
                f"{encoding or 'UTF-8'}. Type it again, or save the file as UTF-8."
            ) from None
        guess = _code_page(raw, source)
        text = raw.decode(guess)
    return re.sub(r"\r+\n|\r", "\n", text.lstrip("\ufeff")), guess


def _marked(raw: bytes) -> str | None:
    """Return the encoding that a byte-order mark, or the zeros of UTF-16, shows."""
    for mark, encoding in _MARKS:
        if raw.startswith(mark):
            return encoding
    for encoding, half in (("utf-16-le", raw[1:400:2]), ("utf-16-be", raw[0:400:2])):
        if half.count(0) > 0.6 * len(half) > 0:
            return encoding
    return None


def encoding_with(raw: bytes, hints: Sequence[str]) -> str | None:
    """Return the code page in which the bytes hold all the `hints` that need one, if any does."""
    wanted = [hint for hint in hints if not hint.isascii()]
    if not wanted or _marked(raw):
        return None
    for encoding in _CODE_PAGES:
        with suppress(UnicodeError):
            text = raw.decode(encoding)
            if all(hint in text for hint in wanted):
                return encoding
    return None


def _code_page(raw: bytes, source: str) -> str:
    from charset_normalizer import from_bytes

    # Western text has a few accents among plain letters, which is too little to detect.
    if not re.search(rb"[\x80-\xff]{3}|[\x81\x8d\x8f\x90\x9d]", raw):
        return "cp1252"
    words = b" ".join(dict.fromkeys(re.findall(rb"[^,;\t\r\n]*[\x80-\xff][^,;\t\r\n]*", raw)))
    for match in from_bytes(words, cp_isolation=_CODE_PAGES, threshold=1.0):
        with suppress(UnicodeError):
            raw.decode(match.encoding)
            return match.encoding
    raise InputError(f"{source}: its encoding is not known. Save it as CSV UTF-8 or as .xlsx.")


def tidy(text: str) -> str:
    """Remove the differences that cannot be seen: in spacing, and in how accents are encoded."""
    if not text.isascii():
        text = re.sub("[\u200b\ufeff]", "", unicodedata.normalize("NFC", text))
    return " ".join(text.replace("\0", "").split())


def folded(text: str) -> str:
    """Return a form that is equal for two spellings of one label."""
    return tidy(unicodedata.normalize("NFKC", text)).casefold().rstrip(".")


def words(header: str) -> list[str]:
    """Split a header into words, whether spaces, underscores, brackets or capitals part them."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z]{2})", " ", header)
    return re.findall(r"[^\W_]+", folded(spaced))


@lru_cache(maxsize=1024)
def key(header: str) -> str:
    """Return a form that is equal for a header in any case, spacing or punctuation."""
    return "".join(words(header))

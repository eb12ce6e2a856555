"""Bytes to text, however the program that saved them encoded it."""

import codecs
import re

from svygap.errors import SvygapError, quoted, warn

# UTF-32's little-endian mark begins with UTF-16's, so it is tried first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_UTF8_CHARACTER = re.compile(rb"[\xc2\xc3][\x80-\xbf]|\xe2[\x80-\xbf]{2}")
_WORD_BEYOND_ASCII = re.compile(r"\w{0,20}[^\x00-\x7f]\w{0,20}")


def decode(raw: bytes, name: str, encoding: str | None = None) -> str:
    """The text in `raw`, without a byte-order mark. `name` stands for the file in messages.

    A byte-order mark decides, then `encoding`. Otherwise the text is UTF-16 if every other byte
    is zero, UTF-8 if it is valid as such, and else Windows-1252. No file marks its code page, so
    that last guess comes with a warning that shows a word as it was read.
    """
    if encoding is not None:
        require_encoding(encoding)
    marked = next((codec for mark, codec in _MARKS if raw.startswith(mark)), None)
    known = marked or encoding or _unmarked_utf16(raw)
    try:
        text = raw.decode(known or "utf-8")
    except UnicodeDecodeError as error:
        if not known and b"\0" in raw:
            raise _not_text(name, raw.count(b"\n", 0, raw.index(0)) + 1) from None
        # Accents of both kinds mean that two files were joined, and no one encoding is right.
        is_mixed = (known or "utf-8") == "utf-8" and _UTF8_CHARACTER.search(raw)
        if marked or is_mixed:
            remedy = "Other parts of the file are, so type that character again."
            remedy += "" if marked else " If all of it is in another encoding, name that."
            raise _undecodable(raw, name, known or "utf-8", error, remedy) from None
        if known:
            raise _undecodable(raw, name, known, error, other_encodings(known)) from None
        text = _windows_text(raw, name)
    if "\0" in text:
        raise _not_text(name, text.count("\n", 0, text.index("\0")) + 1)
    return text.lstrip("\ufeff")


def require_encoding(encoding: str) -> None:
    """Refuse a name that is not that of a text encoding."""
    try:
        "a".encode(encoding)
    except (LookupError, TypeError):
        raise SvygapError(
            f"There is no encoding {quoted(encoding)}. Common ones are 'utf-8', 'cp1252' "
            "(Windows), 'cp850' (DOS) and 'mac_roman'."
        ) from None


def other_encodings(*failed: str) -> str:
    """A sentence that suggests the common encodings, but for those that have just failed."""
    tried = {codecs.lookup(encoding).name for encoding in failed}
    common = ("utf-8", "cp1252", "cp850", "mac_roman")
    left = [f"encoding={quoted(e)}" for e in common if codecs.lookup(e).name not in tried]
    return f"Name its encoding, such as {' or '.join(left)}."


def _unmarked_utf16(raw: bytes) -> str | None:
    even, odd = raw[0:2000:2], raw[1:2000:2]
    for high, low, codec in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if high.count(0) > len(high) / 2 and low.count(0) < len(low) / 10:
            return codec
    return None


def _windows_text(raw: bytes, name: str) -> str:
    try:
        text = raw.decode("cp1252")
    except UnicodeDecodeError as error:
        remedy = other_encodings("utf-8", "cp1252")
        raise _undecodable(raw, name, "UTF-8 or Windows-1252", error, remedy) from None
    first = len(text) - len(text.lstrip(bytes(range(128)).decode()))
    word = _WORD_BEYOND_ASCII.search(text, max(first - 20, 0))
    assert word is not None
    warn(
        "encoding",
        f"{name} is not UTF-8 and was read as Windows-1252, which gives {quoted(word[0])} on line "
        f"{text.count(chr(10), 0, first) + 1:,}. If that is right, encoding='cp1252' says so; if "
        "not, name its encoding, such as 'cp1250', 'cp850' or 'mac_roman'.",
    )
    return text


def _not_text(name: str, line: int) -> SvygapError:
    return SvygapError(
        f"{name} is not plain text: line {line:,} holds a NUL character. Save it again as UTF-8 "
        "text."
    )


def _undecodable(
    raw: bytes, name: str, codec: str, error: UnicodeDecodeError, remedy: str
) -> SvygapError:
    line = raw.count(b"\n", 0, error.start) + 1
    return SvygapError(
        f"{name} is not {codec} text: line {line:,} holds the byte {raw[error.start]:#04x}. "
        + remedy
    )

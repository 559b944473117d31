"""Turn the bytes of a text file into text, however it was saved."""

import codecs

from chemobench.errors import InputError

# UTF-32 comes first, for its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_CODE_PAGE_NOTE = "The file is not Unicode, so its names were read as Windows-1252; `encoding` sets another code page."


def decode(raw: bytes, encoding: str | None = None) -> tuple[str, str]:
    """Return the text, and a sentence for the user if its encoding had to be assumed."""
    encoding = encoding or next((name for mark, name in _MARKS if raw.startswith(mark)), _unmarked_utf16(raw))
    try:
        text, note = raw.decode(encoding or "utf-8"), ""
    except LookupError:
        raise InputError(f"unknown encoding '{encoding}'; give one such as utf-8, cp1252 or cp1251") from None
    except UnicodeError:
        if encoding == "utf-8-sig":
            return raw.decode(encoding, errors="replace"), "Some bytes are not valid UTF-8; their cells are unreadable."
        if encoding:
            raise InputError(f"the file is not valid {encoding}; save it again as CSV in UTF-8") from None
        # Digits and separators are the same in every Windows code page, so a wrong one cannot change a number.
        text, note = raw.decode("cp1252", errors="replace"), _CODE_PAGE_NOTE
    if "\0" in text.rstrip("\0"):
        raise InputError("the file is not text; save it as CSV or xlsx")
    return text.lstrip("\ufeff").rstrip("\0\x1a"), note


def _unmarked_utf16(raw: bytes) -> str | None:
    """In a table of numbers, UTF-16 has a zero in every second byte."""
    even, odd = raw[::2].count(0), raw[1::2].count(0)
    if max(even, odd) <= len(raw) / 4:
        return None
    return "utf-16-le" if odd > even else "utf-16-be"

"""Spell values for people, and keep a user's text as text: in a spreadsheet, Markdown, a terminal and a file name."""

import json
import math
import re
import sys
import unicodedata
from collections.abc import Iterable, Mapping
from decimal import ROUND_CEILING, ROUND_FLOOR, Decimal, localcontext
from hashlib import sha256
from typing import Any

MAX_FILE_NAME = 120  # bytes; file systems allow 255, and Windows little more for a whole path

_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028\u2029\u202a-\u202e\u2066-\u2069]")
_NOT_IN_FILE_NAMES = re.compile(r'[\x00-\x1f\x7f/\\:*?"<>|]|^[. ~-]+|[. ]+$|\.{2,}')
_WINDOWS_DEVICE = re.compile(r"(con|prn|aux|nul|com\d|lpt\d)(\.|$)", re.IGNORECASE)
_MARKDOWN = re.compile(r"[\\`*\[\]|~$]|(?<![^\W_])_|_(?![^\W_])")  # an underscore inside a word is harmless


class RoundedUp(float):
    """An upper bound. It is rounded up when it is formatted, so that what is printed is an upper bound too."""

    def __format__(self, form: str) -> str:
        return _rounded(self, form, ROUND_CEILING)


class RoundedDown(float):
    """The same for a lower bound."""

    def __format__(self, form: str) -> str:
        return _rounded(self, form, ROUND_FLOOR)


def _rounded(value: float, form: str, rounding: str) -> str:
    with localcontext(rounding=rounding):
        return format(float(format(Decimal(value), form)), form)  # a Decimal spells its exponent in another way


def one_line(text: str, longest: int | None = None) -> str:
    """Replace line breaks and terminal escapes with spaces, and shorten if asked."""
    text = _CONTROL.sub(" ", text)
    return text if longest is None or len(text) <= longest else text[: longest - 3] + "..."


def for_spreadsheet(text: str) -> str:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    formula = text.startswith(("\t", "\r")) or text.lstrip().startswith(("=", "+", "-", "@"))
    return "'" + text if formula and not re.fullmatch(r"-[0-9]+(\.[0-9]+)?(e[+-][0-9]+)?", text) else text


def for_markdown(text: str) -> str:
    escaped = _MARKDOWN.sub(lambda match: "\\" + match[0], one_line(text))
    return escaped.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")


def count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def if_finite(value: float) -> float | None:
    return value if math.isfinite(value) else None


def as_keys(table: Mapping[str, Any]) -> str:
    """Spell keys and values much as a suite file does."""
    return ", ".join(f"{key} = {_spelt(value)}" for key, value in table.items())


def _spelt(value: object) -> str:
    if isinstance(value, Mapping):
        return f"{{ {as_keys(value)} }}"
    if isinstance(value, Iterable) and not isinstance(value, str):
        items = [_spelt(each) for each in value]
        return f"[{', '.join(items if len(items) <= 12 else [*items[:3], f'... ({len(items)} values)', items[-1]])}]"
    return json.dumps(value, ensure_ascii=False)


def file_name(text: str) -> str:
    """Return the text if it is a harmless file name on every system, else a likeness with a digest to keep it apart."""
    encoding = sys.getfilesystemencoding()
    spellable = text.encode(encoding, "replace").decode(encoding)
    safe = _NOT_IN_FILE_NAMES.sub("_", spellable).encode()[:MAX_FILE_NAME].decode(errors="ignore")
    safe = f"_{safe}" if not safe or _WINDOWS_DEVICE.match(safe) else safe
    return text if safe == text else f"{safe}-{_digest(text)}"


def file_names(texts: Iterable[str]) -> dict[str, str]:
    """Give each text a file name of its own, even on a file system that ignores case."""
    names: dict[str, str] = {}
    taken: set[str] = set()
    for text in dict.fromkeys(texts):
        name = file_name(text)
        while (folded := unicodedata.normalize("NFC", name).casefold()) in taken:
            name = f"{name}-{_digest(text)}"
        names[text] = name
        taken.add(folded)
    return names


def _digest(text: str) -> str:
    return sha256(text.encode()).hexdigest()[:8]

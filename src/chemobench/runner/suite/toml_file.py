"""Read TOML as editors save it: with or without a byte-order mark, in UTF-16, with any line ends."""

import json
import re
import tomllib
from pathlib import Path
from typing import Any

from chemobench.errors import InputError

MAX_BYTES = 10_000_000  # about 40,000 cases written out; a sweep takes a line
MAX_DEPTH = 20  # of tables and lists; the deepest key of a built-in problem is at 6

_TOO_DEEP = f"the limit on nesting is {MAX_DEPTH} levels; flatten the tables and lists"
# The parser takes a time that grows with the square of a dotted key's length.
_LONG_DOTTED_KEY = re.compile(r"""(?:\.[ \t]*+(?:[\w-]++|"[^"\n]*+"|'[^'\n]*+')[ \t]*+){200}""")
_LOOKALIKES = {
    "\N{LEFT DOUBLE QUOTATION MARK}": 'use straight quotes (")',
    "\N{NO-BREAK SPACE}": "replace the no-break space with a plain one",
    "\N{MINUS SIGN}": "use a plain minus (-)",
    "\\": "in a path, write / for \\",
}


def read_toml(path: Path) -> dict[str, Any]:
    try:
        with path.open("rb") as file:
            raw = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot read it ({error.strerror}); give the path of a suite file") from None
    if len(raw) > MAX_BYTES:
        raise InputError(f"the limit on a suite file is {MAX_BYTES // 10**6} MB; use `sweep`, or split the file")
    return parse_toml(re.sub(r"\r+\n?", "\n", _decode(raw)))


def parse_toml(text: str) -> dict[str, Any]:
    if _LONG_DOTTED_KEY.search(text):
        raise InputError(_TOO_DEEP)
    try:
        document = tomllib.loads(text)
    except RecursionError:
        raise InputError(_TOO_DEEP) from None
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"not valid TOML: {error}{_show_line(text, str(error))}") from None
    except ValueError:  # Python refuses to read an integer of thousands of digits
        raise InputError("a number overflows; keep each under 1e308") from None
    _check_depth(document)
    return document


def _decode(raw: bytes) -> str:
    encoding = json.detect_encoding(raw).removesuffix("-sig")  # like JSON, TOML starts with a mark or with ASCII
    try:
        return raw.decode(encoding).lstrip("\ufeff")
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise InputError(f"line {line} is not {encoding.upper()} text; save the file as UTF-8") from None


def _show_line(text: str, fault: str) -> str:
    if not (place := re.search(r"at line (\d+)", fault)):
        return "; check that every bracket and quote is closed"
    line = text.split("\n")[int(place[1]) - 1].strip()
    remedies = [remedy for character, remedy in _LOOKALIKES.items() if character in line]
    if re.search(r"= *-?\d+,\d", line):
        remedies.append("write decimals with a point")
    return f" in `{line[:100]}`; {remedies[0] if remedies else 'write key = value, each key once, with text in quotes'}"


def _check_depth(document: dict[str, Any]) -> None:
    level: list[Any] = [document]
    for _ in range(MAX_DEPTH):
        inner = (value for each in level for value in (each.values() if isinstance(each, dict) else each))
        level = [value for value in inner if isinstance(value, dict | list)]
    if level:
        raise InputError(_TOO_DEEP)

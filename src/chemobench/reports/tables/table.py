"""A table with a caption, as CSV, Markdown and LaTeX."""

import json
import math
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from numbers import Integral, Real
from pathlib import Path
from textwrap import wrap
from typing import TYPE_CHECKING

import numpy as np

from chemobench.errors import InputError, did_you_mean
from chemobench.reports.formatting import file_name, for_markdown, one_line
from chemobench.runner.store.folder import write_file
from chemobench.runner.store.stored_run import Exhibit

from .latex import for_latex, requirements
from .results import as_csv

if TYPE_CHECKING:
    import pandas as pd

Cell = str | int | float | None
DEFAULT_FORMAT = ".10g"  # the digits that the referee vouches for
PAGE_WIDTH = 90  # characters of small type
ONE_PAGE = 45  # rows; a longer table is set with longtable
MANY_COLUMNS = 11  # more are set closer together
SMALL_TYPE = r"\footnotesize\setlength{\tabcolsep}{4pt}"


@dataclass(frozen=True)
class Table:
    name: str
    caption: str
    header: Sequence[str]
    rows: Sequence[Sequence[Cell]]
    formats: Mapping[str, str] = field(default_factory=dict)  # by column, as for `format`; CSV keeps every digit
    bold: frozenset[tuple[int, int]] = frozenset()  # the row and the column of each such cell

    @classmethod
    def of(cls, name: str, caption: str, frame: "pd.DataFrame", formats: Mapping[str, str] | None = None) -> "Table":
        header = [str(column) for column in frame.columns]
        for column in (formats or {}).keys() - set(header):
            raise InputError(f"table '{name}' has no column '{column}' to format; {did_you_mean(column, header)}")
        lines = zip(frame.itertuples(index=False), frame.isna().itertuples(index=False), strict=True)
        rows = [[None if gone else _cell(value) for value, gone in zip(*line, strict=True)] for line in lines]
        return cls(name, caption, header, rows, dict(formats or {}))

    @classmethod
    def from_exhibit(cls, exhibit: Exhibit) -> "Table":
        return cls(exhibit.name, exhibit.caption, **json.loads(exhibit.cells or ""))

    def exhibit(self) -> Exhibit:
        cells = json.dumps({"header": self.header, "rows": self.rows, "formats": self.formats})
        return Exhibit("table", self.name, self.caption, cells)

    @property
    def numeric(self) -> list[bool]:
        return [not any(isinstance(row[k], str) for row in self.rows) for k in range(len(self.header))]

    @property
    def texts(self) -> list[list[str]]:
        formats = [self.formats.get(column) for column in self.header]
        return [[_text(cell, form) for cell, form in zip(row, formats, strict=True)] for row in self.rows]

    def marked(self, escape: Callable[[str], str], bold: str) -> list[list[str]]:
        """Return the escaped texts, with each bold one in place of the %s of `bold`."""
        return [
            [bold % escape(text) if (i, k) in self.bold else escape(text) for k, text in enumerate(line)]
            for i, line in enumerate(self.texts)
        ]

    @property
    def width(self) -> int:
        """In characters, with no heading folded."""
        return sum(max(map(len, column)) + 2 for column in zip(self.header, *self.texts, strict=True))

    def headings(self, room: int) -> list[list[str]]:
        """Return the lines of each heading. They are folded only if the table is wider than `room` characters."""
        header, texts = [one_line(text) for text in self.header], self.texts
        widths = [max((len(line[k]) for line in texts), default=0) for k in range(len(header))]
        if self.width <= room:
            return [[text] for text in header]
        return [
            wrap(text, max(width, 1 + len(text) // 3), break_long_words=False, break_on_hyphens=False) or [""]
            for width, text in zip(widths, header, strict=True)
        ]

    def markdown(self) -> str:
        header, rows = map(for_markdown, self.header), self.marked(for_markdown, "**%s**")
        rule = ["---:" if numeric else ":---" for numeric in self.numeric]
        lines = "".join(f"| {' | '.join(line)} |\n" for line in (header, rule, *rows))
        return f"{for_markdown(self.caption)}\n\n{lines}"

    def latex(self) -> str:
        alignment = "".join("r" if numeric else "l" for numeric in self.numeric)
        heads = [stacked(lines, side) for lines, side in zip(self.headings(PAGE_WIDTH), alignment, strict=True)]
        header, *rows = (" & ".join(line) + r" \\" for line in (heads, *self.marked(for_latex, r"\textbf{%s}")))
        unnumbered = re.sub(r"^Table \d+: (.)", lambda found: found[1].upper(), self.caption)  # LaTeX numbers it
        caption, top = rf"\caption{{{for_latex(unnumbered)}}}", [r"\toprule", header, r"\midrule"]
        if len(rows) > ONE_PAGE:
            packages, start = "booktabs,longtable", [rf"\begin{{longtable}}{{{alignment}}}", caption + r" \\"]
            lines = [*start, *top, r"\endfirsthead", *top, r"\endhead", *rows, r"\bottomrule", r"\end{longtable}"]
        else:
            size = SMALL_TYPE.replace("4pt", "3pt") if len(self.header) > MANY_COLUMNS else SMALL_TYPE
            packages, start = "booktabs", [r"\begin{table}", r"\centering", size, caption]
            tabular = [rf"\begin{{tabular}}{{{alignment}}}", *top, *rows, r"\bottomrule", r"\end{tabular}"]
            lines = [*start, *tabular, r"\end{table}"]
        source = "\n".join(lines)
        return f"{requirements(source, packages)}\n{source}\n"

    def save(self, folder: Path) -> list[Path]:
        forms = {"csv": as_csv([self.header, *self.rows]), "md": self.markdown(), "tex": self.latex()}
        return [write_file(folder / f"{file_name(self.name)}.{suffix}", text) for suffix, text in forms.items()]


def stacked(lines: Sequence[str], side: str) -> str:
    text = r"\\".join(map(for_latex, lines))
    return rf"\begin{{tabular}}[b]{{@{{}}{side}@{{}}}}{text}\end{{tabular}}" if len(lines) > 1 else text


def _cell(value: object) -> Cell:
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if isinstance(value, Integral):
        return int(value)
    return float(value) if isinstance(value, Real) else str(value)


def _text(cell: Cell, form: str | None) -> str:
    if cell is None or isinstance(cell, str):
        return cell or ""
    if cell == 0 and form and form.endswith("e"):
        return "0"
    if form is None or not math.isfinite(cell):
        return str(cell) if isinstance(cell, int) else format(cell, DEFAULT_FORMAT)
    return format(round(cell) if form.endswith("d") else cell, form)

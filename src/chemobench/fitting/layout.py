"""Find the tables on a sheet: their titles, headings and rows of data."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from string import ascii_uppercase

from chemobench.errors import InputError

from .cells import Cell, Rows, Sheet, is_label, is_number
from .headings import Meaning, is_unit, meaning_of

MIN_ROWS = 3  # fewer rows of numbers are a remark beside the measurements, and too few to fit
_PLACEHOLDER = re.compile(r"^(?:c|col|column|unnamed:) ?\d+$", re.IGNORECASE)  # what programs call a nameless column


@dataclass(frozen=True, eq=False)
class Column:
    index: int
    heading: str
    title: str  # what stands above the heading, such as a species
    cells: tuple[Cell, ...]

    @cached_property
    def meaning(self) -> Meaning:
        return meaning_of(self.heading)

    @cached_property
    def numeric(self) -> bool:
        numbers = sum(map(is_number, self.cells))
        return numbers > 0 and numbers >= sum(map(is_label, self.cells))

    @property
    def letter(self) -> str:
        return column_letter(self.index)

    def __str__(self) -> str:
        return f"{self.letter} {self.heading[:60]!r}" if self.heading else self.letter


@dataclass(frozen=True, eq=False)
class DataTable:
    sheet: Sheet
    rows: range  # of the sheet, counted from zero
    columns: tuple[Column, ...]

    def find(self, name: str) -> list[Column]:
        """Return the columns with this heading (with or without its unit), else with this letter or number."""
        wanted = name.strip().casefold()
        spellings = [
            (column.heading, re.split(r" ?[(\[]", column.heading)[0], column.letter, str(column.index + 1))
            for column in self.columns
        ]
        for way in zip(*spellings, strict=True):
            if found := [column for column, text in zip(self.columns, way, strict=True) if text.casefold() == wanted]:
                return found
        return []


def column_letter(index: int) -> str:
    return (column_letter(index // 26 - 1) if index >= 26 else "") + ascii_uppercase[index % 26]


def find_tables(sheet: Sheet) -> list[DataTable]:
    """Return the tables of a sheet, from top to bottom. Blocks side by side are columns of one table."""
    data = [k for k, row in enumerate(sheet.rows) if is_data(row)]
    numeric = sorted({j for k in data for j, cell in enumerate(sheet.rows[k]) if is_number(cell)})
    runs = list(_runs(sheet.rows, data, numeric))
    tops = [0] + [run[-1] + 1 for run in runs]
    tables: list[DataTable] = []
    for k, run in enumerate(runs):
        if len(run) >= MIN_ROWS:
            end = len(sheet.rows) if k == len(runs) - 1 else tops[k + 1]
            tables.append(_table(sheet, range(tops[k], run[0]), end, numeric, tables[-1] if tables else None))
    return tables


def is_data(row: list[Cell]) -> bool:
    return sum(map(is_number, row)) > 1 and not _is_comment(row)


def _is_comment(row: list[Cell]) -> bool:
    return str(row[0]).startswith("#") and is_label(row[0])


def _is_header(row: list[Cell], numeric: list[int]) -> bool:
    return len({row[j] for j in numeric if is_label(row[j])}) > 1 and not any(is_number(row[j]) for j in numeric)


def _runs(rows: Rows, data: list[int], numeric: list[int]) -> Iterator[list[int]]:
    """Part the rows of data wherever a new header, or an empty row and a title, stands between two of them."""
    run = data[:1]
    for place, (above, below) in enumerate(pairwise(data), start=1):
        between = rows[above + 1 : below]
        titled = any(_is_title(row) and all(cell == "" for cell in gap) for gap, row in pairwise(between))
        if any(_is_header(row, numeric) for row in between) or (titled and len(data) - place >= MIN_ROWS):
            yield run
            run = []
        run.append(below)
    if run:
        yield run


def _is_title(row: list[Cell]) -> bool:
    return any(map(is_label, row)) and not any(map(is_number, row)) and not _is_comment(row)


def _table(sheet: Sheet, lead: range, end: int, numeric: list[int], previous: DataTable | None) -> DataTable:
    rows = sheet.rows
    header = _header(rows, lead, numeric)
    incomplete = (k for k in lead if any(map(is_number, rows[k])) and not any(map(is_label, rows[k])))
    body = range(header.stop if header else next(incomplete, lead.stop), end)
    above = [k for k in range(lead.start, header.start if header else body.start) if _is_title(rows[k])]
    titles = [_PLACEHOLDER.sub("", str(cell)) for cell in rows[above[-1]]] if above else [""] * len(rows[0])
    columns = []
    for j in range(len(rows[0])):
        heading = " ".join(str(rows[k][j]) for k in header).strip().removeprefix("#")
        if previous and not header:
            heading = previous.columns[j].heading
        columns.append(Column(j, heading, titles[j], tuple("" if _is_comment(rows[k]) else rows[k][j] for k in body)))
    if header and sheet.separator == ",":
        _refuse_split_decimals(columns)
    return DataTable(sheet, body, tuple(columns))


def _header(rows: Rows, lead: range, numeric: list[int]) -> range:
    """Return the rows that name the columns: the last row of names, or that above a row of units, and the units."""

    def names_a_role(k: int) -> bool:
        return any(meaning_of(str(rows[k][j])) in (("substrate", 2), ("rate", 2)) for j in numeric)

    def only_units(k: int) -> bool:
        return any(is_unit(str(rows[k][j])) for j in numeric) and not names_a_role(k)

    candidates = [k for k in lead if _is_header(rows[k], numeric)]
    if not candidates:
        return range(0)
    last = candidates[-1]
    if last - 1 in candidates and (only_units(last) or (names_a_role(last - 1) and not names_a_role(last))):
        return range(last - 1, last + 1)
    return range(last, last + 1)


def _refuse_split_decimals(columns: list[Column]) -> None:
    """With commas for both jobs, 28,0,053 has more cells than its header, and none with a decimal point."""
    last_named = max(column.index for column in columns if column.heading)
    spills = any(column.numeric for column in columns[last_named + 1 :])
    if spills and not any("." in str(cell) for column in columns for cell in column.cells if is_number(cell)):
        raise InputError(
            "the rows have more cells than the header, so commas seem to be both the separator and the decimal mark; "
            "save the file with semicolons between the cells, or with decimal points"
        )

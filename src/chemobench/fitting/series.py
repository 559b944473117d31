"""Pick the columns to fit. Where a file allows more than one choice, list them and ask."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import islice, product
from typing import Literal

from pydantic import Field

from chemobench.errors import InputError, did_you_mean
from chemobench.inputs import Inputs

from .cells import is_number
from .headings import Role
from .layout import MIN_ROWS, Column, DataTable

_MAX_LISTED = 40
_MAX_SERIES = 10_000


class Choices(Inputs):
    """How to read a file. A column is named by its heading, its letter or its number.

    >>> choices = Choices(substrate="Glucose", rate="C", decimal=",")
    """

    series: str | int | None = Field(None, description="which of several series: its title, its number, or 'all'")
    substrate: str | int | None = Field(None, description="the column of substrate concentrations")
    rate: str | int | None = Field(None, description="the column of specific growth rates")
    biomass: str | int | None = Field(None, description="the column of biomass concentrations, for Contois")
    deviation: str | int | None = Field(None, description="a column of standard deviations, to weight the rates")
    sheet: str | int | None = Field(None, description="the name or number of a workbook's sheet")
    decimal: Literal[".", ","] | None = Field(None, description="the decimal mark")
    encoding: str | None = Field(None, description="the encoding of a text file, such as cp1251")


@dataclass(frozen=True, eq=False)
class Series:
    """One set of measurements: two columns of a table, or the rows of them that carry one label."""

    table: DataTable
    substrate: Column
    rate: Column
    title: str = ""
    group: Column | None = None  # keep the rows where this column holds the title
    in_known_order: bool = True  # false where nothing names either column

    def __str__(self) -> str:
        rows, sheet = self.table.rows, self.table.sheet.name
        place = f"columns {self.substrate} and {self.rate}, rows {rows.start + 1} to {rows.stop}"
        return (f"{self.title[:60]!r}: " if self.title else "") + place + (f" of sheet {sheet!r}" if sheet else "")


def choose_series(tables: Sequence[DataTable], choices: Choices) -> list[Series]:
    """Return the one series that the file and the choices leave, or all of them if the user pools them."""
    found = [part for table in tables for series in _pairs(table, choices) for part in _by_group(series)]
    if not found:
        raise InputError(_ask_for_columns(tables, choices))
    wanted = str("" if choices.series is None else choices.series).strip().casefold()
    if wanted == "all" or (not wanted and len(found) == 1):
        return found
    for matches in (
        [each for k, each in enumerate(found, start=1) if str(k) == wanted],
        [each for each in found if wanted in (each.title.casefold(), each.table.sheet.name.casefold())],
        [each for each in found if wanted in each.title.casefold()],
    ):
        if wanted and len(matches) == 1:
            return matches
    lines = [f"  {k}. {each}" for k, each in enumerate(found[:_MAX_LISTED], start=1)]
    lines += [f"  and {len(found) - _MAX_LISTED} more"] * (len(found) > _MAX_LISTED)
    fault = f"'{choices.series}' does not name one series" if wanted else f"the file holds {len(found)} series"
    remedy = "pick one by number or title with --series (in a suite, series = 1), or pool them with --series all"
    raise InputError("\n".join([f"{fault}; {remedy}:", *lines]))


def extra_column(series: Series, role: Literal["biomass", "deviation"], name: str | int | None) -> Column | None:
    """Return the further column that the user names or, for the biomass, the only one with such a heading."""
    table = series.table
    if name is None:
        free = [column for column in _best(table.columns, role) if column not in (series.substrate, series.rate)]
        return free[0] if role == "biomass" and len(free) == 1 else None
    if not (found := table.find(str(name))):
        raise InputError(f"`{role}`: {_no_such_column(str(name), [table])}")
    return min(found, key=lambda column: (column.index < series.rate.index, abs(column.index - series.rate.index)))


def _pairs(table: DataTable, choices: Choices) -> list[Series]:
    substrates, rates = _best(table.columns, "substrate"), _best(table.columns, "rate")
    given = [None if name is None else table.find(str(name)) for name in (choices.substrate, choices.rate)]
    if [] in given:
        return []
    pairs = [
        (s, mu) for s, mu in _blocks(table, substrates, rates) if s in (given[0] or [s]) and mu in (given[1] or [mu])
    ]
    if not pairs:
        substrates = given[0] or [column for column in substrates if column not in (given[1] or [])]
        rates = given[1] or [column for column in rates if column not in substrates]
        spare = [column for column in _unexplained(table) if column not in substrates + rates]
        if not substrates and not rates:
            return [Series(table, spare[0], spare[1], in_known_order=False)] if len(spare) == 2 else []
        pairs = [(s, mu) for s, mu in islice(product(substrates or spare, rates or spare), _MAX_SERIES) if s != mu]
    uses = Counter(s.index for s, _ in pairs)  # one column of substrate may serve several species
    return [
        Series(table, s, mu, mu.title or mu.heading if uses[s.index] > 1 else s.title or mu.title) for s, mu in pairs
    ]


def _blocks(table: DataTable, substrates: list[Column], rates: list[Column]) -> list[tuple[Column, Column]]:
    """Pair the columns of blocks that stand side by side: each rate with the substrate of its own block."""
    if len(substrates) == len(rates):
        return list(zip(substrates, rates, strict=True))
    if min(len(substrates), len(rates)) < 2:
        return []
    spare = [column for column in _unexplained(table) if column not in substrates + rates]
    columns = sorted(substrates + rates + spare, key=lambda column: column.index)
    pairs: list[tuple[Column, Column]] = []
    since: list[Column] = []  # the columns since the last rate
    for column in reversed(columns) if columns[0] in rates else columns:
        if column not in rates:
            since.append(column)
            continue
        partners = [each for each in since if each in substrates] or since or [s for s, _ in pairs[-1:]]
        pairs, since = pairs + [(partner, column) for partner in partners], []
    return sorted(pairs, key=lambda pair: pair[1].index)


def _best(columns: Sequence[Column], role: Role) -> list[Column]:
    """Return the columns of numbers that most surely have a role."""
    fitting = [column for column in columns if column.meaning.role == role and column.numeric]
    surest = max((column.meaning.certainty for column in fitting), default=0)
    return [column for column in fitting if column.meaning.certainty == surest]


def _unexplained(table: DataTable) -> list[Column]:
    """Return the columns of numbers that could be anything: not constant, and not the row labels of a data frame."""
    varying = [each for each in table.columns if each.numeric and len(set(filter(is_number, each.cells))) > 1]
    named = [column for column in varying if column.heading]
    return [column for column in (named if len(named) > 1 else varying) if column.meaning.certainty < 2]


def _by_group(series: Series) -> list[Series]:
    """Part a long table in which a column names the species of each row."""
    for column in series.table.columns:
        labels = Counter(cell for cell, rate in zip(column.cells, series.rate.cells, strict=True) if is_number(rate))
        if column.meaning.role == "group" and len(labels) > 1 and max(labels.values()) >= MIN_ROWS:
            return [replace(series, title=str(label), group=column) for label in labels]
    return [series]


def _ask_for_columns(tables: Sequence[DataTable], choices: Choices) -> str:
    for key, name in (("substrate", choices.substrate), ("rate", choices.rate)):
        if name is not None and not any(table.find(str(name)) for table in tables):
            return f"`{key}`: {_no_such_column(str(name), tables)}"
    columns = dict.fromkeys(str(column) for table in tables for column in table.columns if column.numeric)
    listed = ", ".join(islice(columns, _MAX_LISTED))
    return (
        f"cannot tell which column holds the substrate and which the growth rate, among {listed}; "
        'name two different ones, as in --substrate A --rate B (in a suite, substrate = "A", rate = "B")'
    )


def _no_such_column(name: str, tables: Sequence[DataTable]) -> str:
    names = [column.heading or column.letter for table in tables for column in table.columns if column.numeric]
    return f"there is no column '{name}'; {did_you_mean(name, names[:_MAX_LISTED])}"

"""The campaign's suite, and the judgement of its rows."""

import re
from collections.abc import Iterable, Sequence
from statistics import median
from typing import Any

from chemobench.reports.tables.table import Cell, Table
from chemobench.runner.rows import Row, grouped
from chemobench.runner.suite.cases import Suite
from chemobench.runner.suite.reader import parse_suite

from .families import draw

JUDGED = ("casadi-collocation", "pmp-shooting")  # with their default options
SHORT = 1e-4  # of the best value of any row of the case
WIDE_STARTS = 24
# Each has a search of its own, and declines what it cannot take. Smoothing and pyomo-collocation share that of the
# judged methods, so they could not show a better optimum.
PAPERS = ("hjb-fixed-point", "singular-feedback")
OTHERS = (*PAPERS, {"name": "hjb-grid", "threads": 1})
ESTIMATE = re.compile(r"(?:about|residual is) (\d[.\d]*e[-+]\d+)")


def suite(
    families: Sequence[str], seed: int, cases: int, wide_starts: int = WIDE_STARTS, for_proofs: bool = False
) -> Suite:
    """Return so many cases of each family. A proof runs collocation with default options by itself."""
    wide = {"name": "casadi-collocation", "label": "wide-search", "starts": wide_starts, "seed": 1, "tolerance": 1e-6}
    tables: list[dict[str, Any]] = [draw(family, seed, number) for number in range(cases) for family in families]
    methods = [wide, *PAPERS] if for_proofs else [*JUDGED, wide, *OTHERS]
    return parse_suite({"methods": methods, "case": tables}, f"stress-{seed}")


def family_of(row: Row) -> str:
    return row.heading.case.rpartition("-")[0]


def is_short(row: Row) -> bool:
    return (row.relative_gap or 0.0) > SHORT


def is_silent(row: Row) -> bool:
    """Whether a row is short, and its message neither doubts the optimum nor owns to a tenth of that loss."""
    message = row.outcome.message
    owned = max(map(float, ESTIMATE.findall(message)), default=0.0)
    return is_short(row) and "local optimum" not in message and 10 * owned < (row.relative_gap or 0.0)


def summary(rows: Iterable[Row]) -> Table:
    lines = []
    for method, own in grouped(_judged(rows), lambda row: row.heading.method).items():
        families = grouped(own, family_of)
        lines += [[method, name, *_counts(group)] for name, group in (*families.items(), ("all", own))]
    header = ["method", "family", "cases", "ok", "declined", "failed", "with a message", "short", "silently short"]
    caption = (
        f"Random cases with default options. A row is short if it is over {SHORT:g} below the best of all rows of its "
        "case, and silently so unless its message says that it may be. The times are those of the ok rows."
    )
    times = ["median solve_s", "longest solve_s"]
    return Table("stress", caption, [*header, *times], lines, dict.fromkeys(times, ".2f"))


def faults(rows: Iterable[Row]) -> Table:
    lines: list[list[Cell]] = [
        [row.heading.case, row.heading.method, row.outcome.status, row.relative_gap, row.outcome.message]
        for row in _judged(rows)
        if is_short(row) or not row.outcome.acceptable
    ]
    header = ["case", "method", "status", "gap", "message"]
    return Table("stress-faults", "The rows that are short, or have failed.", header, lines, {"gap": ".1e"})


def _judged(rows: Iterable[Row]) -> list[Row]:
    return [row for row in rows if row.heading.method in JUDGED]


def _counts(rows: list[Row]) -> list[Cell]:
    ok = [row for row in rows if row.outcome.status == "ok"]
    failed, times = sum(not row.outcome.acceptable for row in rows), [row.outcome.solve_s or 0.0 for row in ok]
    counts = len(rows), len(ok), len(rows) - len(ok) - failed, failed, sum(bool(row.outcome.message) for row in ok)
    return [
        *counts,
        sum(map(is_short, ok)),
        sum(map(is_silent, ok)),
        *([median(times), max(times)] if ok else [None] * 2),
    ]

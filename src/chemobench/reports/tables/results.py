"""results.csv: one line for each case and method, at full precision."""

import csv
import io
import json
from collections.abc import Callable, Iterable, Iterator, Sequence
from operator import attrgetter
from typing import TYPE_CHECKING, Any

from chemobench.reports.formatting import for_spreadsheet
from chemobench.runner.rows import SOLVER_COUNTS, Heading, Row, SolveOutcome

if TYPE_CHECKING:
    import pandas as pd


def field_reader(name: str) -> Callable[[Row], Any]:
    """Return the function that reads a field of a row's heading or outcome, or else a plug-in's own figure."""
    if name in Heading.__annotations__:
        return attrgetter(f"heading.{name}")
    if name in SolveOutcome.__annotations__:
        return attrgetter(f"outcome.{name}")
    return lambda row: row.outcome.columns.get(name)


# The fixed columns. Their order is public, so a new one goes last.
_NAMES = (
    *("case", "problem", "method", "status", "objective", "claimed", "gap", "violation", "pmp_residual", "arcs"),
    *("setup_s", "solve_s", "message", "method_name", "reference", "switch_times", "repeats", "solve_spread_s"),
    *("online_s", "gap_from", "replay_error", *SOLVER_COUNTS, "bound", "proved_gap", "bound_message"),
)
COLUMNS: dict[str, Callable[[Row], Any]] = {name: field_reader(name) for name in _NAMES} | {
    "gap": lambda row: row.gap,
    "switch_times": lambda row: " ".join(map(repr, row.outcome.switch_times)),
    "gap_from": lambda row: row.gap_from or "",
    "message": lambda row: row.message,
    "bound": lambda row: row.proof.bound if row.proof else None,
    "proved_gap": lambda row: row.proved_gap,
    "bound_message": lambda row: row.proof.message if row.proof else "",
}
_TEXT = (
    *("case", "problem", "method", "status", "arcs", "message", "method_name", "switch_times", "gap_from"),
    "bound_message",
)


def result_lines(rows: Sequence[Row]) -> Iterator[list[Any]]:
    """Yield the header and then each row: the fixed columns, the swept keys, and the plug-ins' own figures."""
    swept = list(dict.fromkeys(key for row in rows for key in row.heading.swept))
    extra = list(dict.fromkeys(key for row in rows for key in row.outcome.columns if key not in SOLVER_COUNTS))
    header = list(COLUMNS)
    for name in (*swept, *extra):
        while name in header:
            name += "_"
        header.append(name)
    yield header
    for row in rows:
        yield [
            *(read(row) for read in COLUMNS.values()),
            *(swept_cell(row.heading.swept.get(key)) for key in swept),
            *(row.outcome.columns.get(key) for key in extra),
        ]


def results_frame(rows: Sequence[Row]) -> "pd.DataFrame":
    import pandas as pd

    header, *lines = result_lines(rows)
    swept = {key for row in rows for key in row.heading.swept}
    numbers = [*(name for name in COLUMNS if name not in _TEXT), *header[len(COLUMNS) + len(swept) :]]
    return pd.DataFrame(lines, columns=header).astype(dict.fromkeys(numbers, float))


def with_measured_gaps(frame: "pd.DataFrame") -> "pd.DataFrame":
    """Return the rows as a table shows them: with no gap where there is nothing to measure it from."""
    return frame.assign(gap=frame["gap"].mask(frame["gap_from"] == "itself"))


def as_csv(lines: Iterable[Sequence[Any]]) -> str:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(
        [for_spreadsheet(cell).replace("\r", " ") if isinstance(cell, str) else cell for cell in line] for line in lines
    )
    return text.getvalue()


def swept_cell(value: Any) -> Any:
    return value if value is None or isinstance(value, int | float | str) else json.dumps(value, default=str)

"""Who solved what, and who won."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from statistics import median

from chemobench.reports.formatting import count
from chemobench.runner.gaps import relative_shortfall
from chemobench.runner.rows import STATUSES, Row, grouped

from .bounds import shown_bound, shown_gap
from .results import field_reader
from .table import Cell, Table

TIE = 1e-9  # objectives this close are equal: ten digits are all that is claimed
MIN_TIME = 1e-6  # seconds; a coarse CPU clock may read zero
CHOSEN = "chosen_"  # before the name of a free start or of a constant to optimise, among the columns of a row
_NUMBER = re.compile(r"-?\d[\d.]*(e[-+]?\d+)?")
_ROW_FORMATS = {"gap": ".1e", "claim error": ".1e", "violation": ".0e", "pmp_residual": ".0e", "replay_error": ".0e"}
_TIME_FORMATS = {"setup_s": ".3f", "solve_s": ".3g", "online_s": ".3g", "spread_s": ".1g"}
_DETAILS = ("gap_from", "claimed", "claim error", "violation", "replay_error", "pmp_residual", "setup_s")
_NO_GAP = " A lone ok row with no reference has no gap and no rank."
_PROVED = " No control can pass the bound, so a row is at most its proved_gap from the optimum."


def seconds(row: Row) -> float:
    return max(row.outcome.solve_s or 0.0, MIN_TIME)


@dataclass(frozen=True)
class Standings:
    rows: Sequence[Row]
    solved_gap: float

    @cached_property
    def by_case(self) -> dict[str, list[Row]]:
        return grouped(self.rows, lambda row: row.heading.case)

    @cached_property
    def by_method(self) -> dict[str, list[Row]]:
        return grouped(self.rows, lambda row: row.heading.method)

    @property
    def criterion(self) -> str:
        return (
            f"A row counts as solved if the referee accepts it with a gap of at most {self.solved_gap:g}, "
            "or within the last trusted digit of its reference."
        )

    def solved(self, row: Row) -> bool:
        trusted = 10.0 ** (1 - row.heading.digits) if row.heading.digits else 0.0
        return row.relative_gap is not None and row.relative_gap <= max(self.solved_gap, trusted)

    @cached_property
    def ratios(self) -> dict[str, list[float]]:
        """For each method, its time over the fastest solver's, on each case that it solved (Dolan and Moré)."""
        ratios: dict[str, list[float]] = {method: [] for method in self.by_method}
        for rows in self.by_case.values():
            times = {row.heading.method: seconds(row) for row in rows if self.solved(row)}
            for method, time in times.items():
                ratios[method].append(time / min(times.values()))
        return ratios

    @cached_property
    def ranked(self) -> dict[str, int]:
        """For each method, the cases that it is known to have solved or not: all but those where it stands alone."""
        return {method: sum(row.gap_from != "itself" for row in rows) for method, rows in self.by_method.items()}

    @property
    def has_gaps(self) -> bool:
        return any(row.measured_gap is not None for row in self.rows)

    @property
    def uncontested(self) -> int:
        """How many cases have no reference and one accepted row, which then has nothing to be measured from."""
        return sum(row.gap_from == "itself" for row in self.rows)

    def best(self, case: str, tie: float = TIE) -> list[Row]:
        """Return the rows with the best objective of a case, and those whose gap is at most `tie` larger."""
        scored = [(row.relative_gap or 0.0, row) for row in self.by_case[case] if row.outcome.objective is not None]
        least = min((gap for gap, _ in scored), default=0.0)
        return [row for gap, row in scored if gap <= least + tie]

    @cached_property
    def summary(self) -> Table:
        best = Counter(
            row.heading.method for case in self.by_case for row in self.best(case) if row.gap_from != "itself"
        )
        lines: list[list[Cell]] = []
        for method, rows in self.by_method.items():
            statuses, ratios = Counter(row.outcome.status for row in rows), self.ratios[method]
            gaps = [row.relative_gap for row in rows if row.relative_gap is not None]
            times = [seconds(row) for row in rows if row.outcome.objective is not None]
            figures = (median(gaps) if gaps else None, max(gaps, default=None), median(times) if times else None)
            wins = (len(ratios), best[method], ratios.count(1.0)) if self.ranked[method] else (None, None, None)
            counts = [statuses[status] for status in STATUSES]
            lines.append([method, len(rows), *wins, *counts, *figures])
        formats = {"median gap": ".1e", "worst gap": ".1e", "median solve_s": ".3g"}
        caption = "Methods: the cases that each solved, had the best value on (ties count), and solved fastest."
        header = ["method", "cases", "solved", "best", "fastest", *STATUSES, *formats]
        return Table("summary", caption + _NO_GAP * bool(self.uncontested), header, lines, formats)

    def headline(self) -> str:
        """Say who solved the most cases, and who was fastest most often."""
        solved = {method: len(ratios) for method, ratios in self.ratios.items()}
        fastest = {method: ratios.count(1.0) for method, ratios in self.ratios.items()}
        if self.uncontested and not self.has_gaps:
            return "No method is ranked: give a case a reference, or a second method that solves it."
        if not any(solved.values()):
            return "No method solved a case."
        total = count(len(self.by_case), "case")
        return f"Solved the most: {_leaders(solved, total)}. Fastest most often: {_leaders(fastest, total)}."

    def winners(self) -> Table:
        lines: list[list[Cell]] = []
        for case, rows in self.by_case.items():
            best, fastest = self.best(case), min(filter(self.solved, rows), key=seconds, default=None)
            value = min(best, key=lambda row: row.gap or 0.0).outcome.objective if best else None
            quickest = (fastest.heading.method, fastest.outcome.solve_s) if fastest else (None, None)
            names = ", ".join(row.heading.method for row in best)
            lines.append([case, rows[0].heading.reference, value, names, *quickest])
        header = ["case", "reference", "best objective", "reached by", "fastest to solve it", "solve_s"]
        return Table("winners", "Cases: who had the best value, and who was fastest.", header, lines, _TIME_FORMATS)


def comparison(rows: Sequence[Row], detailed: bool = False) -> Table:
    """Tabulate rows for people. The claim error is how far a method overstates its replayed value."""
    # Of the plug-ins' own figures, a proved bound belongs beside the objective; the rest are in results.csv.
    bounds = sorted({name for row in rows for name in row.outcome.columns if name.endswith("_bound")})
    bounds = [name for name in bounds if not name.startswith(CHOSEN)]
    if not detailed and any(row.proved_gap is not None for row in rows):  # they make room for that of --certify
        bounds = []
    names = ["case", "method", "status", "objective", "gap", "gap_from", "bound", "proved_gap", *bounds, "claimed"]
    names += ["claim error", "solve_s", "online_s", "spread_s", "setup_s", "violation", "replay_error"]
    names += ["pmp_residual", "arcs"]
    readers: dict[str, Callable[[Row], Cell]] = {
        "gap": lambda row: row.measured_gap,
        "gap_from": lambda row: row.gap_from,
        "bound": lambda row: shown_bound(row.proof),
        "proved_gap": lambda row: shown_gap(row.proved_gap),
        "claim error": _claim_error,
        "spread_s": field_reader("solve_spread_s"),
    }
    shown = (name for name in names if detailed or name not in _DETAILS)
    columns = {name: list(map(readers.get(name) or field_reader(name), rows)) for name in shown}
    for name in ("bound", "proved_gap", "spread_s", "replay_error", "online_s"):
        if name in columns and set(columns[name]) <= ({None, 0} if name == "online_s" else {None}):
            del columns[name]
    lines = [list(line) for line in zip(*columns.values(), strict=True)]
    caption = "Results: the referee's objective, its shortfall from the best known value, and CPU seconds."
    caption += _NO_GAP * any(row.gap_from == "itself" for row in rows)
    caption += _PROVED * ("bound" in columns)
    return Table("comparison", caption, list(columns), lines, _ROW_FORMATS | _TIME_FORMATS | {"proved_gap": ".1e"})


def choices(rows: Sequence[Row]) -> Table:
    """Tabulate what the methods chose, a value on each line, since few cases share a name."""
    lines: list[list[Cell]] = [
        [row.heading.case, row.heading.method, name.removeprefix(CHOSEN), value]
        for row in rows
        for name, value in row.outcome.columns.items()
        if name.startswith(CHOSEN)
    ]
    caption = "Chosen values: the free starts and the constants that each method chose."
    return Table("chosen", caption, ["case", "method", "name", "value"], lines)


def remarks(rows: Sequence[Row], limit: int) -> Table:
    """Tabulate the rows' messages, failures first. Within a sweep, those that differ only in numbers come once."""

    def kind(row: Row) -> tuple[int, str, str]:
        message = _NUMBER.sub("", row.message) if row.heading.swept else row.message
        return -STATUSES.index(row.outcome.status), row.heading.method, message

    groups = grouped((row for row in rows if row.message or row.outcome.status != "ok"), kind)
    lines: list[list[Cell]] = []
    for row, *others in (groups[key] for key in sorted(groups, key=lambda key: key[0])):
        cases = row.heading.case + f" and {len(others):,} more" * bool(others)
        lines.append([row.heading.method, row.outcome.status, cases, row.message])
    rest = f" These are the first {limit} of {len(lines):,}; results.csv has them all." if len(lines) > limit else ""
    caption = f"Failures, refusals and remarks, with their reasons.{rest}"
    return Table("remarks", caption, ["method", "status", "case", "message"], lines[:limit])


def _leaders(scores: dict[str, int], total: str) -> str:
    top = max(scores.values())
    return f"{', '.join(method for method, score in scores.items() if score == top)} ({top:,} of {total})"


def _claim_error(row: Row) -> float | None:
    outcome = row.outcome
    if outcome.claimed is None or outcome.objective is None:
        return None
    return relative_shortfall(outcome.claimed, outcome.objective, -outcome.sign, outcome.objective_scale)

"""The judgement of the proved bounds in a campaign: no refereed value may pass one."""

from collections.abc import Iterable
from statistics import median

from chemobench.certification.prove import CONTRADICTED
from chemobench.reports.tables.table import Cell, Table
from chemobench.runner.rows import Row, grouped

from .campaign import family_of

GAP = 1e-3


def is_wrong(row: Row) -> bool:
    """Whether a row passes its bound, or the proof's own control did."""
    proof = row.proof
    return row.beyond_bound or (proof is not None and ((proof.gap or 0.0) < 0 or proof.message == CONTRADICTED))


def summary(rows: Iterable[Row]) -> Table:
    best = _best_rows(rows)
    lines = [[name, *_counts(own)] for name, own in (*grouped(best, family_of).items(), ("all", best))]
    header = ["family", "cases", "with a bound", "on the wrong side", f"within {GAP:g}", "widest gap", "median seconds"]
    caption = "Proved bounds on random cases, each against the best refereed value of any method."
    return Table("stress-proofs", caption, header, lines, {"widest gap": ".1e", "median seconds": ".1f"})


def faults(rows: Iterable[Row]) -> Table:
    lines: list[list[Cell]] = [
        [row.heading.case, gap, row.proof.message if row.proof else ""]
        for row in _best_rows(rows)
        if (gap := _gap(row)) is None or not 0 <= gap <= GAP
    ]
    caption = f"The cases whose best value is not proved to be within {GAP:g} of the optimum."
    return Table("stress-proof-faults", caption, ["case", "proved gap", "message"], lines, {"proved gap": ".1e"})


def _gap(row: Row) -> float | None:
    return min((gap for gap in (row.proved_gap, row.proof.gap if row.proof else None) if gap is not None), default=None)


def _best_rows(rows: Iterable[Row]) -> list[Row]:
    cases = grouped(rows, lambda row: row.heading.case).values()
    return [min(own, key=lambda row: (row.proved_gap is None, row.proved_gap)) for own in cases]


def _counts(rows: list[Row]) -> list[Cell]:
    gaps = [gap for gap in map(_gap, rows) if gap is not None]
    seconds = [row.proof.seconds or 0.0 for row in rows if row.proof and row.proof.bound is not None]
    counts = len(rows), len(seconds), sum(map(is_wrong, rows)), sum(0 <= gap <= GAP for gap in gaps)
    return [*counts, max(gaps, default=None), median(seconds) if seconds else None]

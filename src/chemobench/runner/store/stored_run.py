"""The stored run: what was asked for, and every row and proof that has finished."""

import json
import sqlite3
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import asdict, astuple, dataclass
from pathlib import Path
from typing import Any, Literal

import numpy as np

from chemobench.core import Assumption
from chemobench.errors import InputError
from chemobench.runner.rows import Heading, Row, SolveOutcome, Trace, rank
from chemobench.runner.suite.cases import SOLVED_GAP

from . import database
from .folder import exclusive
from .provenance import CaseFamily, swept_data
from .stored_proofs import CURRENT_PROOFS, StoredProofs

_SCALARS = (
    *("status", "message", "sign", "objective", "claimed", "violation", "pmp_residual", "arcs"),
    *("setup_s", "solve_s", "solve_spread_s", "repeats", "online_s", "replay_error", "objective_scale"),
)
_RESULT = ("case_name", "method", "fingerprint", "run", *_SCALARS, "switch_times", "extra", "trace_names", "trace")
_CURRENT = "plan JOIN result USING (case_name, method, fingerprint)"  # any other result answers an older question

Key = tuple[str, str]  # the case and the method's label


@dataclass(frozen=True)
class About:
    title: str
    summary: str = ""
    study: bool = False
    solved_gap: float = SOLVED_GAP


@dataclass(frozen=True)
class Exhibit:
    """A study's table, figure or note."""

    kind: Literal["table", "figure", "note"]
    name: str
    caption: str
    cells: str | None = None  # a table's header, rows and formats, as JSON
    png: bytes | None = None
    pdf: bytes | None = None


class Store:
    """Each write is one transaction, so the file is whole after a crash at any moment."""

    def __init__(self, folder: Path, connection: sqlite3.Connection) -> None:
        self.folder, self._db, self.proofs = folder, connection, StoredProofs(connection)

    @classmethod
    @contextmanager
    def reading(cls, folder: Path) -> Iterator["Store"]:
        with database.connect(folder) as connection:
            if not database.is_started(connection) or not connection.execute("SELECT 1 FROM about").fetchall():
                raise InputError(f"{folder}: its run was stopped before it stored anything; run it again")
            yield cls(folder, connection)

    @classmethod
    @contextmanager
    def writing(cls, folder: Path, about: About, inputs: Collection[Path] = ()) -> Iterator["Store"]:
        """Claim a folder for a new plan. Its finished rows and proofs stay, to be reused where they still hold."""
        database.check_folder(folder, inputs)
        with exclusive(folder), database.connect(folder, writing=True) as connection:
            database.migrate(connection)
            # Not committed until the first write, so that a report never finds the old plan gone and no new one.
            for table in ("about", "family", "plan", "proof_plan", "exhibit"):
                connection.execute(f"DELETE FROM {table}")
            connection.execute("INSERT INTO about VALUES (?, ?, ?, ?)", astuple(about))
            yield cls(folder, connection)
            connection.commit()

    def plan(
        self, families: Iterable[CaseFamily], rows: Iterable[tuple[Heading, str]], export_traces: bool, fresh: bool
    ) -> set[Key]:
        """Add rows, each with its fingerprint, to the plan. Return those that need no solving."""
        lines = (
            (h.case, h.problem, h.method, h.method_name, h.family, _swept(h), h.reference, h.digits, mark)
            for h, mark in rows
        )
        with self._db as db:
            (before,) = db.execute("SELECT coalesce(max(position), 0) FROM plan").fetchone()
            db.executemany("INSERT INTO family VALUES (NULL, ?)", ([json.dumps(asdict(each))] for each in families))
            db.executemany(f"INSERT INTO plan VALUES (NULL, {'?, ' * 9}{int(export_traces)})", lines)
            if fresh:
                planned = "SELECT case_name, method FROM plan WHERE position > ?"
                db.execute(f"DELETE FROM result WHERE (case_name, method) IN ({planned})", [before])
        whole = "status = 'unsupported' OR violation IS NULL OR trace_names IS NOT NULL OR NOT export_trace"
        settled = f"position > ? AND status NOT IN ('failed', 'timeout') AND ({whole})"
        return set(self._db.execute(f"SELECT case_name, method FROM {_CURRENT} WHERE {settled}", [before]))

    def record_run(self, provenance: Mapping[str, str], run: int | None = None) -> int:
        with self._db as db:
            return db.execute("REPLACE INTO run VALUES (?, ?)", (run, json.dumps(provenance))).lastrowid or 0

    def add_results(self, run: int, results: Iterable[tuple[Key, str, SolveOutcome]]) -> None:
        lines = [(*key, fingerprint, run, *_packed(outcome)) for key, fingerprint, outcome in results]
        marks = ", ".join("?" * len(_RESULT))
        with self._db as db:
            db.executemany(f"REPLACE INTO result ({', '.join(_RESULT)}) VALUES ({marks})", lines)

    def add_exhibit(self, exhibit: Exhibit) -> None:
        with self._db as db:
            db.execute("INSERT INTO exhibit VALUES (NULL, ?, ?, ?, ?, ?, ?)", astuple(exhibit))

    def about(self) -> About:
        title, summary, study, solved_gap = self._db.execute("SELECT * FROM about").fetchone()
        return About(title, summary, bool(study), solved_gap)

    def planned(self) -> int:
        return int(self._db.execute("SELECT count(*) FROM plan").fetchone()[0])

    def rows(self) -> list[Row]:
        """Return the finished rows in the suite's order, without their traces."""
        heading = "case_name, problem, method, method_name, family, swept, reference, digits"
        missing = database.missing_columns(self._db)  # reading never migrates, so that an old run stays as it is
        scalars = ", ".join("NULL" if name in missing else name for name in _SCALARS)
        query = f"SELECT {heading}, switch_times, extra, {scalars} FROM {_CURRENT} ORDER BY position"
        return rank([_unpacked(line) for line in self._db.execute(query)], self.proofs.current())

    def traced(self, exported: bool = False) -> list[Key]:
        """Return the rows that have a trace, or only those whose suite asks for trajectory files."""
        wanted = "trace_names IS NOT NULL AND export_trace >= ?"
        query = f"SELECT case_name, method FROM {_CURRENT} WHERE {wanted} ORDER BY position"
        return self._db.execute(query, [exported]).fetchall()

    def trace(self, case: str, method: str) -> Trace | None:
        query = f"SELECT trace_names, trace FROM {_CURRENT} WHERE case_name = ? AND method = ? AND trace IS NOT NULL"
        for names, blob in self._db.execute(query, (case, method)).fetchall():
            states, controls, width = (json.loads(names)[key] for key in ("states", "controls", "width"))
            return Trace(tuple(states), tuple(controls), np.frombuffer(blob, "<f8").reshape(-1, width))
        return None

    def families(self) -> list[CaseFamily]:
        stored = (json.loads(text) for (text,) in self._db.execute("SELECT description FROM family ORDER BY position"))
        return [CaseFamily(**each | {"assumptions": [Assumption(**a) for a in each["assumptions"]]}) for each in stored]

    def runs(self) -> list[dict[str, str]]:
        """Return the provenance of the last run, and of each earlier one that made a row or a proof still in use."""
        used = f"id IN (SELECT run FROM {_CURRENT}) OR id = (SELECT max(id) FROM run)"
        used += f" OR id IN (SELECT run FROM {CURRENT_PROOFS})" * self.proofs.exist
        query = f"SELECT provenance FROM run WHERE {used} ORDER BY id"
        return [json.loads(text) for (text,) in self._db.execute(query)]

    def exhibits(self) -> list[Exhibit]:
        return [Exhibit(*line[1:]) for line in self._db.execute("SELECT * FROM exhibit ORDER BY position")]


def _swept(heading: Heading) -> str:
    return json.dumps(swept_data(heading.swept))


def _packed(outcome: SolveOutcome) -> tuple[Any, ...]:
    names = blob = None
    if trace := outcome.trace:
        names = json.dumps({"states": trace.states, "controls": trace.controls, "width": trace.values.shape[1]})
        blob = trace.values.astype("<f8").tobytes()
    scalars = [getattr(outcome, name) for name in _SCALARS]
    return *scalars, json.dumps(outcome.switch_times), json.dumps(outcome.columns), names, blob


def _unpacked(line: tuple[Any, ...]) -> tuple[Heading, SolveOutcome]:
    case, problem, method, method_name, family, swept, reference, digits, switch_times, extra, *scalars = line
    heading = Heading(case, problem, method, method_name, family, json.loads(swept), reference, digits)
    named = dict(zip(_SCALARS, scalars, strict=True))
    return heading, SolveOutcome(**named, switch_times=tuple(json.loads(switch_times)), columns=json.loads(extra))

"""The proved bounds of a stored run: at most one for each case."""

import sqlite3
from collections.abc import Iterable, Mapping
from dataclasses import astuple, fields, replace

from chemobench.runner.proof_outcome import ProofOutcome

from . import database

_FIELDS = [each.name for each in fields(ProofOutcome)]
_FIGURES = ", ".join(name for name in _FIELDS if name != "certificate")
CURRENT_PROOFS = "proof_plan JOIN proof USING (case_name, fingerprint)"  # any other is of another problem or code


class StoredProofs:
    def __init__(self, connection: sqlite3.Connection) -> None:
        self._db = connection

    @property
    def exist(self) -> bool:
        """Whether the file has their tables. Reading never migrates, so that an old run stays as it is."""
        return not database.missing_tables(self._db)

    def fingerprints(self) -> dict[str, str]:
        """Return that of each stored proof by its case, whether or not it is current."""
        return dict(self._db.execute("SELECT case_name, fingerprint FROM proof")) if self.exist else {}

    def plan(self, fingerprints: Mapping[str, str]) -> None:
        """Add cases to those whose proofs are shown. The plan of the rows, which follows, commits this."""
        self._db.executemany("INSERT INTO proof_plan VALUES (NULL, ?, ?)", fingerprints.items())

    def planned(self) -> int:
        return int(self._db.execute("SELECT count(*) FROM proof_plan").fetchone()[0]) if self.exist else 0

    def current(self) -> dict[str, ProofOutcome]:
        """Return the finished proofs by case, in the suite's order and without their certificates."""
        query = f"SELECT case_name, {_FIGURES} FROM {CURRENT_PROOFS} ORDER BY position"
        return {case: _unpacked(line) for case, *line in self._db.execute(query)} if self.exist else {}

    def certificate(self, case: str) -> bytes | None:
        found = self._db.execute(f"SELECT certificate FROM {CURRENT_PROOFS} WHERE case_name = ?", [case]).fetchall()
        return found[0][0] if found else None

    def add(self, run: int, proofs: Iterable[tuple[str, str, ProofOutcome]], fresh: bool = False) -> None:
        """Store each case's fingerprint and outcome. A tighter bound on the same problem stays, unless `fresh`."""
        same = f"SELECT {', '.join(_FIELDS)} FROM proof WHERE case_name = ? AND fingerprint = ?"
        replacing = f"REPLACE INTO proof VALUES (?, ?, ?, {', '.join('?' * len(_FIELDS))})"
        with self._db as db:
            for case, fingerprint, outcome in proofs:
                earlier = db.execute(same, (case, fingerprint)).fetchall()
                kept = (
                    outcome.or_tighter(_unpacked(earlier[0])) if earlier and (outcome.failed or not fresh) else outcome
                )
                db.execute(replacing, (case, fingerprint, run, *astuple(kept)))


def _unpacked(line: Iterable[object]) -> ProofOutcome:
    outcome = ProofOutcome(*line)  # type: ignore[arg-type]
    return replace(outcome, failed=bool(outcome.failed))

"""Run a suite: plan its rows and proofs, reuse those that still hold, and store each of the others as it finishes."""

import random
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from chemobench.plugins import PluginFile

from .job import Job
from .rows import SolveOutcome, sample_cases
from .store.fingerprint import PROOF_GUIDE, code_of, engine_code, file_digests, proof_fingerprint, row_fingerprint
from .store.folder import LOG
from .store.provenance import SEED, CaseFamily, describe_environment
from .store.stored_run import Store
from .suite.cases import Case, MethodEntry, Suite
from .workers.pool import Engine, LocalEngine, T
from .workers.worker import Lost

if TYPE_CHECKING:
    from chemobench.certification import ProofOptions

LARGE_SWEEP, SAMPLE = 200, 100  # cases: of a larger sweep, only a sample gets the second replay


@dataclass(frozen=True)
class RunSettings:
    """How to run, as opposed to what."""

    timeout: float | None = None
    repeats: int | None = None  # replaces the suite's own
    fresh: bool = False
    plugin_files: tuple[PluginFile, ...] = ()
    certify: "ProofOptions | None" = None
    certified_cases: Collection[str] | None = None  # by default, all


def proof_options(certify: bool, gap: float | None, time_limit: float | None) -> "ProofOptions | None":
    """Return the options of the proofs, or None if none is wanted. A gap or a time limit implies `certify`."""
    given = {name: value for name, value in (("gap", gap), ("time_limit", time_limit)) if value is not None}
    if not (certify or given):
        return None
    from chemobench.certification import ProofOptions  # late, so that a run with no proof does not wait for it

    return ProofOptions(**given)


class SuiteRun:
    """Making one stores its plan. The proofs come after the rows, so that none competes with a timed solve."""

    def __init__(
        self, suite: Suite, families: Sequence[CaseFamily], store: Store, engine: Engine, settings: RunSettings
    ) -> None:
        self._suite, self._store, self._engine, self._settings = suite, store, engine, settings
        self._repeats = settings.repeats or suite.repeats
        if isinstance(engine, LocalEngine):
            engine.log = store.folder / LOG
        self._plan_proofs()
        self._plan_rows(families)
        self._provenance = describe_environment() | {
            "suite": suite.path.name if suite.path else suite.name,
            "engine": engine.describe(),
            "timeout": f"{settings.timeout:g} s" if settings.timeout else "none",
            "repeats": str(self._repeats),
            "code digest": engine_code().digest,
        }
        if settings.certify:
            self._provenance["proofs"] = f"to a gap of {settings.certify.gap:g}, in {settings.certify.time_limit:g} s"
        self._run = store.record_run(self._provenance)

    def solve_rows(self) -> Iterator[int]:
        """Yield how many rows are stored, whenever more have finished."""
        suite, stored = self._suite, self.reused_rows
        illustrated = set(sample_cases([[case.name for case in cases] for cases in suite.families.values()]))
        confirmed = {case.name for cases in suite.families.values() for case in _replayed_twice(cases)}
        jobs = (
            self._job(
                *(case, entry, fingerprint, files),
                repeats=self._repeats,
                keep_trace=suite.trajectories or case.name in illustrated,
                twice=case.name in confirmed,
            )
            for case, entry, fingerprint, files in self._unsolved
        )
        for done in self._finished(jobs):
            results = [((job.case, job.entry.label), job.fingerprint, _outcome(got)) for job, got in done]
            self._store.add_results(self._run, results)
            yield (stored := stored + len(done))

    def prove_bounds(self) -> Iterator[int]:
        """Yield how many of the wanted proofs are stored, whenever more have finished."""
        if (options := self._settings.certify) is None:
            return
        from .proof_job import ProofJob

        stored = self.reused_proofs
        jobs = (ProofJob(self._job(case, PROOF_GUIDE, mark, files), options) for case, mark, files in self._unproved)
        for done in self._finished(jobs):
            proofs = [(job.guide.case, job.guide.fingerprint, job.outcome(got)) for job, got in done]
            self._store.proofs.add(self._run, proofs, self._settings.fresh)
            yield (stored := stored + len(done))

    def _plan_rows(self, families: Sequence[CaseFamily]) -> None:
        rows = [
            (case, entry, row_fingerprint(case, entry, self._repeats, files), files)
            for case in self._suite.cases
            for entry in case.entries
            for files in [file_digests(case.problem, case.keys, entry)]
        ]
        headings = ((case.heading(entry), fingerprint) for case, entry, fingerprint, _ in rows)
        reused = self._store.plan(families, headings, self._suite.trajectories, self._settings.fresh)
        self._unsolved = [row for row in rows if (row[0].name, row[1].label) not in reused]
        self.rows, self.reused_rows = len(rows), len(reused)

    def _plan_proofs(self) -> None:
        """Plan the proofs that are wanted, and also show each stored one that still holds."""
        options, only, proofs = self._settings.certify, self._settings.certified_cases, self._store.proofs
        wanted = {case.name for case in self._suite.cases if options and (only is None or case.name in only)}
        stored = proofs.fingerprints()
        cases = [
            (case, proof_fingerprint(case, files), files)
            for case in self._suite.cases
            if case.name in wanted or case.name in stored
            for files in [file_digests(case.problem, case.keys, PROOF_GUIDE)]
        ]
        shown = {case.name: mark for case, mark, _ in cases if case.name in wanted or stored[case.name] == mark}
        proofs.plan(shown)
        reusable = {} if self._settings.fresh else proofs.current()
        needed = wanted - {name for name, proof in reusable.items() if options and proof.answers(options)}
        self._unproved = [each for each in cases if each[0].name in needed]
        self.proofs, self.reused_proofs = len(wanted), len(wanted) - len(needed)
        self.outdated_proofs = len(cases) - len(shown)  # stored for another problem or code, and not wanted now

    def _job(self, case: Case, entry: MethodEntry, fingerprint: str, files: tuple[str, ...], **more: Any) -> Job:
        code = None if isinstance(self._engine, LocalEngine) else code_of(case.problem, entry.name)
        question = case.name, case.problem, case.keys, entry, fingerprint
        return Job(*question, plugin_files=self._settings.plugin_files, code=code, files=files, **more)

    def _finished(self, tasks: Iterable[T]) -> Iterator[list[tuple[T, Any]]]:
        for done in self._engine.map(tasks):
            yield done
            if self._provenance["engine"] != self._engine.describe():  # a cluster's machines are known as they answer
                self._provenance["engine"] = self._engine.describe()
                self._store.record_run(self._provenance, self._run)


def _replayed_twice(cases: Sequence[Case]) -> Sequence[Case]:
    return cases if len(cases) <= LARGE_SWEEP else random.Random(SEED).sample(cases, SAMPLE)


def _outcome(result: SolveOutcome | Lost) -> SolveOutcome:
    return SolveOutcome(result.status, result.message) if isinstance(result, Lost) else result

"""Run a suite: plan its rows, reuse those that still hold, and store each of the others as it finishes."""

import random
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from chemobench.plugins import PluginFile

from .job import Job
from .rows import SolveOutcome, sample_cases
from .store.fingerprint import code_of, engine_code, file_digests, row_fingerprint
from .store.folder import LOG
from .store.provenance import SEED, CaseFamily, describe_environment
from .store.stored_run import Store
from .suite.cases import Case, Suite
from .workers.pool import Engine, LocalEngine
from .workers.worker import Lost

LARGE_SWEEP, SAMPLE = 200, 100  # cases: of a larger sweep, only a sample gets the second replay


@dataclass(frozen=True)
class RunSettings:
    """How to run, as opposed to what."""

    timeout: float | None = None
    repeats: int | None = None  # replaces the suite's own
    fresh: bool = False
    plugin_files: tuple[PluginFile, ...] = ()


def run_suite(
    suite: Suite, families: Sequence[CaseFamily], store: Store, engine: Engine, settings: RunSettings
) -> Iterator[int]:
    """Yield how many rows are stored: first those that are reused, and then whenever more have finished."""
    repeats, local = settings.repeats or suite.repeats, isinstance(engine, LocalEngine)
    if isinstance(engine, LocalEngine):
        engine.log = store.folder / LOG
    rows = [(case, each, file_digests(case.problem, case.keys, each)) for case in suite.cases for each in case.entries]
    fingerprints = [row_fingerprint(case, entry, repeats, files) for case, entry, files in rows]
    headings = zip((case.heading(entry) for case, entry, _ in rows), fingerprints, strict=True)
    reused = store.plan(families, headings, suite.trajectories, settings.fresh)
    illustrated = set(sample_cases([[case.name for case in cases] for cases in suite.families.values()]))
    confirmed = {case.name for cases in suite.families.values() for case in _replayed_twice(cases)}
    jobs = (
        Job(
            *(case.name, case.problem, case.keys, entry, fingerprint, repeats),
            keep_trace=suite.trajectories or case.name in illustrated,
            plugin_files=settings.plugin_files,
            code=None if local else code_of(case.problem, entry.name),
            files=files,
            twice=case.name in confirmed,
        )
        for (case, entry, files), fingerprint in zip(rows, fingerprints, strict=True)
        if (case.name, entry.label) not in reused
    )
    provenance = describe_environment() | {
        "suite": suite.path.name if suite.path else suite.name,
        "engine": engine.describe(),
        "timeout": f"{settings.timeout:g} s" if settings.timeout else "none",
        "repeats": str(repeats),
        "code digest": engine_code().digest,
    }
    run, stored = store.record_run(provenance), len(reused)
    yield stored
    for done in engine.map(jobs):
        store.add_results(run, [((job.case, job.entry.label), job.fingerprint, _outcome(got)) for job, got in done])
        stored += len(done)
        if provenance["engine"] != engine.describe():  # a cluster's machines are known only as they answer
            provenance["engine"] = engine.describe()
            store.record_run(provenance, run)
        yield stored


def _replayed_twice(cases: Sequence[Case]) -> Sequence[Case]:
    return cases if len(cases) <= LARGE_SWEEP else random.Random(SEED).sample(cases, SAMPLE)


def _outcome(result: SolveOutcome | Lost) -> SolveOutcome:
    return SolveOutcome(result.status, result.message) if isinstance(result, Lost) else result

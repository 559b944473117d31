"""Reproduce several studies side by side."""

import os
import sys
import traceback
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from chemobench import plugins
from chemobench.errors import InputError
from chemobench.reports.console import progress_bar, say
from chemobench.reports.run_and_report import show_results
from chemobench.reports.stored_results import StoredResults
from chemobench.reports.study import reproduce
from chemobench.runner.store.database import check_folder
from chemobench.runner.store.folder import LOG, exclusive
from chemobench.runner.store.stored_run import Store
from chemobench.runner.workers.pool import LocalEngine
from chemobench.runner.workers.worker import Lost, Signal

from .collection import check_collection, export_collection


@dataclass(frozen=True)
class _StudyTask:
    name: str
    out: Path
    jobs: int
    fresh: bool

    def run(self, tell: Callable[[Signal], None] = lambda signal: None) -> Lost | None:
        try:
            reproduce(plugins.load("study", self.name), self.out, self.jobs, self.fresh)
        except Exception as error:
            with suppress(OSError), (self.out / LOG).open("a", encoding="utf-8") as log:
                traceback.print_exc(file=log)
            return Lost("failed", f"{type(error).__name__}: {error}")
        return None


def reproduce_all(names: Sequence[str], out: Path, jobs: int, fresh: bool) -> bool:
    """Run studies into `out`, print their tables, and tell whether all went well."""
    folders = {name: out / plugins.load("study", name).name for name in names}
    check_collection(out)
    for folder in folders.values():
        check_folder(folder)
    with exclusive(out):
        tasks = [_StudyTask(name, out.resolve(), max(1, jobs // len(names)), fresh) for name in names]
        try:
            with _stdout_to_stderr():
                faults = {names[0]: tasks[0].run()} if len(tasks) == 1 else _side_by_side(tasks, out, jobs)
        except KeyboardInterrupt:
            say("stopped; the same command reuses the rows that have finished")
            raise
        page = export_collection(out)
    verdicts = [_show(name, folder, faults[name]) for name, folder in folders.items()]
    say(f"wrote {page}; the tables and figures are in {', '.join(map(str, folders.values()))}")
    return all(verdicts)


def _side_by_side(tasks: Sequence[_StudyTask], out: Path, jobs: int) -> dict[str, Lost | None]:
    faults: dict[str, Lost | None] = {}
    with LocalEngine(jobs) as engine, progress_bar("studies", len(tasks)) as update:
        engine.log = out / LOG
        for finished in engine.map(tasks, max_batch=1):
            for task, fault in finished:
                faults[task.name] = fault
                say(f"{task.name}: {'stopped' if fault else 'finished'}")
            update(len(faults))
    return faults


def _show(name: str, folder: Path, fault: Lost | None) -> bool:
    print(f"{name}\n{'=' * len(name)}\n")
    acceptable = False
    with suppress(InputError), Store.reading(folder) as store:  # a study that died at once has stored nothing
        run = StoredResults(store)
        show_results(run)
        acceptable = run.acceptable
    if fault:
        say(f"error: the study {name} stopped: {fault.message}; see {folder.parent / LOG}")
    return acceptable and not fault


@contextmanager
def _stdout_to_stderr() -> Iterator[None]:
    """Keep what a solver's native code prints out of the tables."""
    sys.stdout.flush()
    saved = os.dup(1)
    os.dup2(2, 1)
    try:
        yield
    finally:
        sys.stdout.flush()
        os.dup2(saved, 1)
        os.close(saved)

"""Run the command line, in the test's own process or in another, on small suites."""

import csv
import io
import subprocess
import sys
import time
from contextlib import contextmanager, redirect_stderr, redirect_stdout, suppress
from dataclasses import dataclass
from pathlib import Path
from unittest import mock

import psutil

from chemobench import plugins
from chemobench.cli.app import invoke
from chemobench.errors import InputError
from chemobench.runner.store.stored_run import Store
from chemobench.runner.workers.pool import BatchOver, Engine, TaskFinished

DATA = Path(__file__).parent / "data"
UNRULY = DATA / "unruly.py"
PATIENCE = 240  # seconds; the first test of a new installation also compiles the kernels
LEAN_START = """
[[case]]
name = "lean"
problem = "biogas"
growth = { law = "monod", mu_max = 1.2, K = 7.1 }
s_in = 10
d_max = 0.7
x0 = 3
s0 = 2
horizon = 2.5
"""
OPTIMUM = 3.223520801294  # of that case


@dataclass(frozen=True)
class Ended:
    status: int
    out: str
    err: str


def chemobench(*words):
    with redirect_stdout(io.StringIO()) as out, redirect_stderr(io.StringIO()) as err:
        status = invoke([str(word) for word in words])
    return Ended(status, out.getvalue(), err.getvalue())


def read_csv(path):
    with Path(path).open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


@contextmanager
def own_plugins():
    """Forget the plug-ins that a test registers, as the end of a command's process would."""
    blank = {kind: {} for kind in plugins.GROUPS}
    with mock.patch.dict(plugins._registered, blank), mock.patch.object(sys, "path", list(sys.path)):
        yield


def write_suite(folder, methods, more="", cases=LEAN_START, settings=""):
    path = Path(folder) / "suite.toml"
    path.write_text(f"methods = {methods}\n{settings}\n{cases}{more}\n", encoding="utf-8")
    return path


class InProcess(Engine):
    """Saves a test the second that a worker takes to start, and lists what was solved."""

    workers = 1

    def __init__(self):
        self.solved = []

    def describe(self):
        return "the test's own process"

    def submit(self, batch, events):
        for job in batch:
            row = getattr(job, "guide", job)  # a proof is listed under the label "the proof"
            self.solved.append((row.case, row.entry.label))
            events.put(TaskFinished(job, job.run(lambda signal: None)))
        events.put(BatchOver(len(batch), ()))

    def close(self):
        pass


def without_workers(*words):
    """Run a command that solves in this process. Return how it ended, and the rows that it solved."""
    engine = InProcess()
    with (
        own_plugins(),
        mock.patch("chemobench.runner.workers.open_engine", return_value=engine),
        mock.patch("chemobench.runner.job._loaded", set()),
    ):
        return chemobench(*words), engine.solved


@contextmanager
def started(*words, module="chemobench", **options):
    """Start a program, and end it with all of its children when the block ends."""
    piped = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with psutil.Popen([sys.executable, "-m", module, *map(str, words)], **(piped | options)) as process:
        try:
            yield process
        finally:
            with suppress(psutil.Error):
                for each in (*process.children(recursive=True), process):
                    each.kill()


def wait_for(condition):
    deadline = time.monotonic() + PATIENCE
    while not (found := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.1)
    return found


def stored_rows(folder):
    with suppress(InputError), Store.reading(folder) as store:
        return store.rows()
    return []


def all_gone(pids):
    def runs(pid):
        with suppress(psutil.NoSuchProcess):
            return psutil.Process(pid).status() != psutil.STATUS_ZOMBIE

    return not any(map(runs, pids))

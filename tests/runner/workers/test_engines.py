"""Values depend on neither the engine nor the number of jobs."""

import json
import os
import shutil
import subprocess
import sys
from contextlib import ExitStack, suppress

import pytest
from commands import (
    UNRULY,
    InProcess,
    all_gone,
    chemobench,
    own_plugins,
    read_csv,
    started,
    stored_rows,
    wait_for,
    without_workers,
    write_suite,
)

from chemobench.errors import InputError
from chemobench.runner.store.stored_run import Store
from chemobench.runner.workers.pool import BatchOver, TaskFinished

METHODS = '["hjb-fixed-point", { name = "hold", fault = "dice", pause = 0.1 }]'
SWEEP = "sweep = { x0 = [1, 2, 3, 4, 5], s0 = { from = 1, to = 9, count = 4 } }"
TIMES = ("setup_s", "solve_s")


def values(folder):
    return [{key: cell for key, cell in row.items() if key not in TIMES} for row in read_csv(folder / "results.csv")]


def is_planned(folder):
    with suppress(InputError), Store.reading(folder) as store:
        return store.runs()


@pytest.fixture(scope="module")
def sweep(tmp_path_factory):
    """The command that runs a sweep, and the values that this process finds for it."""
    folder = tmp_path_factory.mktemp("sweep")
    command = ("run", write_suite(folder, METHODS, SWEEP), "--plugin", UNRULY, "--no-report")
    assert without_workers(*command, "--out", folder / "out")[0].status == 0
    return command, values(folder / "out")


@own_plugins()
def test_two_jobs_give_the_same_values(sweep, tmp_path):
    command, expected = sweep
    assert chemobench(*command, "--out", tmp_path, "--jobs", 2).status == 0
    assert values(tmp_path) == expected


def test_a_cluster_gives_the_same_values_although_a_worker_is_killed(sweep, tmp_path):
    pytest.importorskip("distributed", reason="needs the extra `cluster`")
    (_, suite, *_), expected = sweep
    # Only the run's machine has the plug-in's folder, and a library that these methods do not use.
    own = tmp_path / "own"
    (own / "cyipopt-9.dist-info").mkdir(parents=True)
    (own / "cyipopt-9.dist-info/METADATA").write_text("Name: cyipopt\nVersion: 9\n")
    shutil.copy(UNRULY, own / "beside.py")
    (own / "mine.py").write_text("import beside\nclass Mine(beside.Hold): name = 'hold'")
    command = ("run", suite, "--plugin", own / "mine.py", "--no-report")
    client = os.environ | {"PYTHONPATH": os.pathsep.join([str(own), *sys.path])}
    contact, out = tmp_path / "scheduler.json", tmp_path / "out"
    local = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    with ExitStack() as stack:

        def dask(role, *words):
            return stack.enter_context(started(*words, *local, module=f"distributed.cli.dask_{role}", **quiet))

        dask("scheduler", "--port", 0, "--scheduler-file", contact)
        address = json.loads(wait_for(lambda: contact.exists() and contact.read_text()))["address"]
        alone = (address, "--nthreads", 1, "--no-nanny", "--local-directory", tmp_path)
        run = stack.enter_context(started(*command, "--out", out, "--scheduler", address, env=client))
        wait_for(lambda: is_planned(out))
        shutil.rmtree(own)
        doomed = dask("worker", *alone)
        assert wait_for(lambda: stored_rows(out))[0].outcome.status == "ok"
        orphans = [each.pid for each in doomed.children(recursive=True)]
        doomed.kill()
        assert orphans
        assert len(stored_rows(out)) < len(expected)
        survivor = dask("worker", *alone)
        wait_for(lambda: run.poll() is not None)
        assert run.returncode == 0, run.stderr.read()
        wait_for(lambda: all_gone(orphans) and not survivor.children())
    assert values(out) == expected
    assert address in json.loads((out / "provenance.json").read_text())["runs"][0]["engine"]


def test_quick_tasks_go_out_in_batches_and_each_comes_back_once():
    class Counting(InProcess):
        def submit(self, batch, events):
            self.solved.append(len(batch))
            for task in batch:
                events.put(TaskFinished(task, -task))
            events.put(BatchOver(len(batch), ()))

    engine = Counting()
    assert [pair for done in engine.map(range(2000)) for pair in done] == [(k, -k) for k in range(2000)]
    assert len(engine.solved) < 20

"""Runs that are interrupted, killed or starved of disk, and methods that hang or crash. The processes are real."""

import signal
import sys
from types import SimpleNamespace

import psutil
import pytest
from commands import (
    PATIENCE,
    UNRULY,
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

from chemobench import plugins
from chemobench.runner.job import Job
from chemobench.runner.suite.reader import read_suite

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="these tests use POSIX signals and limits")


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def hanging_pids(folder):
    diary = folder / "diary"
    return [int(pid) for pid in diary.read_text().split()] if diary.exists() else []


@own_plugins()
def test_no_fault_of_a_method_stops_the_run(tmp_path):
    faults = ("hang", "segfault", "raise", "exit", "print", "overflow", "none")
    methods = ", ".join(f'{{ name = "hold", label = "{each}", fault = "{each}", diary = "diary" }}' for each in faults)
    suite, before = write_suite(tmp_path, f"[{methods}]"), set(psutil.Process().children())

    ended = chemobench("run", suite, "--plugin", UNRULY, "--out", "out", "--timeout", 3, "--no-report")

    rows = {row["method"]: row for row in read_csv("out/results.csv")}
    assert ended.status == 1
    assert [row["status"] for row in rows.values()] == ["timeout", *["failed"] * 3, "ok", "infeasible", "ok"]
    assert all(bool(row["objective"]) == (row["status"] == "ok") for row in rows.values())
    assert "SIGSEGV" in rows["segfault"]["message"]
    assert "ZeroDivisionError: on purpose (unruly.py" in rows["raise"]["message"]
    assert "exit status 7" in rows["exit"]["message"]
    assert "chatter" in (tmp_path / "out/run.log").read_text()
    assert "chatter" not in ended.out
    assert set(psutil.Process().children()) <= before
    assert hanging_pids(tmp_path)
    wait_for(lambda: all_gone(hanging_pids(tmp_path)))


@pytest.mark.parametrize("cue", ["SIGINT", "SIGKILL"])
def test_a_stopped_run_leaves_no_process_and_resumes(tmp_path, cue):
    stuck = '{ name = "hold", label = "stuck", fault = "hang", until = "mended", diary = "diary" }'
    command = ("run", write_suite(tmp_path, f'["hold", {stuck}]'), "--plugin", UNRULY, "--out", "out", "--no-report")
    with started(*command, preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)) as run:
        wait_for(lambda: hanging_pids(tmp_path))
        (finished,) = wait_for(lambda: stored_rows(tmp_path / "out"))
        rival, solved = without_workers(*command)
        assert (rival.status, solved) == (2, [])
        assert "another run is using it" in rival.err
        offspring = [each.pid for each in run.children(recursive=True)]
        run.send_signal(getattr(signal, cue))
        _, err = run.communicate(timeout=PATIENCE)
        assert run.returncode in (130, -signal.SIGKILL)
        assert "Traceback" not in err
        wait_for(lambda: all_gone(offspring))

    shown = chemobench("report", "out", "--no-report")
    assert "1 of 2 rows finished" in shown.err
    assert [row["method"] for row in read_csv("out/results.csv")] == ["hold"]

    (tmp_path / "mended").touch()
    resumed, solved = without_workers(*command)
    assert (resumed.status, solved) == (0, [("lean", "stuck")])
    assert stored_rows(tmp_path / "out")[0].outcome == finished.outcome


def test_a_full_disk_keeps_the_rows_that_were_stored(tmp_path):
    import resource

    sweep = "sweep = { x0 = { from = 1, to = 5, count = 60 } }"
    suite = write_suite(tmp_path, '[{ name = "hold", pause = 0.01 }]', sweep)
    command = ("run", suite, "--plugin", UNRULY, "--out", "out", "--no-report")
    with started(*command) as run:
        wait_for((tmp_path / "out/results.sqlite").exists)
        if not hasattr(run, "rlimit"):
            pytest.skip("this system cannot limit the files of one process")
        run.rlimit(resource.RLIMIT_FSIZE, (200_000, 200_000))  # not its worker, which may have kernels to save
        _, err = run.communicate(timeout=PATIENCE)
    assert run.returncode == 1
    assert "make room" in err
    assert "Traceback" not in err
    kept = stored_rows(tmp_path / "out")
    assert 0 < len(kept) < 60

    resumed, solved = without_workers(*command)
    assert (resumed.status, len(solved)) == (0, 60 - len(kept))
    final = stored_rows(tmp_path / "out")
    assert all(row in final for row in kept)


def test_one_off_work_does_not_count_against_the_time_limit(tmp_path, monkeypatch):
    (tmp_path / "late_library.py").write_text("import signals\nsignals.told.append('its code runs')")
    monkeypatch.syspath_prepend(tmp_path)
    told = []
    monkeypatch.setitem(sys.modules, "signals", SimpleNamespace(told=told))

    def columns(spec):
        told.clear()
        import late_library  # noqa: F401

        return {}

    monkeypatch.setattr(plugins.load("problem", "biogas"), "columns", columns)
    (case,) = read_suite(write_suite(tmp_path, '["singular-feedback"]')).cases
    Job(case.name, case.problem, case.keys, case.entries[0], "").run(told.append)
    finding = creating = ["pause", "resume"]
    assert told == [*finding, *creating, "pause", "its code runs", "resume"]

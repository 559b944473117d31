"""Worker processes on macOS and Windows, whose ways are emulated by the `sitecustomize` files in data/."""

import os
import signal
import sys
import time
from contextlib import contextmanager, suppress

import psutil
import pytest
from commands import DATA, PATIENCE, all_gone, started

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="the emulation is written for Linux")


@contextmanager
def hanging_run(system, timeout):
    """Yield a run whose worker has answered one task and hangs in the next, and that worker with its helper."""
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(map(str, (DATA / system, DATA, *sys.path)))}
    with started(timeout, module="one_worker", env=environment, start_new_session=True) as run:
        assert run.stderr.readline() == "answered\n"
        hanging = [psutil.Process(int(pid)) for pid in run.stderr.readline().split()]
        try:
            yield run, hanging
        finally:
            for each in hanging:
                with suppress(psutil.Error):
                    each.kill()


def end_soon(processes):
    return any(all_gone([each.pid for each in processes]) or time.sleep(0.05) for _ in range(200))


def test_on_macos_a_worker_answers_and_dies_with_its_run():
    with hanging_run("macos", PATIENCE) as (run, hanging):
        run.kill()
        assert end_soon(hanging)


def test_on_windows_ctrl_c_spares_a_worker_and_the_time_limit_kills_its_helper_too():
    with hanging_run("windows", 1.5) as (run, hanging):
        os.killpg(run.pid, signal.SIGINT)  # as a console sends it
        assert "status='timeout'" in run.stderr.readline()
        assert end_soon(hanging)

"""The same workers on a dask.distributed cluster.

Each dask thread keeps a `Worker` process, so a timeout or a crash costs one row and never a dask worker.
"""

import logging
import threading
import uuid
from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from typing import Any

from chemobench.errors import InputError
from chemobench.runner.store.provenance import machine

from .pool import BatchOver, Engine, Events, TaskFinished
from .worker import Lost, Task, Worker

CONNECT_SECONDS = 10
IDLE_SECONDS = 20  # a process ends after this long with no batch, in case its run was killed

_idle: dict[str, list[tuple[Worker, threading.Timer]]] = {}  # in a dask worker: the processes of each run
_idle_lock = threading.Lock()


class ClusterEngine(Engine):
    def __init__(self, address: str, timeout: float | None = None) -> None:
        try:
            import distributed
        except ImportError:
            raise InputError('--scheduler needs dask: install the extra, as in pip install ".[cluster]"') from None
        connect: Any = distributed.Client
        try:
            self._client = connect(address, timeout=CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError, TypeError) as error:
            raise InputError(
                f"--scheduler {address}: no dask scheduler answers ({error}); give the address that it printed"
            ) from None
        self._address, self._timeout, self._run = address, timeout, uuid.uuid4().hex
        self._futures: set[Any] = set()
        self._machines: set[str] = set()
        if not self._threads():
            logging.getLogger("chemobench").warning("%s has no workers yet; waiting for the first", address)

    @property
    def workers(self) -> int:
        """Workers come and go. With none, a batch still waits at the scheduler, so an adaptive cluster grows."""
        return max(1, self._threads())

    def describe(self) -> str:
        return f"dask at {self._address} on {'; '.join(sorted(self._machines)) or 'its workers'}"

    def submit(self, batch: Sequence[Task], events: Events) -> None:
        try:
            # Bound into the function, so that dask does not search the tasks' contents for its own keys.
            future = self._client.submit(partial(_run_batch, self._run, self._timeout, batch), key=uuid.uuid4().hex)
        except Exception as error:
            events.put(self._lost(error))
            return
        self._futures.add(future)
        future.add_done_callback(partial(self._collect, batch, events))

    def close(self) -> None:
        with suppress(Exception):  # the scheduler may have gone; the processes then end by themselves
            if self._client.status == "running":
                self._client.cancel(list(self._futures))
                self._client.run(_close_idle, self._run, callback_timeout=CONNECT_SECONDS)
        self._client.close()

    def _threads(self) -> int:
        try:
            return int(sum(self._client.nthreads().values()))
        except Exception as error:
            raise self._lost(error) from None

    def _collect(self, batch: Sequence[Task], events: Events, future: Any) -> None:
        from distributed import KilledWorker

        self._futures.discard(future)
        try:
            where, results = future.result()
            self._machines.add(where)
        except KilledWorker:
            results = [Lost("failed", "every dask worker that took this row died; check their memory limit")]
        except BaseException as error:  # a cancellation is no `Exception`
            events.put(self._lost(error))
            return
        for task, result in zip(batch, results, strict=False):
            events.put(TaskFinished(task, result))
        events.put(BatchOver(len(results), batch[len(results) :]))

    def _lost(self, error: BaseException) -> ConnectionError:
        return ConnectionError(
            f"the cluster at {self._address} failed ({type(error).__name__}: {error}); "
            "check that its scheduler is up and that its workers have chemobench installed"
        )


def _run_batch(run: str, timeout: float | None, batch: Sequence[Task]) -> tuple[str, list[Any]]:
    from distributed import get_worker

    host: Any = get_worker()
    state = host.state.tasks[host.get_current_task()]
    with _idle_lock:
        worker, timer = _idle[run].pop() if _idle.get(run) else (Worker(timeout), None)
    if timer:
        timer.cancel()
    results = list(worker.run(batch, unwanted=lambda: state.state == "cancelled"))
    timer = threading.Timer(IDLE_SECONDS, _close_idle, [run, worker])
    timer.daemon = True
    with _idle_lock:
        _idle.setdefault(run, []).append((worker, timer))
    timer.start()
    if state.state == "cancelled":
        _close_idle(run, worker)
    return machine(), results


def _close_idle(run: str, only: Worker | None = None) -> None:
    with _idle_lock:
        idle = _idle.pop(run, [])
        if kept := [entry for entry in idle if only not in (None, entry[0])]:
            _idle[run] = kept
    for worker, timer in idle:
        if only in (None, worker):
            timer.cancel()
            worker.close()

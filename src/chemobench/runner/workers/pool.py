"""Distribute tasks among workers in batches, on this machine or on any other engine."""

import threading
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from itertools import islice
from pathlib import Path
from queue import Empty, SimpleQueue
from time import sleep
from typing import Any, NamedTuple, Self, TypeVar

from .worker import Task, Worker

MAX_BATCH = 256  # with the quickest solves, sending a batch then costs under a hundredth of solving it
GATHER_SECONDS = 0.05  # results that come this close together are stored in one transaction
NOTICEABLE_SECONDS = 4.0
MAX_LOG_BYTES = 20_000_000  # a solver that prints in a loop must not fill the disk

T = TypeVar("T", bound=Task)


class TaskFinished(NamedTuple):
    task: Any
    result: Any


class BatchOver(NamedTuple):
    finished: int
    unstarted: Sequence[Any]


Events = SimpleQueue[TaskFinished | BatchOver | Exception]


class Engine(ABC):
    """Runs tasks in worker processes. None of them outlives the `with` block."""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *details: object) -> None:
        self.close()

    @property
    @abstractmethod
    def workers(self) -> int: ...

    @property
    def compiling(self) -> bool:
        """Whether a worker is known to be held up by one-off work."""
        return False

    @abstractmethod
    def describe(self) -> str: ...

    @abstractmethod
    def submit(self, batch: Sequence[Task], events: Events) -> None:
        """Start a batch. Report each result, and then the end of the batch or a fault of the engine."""

    @abstractmethod
    def close(self) -> None: ...

    def map(self, tasks: Iterable[T], max_batch: int = MAX_BATCH) -> Iterator[list[tuple[T, Any]]]:
        """Yield tasks with their results, or with `Lost`, as they finish. Quick tasks go out in growing batches."""
        events, fresh, returned = Events(), iter(tasks), deque[T]()
        size, under_way = 1, 0
        while True:
            while under_way < 2 * self.workers:  # one batch waits behind each, so that no worker idles
                batch = [returned.popleft() for _ in range(min(size, len(returned)))] or list(islice(fresh, size))
                if not batch:
                    break
                self.submit(batch, events)
                under_way += 1
            if not under_way:
                return
            arrived = _gather(events)
            yield [(event.task, event.result) for event in arrived if isinstance(event, TaskFinished)]
            for event in arrived:
                if isinstance(event, Exception):
                    raise event
                if isinstance(event, BatchOver):
                    under_way -= 1
                    returned.extend(event.unstarted)
                    size = min(max_batch, event.finished if event.unstarted else max(size, 4 * event.finished))


def _gather(events: Events) -> list[TaskFinished | BatchOver | Exception]:
    """Wait briefly for events; never for ever, since Ctrl-C does not interrupt a wait on every system."""
    try:
        first = events.get(timeout=1)
    except Empty:
        return []
    sleep(GATHER_SECONDS)
    return [first, *(events.get() for _ in range(events.qsize()))]


class LocalEngine(Engine):
    """Processes on this machine, each with one BLAS thread. What they print goes to `log`."""

    def __init__(self, jobs: int = 1, timeout: float | None = None, start_now: int = 0) -> None:
        self.log: Path | None = None
        self._jobs, self._timeout = jobs, timeout
        self._workers: list[Worker] = []
        self._inbox: SimpleQueue[tuple[Sequence[Task], Events] | None] = SimpleQueue()
        self._logged = 0
        for _ in range(min(start_now, jobs)):
            self._add_worker().start()

    @property
    def workers(self) -> int:
        return self._jobs

    @property
    def compiling(self) -> bool:
        return any(worker.paused_seconds > NOTICEABLE_SECONDS for worker in self._workers)

    def describe(self) -> str:
        return f"{self._jobs} local process{'es' * (self._jobs > 1)}"

    def submit(self, batch: Sequence[Task], events: Events) -> None:
        if len(self._workers) < self._jobs:
            self._add_worker()
        self._inbox.put((batch, events))

    def close(self) -> None:
        for worker in self._workers:
            worker.close()
            self._inbox.put(None)

    def _add_worker(self) -> Worker:
        worker = Worker(self._timeout, self._write_log)
        self._workers.append(worker)
        threading.Thread(target=self._feed, args=(worker,), daemon=True).start()
        return worker

    def _feed(self, worker: Worker) -> None:
        for batch, events in iter(self._inbox.get, None):
            try:
                finished = 0
                for finished, result in enumerate(worker.run(batch), start=1):
                    events.put(TaskFinished(batch[finished - 1], result))
                events.put(BatchOver(finished, batch[finished:]))
            except Exception as error:  # it is raised in the run's own thread
                events.put(error)

    def _write_log(self, text: bytes) -> None:
        if self.log and self._logged < MAX_LOG_BYTES:
            self._logged += len(text)
            with suppress(OSError), self.log.open("ab") as file:
                file.write(text)

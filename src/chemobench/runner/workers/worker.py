"""A process that runs tasks, and that can be ended at any moment without harm to the run."""

import math
import os
import pickle
import signal
import subprocess
import threading
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from time import monotonic
from typing import Any, Literal, Protocol

from chemobench.runner.store.folder import LOG

from .process import WorkerProcess

ONE_OFF_LIMIT = 900.0  # seconds for imports and the compiling of kernels, which a time limit does not count
WATCH_SECONDS = 0.05
ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS", "NUMBA_NUM_THREADS"), "1"
)

Signal = Literal["pause", "resume", "restart"]  # what a task may tell the clock of its time limit


class Task(Protocol):
    """One that has a `time_limit`, in seconds, is held to that in place of the worker's timeout."""

    def run(self, tell: Callable[[Signal], None]) -> Any: ...


@dataclass(frozen=True)
class Lost:
    """Stands for the result of a task that gave none."""

    status: Literal["failed", "timeout"]
    message: str


class _Clock:
    """The wall-clock time that a task has left."""

    def __init__(self, limit: float) -> None:
        self.limit = self._left = limit
        self._deadline = math.inf
        self.paused_at: float | None = None

    def tell(self, signal: Signal | Literal["end"]) -> None:
        now = monotonic()
        self.paused_at = now if signal == "pause" else None
        if signal == "pause":
            self._left, self._deadline = self._deadline - now, now + max(ONE_OFF_LIMIT, self.limit)
        else:
            self._deadline = now + {"resume": self._left, "restart": self.limit, "end": math.inf}[signal]

    @property
    def expired(self) -> bool:
        return monotonic() > self._deadline


class Worker:
    """Runs one batch at a time. After a crash or a timeout, the next batch gets a new process."""

    def __init__(self, timeout: float | None = None, log: Callable[[bytes], None] | None = None) -> None:
        self._timeout, self._log = timeout or math.inf, log
        self._clock = _Clock(self._timeout)
        self._process: WorkerProcess | None = None
        self._closed = False
        self._lock = threading.RLock()

    @property
    def paused_seconds(self) -> float:
        """How long the one-off work under way has taken."""
        since = self._clock.paused_at
        return 0.0 if since is None else monotonic() - since

    def start(self) -> WorkerProcess:
        with self._lock:
            if self._closed:
                raise EOFError("the worker is closed")
            if self._process is None:
                self._process = WorkerProcess(ONE_THREAD, capture_stderr=self._log is not None)
                if self._log:
                    threading.Thread(target=_copy, args=(self._process.popen, self._log), daemon=True).start()
            return self._process

    def run(self, batch: Sequence[Task], unwanted: Callable[[], bool] = lambda: False) -> Iterator[Any]:
        """Yield the results of the first tasks of a batch, at least one, as they come. The others are not started."""
        over, answered = threading.Event(), 0
        self._clock.tell("end")
        threading.Thread(target=self._watch, args=(over, unwanted), daemon=True).start()
        try:
            for result in self._exchange(batch):
                answered += 1
                yield result
        except (EOFError, OSError, ValueError, pickle.UnpicklingError):  # ValueError: `close` has shut the pipe
            expired, code = self._clock.expired, self._discard()
            if answered < len(batch):
                yield _timed_out(self._clock.limit) if expired else _crashed(code)
        finally:
            over.set()

    def close(self) -> None:
        """End the process for good. Another thread may be in `run`."""
        with self._lock:
            self._closed = True
        self._discard()

    def _exchange(self, batch: Sequence[Task]) -> Iterator[Any]:
        if self._process and self._process.popen.poll() is not None:  # it died while idle, through no task's fault
            self._discard()
        process = self.start()
        requests, replies = process.popen.stdin, process.popen.stdout
        assert requests and replies
        if process.pid is None:
            process.pid = pickle.load(replies)
        pickle.dump(batch, requests)
        requests.flush()
        limits = (getattr(task, "time_limit", self._timeout) for task in batch)
        self._clock.limit = next(limits)
        while (message := pickle.load(replies)) != "end":
            if self._clock.expired:  # an answer that comes late is no success either
                raise EOFError
            if isinstance(message, tuple):
                self._clock.limit = next(limits, self._clock.limit)
                self._clock.tell("restart")
                yield message[0]
            else:
                self._clock.tell(message)
        self._clock.tell("end")

    def _watch(self, over: threading.Event, unwanted: Callable[[], bool]) -> None:
        while not over.wait(WATCH_SECONDS):
            with self._lock:
                if self._process and (self._clock.expired or unwanted()):
                    self._process.kill()

    def _discard(self) -> int:
        """End the process, wait for it, and return its exit status."""
        with self._lock:
            process, self._process = self._process, None
            return process.end() if process else 0


def _timed_out(limit: float) -> Lost:
    return Lost("timeout", f"stopped at the time limit of {limit:g} s; raise --timeout, or ease the options")


def _crashed(code: int) -> Lost:
    number = -code if code < 0 else code - 128
    name = next((each.name for each in signal.Signals if each == number), None)
    if name is None:
        return Lost("failed", f"the worker process ended with exit status {code}; its last output is in {LOG}")
    cause = "it may have run out of memory" if name == "SIGKILL" else f"{LOG} has its traceback"
    return Lost("failed", f"the worker process crashed with signal {name} ({signal.strsignal(number)}); {cause}")


def _copy(process: subprocess.Popen[bytes], log: Callable[[bytes], None]) -> None:
    assert process.stderr
    with process.stderr:
        while chunk := os.read(process.stderr.fileno(), 65_536):
            log(chunk)

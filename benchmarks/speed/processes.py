"""Run a command to its end, and measure it from outside."""

import itertools
import os
import subprocess
import tempfile
import threading
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from time import perf_counter

import psutil

from chemobench.runner.worker import ONE_THREAD

SAMPLE_SECONDS = 0.05  # between looks at the memory
CLOSE_LOOKS = 20  # shared pages are counted at one look in so many, for that takes milliseconds


@dataclass(frozen=True)
class Finished:
    wall_s: float
    peak_mb: float  # resident memory, summed over the process and its descendants
    largest_mb: float  # that of the largest of them
    fault: str  # empty if it ended with status 0
    timed_out: bool
    in_use_mb: float = 0.0  # the same sum, with the pages that they share counted once


def run_command(command: Sequence[str | Path], limit: float, variables: Mapping[str, str] | None = None) -> Finished:
    """Run a command for at most `limit` seconds. Its temporary files go with it."""
    with tempfile.TemporaryDirectory() as scratch, tempfile.TemporaryFile("w+", errors="replace") as output:
        environment = {**os.environ, **ONE_THREAD, "TMPDIR": scratch, **(variables or {})}
        began = perf_counter()
        child = subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=output, stderr=output, env=environment)
        watch = _Watch(child.pid, began + limit)
        watch.start()
        try:
            child.wait()
            wall_s = perf_counter() - began
        finally:
            watch.done.set()
            watch.join()
            if child.poll() is None:  # Ctrl-C
                watch.end_family()
                child.wait()
        output.seek(0)
        last = [line.strip() for line in output if line.strip()][-1:]
    fault = f"exit status {child.returncode}: {''.join(last)[:200]}" if child.returncode else ""
    fault = f"stopped after {limit:g} s" if watch.expired else fault
    return Finished(wall_s, watch.peak / 1e6, watch.largest / 1e6, fault, watch.expired, watch.in_use / 1e6)


class _Watch(threading.Thread):
    """Samples the memory and keeps the deadline, so that the caller can wait for the exact end."""

    def __init__(self, pid: int, deadline: float) -> None:
        super().__init__(daemon=True)
        self.done, self.peak, self.largest, self.expired = threading.Event(), 0, 0, False
        self.in_use = 0
        self._process, self._deadline = psutil.Process(pid), deadline

    def run(self) -> None:
        for look in itertools.count():
            if self.done.wait(SAMPLE_SECONDS):
                return
            with suppress(psutil.Error):
                sizes = [each.memory_info().rss for each in self._family()]
                self.peak, self.largest = max(self.peak, sum(sizes)), max(self.largest, *sizes)
                if look % CLOSE_LOOKS == 0 and len(sizes) > 1:
                    sizes = [getattr(info := each.memory_full_info(), "pss", info.rss) for each in self._family()]
                    self.in_use = max(self.in_use, sum(sizes))
                self.in_use = max(self.in_use, self.largest)
            if perf_counter() > self._deadline:
                self.expired = True
                self.end_family()

    def end_family(self) -> None:
        with suppress(psutil.Error):
            for each in self._family():
                with suppress(psutil.Error):
                    each.kill()

    def _family(self) -> list[psutil.Process]:
        return [self._process, *self._process.children(recursive=True)]

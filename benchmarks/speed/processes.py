"""Run a command to its end, and measure it from outside."""

import itertools
import os
import subprocess
import tempfile
from collections.abc import Mapping, Sequence
from concurrent import futures
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from time import perf_counter

import psutil

from chemobench.runner.workers.worker import ONE_THREAD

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
        process, peak, largest, in_use = psutil.Process(child.pid), 0, 0, 0
        with futures.ThreadPoolExecutor(1) as waiter:  # a thread sees the exact end, while this one samples
            ended = waiter.submit(lambda: (child.wait(), perf_counter()))
            try:
                for look in itertools.count():
                    if futures.wait([ended], SAMPLE_SECONDS).done or perf_counter() > began + limit:
                        break
                    with suppress(psutil.Error):
                        sizes = [each.memory_info().rss for each in _family(process)]
                        peak, largest = max(peak, sum(sizes)), max(largest, *sizes)
                        if look % CLOSE_LOOKS == 0 and len(sizes) > 1:
                            infos = [each.memory_full_info() for each in _family(process)]
                            in_use = max(in_use, sum(getattr(info, "pss", info.rss) for info in infos))
            finally:  # on Ctrl-C too
                for each in _family(process) if (timed_out := not ended.done()) else ():
                    with suppress(psutil.Error):
                        each.kill()
        output.seek(0)
        last = [line.strip() for line in output if line.strip()][-1:]
    fault = f"exit status {child.returncode}: {''.join(last)[:200]}" if child.returncode else ""
    fault = f"stopped after {limit:g} s" if timed_out else fault
    return Finished(ended.result()[1] - began, peak / 1e6, largest / 1e6, fault, timed_out, max(in_use, largest) / 1e6)


def _family(process: psutil.Process) -> list[psutil.Process]:
    with suppress(psutil.Error):
        return [process, *process.children(recursive=True)]
    return [process]

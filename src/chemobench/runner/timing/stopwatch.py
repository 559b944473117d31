"""CPU time that sets one-off work aside: imports, and the compiling or loading of kernels."""

import os
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from importlib.machinery import ModuleSpec
from time import perf_counter, process_time
from types import ModuleType
from typing import Any, NamedTuple

from numba.core import event

from chemobench.runner.workers.worker import Signal

_KERNEL_WORK = "numba:compiler_lock"  # numba holds this lock both to compile and to load from its cache
COARSE_TICK, MAX_TICK = 1e-3, 0.05  # seconds; the CPU clock of Windows ticks every 0.0156


class Reading(NamedTuple):
    """The clocks at one moment, in seconds. `cpu` and `wall` leave out the one-off work."""

    cpu: float
    wall: float
    one_off: float

    def since(self, earlier: "Reading") -> float:
        """Return the CPU seconds between two readings. Within a tick of a coarse clock, the wall clock tells more."""
        cpu, tick = self.cpu - earlier.cpu, _tick()
        return max(min(self.wall - earlier.wall, cpu + tick), cpu - tick, 0.0)


def _cpu_seconds() -> float:
    """Count all threads, and the child processes that have ended, such as an outside solver."""
    times = os.times()
    return process_time() + times.children_user + times.children_system


@cache
def _tick() -> float:
    """Measure the step of the CPU clock, which Windows understates. A step under `COARSE_TICK` counts as zero."""
    first, deadline = process_time(), perf_counter() + MAX_TICK
    while (step := process_time() - first) == 0 and perf_counter() < deadline:
        pass
    return step if COARSE_TICK < step < MAX_TICK else 0.0


class Stopwatch(event.Listener):  # type: ignore[misc]
    """Inside `with`, it notices one-off work as a listener to numba and as the first finder of `sys.meta_path`.

    `tell` lets a time limit stop for that work as well.
    """

    def __init__(self, tell: Callable[[Signal], None] = lambda signal: None) -> None:
        self.tell = tell
        self._cpu_aside = self._wall_aside = 0.0
        self._depth = 0
        self._paused_at = (0.0, 0.0)
        _tick()  # measured now, off the clock

    def __enter__(self) -> "Stopwatch":
        sys.meta_path.insert(0, self)
        event.register(_KERNEL_WORK, self)
        return self

    def __exit__(self, *details: object) -> None:
        event.unregister(_KERNEL_WORK, self)
        sys.meta_path.remove(self)

    def read(self) -> Reading:
        return Reading(_cpu_seconds() - self._cpu_aside, perf_counter() - self._wall_aside, self._cpu_aside)

    @contextmanager
    def one_off(self) -> Iterator[None]:
        self.on_start()
        try:
            yield
        finally:
            self.on_end()

    def on_start(self, cause: object = None) -> None:
        self._depth += 1
        if self._depth == 1:
            self._paused_at = _cpu_seconds(), perf_counter()
            self.tell("pause")

    def on_end(self, cause: object = None) -> None:
        self._depth -= 1
        if self._depth == 0:
            self.tell("resume")
            self._cpu_aside += _cpu_seconds() - self._paused_at[0]
            self._wall_aside += perf_counter() - self._paused_at[1]

    def find_spec(self, name: str, path: Sequence[str] | None, target: ModuleType | None = None) -> ModuleSpec | None:
        """Ask the other finders, and arrange that the module which they find is loaded off the clock."""
        if self._depth:  # the clock stands already, as it does when the loop below comes to this finder
            return None
        with self.one_off():
            specs = (each.find_spec(name, path, target) for each in sys.meta_path if hasattr(each, "find_spec"))
            spec = next(filter(None, specs), None)
        if spec and hasattr(spec.loader, "exec_module"):  # a namespace package has no loader yet, and no code
            spec.loader = _OffClockLoader(spec.loader, self)  # type: ignore[assignment]
        return spec


class _OffClockLoader:
    """Stands in for a module's loader, and gives its place back before the module's code runs."""

    def __init__(self, loader: Any, watch: Stopwatch) -> None:
        self._loader, self._watch = loader, watch

    def __getattr__(self, name: str) -> Any:  # for a caller of `importlib.util.find_spec`, such as `pkgutil.get_data`
        return getattr(object.__getattribute__(self, "_loader"), name)

    def create_module(self, spec: ModuleSpec) -> Any:
        with self._watch.one_off():  # an extension module's library is loaded here
            return self._loader.create_module(spec)

    def exec_module(self, module: ModuleType) -> None:
        for holder, name in ((module, "__loader__"), (getattr(module, "__spec__", None), "loader")):
            if getattr(holder, name, None) is self:
                setattr(holder, name, self._loader)
        with self._watch.one_off():
            self._loader.exec_module(module)

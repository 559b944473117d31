"""CPU time that sets one-off work aside: imports, and the compiling or loading of kernels."""

import builtins
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from importlib.util import resolve_name
from time import process_time
from typing import Any

from numba.core import event

from .worker import Signal

_KERNEL_WORK = "numba:compiler_lock"  # numba holds this lock both to compile and to load from its cache


class Stopwatch(event.Listener):  # type: ignore[misc]
    """Inside `with`, it notices one-off work wherever it happens. `tell` lets a time limit stop for it as well."""

    def __init__(self, tell: Callable[[Signal], None] = lambda signal: None) -> None:
        self.tell = tell
        self._set_aside = 0.0
        self._depth = 0
        self._paused_at = 0.0

    def __enter__(self) -> "Stopwatch":
        self._plain_import, builtins.__import__ = builtins.__import__, self._import
        event.register(_KERNEL_WORK, self)
        return self

    def __exit__(self, *details: object) -> None:
        event.unregister(_KERNEL_WORK, self)
        builtins.__import__ = self._plain_import

    def read(self) -> float:
        """Return the CPU seconds of this process, less the one-off work."""
        return process_time() - self._set_aside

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
            self._paused_at = process_time()
            self.tell("pause")

    def on_end(self, cause: object = None) -> None:
        self._depth -= 1
        if self._depth == 0:
            self.tell("resume")
            self._set_aside += process_time() - self._paused_at

    def _import(self, name: str, globals: Any = None, locals: Any = None, fromlist: Any = (), level: int = 0) -> Any:
        if self._depth or _is_loaded(name, globals, fromlist, level):
            return self._plain_import(name, globals, locals, fromlist, level)
        with self.one_off():
            return self._plain_import(name, globals, locals, fromlist, level)


def _is_loaded(name: str, globals: Any, fromlist: Any, level: int) -> bool:
    """Whether an import has nothing to load. `from scipy import optimize` may load the second even so."""
    module = sys.modules.get(resolve_name("." * level + name, (globals or {}).get("__package__")))
    return module is not None and all(each in vars(module) for each in fromlist or ())

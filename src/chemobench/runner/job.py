"""One row's work, as a worker does it."""

import platform
import random
import traceback
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from time import process_time
from typing import Any, NamedTuple, TypeVar

import numpy as np

from chemobench import plugins
from chemobench.core import Problem, ProblemSpec
from chemobench.errors import InputError
from chemobench.plugins import PluginFile

from .attempt import describe_fault, guarded_attempt
from .rows import SolveOutcome
from .store.fingerprint import Code, check_files, code_of
from .store.provenance import SEED
from .suite.cases import MethodEntry, own_columns
from .timing.stopwatch import Stopwatch
from .workers.worker import Lost, Signal

_loaded: set[object] = set()  # the plug-ins that this process has imported

T = TypeVar("T")


class BuiltCase(NamedTuple):
    spec: ProblemSpec
    problem: Problem
    watch: Stopwatch  # which is running
    import_s: float  # the CPU time that the method's import took


@dataclass(frozen=True)
class Job:
    case: str
    problem: str
    keys: Mapping[str, Any]
    entry: MethodEntry
    fingerprint: str
    repeats: int = 1
    keep_trace: bool = True
    plugin_files: tuple[PluginFile, ...] = ()
    code: Code | None = None  # what another machine must have too
    files: tuple[str, ...] = ()  # the digests of the files that the problem and the method require
    twice: bool = True  # whether the referee makes its second replay

    def run(self, tell: Callable[[Signal], None]) -> SolveOutcome:
        got = self.guarded(tell, self._solve)
        return SolveOutcome(got.status, got.message) if isinstance(got, Lost) else got

    def guarded(self, tell: Callable[[Signal], None], work: Callable[[BuiltCase], T]) -> T | Lost:
        """Build the case, and do the `work` on it. A fault in either is returned."""
        try:
            import_s = self._load(watch := Stopwatch(tell))
            if self.files:
                with watch.one_off():
                    check_files(self.problem, self.keys, self.entry, self.files)
            with watch:  # building a problem may load kernels too
                spec = plugins.load("problem", self.problem)(**self.keys)
                problem = spec.build()
                # Even a method that draws from these gives the same values on any engine.
                random.seed(SEED)
                np.random.seed(SEED)  # noqa: NPY002
                return work(BuiltCase(spec, problem, watch, import_s))
        except InputError as error:
            return Lost("failed", str(error))
        except Exception as error:
            self._log(error)
            return Lost("failed", describe_fault(error))

    def _solve(self, case: BuiltCase) -> SolveOutcome:
        tried = guarded_attempt(case.problem, self.entry.method(), self.repeats, case.watch, self.twice)
        if tried.error:
            self._log(tried.error)
        if case.import_s and tried.setup_s is not None:
            tried = replace(tried, setup_s=tried.setup_s + case.import_s)
        return SolveOutcome.of(case.problem, tried, own_columns(case.spec), self.keep_trace)

    def _load(self, watch: Stopwatch) -> float:
        """Import the plug-ins, and return the CPU time that the method's import took."""
        if (needed := (self.problem, self.entry.name, self.plugin_files)) in _loaded:
            return 0.0
        with watch.one_off():
            began = process_time()
            for file in self.plugin_files:
                file.load()
            plugins.load("method", self.entry.name)
            seconds = process_time() - began
            plugins.load("problem", self.problem)
            found = self.code.differences(code_of(self.problem, self.entry.name)) if self.code else []
        if found:
            raise InputError(f"{'; '.join(found)}; install the same on {platform.node()} as on the run's machine")
        _loaded.add(needed)
        return seconds

    def _log(self, error: BaseException) -> None:
        print(f"{self.entry.label} on {self.case}:", "".join(traceback.format_exception(error)), sep="\n")

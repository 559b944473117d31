"""One solver with one setting, in a new process, with every control refereed."""

import json
import math
import sys
import tempfile
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from statistics import median
from typing import Any, NamedTuple

import numpy as np

from chemobench.core import OpenLoop, Problem
from chemobench.reactors.fed_batch.model import FedBatchReactor
from chemobench.referee import Verdict, judge

from .cases import NEW_K, TimedCase
from .processes import run_command
from .solvers import Peer

COMPILE_SECONDS = 900  # the limit for a process that may have to compile the kernels


@dataclass(frozen=True)
class CaseTiming:
    """The later solves of one case."""

    case: str
    status: str
    message: str = ""
    solve_s: float = math.nan  # the median of its rounds
    objective: float | None = None
    claimed: float | None = None
    gap: float = math.inf  # the size of the relative difference from the optimum


@dataclass(frozen=True)
class Timing:
    solver: str
    problem: str
    setting: str
    scores: tuple[CaseTiming, ...]
    import_s: float = math.nan  # starting Python and importing the solver
    first_s: float = math.nan  # after that: building the model and solving the first case
    peak_mb: float = math.nan
    wall_s: float = math.nan

    @property
    def solve_s(self) -> float:
        return _median([score.solve_s for score in self.scores])

    @property
    def worst_gap(self) -> float:
        return max(score.gap for score in self.scores)

    @property
    def fault(self) -> str:
        return next((f"{each.case}: {each.message}" for each in self.scores if each.status != "ok"), "")

    def without(self, cases: Collection[str]) -> "Timing":
        return replace(self, scores=tuple(score for score in self.scores if score.case not in cases))


class _Launch(NamedTuple):
    solver: str
    label: str  # of the setting
    command: list[str]
    setting: Mapping[str, object]
    variables: Mapping[str, str] | None


def try_method(
    name: str, cases: Sequence[TimedCase], limit: float, first_only: bool = False, renew: Sequence[str] = NEW_K
) -> Timing:
    """Time one of our methods with its default options."""
    return _time(_ours(name), cases, limit, renew, first_only)


def precompile(name: str, cases: Sequence[TimedCase], variables: Mapping[str, str] | None = None) -> Timing:
    """Leave a method's compiled kernels in the cache, as its first use after an installation does."""
    return _time(_ours(name)._replace(variables=variables), cases, COMPILE_SECONDS, (), first_only=True)


def try_peer(
    peer: Peer, size: int, cases: Sequence[TimedCase], environments: Path, limit: float, renew: Sequence[str] = NEW_K
) -> Timing:
    command = [str(peer.python(environments)), "-m", f"peers.{peer.script}"]
    setting, variables = {"size": size, "ipopt": peer.ipopt}, {"PYTHONPATH": str(Path(__file__).parent)}
    return _time(_Launch(peer.name, f"{size} {peer.unit}", command, setting, variables), cases, limit, renew, False)


def referee(problem: Problem, readings: Sequence[Mapping[str, Any]]) -> Verdict:
    """Return the best verdict on the readings of a peer's control."""
    verdicts = [judge(problem, _control(problem, each["breaks"], np.array(each["values"]))) for each in readings]
    return max(verdicts, key=lambda each: -math.inf if each.objective is None else problem.sign * each.objective)


def _ours(name: str) -> _Launch:
    return _Launch(name, "defaults", [sys.executable, "-m", f"{__package__}.ours", name], {}, None)


def _control(problem: Problem, breaks: list[float], values: Any) -> OpenLoop:
    control = OpenLoop.interpolate(breaks, [0.0, 1.0][: values.shape[1]], values)
    if not isinstance(problem.reactor, FedBatchReactor):
        return control
    # A mesh's error may leave V or s just off the target. So that this costs time and not the whole row, the clock is
    # stretched until the tank is exactly full, and the pump then stays off.
    stretch = (problem.reactor.v_max - problem.start[1]) / (np.diff(breaks) @ values.mean(axis=1))
    return OpenLoop(stretch * control.breaks, control.coefficients).then_holding(0.0)


def _time(launch: _Launch, cases: Sequence[TimedCase], limit: float, renew: Sequence[str], first_only: bool) -> Timing:
    solver, label, command, setting, variables = launch
    with tempfile.TemporaryDirectory() as scratch:
        job, output = Path(scratch, "job.json"), Path(scratch, "records.jsonl")
        blind = [{"name": case.name, "problem": case.problem, "keys": case.keys} for case in cases]
        job.write_text(json.dumps({"cases": blind, "setting": setting, "renew": renew, "first_only": first_only}))
        output.touch()
        finished = run_command([*command, job, output], limit, variables)
        records = [json.loads(line) for line in output.read_text().split("\n")[:-1]]
    first, later = records[0] if records else {}, records if first_only else records[1:]
    missing = "timeout" if finished.timed_out else "failed", finished.fault
    by_case = [(case, [each for each in later if each["case"] == case.name]) for case in cases]
    scores = tuple(_score(case, own) if own else CaseTiming(case.name, *missing) for case, own in by_case)
    first_s = first.get("setup_s", math.nan) + first.get("solve_s", math.nan)
    costs = first.get("import_s", math.nan), first_s, finished.peak_mb
    return Timing(solver, cases[0].problem, label, scores, *costs, finished.wall_s)


def _score(case: TimedCase, records: Sequence[Mapping[str, Any]]) -> CaseTiming:
    last = records[-1]
    status, message, objective = last.get("status", "failed"), last.get("message", ""), last.get("objective")
    if "readings" in last:
        try:
            verdict = referee(case.build(), last["readings"])
        except ValueError as error:  # such as a final time that is negative
            verdict = Verdict("failed", str(error))
        status, message, objective = verdict.status, verdict.message, verdict.objective
    gap = math.inf if objective is None or case.optimum is None else abs(objective / case.optimum - 1)
    solve_s = _median([each.get("solve_s", math.nan) for each in records])
    return CaseTiming(case.name, status, message, solve_s, objective, last.get("claimed"), gap)


def _median(values: Sequence[float]) -> float:
    return median([value for value in values if not math.isnan(value)] or [math.nan])

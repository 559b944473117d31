"""The clock and the order of solves, which are the same for every solver."""

import json
import math
import os
import sys
import time
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, field
from itertools import pairwise
from pathlib import Path
from typing import Any

MAX_ROUNDS = 5
ENOUGH_SECONDS = 1.0  # of solving; after that no further round begins

Record = dict[str, Any]


@dataclass(frozen=True)
class Setting:
    """How a peer is to solve."""

    size: int  # of its mesh
    ipopt: Mapping[str, float | str] = field(hash=False)


@dataclass(frozen=True)
class Pieces:
    """A control: `values[k]` holds one value for a step from `breaks[k]`, or the two ends of a ramp."""

    breaks: list[float]
    values: list[list[float]]

    @classmethod
    def steps(cls, end: float, values: Sequence[float]) -> "Pieces":
        return cls([end * (k / len(values)) for k in range(len(values) + 1)], [[float(each)] for each in values])

    @classmethod
    def ramps(cls, times: list[float], values: Sequence[float]) -> "Pieces":
        return cls(times, [list(pair) for pair in pairwise(values)])


@dataclass(frozen=True)
class Answer:
    claimed: float
    readings: list[Pieces]  # where the control between the nodes is open to interpretation, each sensible way
    ipopt_s: float | None = None  # where one call both builds and solves: the CPU seconds of the solve alone


Reader = Callable[[], Answer]
Solve = Callable[[], Reader]  # reading the answer out is not timed


def cpu_seconds() -> float:
    """Count finished child processes too, as GEKKO solves in one."""
    times = os.times()
    return time.process_time() + times.children_user + times.children_system


def serve(measure: Callable[[Mapping[str, Any], Any], Record]) -> None:
    """Do the job in the file that the command line names: a first solve, then rounds over all of its cases."""
    job_file, record_file = map(Path, sys.argv[1:])
    job, import_s = json.loads(job_file.read_text()), cpu_seconds()
    with record_file.open("w") as records:
        for count, case in enumerate(_schedule(job["cases"], job["first_only"])):
            try:
                record = measure(case | {"keys": renewed(case["keys"], job["renew"], count)}, job["setting"])
            except Exception as error:  # each package reports a failed solve in its own way
                record = {"message": f"{type(error).__name__}: {' '.join(str(error).split())[-200:]}"}
            print(json.dumps({"case": case["name"], "import_s": import_s, **record}), file=records, flush=True)


def renewed(keys: Any, names: Collection[str], count: int) -> Any:
    """Lower each named number by `count` units in its last place. No cache has met it, and the optimum is the same."""
    if isinstance(keys, list):
        return [renewed(each, names, count) for each in keys]
    if not isinstance(keys, dict):
        return keys
    return {
        key: value - count * math.ulp(value) if key in names and value else renewed(value, names, count)
        for key, value in keys.items()
    }


def serve_peer(builders: Mapping[str, Callable[[Any, Setting], Solve]]) -> None:
    """Serve a peer, which has a function for each problem that builds its model for a setting."""
    from .models import model_of

    def measure(case: Mapping[str, Any], setting: Mapping[str, Any]) -> Record:
        began = cpu_seconds()
        solve = builders[case["problem"]](model_of(case), Setting(**setting))
        built = cpu_seconds()
        read = solve()
        ended = cpu_seconds()
        answer = read()
        solve_s = ended - built if answer.ipopt_s is None else answer.ipopt_s
        return {"setup_s": ended - began - solve_s, "solve_s": solve_s, **asdict(answer)}

    serve(measure)


def _schedule(cases: Sequence[Any], first_only: bool) -> Iterator[Any]:
    yield cases[0]
    began = cpu_seconds()
    for _ in range(0 if first_only else MAX_ROUNDS):
        yield from cases
        if cpu_seconds() - began > ENOUGH_SECONDS:
            return

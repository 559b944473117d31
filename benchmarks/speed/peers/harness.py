"""The clock and the order of solves, which are the same for every solver."""

import json
import os
import sys
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass
from itertools import pairwise
from pathlib import Path
from typing import Any

MOST_ROUNDS = 5
ENOUGH_SECONDS = 1.0  # of solving; after that no further round begins
IPOPT = {"tol": 1e-10, "print_level": 0, "sb": "yes", "bound_relax_factor": 0.0}

Record = dict[str, Any]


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
        for case in _schedule(job["cases"], job["first_only"]):
            try:
                record = measure(case, job["setting"])
            except Exception as error:  # each package reports a failed solve in its own way
                record = {"message": f"{type(error).__name__}: {' '.join(str(error).split())[-200:]}"}
            print(json.dumps({"case": case["name"], "import_s": import_s, **record}), file=records, flush=True)


def serve_peer(builders: Mapping[str, Callable[[Any, int], Solve]]) -> None:
    """Serve a peer, which has a function for each problem that builds its model on a mesh of some size."""
    from .models import model_of

    def measure(case: Mapping[str, Any], size: int) -> Record:
        began = cpu_seconds()
        solve = builders[case["problem"]](model_of(case), size)
        built = cpu_seconds()
        read = solve()
        return {"setup_s": built - began, "solve_s": cpu_seconds() - built, **asdict(read())}

    serve(measure)


def _schedule(cases: Sequence[Any], first_only: bool) -> Iterator[Any]:
    yield cases[0]
    began = cpu_seconds()
    for _ in range(0 if first_only else MOST_ROUNDS):
        yield from cases
        if cpu_seconds() - began > ENOUGH_SECONDS:
            return

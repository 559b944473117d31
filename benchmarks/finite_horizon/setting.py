"""The paper's two reactors."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import chemobench
from chemobench.api import Result
from chemobench.runner.suite.reader import read_suite

SUITE = Path(__file__).with_name("table-1.toml")
FEEDBACK = "hjb-fixed-point"
PROVED_GAP = 1e-4  # about the last digit that Table 1 prints
Start = tuple[float, float]


@dataclass(frozen=True)
class Reactor:
    title: str
    growth: dict[str, Any]
    s_in: float
    d_max: float

    def solve(self, start: Start, horizon: float, method: str = FEEDBACK, repeats: int = 1, **options: Any) -> Result:
        keys = {"growth": self.growth, "s_in": self.s_in, "d_max": self.d_max, "x0": start[0], "s0": start[1]}
        problem = chemobench.problem("biogas", horizon=horizon, **keys)
        return chemobench.solve(problem, chemobench.method(method, **options), repeats=repeats)


MONOD = Reactor("Monod", {"law": "monod", "mu_max": 1.2, "K": 7.1}, s_in=10, d_max=0.7)
HALDANE = Reactor("Haldane", {"law": "haldane", "mu_max": 0.74, "K": 9.28, "Ki": 256}, s_in=100, d_max=1)
TABLE_1 = {case.name: ((case.keys["x0"], case.keys["s0"]), case.keys["horizon"]) for case in read_suite(SUITE).cases}


def details(result: Result) -> Any:
    """Return what the method found on its way. Raises `SolveError` if the solve did not succeed."""
    solution = result.require_ok().solution
    return solution.details if solution else None


def spelled(start: Start) -> str:
    return f"({start[0]:g}, {start[1]:g})"

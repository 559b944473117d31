"""The paper's two reactors."""

from dataclasses import dataclass
from typing import Any

import chemobench
from chemobench.api import Result

FEEDBACK = "hjb-fixed-point"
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
# The cases of table-1.toml: each one's start and horizon.
TABLE_1: dict[str, tuple[Start, float]] = {
    "monod-3-2": ((3, 2), 2.5),
    "monod-3-6": ((3, 6), 2.5),
    "monod-1-4.5": ((1, 4.5), 2.5),
    "monod-7-8": ((7, 8), 1),
}


def details(result: Result) -> Any:
    """Return what the method found on its way. Raises `SolveError` if the solve did not succeed."""
    solution = result.require_ok().solution
    return solution.details if solution else None


def spelled(start: Start) -> str:
    return f"({start[0]:g}, {start[1]:g})"

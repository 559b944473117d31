"""Another party's package, with a problem, a method and two studies."""

from pathlib import Path
from tempfile import TemporaryDirectory
from typing import ClassVar

from pydantic import Field

import chemobench
from chemobench.reports.study import Study

SUITE = 'methods = ["full-flow"]\n[[case]]\nname = "leaky"\nproblem = "tank"\nleak = 2'


class Tank(chemobench.ProblemSpec):
    """Fill a leaking tank as high as possible in one unit of time."""

    name = "tank"
    example: ClassVar = {"leak": 1}
    leak: chemobench.Positive = Field(description="the fraction that leaks in a unit of time")

    def build(self):
        system = chemobench.System.build(
            ["level"], ["flow"], 1, lambda t, x, u, p: chemobench.Equations([u - p * x], terminal=x)
        )
        return chemobench.Problem(system, (self.leak,), (0.0,), ((0, 1),), chemobench.Fixed(1.0), "maximize", (1,), 1)


class FullFlow(chemobench.Method):
    """Keep the control at its upper bound."""

    name = "full-flow"

    def solve(self, problem):
        return chemobench.Solution(chemobench.OpenLoop.constant(problem.control_bounds[0][1]))


def fill(work):
    with TemporaryDirectory() as folder:
        Path(folder, "tanks.toml").write_text(SUITE)
        work.table("levels", work.run(Path(folder, "tanks.toml"))[["case", "objective"]], "The final levels")


def give_up(work):
    work.note("So far, so good.")
    raise RuntimeError("the tank burst")


FILLING = Study("filling", "Fill a tank.", fill)
DOOMED = Study("doomed", "Stop half-way.", give_up)

"""The method's options, and the way from a problem to a solution."""

from typing import ClassVar

from pydantic import Field

from chemobench.core import Problem, Solution
from chemobench.indirect.method import Indirect
from chemobench.indirect.selection import best_from_seeds
from chemobench.inputs import Positive

from .flows import flows_of
from .search import Search


class PmpShooting(Indirect):
    """Multiple shooting on the maximum principle, with bang and singular arcs found and checked automatically."""

    name: ClassVar[str] = "pmp-shooting"
    tolerance: Positive = Field(1e-12, ge=1e-14, le=1e-8, description="relative error of each integration step")

    def prepare(self, problem: Problem) -> None:
        flows_of(problem.system).prepare()
        super().prepare(problem)

    def solve_finite(self, problem: Problem) -> Solution:
        best = best_from_seeds(problem, lambda seed: Search(problem, self.tolerance).run(seed))
        return Solution(best.found.control, problem.sign * best.found.merit, best.warning, best.found)

"""What the indirect methods do alike around their own boundary-value problem."""

from abc import abstractmethod

import numpy as np

from chemobench.core import Average, Discounted, Method, Problem, Solution
from chemobench.numerics.horizons import solved_at_start

from . import seeds
from .edge import off_the_edge, start_tape
from .endless import solve_endless, truncations


class Indirect(Method):
    """A subclass solves finite horizons. Its solution's `details` has the extremal as `path`."""

    def decline(self, problem: Problem) -> str | None:
        if isinstance(problem.horizon, Average | Discounted) and not problem.system.autonomous:
            return "over an infinite horizon it aims for a steady state, so the equations must be free of t"
        return None

    def prepare(self, problem: Problem) -> None:
        start_tape(problem.system)
        endless = isinstance(problem.horizon, Average | Discounted)
        seeds.prepare(next(truncations(problem)) if endless else problem)

    @np.errstate(all="ignore")  # trial points overflow now and then, and are rejected for it
    def solve(self, problem: Problem) -> Solution:
        if isinstance(problem.horizon, Average | Discounted):
            return solve_endless(off_the_edge(problem), self.solve_finite)
        if solution := solved_at_start(problem):
            return solution
        return self.solve_finite(off_the_edge(problem))

    @abstractmethod
    def solve_finite(self, problem: Problem) -> Solution: ...

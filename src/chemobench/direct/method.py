"""What the collocation methods share: their options, and the way from a problem to a solution."""

import casadi as ca
from pydantic import Field

from chemobench.core import Average, Discounted, Method, Problem, Solution
from chemobench.errors import SolveError
from chemobench.inputs import Count, Positive, Seed
from chemobench.numerics.horizons import solved_at_start

from .finite import Effort, solve_finite
from .infinite import solve_infinite
from .programme import Transcribe
from .refine import MOST_INTERVALS, ROUNDS, TOLERANCE, Refined
from .unreduced import unreduced
from .warm_up import warm_up

ASTRAY = 1e-2  # of the objective's size: a simulation that is further from the mesh's value disowns the solution


class Collocation(Method):
    """Radau collocation with a multi-start and a mesh that moves onto the switches. A subclass transcribes."""

    intervals: Count | None = Field(
        None, le=10 * MOST_INTERVALS, description="intervals of the first mesh; by default 16 or more, by problem"
    )
    tolerance: Positive = Field(
        TOLERANCE, lt=1, description="relative error of the objective at which refinement stops"
    )
    refinements: Seed = Field(ROUNDS, description="most meshes after the first; 0 keeps the first, with no switches")
    starts: Count | None = Field(None, le=1000, description="guesses to solve from; by default 2 to 8, by problem")
    seed: Seed = Field(0, description="seed of the guesses")

    def decline(self, problem: Problem) -> str | None:
        if isinstance(problem.horizon, Average | Discounted) and not problem.system.autonomous:
            return "over an infinite horizon it aims for a steady state, so the equations must be free of t"
        return None

    def prepare(self, problem: Problem) -> None:
        warm_up(unreduced(problem))

    def solve_with(self, problem: Problem, transcribe: Transcribe) -> Solution:
        effort = Effort(transcribe, self.intervals, self.starts, self.seed, self.tolerance, self.refinements)
        if solution := solved_at_start(problem):
            return solution
        try:
            if isinstance(problem.horizon, Average | Discounted):
                return self._endless(problem, effort)
            found = solve_finite(unreduced(problem), effort)
        except SolveError as error:
            raise SolveError(f"{error}; {_advice(problem)}") from None
        _check_replay(found)
        return Solution(found.path.control, found.path.objective, self._warning(found), found.path)

    def _endless(self, problem: Problem, effort: Effort) -> Solution:
        found = solve_infinite(problem, effort)
        notes = [f"a better steady state, worth {each.running:.8g}, was not reached" for each in found.passed_over]
        if isinstance(problem.horizon, Discounted):
            notes.append(self._warning(found.approach))
        return Solution(found.control, found.objective, "; ".join(filter(None, notes)), found.approach.path)

    def _warning(self, found: Refined) -> str:
        if found.converged or not self.refinements:
            return ""
        return (
            f"refinement stopped short of the tolerance {self.tolerance:g}, and this is the best control that it met; "
            "raise `refinements`, `intervals` or `tolerance`"
        )


def _check_replay(found: Refined) -> None:
    """Refuse a control that does something else on the plant than on the mesh."""
    path = found.path
    if not found.converged and not abs(found.merit - path.merit) <= ASTRAY * max(path.size, path.scaling.size):
        raise SolveError(
            f"the control earns {path.objective:.6g} on the mesh but {path.problem.sign * found.merit:.6g} in a "
            "simulation; raise `intervals` and `refinements`, or if the plant is too unstable for an open-loop "
            "control, shorten the horizon or write the control as a correction to a stabilising feedback"
        )


def _advice(problem: Problem) -> str:
    system, remedies = problem.system, ["try more `starts` or `intervals`"]
    if system.n_target or problem.state_constrained:
        remedies.insert(0, "check that the constraints can be met")
    steps = {f.instruction_id(k) for f in (system.rates, system.running) for k in range(f.n_instructions())}
    if steps & {ca.OP_FABS, ca.OP_FMIN, ca.OP_FMAX}:
        remedies.insert(0, "smooth any corner of abs, min or max (for abs(u), use u = a - b with a, b >= 0 and a + b)")
    return ", or ".join(remedies)

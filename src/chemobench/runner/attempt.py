"""One method on one problem: prepare, solve, and hand the control to the referee."""

from dataclasses import dataclass
from time import process_time

from chemobench.core import Method, Problem, Solution
from chemobench.errors import Infeasible, SolveError, Unsupported
from chemobench.referee import Verdict, judge


@dataclass(frozen=True)
class Attempt:
    verdict: Verdict
    solution: Solution | None = None
    setup_s: float | None = None
    solve_s: float | None = None


def attempt(problem: Problem, method: Method) -> Attempt:
    if reason := method.decline(problem):
        return Attempt(Verdict("unsupported", reason))
    try:
        began = process_time()
        method.prepare(problem)
        prepared = process_time()
        solution = method.solve(problem)
        solved = process_time()
    except Unsupported as error:
        return Attempt(Verdict("unsupported", str(error)))
    except Infeasible as error:
        return Attempt(Verdict("infeasible", str(error)))
    except SolveError as error:
        return Attempt(Verdict("failed", str(error)))
    return Attempt(judge(problem, solution.control), solution, prepared - began, solved - prepared)

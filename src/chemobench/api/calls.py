"""Solve and compare in the caller's own process."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

from chemobench import plugins
from chemobench.core import Method, ProblemSpec
from chemobench.errors import InputError
from chemobench.reports.results import COLUMNS, results_frame
from chemobench.runner.attempt import guarded_attempt
from chemobench.runner.data_files import DataFiles
from chemobench.runner.entrants import willing_entrants
from chemobench.runner.rows import Outcome, rank

from .arguments import MethodLike, Methods, ProblemLike, Problems, Solver, Subject, solvers_of, subjects_of
from .result import Result

if TYPE_CHECKING:
    import pandas as pd


def problem(name: str, /, **keys: Any) -> ProblemSpec:
    """Return a checked problem. The keys are those of a suite file, and `growth` may also be a Python function."""
    kind = plugins.load("problem", name)
    spec: ProblemSpec = kind(**DataFiles(Path.cwd()).resolve(kind, keys)[0])
    return spec


def method(name: str, /, **options: Any) -> Method:
    """Return a method with checked options."""
    made: Method = plugins.load("method", name)(**options)
    return made


def solve(problem: ProblemLike, method: MethodLike, *, repeats: int = 1) -> Result:
    """Solve one problem with one method, and referee the control. A failure is a status, never an exception."""
    subjects, solvers = subjects_of(problem), solvers_of(method)
    if len(subjects) != 1 or len(solvers) != 1:
        raise InputError(f"solve takes one case and one method, not {len(subjects)} and {len(solvers)}; use compare")
    return _solve(subjects[0], solvers[0], repeats)


def compare(problems: Problems, methods: Methods | None = None, *, repeats: int = 1) -> "pd.DataFrame":
    """Return a row for each problem and method, with the columns of results.csv.

    With no methods, each case takes those that its suite names, or else all that do not decline it.
    """
    chosen = None if methods is None else solvers_of(methods)
    rows = [
        _solve(subject, solver, repeats).row
        for subject in subjects_of(problems)
        for solver in (_default_solvers(subject) if chosen is None else chosen)
    ]
    return results_frame(rank([(row.heading, row.outcome) for row in rows]))


def _default_solvers(subject: Subject) -> list[Solver]:
    return subject.solvers or solvers_of([each.name for each in willing_entrants(subject.problem)[0]])


def _solve(subject: Subject, solver: Solver, repeats: int) -> Result:
    if not isinstance(repeats, int) or repeats < 1:
        raise InputError(f"key 'repeats': must be a whole number of at least 1, not {repeats!r}")
    tried = guarded_attempt(subject.problem, solver.method, repeats)
    (row,) = rank([(subject.heading(solver), Outcome.of(subject.problem, tried, subject.columns, keep_trace=False))])
    shared = ("case", "method", "status", "objective", "claimed", "violation", "pmp_residual", "arcs", "message")
    return Result(
        **{name: COLUMNS[name](row) for name in (*shared, "setup_s", "solve_s")},
        switch_times=tried.verdict.switch_times,
        trajectory=tried.verdict.trajectory,
        solution=tried.solution,
        problem=subject.problem,
        verdict=tried.verdict,
        error=tried.error,
        row=row,
    )

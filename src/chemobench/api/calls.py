"""The calls. All but `run` work in the caller's own process, so a notebook's own classes and functions do too."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pydantic import StrictBool

from chemobench import plugins
from chemobench.core import Method, Problem, ProblemSpec
from chemobench.errors import InputError
from chemobench.inputs import Count, Inputs, Positive
from chemobench.reports.tables.results import COLUMNS, results_frame
from chemobench.runner.attempt import describe_fault, guarded_attempt
from chemobench.runner.conformance import Conformance, check_conformance, example_problems
from chemobench.runner.proof_outcome import ProofOutcome
from chemobench.runner.rows import SolveOutcome, rank
from chemobench.runner.run import RunSettings, proof_options
from chemobench.runner.suite.cases import Suite
from chemobench.runner.suite.data_files import DataFiles
from chemobench.runner.suite.selection import Selection
from chemobench.runner.suite.sources import Source, read_suites

from . import arguments
from .arguments import MethodLike, Methods, ProblemLike, Problems, methods_of, problems_of
from .result import Result

if TYPE_CHECKING:
    import pandas as pd

    from chemobench.certification import ProofOptions


class _Limits(Inputs):
    jobs: Count = 1
    timeout: Positive | None = None
    repeats: Count | None = None
    certify: StrictBool = False
    certify_gap: Positive | None = None
    certify_time: Positive | None = None


def problem(name: str, /, **keys: Any) -> ProblemSpec:
    """Return the problem `name` with its `keys` checked, or raise `InputError`.

    The keys are those of a suite file (see `chemobench list`), and `growth` may also be a Python function.

    >>> reactor = chemobench.problem("biogas", growth="s/(7 + s)", s_in=10, d_max=0.7, x0=3, s0=2, horizon=2.5)
    """
    kind = plugins.load("problem", name)
    spec: ProblemSpec = kind(**DataFiles(Path.cwd()).resolve(kind, keys)[0])
    return spec


def method(name: str, /, **options: Any) -> Method:
    """Return the method `name` with its `options` checked (see `chemobench list`), or raise `InputError`.

    >>> coarse = chemobench.method("casadi-collocation", intervals=20)
    """
    made: Method = plugins.load("method", name)(**options)
    return made


def solve(problem: ProblemLike, method: MethodLike, *, repeats: int = 1) -> Result:
    """Solve one problem with one method, and referee the control. A failure is a status; bad input is `InputError`.

    Args:
        problem: what `chemobench.problem` returns, a `Problem`, a dictionary like a `[[case]]`, or a suite's path.
        method: a name, a `Method` object or class, or a dictionary of `name`, `label` and options.
        repeats: the number of timed solves; `solve_s` is their median.

    >>> reactor = chemobench.problem("biogas", growth="s/(7 + s)", s_in=10, d_max=0.7, x0=3, s0=2, horizon=2.5)
    >>> chemobench.solve(reactor, "hjb-fixed-point")
    <Result of hjb-fixed-point on biogas: ok, objective 2.6..., arcs 'max singular'>
    """
    cases, methods = problems_of(problem), methods_of(method)
    if len(cases) != 1 or len(methods) != 1:
        raise InputError(f"solve takes one case and one method, not {len(cases)} and {len(methods)}; use compare")
    return _solve(cases[0], methods[0], repeats)


def compare(
    problems: Problems,
    methods: Methods | None = None,
    *,
    repeats: int = 1,
    certify: bool = False,
    certify_gap: float | None = None,
    certify_time: float | None = None,
) -> "pd.DataFrame":
    """Return a DataFrame with a row for each problem and method, and the columns of results.csv.

    `problems` and `methods` are each one as `solve` takes it, a list, or a dictionary by label; `repeats` is as there.
    The word "library" stands for all of its problems.
    With no methods, each case takes those that its suite names, or else all that do not decline it.
    `certify` proves a bound for each case. `certify_gap` and `certify_time` are the `gap` and the `time_limit` of
    `chemobench.certify`, and either implies it.

    >>> reactor = chemobench.problem("biogas", growth="s/(7 + s)", s_in=10, d_max=0.7, x0=3, s0=2, horizon=2.5)
    >>> chemobench.compare({"a": reactor, "b": reactor.replace(x0=1)}, "hjb-fixed-point").status.tolist()
    ['ok', 'ok']
    """
    _Limits(certify=certify, certify_gap=certify_gap, certify_time=certify_time)
    options = proof_options(certify, certify_gap, certify_time)
    chosen, cases = None if methods is None else methods_of(methods), problems_of(problems)
    rows = [
        _solve(case, each, repeats).row
        for case in cases
        for each in (case.default_methods() if chosen is None else chosen)
    ]
    proofs = {case.label: _proof(case.problem, options) for case in cases} if options else {}
    return results_frame(rank([(row.heading, row.outcome) for row in rows], proofs))


def run(
    suite: Source | Iterable[Source],
    out: str | Path,
    *,
    jobs: int = 1,
    timeout: float | None = None,
    scheduler: str | None = None,
    repeats: int | None = None,
    fresh: bool = False,
    plugins: Iterable[str | Path] = (),
    report: bool = True,
    methods: str | Iterable[str | Mapping[str, Any]] = (),
    cases: str | Iterable[str] = (),
    tags: str | Iterable[str] = (),
    certify: bool = False,
    certify_gap: float | None = None,
    certify_time: float | None = None,
) -> "pd.DataFrame":
    """Do what `chemobench run` does, in worker processes, and return results.csv as a DataFrame.

    Args:
        suite: a suite file or "library", or a list of these.
        out: the folder of the results. Stored results are reused, unless `fresh` is true.
        methods, cases, tags: one value or a list each, as the command's --method, --case and --tag.
        jobs, scheduler: the number of worker processes, or the address of a Dask scheduler to use in their place.
        timeout: the seconds that one solve may take.
        repeats: the number of timed solves, in place of the suite's.
        plugins: Python files that define further methods or problems.
        report: whether to write report.html and the figures too.
        certify, certify_gap, certify_time: as the command's --certify, --certify-gap and --certify-time.

    >>> from pathlib import Path
    >>> _ = Path("suite.toml").write_text('''methods = ["hjb-fixed-point"]
    ... case = [{name="a", problem="biogas", growth="s/(7 + s)", s_in=10, d_max=0.7, x0=3, s0=2, horizon=2.5}]''')
    >>> chemobench.run("suite.toml", "out", timeout=600, report=False).status.tolist()
    ['ok']
    """
    from chemobench.plugins import load_plugins
    from chemobench.reports.run_and_report import run_and_report
    from chemobench.runner.workers import open_engine

    _Limits(jobs=jobs, timeout=timeout, repeats=repeats)
    _Limits(certify=certify, certify_gap=certify_gap, certify_time=certify_time)
    options = proof_options(certify, certify_gap, certify_time)
    settings = RunSettings(timeout, repeats, fresh, load_plugins(plugins), options)
    read = read_suites(
        [suite] if isinstance(suite, str | PathLike) else list(suite), Selection.of(cases, tags, methods)
    )
    _check_workers_can_load(read)
    with open_engine(jobs, timeout, scheduler) as engine:
        return results_frame(run_and_report(read, Path(out), engine, settings, report, quiet=True))


def check_method(method: MethodLike, problems: Problems | None = None) -> Conformance:
    """Check that `method` keeps its contract on `problems`, or else on the example of each known problem.

    Both take the forms that `compare` takes. The result is true if the method passed; print it for the findings.

    >>> reactor = chemobench.problem("biogas", growth="s/(7 + s)", s_in=10, d_max=0.7, x0=3, s0=2, horizon=2.5)
    >>> findings = chemobench.check_method("hjb-fixed-point", reactor)
    """
    (checked,) = methods_of(method)
    chosen = example_problems() if problems is None else {each.label: each.problem for each in problems_of(problems)}
    return check_conformance(checked.method, chosen)


def _check_workers_can_load(suite: Suite) -> None:
    needed: set[tuple[plugins.PluginKind, str]] = {("problem", case.problem) for case in suite.cases}
    needed |= {("method", entry.name) for case in suite.cases for entry in case.entries}
    for kind, name in sorted(needed):
        if plugins.is_local(kind, name):
            raise InputError(
                f"the {kind} '{name}' exists only in this process, so no worker can load it; "
                "move its class to a file and pass plugins=[FILE], or use chemobench.compare"
            )


def _proof(problem: Problem, options: "ProofOptions") -> ProofOutcome:
    """A fault in a proof costs only its bound, as it does in a worker."""
    from chemobench.runner.proof_job import certify_problem

    try:
        return replace(ProofOutcome.of(certify_problem(problem, options), options), certificate=None)
    except Exception as error:
        return ProofOutcome.failure(describe_fault(error), options)


def _solve(case: arguments.LabelledProblem, chosen: arguments.LabelledMethod, repeats: int) -> Result:
    _Limits(repeats=repeats)
    tried = guarded_attempt(case.problem, chosen.method, repeats)
    (row,) = rank([(case.heading(chosen), SolveOutcome.of(case.problem, tried, case.columns, keep_trace=False))])
    shared = ("case", "method", "status", "objective", "claimed", "violation", "pmp_residual", "arcs", "message")
    return Result(
        **{name: COLUMNS[name](row) for name in (*shared, "gap", "setup_s", "solve_s", "online_s", "replay_error")},
        gap_from=row.gap_from,
        switch_times=tried.verdict.switch_times,
        trajectory=tried.verdict.trajectory,
        solution=tried.solution,
        problem=case.problem,
        verdict=tried.verdict,
        error=tried.error,
        row=row,
        iterations=tried.solution.iterations if tried.solution else None,
        starts=tried.solution.starts if tried.solution else None,
        optima=tried.solution.optima if tried.solution else None,
        hits=tried.solution.hits if tried.solution else None,
    )

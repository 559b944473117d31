"""The project's goals for speed, each with its measured figure."""

import csv
import math
import random
import sys
import tempfile
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from statistics import median

from chemobench import plugins
from chemobench.reports.formatting import count
from chemobench.reports.tables.table import Table

from . import cases
from .cases import TimedCase
from .processes import Finished, run_command
from .solvers import BASELINE, BASELINE_INTERVALS, OURS
from .trials import COMPILE_SECONDS, Timing, precompile, try_method, try_peer

FASTEST = "hjb-fixed-point"
SPEED_UPS = ((FASTEST, 1e-9, 100), ("pmp-shooting", 1e-9, 5), ("casadi-collocation", 1e-7, 1.5))
SWEEP_SIDE, SWEEP_BASELINES, SWEEP_MB = 100, 300, 500
NEW_LAW_BASELINES = 2
HELP_SECONDS = 0.3
REPRODUCE_SECONDS = 180
LONGER = 10
REPEATS = 5  # of a short process, for the median

_SWEEP = """
methods = ["{method}"]
trajectories = false

[[case]]
name = "start"
problem = "biogas"
growth = {{ law = "monod", mu_max = 1.2, K = 7.1 }}
s_in = 10
d_max = 0.7
horizon = 2.5
sweep = {{ x0 = {{ from = 0.5, to = 15, count = {side} }}, s0 = {{ from = 0.5, to = 9.5, count = {side} }} }}
"""


@dataclass(frozen=True)
class Goal:
    what: str
    target: str
    measured: str
    met: bool | None  # None where the run cannot tell


@dataclass
class Bench:
    limit: float
    quick: bool

    @cached_property
    def baseline(self) -> Timing:
        """The baseline on the six starts that make "one baseline solve" a unit of time."""
        return _try_baseline(cases.BASELINE, cases.NEW_START)


def speed_ups(bench: Bench) -> Iterator[Goal]:
    """Time both sides on the same cases: with a new start for each solve, as the goals ask, and with a new K too."""
    timed = cases.TABLE_1 if bench.quick else cases.MONOD
    for novelty, renew in (("a new start", cases.NEW_START), ("a new K", cases.NEW_K)):
        theirs = _try_baseline(timed, renew)
        for name, accuracy, factor in SPEED_UPS:
            precompile(name, timed)
            ours = try_method(name, timed, COMPILE_SECONDS, renew=renew)
            measured, met = _speed_up(ours, theirs, accuracy, factor)
            what = f"{name} on the Monod cases, with {novelty}"
            if renew == cases.NEW_START:
                yield Goal(what, f"{factor:g} times faster, to {accuracy:.0e}", measured, None if bench.quick else met)
            else:
                yield Goal(what, "", measured, None)


def _speed_up(ours: Timing, theirs: Timing, accuracy: float, factor: float) -> tuple[str, bool]:
    """Compare the times on the cases that both solve. Our accuracy must hold on every case that we accept."""
    declined = [score.case for score in ours.scores if score.status == "unsupported"]
    missed = [score.case for score in theirs.scores if score.status != "ok"]
    accepted = ours.without(declined)
    ours, theirs = ours.without(declined + missed), theirs.without(declined + missed)
    notes = [f"declines {', '.join(declined)}"] * bool(declined)
    notes += [f"the baseline does not solve {', '.join(missed)}"] * bool(missed)
    if accepted.fault or not ours.scores:
        return _joined(accepted.fault, *notes), False
    ratio = theirs.solve_s / ours.solve_s
    measured = (
        f"{ratio:.3g} times ({1e3 * ours.solve_s:.3g} ms against {1e3 * theirs.solve_s:.3g} ms on "
        f"{count(len(ours.scores), 'case')}), worst gap {accepted.worst_gap:.1e} against {theirs.worst_gap:.1e}"
    )
    return _joined(measured, *notes), ratio >= factor and accepted.worst_gap <= accuracy


def sweep(bench: Bench) -> Iterator[Goal]:
    side = 10 if bench.quick else SWEEP_SIDE
    precompile(FASTEST, cases.MONOD)
    with tempfile.TemporaryDirectory() as scratch:
        suite, results = Path(scratch, "sweep.toml"), Path(scratch, "out", "results.csv")
        suite.write_text(_SWEEP.format(method=FASTEST, side=side))
        finished = _chemobench("run", suite, "--jobs", "2", "--out", results.parent)
        rows = csv.DictReader(results.read_text("utf-8").splitlines() if results.exists() else [])
        ok = sum(row["status"] == "ok" for row in rows)
    ratio = finished.wall_s / bench.baseline.solve_s
    measured = (
        f"{ok} of {side**2} ok, {ratio:.0f} baseline solves of {1e3 * bench.baseline.solve_s:.3g} ms "
        f"({finished.wall_s:.1f} s), "
        f"{finished.in_use_mb:.0f} MB in use ({finished.largest_mb:.0f} MB in the largest process; "
        f"{finished.peak_mb:.0f} MB if each process counts the shared libraries again)"
    )
    met = not finished.fault and ok == side**2 and ratio <= SWEEP_BASELINES and finished.in_use_mb < SWEEP_MB
    target = f"all ok, {SWEEP_BASELINES} baseline solves, {SWEEP_MB} MB"
    yield Goal(f"a {side} by {side} sweep", target, _joined(measured, finished.fault), None if bench.quick else met)


def new_law(bench: Bench) -> Iterator[Goal]:
    precompile(FASTEST, cases.MONOD)
    # The constant is unseeded and part of the formula, so no cache on disk can have met the law.
    laws = [f"0.7*s/(6 + s) + 0.4*tanh(s/{random.uniform(8, 12)!r})" for _ in range(1 if bench.quick else REPEATS)]
    trials = [try_method(FASTEST, [cases.monod("new", 1, 4.5, 2.5, growth=law)], bench.limit, True) for law in laws]
    first_s, import_s = median(each.first_s for each in trials), median(each.import_s for each in trials)
    ratio, fault = first_s / bench.baseline.first_s, max(each.fault for each in trials)
    measured = (
        f"{ratio:.2f} times ({first_s:.2f} s against {bench.baseline.first_s:.2f} s, "
        f"after imports of {import_s:.2f} s and {bench.baseline.import_s:.2f} s)"
    )
    target = f"{NEW_LAW_BASELINES} times the baseline's first solve"
    yield Goal("first solve with a new law", target, fault or measured, not fault and ratio <= NEW_LAW_BASELINES)


def help_text(bench: Bench) -> Iterator[Goal]:
    runs = [_chemobench("--help") for _ in range(REPEATS)]
    seconds, fault = median(each.wall_s for each in runs), max(each.fault for each in runs)
    met = not fault and seconds <= HELP_SECONDS
    yield Goal("chemobench --help", f"{HELP_SECONDS} s", _joined(f"{seconds:.2f} s", fault), met)


def reproduce(bench: Bench) -> Iterator[Goal]:
    with tempfile.TemporaryDirectory() as scratch:
        finished = _chemobench("reproduce", "--out", scratch)
    measured, met = f"{finished.wall_s:.0f} s", not finished.fault and finished.wall_s <= REPRODUCE_SECONDS
    yield Goal("chemobench reproduce", f"{REPRODUCE_SECONDS} s", _joined(measured, finished.fault), met)


def long_horizons(bench: Bench) -> Iterator[Goal]:
    digester = TimedCase("digester", "am1-methane", plugins.load("problem", "am1-methane").example)
    target = f"{LONGER} times the cost"
    for name in plugins.names("method"):
        what, method = f"{name}, horizon {LONGER} times longer", plugins.load("method", name)()
        short = next((case for case in (cases.MONOD[2], digester) if not method.decline(case.build())), None)
        if short is None:
            yield Goal(what, target, "it solves no problem with a horizon to set", None)
            continue
        long = replace(short, name="longer", keys={**short.keys, "horizon": LONGER * short.keys["horizon"]})
        trial = try_method(name, [short, long], COMPILE_SECONDS, renew=cases.NEW_START)
        before, after = (score.solve_s for score in trial.scores)
        ratio = after / before if before else math.inf
        measured = f"{ratio:.2g} times ({1e3 * before:.4g} ms to {1e3 * after:.4g} ms on {short.problem})"
        yield Goal(what, target, trial.fault or measured, not trial.fault and ratio <= LONGER)


def compiling(bench: Bench) -> Iterator[Goal]:
    """Solve once with each method and an empty kernel cache, and take off the same with the cache filled."""
    timed = [(name, case) for case in (cases.MONOD[0], cases.FED_BATCH[0]) for name in OURS[case.problem]]
    timed = timed[: 1 if bench.quick else None]
    with tempfile.TemporaryDirectory() as scratch:
        cold, warm = (
            [precompile(name, [case], {"NUMBA_CACHE_DIR": scratch}) for name, case in timed] for _ in range(2)
        )
    seconds = sum(trial.first_s for trial in cold) - sum(trial.first_s for trial in warm)
    yield Goal("compiling the kernels", "", max(trial.fault for trial in cold) or f"{seconds:.0f} CPU seconds", None)


GOALS: dict[str, Callable[[Bench], Iterator[Goal]]] = {
    "speed-ups": speed_ups,
    "sweep": sweep,
    "new-law": new_law,
    "help": help_text,
    "horizons": long_horizons,
    "reproduce": reproduce,
    "compile": compiling,
}


def goals_table(goals: Sequence[Goal]) -> Table:
    verdicts = {True: "yes", False: "no", None: ""}
    rows = [[goal.what, goal.target, goal.measured, verdicts[goal.met]] for goal in goals]
    return Table("goals", "The goals for speed.", ["what", "goal", "measured", "met"], rows)


def _try_baseline(timed: Sequence[TimedCase], renew: Sequence[str]) -> Timing:
    return try_peer(BASELINE, BASELINE_INTERVALS, timed, Path(), COMPILE_SECONDS, renew)


def _chemobench(*arguments: str | Path) -> Finished:
    return run_command([sys.executable, "-c", "from chemobench.cli import main; main()", *arguments], COMPILE_SECONDS)


def _joined(*notes: str) -> str:
    return "; ".join(filter(None, notes))

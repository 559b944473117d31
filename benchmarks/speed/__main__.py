"""python -m chemobench.benchmarks.speed"""

import argparse
import platform
import shlex
import sys
from collections.abc import Sequence
from pathlib import Path

from chemobench.errors import InputError
from chemobench.reports.console import say, show
from chemobench.reports.figures import style
from chemobench.reports.output_files import write_png_and_pdf
from chemobench.runner.store.folder import exclusive, write_file
from chemobench.runner.store.provenance import machine, version_of

from . import race
from .goals import GOALS, Bench, Goal, goals_table
from .solvers import OURS, PEERS

PROGRAM = "python -m chemobench.benchmarks.speed"
PARTS = ("race", *GOALS)
SOLVERS = tuple(dict.fromkeys([*(name for names in OURS.values() for name in names), *(peer.name for peer in PEERS)]))


def main(arguments: Sequence[str]) -> int:
    """Return 0 whether or not the goals are met: this is a benchmark, not a test."""
    options = _parser().parse_args(arguments)
    try:
        with exclusive(options.out):
            write_file(options.out / "circumstances.txt", _circumstances(arguments))
            if "race" in options.parts:
                _race(options)
            _goals(options)
    except InputError as error:
        say(f"error: {error}")
        return 2
    say(f"wrote the results to {options.out}")
    return 0


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(PROGRAM, description="Time our methods beside the peers, and against the goals.")
    add = parser.add_argument
    add("--out", type=Path, default=Path("out/speed"), metavar="DIR", help="the output folder")
    add("--environments", type=Path, metavar="DIR", help="where the peers are installed; by default in the output")
    add("--parts", nargs="+", choices=PARTS, default=PARTS, metavar="PART", help=f"any of {', '.join(PARTS)}")
    add("--solvers", nargs="+", choices=SOLVERS, default=SOLVERS, metavar="NAME", help=f"any of {', '.join(SOLVERS)}")
    add("--limit", type=float, default=120.0, metavar="SECONDS", help="the time for a solver on one mesh of the race")
    add("--quick", action="store_true", help="use only the coarsest meshes, few cases and a small sweep")
    return parser


def _race(options: argparse.Namespace) -> None:
    environments = options.environments or options.out / "environments"
    trials = list(race.race(options.solvers, environments, options.limit, options.quick))
    race.solves_table(trials).save(options.out)
    for table in (race.costs_table(trials), race.accuracy_table(trials), *race.overview_tables(trials)):
        table.save(options.out)
        show(table)
    write_png_and_pdf(options.out / "work-precision", *style.render_both(race.work_precision(trials)))


def _goals(options: argparse.Namespace) -> None:
    bench = Bench(options.limit, options.quick)
    goals: list[Goal] = []
    for part, measure in GOALS.items():
        if part in options.parts:
            for goal in measure(bench):
                say(f"{goal.what}: {goal.measured}")
                goals.append(goal)
            goals_table(goals).save(options.out)
    if goals:
        show(goals_table(goals))


def _circumstances(arguments: Sequence[str]) -> str:
    ours = [f"{name} {version_of(name)}" for name in ("chemobench", "casadi", "numba")]
    versions = [f"Python {sys.version.split()[0]}", *ours, *(" ".join(peer.package) for peer in PEERS if peer.package)]
    lines = [f"command: {PROGRAM} {shlex.join(arguments)}", f"machine: {machine()}, {platform.system()}"]
    lines += [f"versions: {', '.join(versions)}", *(f"Ipopt options of {peer.name}: {peer.ipopt}" for peer in PEERS)]
    return "\n".join(lines) + "\n"


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))

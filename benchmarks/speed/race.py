"""Our methods beside the peers: what each solve costs, and how soon each accuracy is reached."""

import math
from collections.abc import Collection, Iterator, Sequence
from pathlib import Path
from statistics import median

from matplotlib.figure import Figure

from chemobench.reports.console import say
from chemobench.reports.figures import style
from chemobench.reports.formatting import if_finite
from chemobench.reports.tables.table import Cell, Table
from chemobench.runner.rows import grouped

from .cases import FED_BATCH, TABLE_1
from .solvers import BASELINE_INTERVALS, OURS, PEERS, install
from .trials import CaseTiming, Timing, precompile, try_method, try_peer

ACCURACIES = {"1e-4": 1e-4, "1e-6": 1e-6, "1e-9": 1e-9}
FINER_COSTS = 4  # the next mesh takes about this many times as long
KNOWN_TO = 1e-12  # the optima have no more digits, so the figure shows no smaller gap


def race(solvers: Collection[str], environments: Path, limit: float, quick: bool) -> Iterator[Timing]:
    """Yield a trial for each method, and for each peer on finer and finer meshes while they fit in the limit."""
    peers = [(peer, install(peer, environments)) for peer in PEERS if peer.name in solvers]
    for cases in (TABLE_1, FED_BATCH):
        problem = cases[0].problem
        for name in OURS[problem]:
            if name in solvers:
                say(f"{problem}: {name}")
                precompile(name, cases)
                yield try_method(name, cases, limit)
        for peer, reason in peers:
            if reason:
                yield Timing(peer.name, problem, "", tuple(CaseTiming(c.name, "not installed", reason) for c in cases))
                continue
            for size in peer.sizes[: 1 if quick else None]:
                say(f"{problem}: {peer.name}, {size} {peer.unit}")
                yield (trial := try_peer(peer, size, cases, environments, limit))
                if FINER_COSTS * trial.wall_s > limit:
                    break


def costs_table(trials: Sequence[Timing]) -> Table:
    header = ["problem", "solver", "setting", "import_s", "first_s", "solve_s", "peak_mb", "ok", "worst_gap", "fault"]
    rows: list[list[Cell]] = []
    for trial in trials:
        costs = map(if_finite, (trial.import_s, trial.first_s, trial.solve_s, trial.peak_mb))
        rows.append([trial.problem, trial.solver, trial.setting, *costs, *_accuracy(trial), trial.fault[:80]])
    formats = {"import_s": ".2f", "first_s": ".2f", "solve_s": ".3g", "peak_mb": ".0f", "worst_gap": ".1e"}
    caption = "CPU seconds to import, for the first solve and for a later one; peak memory; and the refereed gap."
    return Table("costs", caption, header, rows, formats)


def accuracy_table(trials: Sequence[Timing]) -> Table:
    rows: list[list[Cell]] = []
    for (problem, solver), ladder in _ladders(trials).items():
        cells: list[Cell] = []
        for accuracy in ACCURACIES.values():
            times = times_to_reach(ladder, accuracy)
            cells += [if_finite(median(times)), f"{sum(map(math.isfinite, times))}/{len(times)}"]
        rows.append([problem, solver, *cells, "not installed" * (ladder[0].scores[0].status == "not installed")])
    header = ["problem", "solver", *(name for each in ACCURACIES for name in (each, f"cases at {each}")), "note"]
    caption = (
        "CPU seconds of a later solve to reach each refereed gap: the median over the cases, each on the cheapest "
        "mesh that reaches it. Empty where half of the cases or more never do."
    )
    return Table("time-to-accuracy", caption, header, rows, dict.fromkeys(ACCURACIES, ".3g"))


def overview_tables(trials: Sequence[Timing]) -> Iterator[Table]:
    """Yield a table for each problem, with a line for each solver, as docs/speed.md shows them."""
    formats = {f"ms to {each}": ".4g" for each in ACCURACIES} | {"import, s": ".2f", "first solve, s": ".2f"}
    formats |= {"later solve, ms": ".4g", "peak MB": ".0f", "worst gap": ".1e"}
    rows: dict[str, list[list[Cell]]] = {}
    for (problem, solver), ladder in _ladders(trials).items():
        shown = next((each for each in ladder if each.setting == f"{BASELINE_INTERVALS} intervals"), ladder[-1])
        times = [if_finite(_milliseconds(median(times_to_reach(ladder, gap)))) for gap in ACCURACIES.values()]
        costs = map(if_finite, (shown.import_s, shown.first_s, _milliseconds(shown.solve_s), shown.peak_mb))
        rows.setdefault(problem, []).append([solver, *times, shown.setting, *costs, *_accuracy(shown)])
    names = list(formats)
    header = [*names[: len(ACCURACIES)], "setting", *names[len(ACCURACIES) : -1], "ok", "worst gap"]
    caption = "The time to each gap on the cheapest mesh, and the costs of one setting."
    for problem, lines in rows.items():
        yield Table(f"overview-{problem}", caption, [problem, *header], lines, formats)


def times_to_reach(ladder: Sequence[Timing], accuracy: float) -> list[float]:
    """Return for each case the least time of a setting that is accurate enough, or infinity."""
    by_case = zip(*(trial.scores for trial in ladder), strict=True)
    return [min((each.solve_s for each in scores if each.gap <= accuracy), default=math.inf) for scores in by_case]


def solves_table(trials: Sequence[Timing]) -> Table:
    header = ["problem", "solver", "setting", "case", "status", "solve_s", "objective", "claimed", "gap", "message"]
    rows: list[list[Cell]] = []
    for trial in trials:
        for each in trial.scores:
            figures = [if_finite(each.solve_s), each.objective, each.claimed, if_finite(each.gap)]
            rows.append([trial.problem, trial.solver, trial.setting, each.case, each.status, *figures, each.message])
    return Table("solves", "Every case of every trial.", header, rows)


def work_precision(trials: Sequence[Timing]) -> Figure:
    """Draw the median gap against the median time: a point for each of our methods, a line for each peer."""
    figure, panels = style.figure(1, len(OURS), sharey=True, height=3.9)
    axes_of = dict(zip(OURS, panels, strict=True))
    markers = dict(zip((peer.name for peer in PEERS), "x+1*", strict=True))
    for (problem, solver), ladder in _ladders(trials).items():
        points = [(each.solve_s, max(median(score.gap for score in each.scores), KNOWN_TO)) for each in ladder]
        look = style.style_of(solver).points | {"markersize": 6}
        if solver in markers:
            look = {"color": style.BLACK if solver == "baseline" else style.GREY, "marker": markers[solver], "lw": 0.7}
        if shown := [point for point in points if all(map(math.isfinite, point))]:
            axes_of[problem].plot(*zip(*shown, strict=True), label=solver, **look)
    for problem, axes in axes_of.items():
        axes.set(title=problem, xscale="log", yscale="log", xlabel="CPU seconds of a later solve")
    panels[0].set_ylabel("refereed gap")
    style.legend(figure)
    return figure


def _ladders(trials: Sequence[Timing]) -> dict[tuple[str, str], list[Timing]]:
    return grouped(trials, lambda trial: (trial.problem, trial.solver))


def _accuracy(trial: Timing) -> tuple[str, float | None]:
    """Return how many cases are `ok`, and their worst gap."""
    gaps = [score.gap for score in trial.scores if score.status == "ok"]
    return f"{len(gaps)}/{len(trial.scores)}", max(gaps, default=None)


def _milliseconds(seconds: float) -> float:
    """Three digits are more than two runs share."""
    return float(f"{1e3 * seconds:.3g}")

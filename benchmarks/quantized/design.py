"""Which way the flow crosses each threshold, the admissible dilutions, and what a coarse sensor costs in time."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

import chemobench
from chemobench.core import Problem
from chemobench.reports.figures import style
from chemobench.reports.study import Workspace
from chemobench.reports.tables.results import with_measured_gaps
from chemobench.roots import scan_points

from .setting import DILUTIONS, OVERLAP, output_and_rate, problem_with, reactor_of

REGIONS = (2, 3, 4, 5, 6, 8, 12, 16, 24, 32)
SEEDS = 3
LOW_PLACE = 0.1  # near the slow end of each interval, which suits a start with much substrate


def report(workspace: Workspace) -> None:
    _transition_graph(workspace)
    _interval_table(workspace)
    _interval_figure(workspace)
    rows = with_measured_gaps(workspace.run(Path(__file__).with_name("sensors.toml")))
    workspace.table(
        "cost-of-the-sensor",
        rows[["case", "method", "objective", "gap"]].set_axis(["sensor", "control", "entry time (d)", "lost"], axis=1),
        "Time to reach the top regular domain from s = 25, x = 0.05. Collocation sees the whole state.",
        formats={"entry time (d)": ".6f", "lost": ".0%"},
    )
    result = chemobench.solve(problem_with(3), {"name": "quantized-feedback", "dilutions": DILUTIONS[3]})
    workspace.note(f"Three regions with the dilutions of Figure 2 are {result.status}: {result.verdict.message}.")
    _entry_times(workspace, float(rows["objective"][rows["case"] == "four-regions"].min()))


def _interval_table(workspace: Workspace) -> None:
    lines = []
    for regions, overlap in ((4, 0.0), (4, OVERLAP), (3, 0.0), (3, OVERLAP)):
        reactor = reactor_of(problem_with(regions, overlap=overlap))
        for k, dilution in enumerate(DILUTIONS[regions]):
            interval = reactor.admissible(k)
            verdict = "none is" if interval.empty else "yes" if interval.holds(dilution) else "no"
            lines.append((regions, overlap, k + 1, *interval, dilution, verdict))
    columns = ["regions", "overlap", "region", "D above", "D below", "D in Figures 2 and 3", "admissible"]
    caption = "What Conditions (5) to (7) admit. Three perfect regions leave a narrow choice, which the paper denies."
    formats = {"D above": ".4f", "D below": ".4f", "D in Figures 2 and 3": ".2f"}
    workspace.table("admissible-dilutions", pd.DataFrame(lines, columns=columns), caption, formats=formats)
    working, best = reactor.steady_output([reactor.equilibria(reactor.set_point)[0], reactor.most_productive()])
    workspace.note(f"The set point {reactor.set_point:g} gives {working / best:.1%} of the best steady output.")


def _interval_figure(workspace: Workspace) -> None:
    figure, panels = style.figure(1, 2, sharey=True, height=3.2)
    for panel, (regions, dilutions) in zip(panels, DILUTIONS.items(), strict=True):
        reactor = reactor_of(problem_with(regions))
        s, sensor = scan_points(0, reactor.s_in), reactor.sensor
        rate, y = reactor.steady_dilution(s), reactor.steady_output(s)
        fold = int(rate.argmax())
        panel.plot(rate[: fold + 1], y[: fold + 1], color=style.BLUE, label="$y_a$, stable")
        panel.plot(rate[fold:], y[fold:], color=style.VERMILION, linestyle="--", label="$y_b$, saddle")
        for k, dilution in enumerate(dilutions):
            levels = sensor.lower[k], min(sensor.upper[k], y.max())
            panel.fill_betweenx(levels, *reactor.admissible(k), color=style.GREEN, alpha=0.35, label="admissible")
            panel.plot([dilution] * 2, levels, color=style.BLACK, linewidth=1, label="dilution of Figure 2")
            panel.axhline(levels[0], color=style.GREY, linewidth=0.4)
        panel.set(xlabel="dilution $D$ (1/d)", title=f"{regions} regions", xlim=(0, None), ylim=(0, None))
    panels[0].set(ylabel="output $y$ (L/L/d)")
    style.legend(figure)
    caption = "A dilution is admissible in a region if the whole region lies between its two equilibria."
    workspace.figure("admissible-dilutions", figure, caption)


def _entry_time(regions: int, overlap: float = 0.0, **options: float) -> float:
    """Return NaN if no design exists."""
    result = chemobench.solve(problem_with(regions, overlap=overlap), {"name": "quantized-feedback", **options})
    return np.nan if result.status == "unsupported" else float(result.require_ok().objective or 0.0)


def _entry_times(workspace: Workspace, optimum: float) -> None:
    series = {
        "perfect": [_entry_time(regions) for regions in REGIONS],
        "overlapping": [np.mean([_entry_time(n, OVERLAP, seed=seed) for seed in range(SEEDS)]) for n in REGIONS],
        "perfect, low dilutions": [_entry_time(regions, place=LOW_PLACE) for regions in REGIONS],
    }
    workspace.table(
        "entry-time",
        pd.DataFrame({"regions": REGIONS} | series),
        f"Days to the top region under designed dilutions; with overlaps, the mean of {SEEDS} seeds. Low dilutions lie "
        f"{LOW_PLACE:.0%} of the way up their intervals, the others half way. An empty cell has no valid design.",
        formats=dict.fromkeys(series, ".2f"),
    )
    figure, panel = style.figure()
    looks = zip(("o-", "s", "^-"), (style.BLACK, style.BLUE, style.GREEN), ("full", "none", "full"), strict=True)
    for (label, times), (shape, colour, fill) in zip(series.items(), looks, strict=True):
        panel.plot(REGIONS, times, shape, color=colour, fillstyle=fill, markersize=5, linewidth=1, label=label)
    panel.axhline(optimum, label="optimum with full information", **style.style_of("casadi-collocation").line)
    panel.set(xlabel="number of regions", ylabel="entry time (d)", xscale="log", ylim=(0, None))
    panel.set_xticks(REGIONS[1:], map(str, REGIONS[1:]))
    panel.minorticks_off()
    style.legend(panel)
    caption = (
        "Entry time against the number of regions. From this start the optimum stops the feed, so a finer sensor pays "
        "most where it is used to feed less."
    )
    workspace.figure("entry-time", figure, caption)


class Crossing(NamedTuple):
    """What happens somewhere along one threshold."""

    up: bool
    down: bool
    sliding: bool  # both at one place


def crossings(problem: Problem, dilutions: tuple[float, ...]) -> list[Crossing]:
    """Read the sign of dy/dt along each threshold, under the dilutions on its two sides."""
    reactor, found = reactor_of(problem), []
    s = scan_points(0, reactor.s_in)
    for k, threshold in enumerate(reactor.sensor.thresholds):
        x = threshold / (reactor.alpha * reactor.growth(s))
        below, above = (output_and_rate(problem, s, x, dilution)[1] for dilution in dilutions[k : k + 2])
        rising, falling = below > 0, above < 0
        found.append(Crossing(bool(rising.any()), bool(falling.any()), bool((rising & falling).any())))
    return found


def _transition_graph(workspace: Workspace) -> None:
    designed = chemobench.method("quantized-feedback").solve(problem_with(3)).details.dilutions
    graphs = {
        "4 regions, as in Figure 2": DILUTIONS[4],
        "3 regions, as in Figure 2": DILUTIONS[3],
        "3 regions, designed": designed,
    }
    figure, panels = style.figure(len(graphs), 1, width=6, height=3.2)
    for panel, (title, dilutions) in zip(panels, graphs.items(), strict=True):
        regions = len(dilutions)
        for k, dilution in enumerate(dilutions):
            box = {"boxstyle": "round,pad=0.5", "facecolor": "0.88" if k == regions - 1 else "white"}
            panel.text(k, 0, f"$Y_{k + 1}$\n$D$ = {dilution:.3f}", ha="center", va="center", bbox=box, fontsize=9)
        for k, crossing in enumerate(crossings(problem_with(regions), dilutions)):
            _arrows(panel, k, crossing)
        panel.set(xlim=(-0.4, max(DILUTIONS) - 0.6), ylim=(-1, 1))
        panel.set_title(title, loc="left", fontsize=9)
        panel.set_axis_off()
    caption = "The transition graphs with a perfect sensor. Where Conditions (5) to (7) hold, the only way is up."
    workspace.figure("transition-graph", figure, caption)


def _arrows(panel: Axes, k: int, crossing: Crossing) -> None:
    left, right, height = k + 0.25, k + 0.75, 0.2 * (crossing.up and crossing.down)
    if crossing.up:
        panel.annotate("", (right, height), (left, height), arrowprops={"arrowstyle": "-|>", "color": style.BLUE})
    if crossing.down:
        arrow = {"arrowstyle": "-|>", "color": style.VERMILION}
        panel.annotate("", (left, -height), (right, -height), arrowprops=arrow)
    if crossing.sliding:
        panel.text(k + 0.5, -0.85, "sliding", ha="center", color=style.VERMILION, fontsize=8)

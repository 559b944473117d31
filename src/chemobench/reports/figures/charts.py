"""The figures that compare methods over a whole run."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import islice

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import FormatStrFormatter, NullLocator

from chemobench.reports.tables.standings import Standings, seconds
from chemobench.runner.rows import grouped
from chemobench.runner.store.provenance import CaseFamily

from . import style
from .sweep_maps import sweep_curves, sweep_map

MIN_SHOWN_GAP = 1e-14  # the rounding of a replay; smaller gaps are drawn here
MAX_POINTS = 1_000  # of one method in one chart
MAX_SWEEP_CHARTS = 24


@dataclass(frozen=True)
class Chart:
    name: str
    caption: str
    draw: Callable[[], Figure]


def charts_of(standings: Standings, families: Sequence[CaseFamily], styles: Mapping[str, style.Style]) -> list[Chart]:
    if all(row.outcome.objective is None for row in standings.rows):
        return []
    sweeps = list(islice(_sweep_charts(standings, families, styles), MAX_SWEEP_CHARTS))
    if not standings.has_gaps:
        return sweeps
    profile = (
        "Performance profiles (Dolan and Moré): of the cases that a method was entered for, the fraction that it "
        f"solves within a factor of the fastest method's solve_s. {standings.criterion}"
    )
    left_out = " Rows with no reference and no other accepted row have no gap, and are left out."
    left_out *= bool(standings.uncontested)
    accuracy = (
        "Accuracy against time, for the rows that the referee accepts. A case with no reference is measured from its "
        f"best row. Gaps under {MIN_SHOWN_GAP:g}, and values better than the reference, are drawn at that level."
    )
    return [
        Chart("performance-profile", profile + left_out, partial(performance_profile, standings, styles)),
        Chart("accuracy-against-time", accuracy + left_out, partial(accuracy_against_time, standings, styles)),
        *sweeps,
    ]


def performance_profile(standings: Standings, styles: Mapping[str, style.Style]) -> Figure:
    figure, axes = style.figure(height=3.3)
    end = 2 * max([2.0, *(max(ratios) for ratios in standings.ratios.values() if ratios)])
    ranked = {method: total for method, total in standings.ranked.items() if total}
    for (method, total), width in zip(ranked.items(), style.line_widths(len(ranked)), strict=True):
        ordered = np.sort(standings.ratios[method])
        steps = np.unique([1.0, *ordered[:: 1 + len(ordered) // MAX_POINTS], *ordered[-1:], end])
        fraction = np.searchsorted(ordered, steps, side="right") / total
        axes.step(steps, fraction, where="post", label=style.plain(method), **styles[method].stroke(width))
    axes.set_xscale("log", base=2 if end < 100 else 10)
    axes.xaxis.set(major_formatter=FormatStrFormatter("%g"), minor_locator=NullLocator())
    axes.set(xlim=(1, end), ylim=(-0.02, 1.02), xlabel="time over the fastest time", ylabel="fraction of cases solved")
    style.legend(figure)
    return figure


def accuracy_against_time(standings: Standings, styles: Mapping[str, style.Style]) -> Figure:
    figure, axes = style.figure(height=3.3)
    points = {
        method: np.array(
            [(seconds(row), max(gap, MIN_SHOWN_GAP)) for row in rows if (gap := row.relative_gap) is not None]
        )
        for method, rows in standings.by_method.items()
    }
    points = {method: np.log10(found) for method, found in points.items() if len(found)}
    for method, found in points.items():
        extremes = [*found.argmin(axis=0), *found.argmax(axis=0)]
        shown = found[np.union1d(np.arange(0, len(found), 1 + len(found) // MAX_POINTS), extremes)]
        axes.plot(*(10**shown).T, label=style.plain(method), **styles[method].points)
    everything = np.vstack(list(points.values()))
    axes.axhline(standings.solved_gap, color=style.GREY, linewidth=0.6, linestyle=":")
    axes.set(xscale="log", yscale="log", xlabel="solve_s (CPU seconds)", ylabel="gap")
    axes.set_xlim(10 ** np.floor(everything[:, 0].min() - 0.05), 10 ** np.ceil(everything[:, 0].max() + 0.05))
    for axis in (axes.xaxis, axes.yaxis):
        axis.set(major_formatter=FormatStrFormatter("%g"), minor_locator=NullLocator())
    style.legend(figure)
    return figure


def _sweep_charts(
    standings: Standings, families: Sequence[CaseFamily], styles: Mapping[str, style.Style]
) -> Iterator[Chart]:
    by_family = grouped(standings.rows, lambda row: row.heading.family)
    for family in families:
        axes = {key: values for key, values in family.sweep.items() if len(values) > 1}
        by_method = grouped(by_family.get(family.name, []), lambda row: row.heading.method)
        by_method = {method: rows for method, rows in by_method.items() if any(row.outcome.arcs for row in rows)}
        over = " and ".join(axes)
        if len(axes) == 1 and by_method:
            caption = f"The objective over the sweep of {over} in {family.name}."
            yield Chart(f"sweep-{family.name}", caption, partial(sweep_curves, axes, by_method, styles))
        for method, rows in by_method.items() if len(axes) == 2 else ():
            caption = (
                f"Heat maps of the objective and of the arc structure of {method}, over the sweep of {over} in "
                f"{family.name}. Points with no value are left blank."
            )
            yield Chart(
                f"sweep-{family.name}-{method}", caption, partial(sweep_map, axes, rows, by_family[family.name])
            )

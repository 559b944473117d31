"""Figures 2, 4 and 5: the fields of extremals, the regions A1, A2 and B, and the curve I."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from scipy.optimize import brentq

from chemobench.arrays import Array
from chemobench.reports.figures import style
from chemobench.reports.study import Workspace

from .field import Curve, ExtremalField, families
from .setting import ONE_PEAK, PEAK_COLOURS, S_IN, S_REF, SECOND_HIGHER, V_MAX, tank, time_of

EPSILON = 0.01
PALE = "#BBBBBB"
ALMOST_EMPTY = 0.5  # the least volume at which the curve I is sought


class Overlap(NamedTuple):
    """The region B. Rows are (s, V)."""

    edge: Array  # the highest extremal that feeds past the first peak, from s_ref up to the full tank
    fold: Array  # where the extremals that left the first peak to the right turn back, from the top down


def report(workspace: Workspace) -> None:
    field = ExtremalField(tank(ONE_PEAK).build(), EPSILON)
    figure, axes = style.figure(height=3.5)
    _draw(axes, families(field, np.asarray)[0], style.BLUE, "extremals")
    _frame(axes, field, "linear")
    style.legend(figure)
    workspace.figure(
        "extremals-one-peak",
        figure,
        f"Extremals for ε = {EPSILON:g} with one peak. They fill the domain without crossing, so each is optimal.",
    )
    field = ExtremalField(tank(SECOND_HIGHER).build(), EPSILON)
    first, second = families(field, np.log)
    figure, axes = style.figure(width=5.6, height=4.0)
    _draw(axes, [curve.part(slice(_fold(curve), None)) for curve in first], PALE, "feed, then the first peak")
    _draw(axes, [curve.part(slice(_fold(curve) + 1)) for curve in first], PEAK_COLOURS[0], "the first peak")
    _draw(axes, second, PEAK_COLOURS[1], "the second peak")
    _frame(axes, field, "log")
    style.legend(figure)
    workspace.figure(
        "extremals-two-peaks",
        figure,
        f"Extremals for ε = {EPSILON:g} with two peaks, of which the second is the higher. Where they cross, "
        "the maximum principle alone does not say which is optimal.",
    )
    _regions(workspace, field, overlap(first + second, *field.reactor.peaks))


def _fold(curve: Curve) -> int:
    """Return the sample at which an extremal turns back after a wait, or its last."""
    top = int(curve.s.argmax())
    return top if curve.s[top] > 2 * curve.s[0] else len(curve.s) - 1


def overlap(curves: list[Curve], first_peak: float, second_peak: float) -> Overlap:
    """Read the region where extremals cross off those that turn back between the peaks."""
    turning = [curve for curve in curves if 2 * first_peak < curve.s.max() < 0.95 * second_peak]
    highest = max(turning, key=lambda curve: curve.volume[-1])
    edge = np.column_stack([highest.s, highest.volume])[highest.s.argmax() :][::-1]
    turns = np.array([(curve.s.max(), curve.volume[curve.s.argmax()]) for curve in turning])
    turns = turns[turns[:, 1] < 0.99 * V_MAX]
    return Overlap(edge, turns[np.argsort(-turns[:, 1])])


def dividing_volume(s: float, top: float) -> float:
    """Return the volume below the top at which the feedbacks to the two peaks take the same time, or NaN."""

    def difference(volume: float) -> float:
        problem = tank(SECOND_HIGHER, s, volume).build()
        return time_of(problem, 2) - time_of(problem, 1)

    bracketed = difference(ALMOST_EMPTY) < 0 < difference(top)
    return float(brentq(difference, ALMOST_EMPTY, top, xtol=1e-6)) if bracketed else np.nan


def _regions(workspace: Workspace, field: ExtremalField, crossing: Overlap) -> None:
    levels = np.geomspace(S_REF, 0.98 * crossing.edge[-1, 0], 24)
    curve = pd.DataFrame({"s": levels, "V": [dividing_volume(s, np.interp(s, *crossing.edge.T)) for s in levels]})
    figure, axes = style.figure(width=5.6, height=4.0)
    foot = (crossing.fold[-1, 0], 0)
    areas = {
        "A₁": ([*crossing.edge, (S_REF, V_MAX)], PEAK_COLOURS[0], (0.25, 46)),
        "B": ([*crossing.edge, *crossing.fold, foot, (S_REF, 0)], style.GREY, (0.6, 15)),
        "A₂": ([crossing.edge[-1], *crossing.fold, foot, (S_IN, 0), (S_IN, V_MAX)], PEAK_COLOURS[1], (5.0, 25)),
    }
    for name, (outline, colour, (s, volume)) in areas.items():
        axes.fill(*np.array(outline).T, color=colour, alpha=0.22, linewidth=0)
        axes.text(s, volume, name, fontsize=12, ha="center", va="center")
    axes.plot(curve["s"], curve["V"], color=style.BLACK, label="the curve I")
    _frame(axes, field, "log")
    style.legend(figure)
    workspace.figure(
        "regions",
        figure,
        "One extremal passes through each point of A₁ and of A₂, by the first and the second peak; in B they cross. "
        "On the curve I the paper's two feedbacks take the same time. Above it the first peak is the faster.",
    )
    caption = "Points of the curve I, with the second peak the higher."
    workspace.table("curve-i", curve.dropna(), caption, {"s": ".6g", "V": ".6g"})


def _draw(axes: Axes, curves: list[Curve], colour: str, label: str) -> None:
    for curve in curves:
        axes.plot(curve.s, curve.volume, color=colour, linewidth=0.55, label=label)


def _frame(axes: Axes, field: ExtremalField, scale: str) -> None:
    for peak in field.reactor.peaks:
        axes.axvline(peak, color=style.BLACK, linestyle=":", linewidth=0.9, label="peaks of μ")
    axes.plot(S_REF, V_MAX, "o", color=style.BLACK, markersize=4, clip_on=False, zorder=5, label="target")
    axes.set(xscale=scale, xlabel="substrate s", ylabel="volume V", ylim=(0, 1.02 * V_MAX))
    axes.set_xlim(S_REF, S_IN)
    if scale == "log":
        style.plain_log_ticks(axes.xaxis)

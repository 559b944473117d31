"""Figures 1 to 7 and the two switching curves: paths in the plane of biomass and substrate, and the iterations."""

from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize

from chemobench.api import Result
from chemobench.reports.figures import style
from chemobench.reports.study import Workspace

from .setting import HALDANE, MONOD, TABLE_1, Reactor, Start, details, spelled

FIGURE_1_STARTS = [(0.6, 0.5), (1, 3.5), (3, 0.5), (1, 7.5), (3, 6.5), (8, 0.3), (5, 9), (12, 7), (18, 5), (22, 0.2)]
PATHS: dict[int, tuple[Reactor, float, list[Start], list[Start]]] = {
    2: (MONOD, 2.5, [(1, 3), (5, 1), (11, 2), (15.5, 4.5)], [(1, 5.5), (2, 6.5), (5, 7), (10, 7)]),
    3: (HALDANE, 2, [(5, 10), (40, 5), (110, 1), (230, 23)], [(15, 40), (20, 60), (50, 70), (140, 70)]),
}
INITIAL_TIMES: dict[int, tuple[Reactor, Start, float]] = {
    4: (MONOD, (7, 8), 1),
    5: (MONOD, (1, 4.5), 2.5),
    6: (HALDANE, (200, 70), 2),
}
ROUNDING = 1e-16  # an error of exactly zero is drawn here


def one_feedback(workspace: Workspace) -> None:
    figure, axes = style.figure(width=style.PAGE_WIDTH, height=3.8)
    results = [MONOD.solve(start, 4, curve="published", hamiltonian=2) for start in FIGURE_1_STARTS]
    for result in results:
        _path(axes, result, color=style.BLUE, label="paths")
    below, above = (next(found for found in map(details, results) if found.lean == side) for side in (True, False))
    extensions = below.switching_curve(), above.switching_curve()
    levels = np.linspace(extensions[0][1][0], extensions[1][1][0], 200)
    axes.plot(below.singular_curve(levels), levels, color=style.BLACK, linewidth=2.5, zorder=1, label="singular arc")
    for x, s in extensions:
        axes.plot(x, s, color=style.VERMILION, linewidth=2.5, zorder=1, label="bang extensions")
    _frame(axes, MONOD, below.s_star, (0, 25), (0, 10))
    style.legend(figure)
    caption = (
        "Figure 1: paths under the published feedback with h = 2 and Monod growth. The thick lines are the curve G_h: "
        "the pump runs at full rate below it and stops above it."
    )
    workspace.figure("figure-1", figure, caption)


def optimal_paths(workspace: Workspace) -> None:
    for number, (reactor, horizon, *panels) in PATHS.items():
        figure, both = style.figure(1, 2, height=3.4)
        for axes, starts in zip(both, panels, strict=True):
            results = [reactor.solve(start, horizon) for start in starts]
            for start, result, colour in zip(starts, results, style.COLOURS, strict=False):
                _path(axes, result, color=colour, label=spelled(start))
            limits = axes.get_xlim(), axes.get_ylim()
            for result, colour in zip(results, style.COLOURS, strict=False):
                _singular_curve(axes, reactor, result, color=colour)
            _frame(axes, reactor, details(results[0]).s_star, (0, limits[0][1]), (0, 1.15 * limits[1][1]))
            style.legend(axes, ncols=2, loc="upper right", frameon=True, edgecolor="none", framealpha=0.9)
        caption = (
            f"Figure {number}: optimal paths for {reactor.title} growth and T = {horizon:g}, from a dot to a square. "
            "Each has its own singular curve (dotted), and those that reach it end at s*."
        )
        workspace.figure(f"figure-{number}", figure, caption)


def initial_times(workspace: Workspace) -> None:
    for number, (reactor, start, horizon) in INITIAL_TIMES.items():
        figure, (plane, graph) = style.figure(1, 2, height=3.4)
        for k in range(4):
            result = reactor.solve(start, horizon * (1 - k / 4))
            colour = colormaps[style.COLOUR_MAP](k / 3.5)
            _path(plane, result, color=colour, linewidth=1.0 + 0.4 * k, label=f"$t_0$ = {horizon * k / 4:g}")
        _frame(plane, reactor, details(result).s_star, plane.get_xlim(), plane.get_ylim())
        style.legend(plane)
        times = np.linspace(0, horizon, 80, endpoint=False)
        for curve, look in (("exact", {"color": style.BLUE}), ("published", {"color": style.VERMILION, "ls": "--"})):
            values = [details(reactor.solve(start, horizon - t0, curve=curve)).hamiltonian for t0 in times]
            graph.plot(times, values, linewidth=1.2, label=f"{curve} curve", **look)
        first = reactor.solve(start, horizon, curve="published", algorithm=1)
        if first.status == "ok":
            found = details(first)
            graph.plot(found.initial_times, found.hamiltonians, "k.", markersize=4, label="Algorithm 1")
        graph.set(xlabel="initial time $t_0$", ylabel="Hamiltonian $c(t_0)$")
        style.legend(graph)
        caption = (
            f"Figure {number}: {reactor.title} growth from {spelled(start)} with T = {horizon:g}. Left, the optimal "
            "path for four initial times. Right, the Hamiltonian by Algorithm 2, with either switching curve."
        )
        failed = "" if first.status == "ok" else " Algorithm 1 does not converge here."
        workspace.figure(f"figure-{number}", figure, caption + failed)


def switching_curves(workspace: Workspace) -> None:
    figure, both = style.figure(1, 2, height=3.4)
    windows = {"monod-1-4.5": ((0.8, 1.8), (4.4, 5.5)), "monod-7-8": ((7.5, 12.5), (3.4, 5.6))}
    for axes, (case, window) in zip(both, windows.items(), strict=True):
        start, horizon = TABLE_1[case]
        exact, published = (MONOD.solve(start, horizon, curve=curve) for curve in ("exact", "published"))
        for name, result, colour in (("exact", exact, style.BLUE), ("published", published, style.VERMILION)):
            curve = details(result).switching_curve()
            axes.plot(*curve, color=colour, linewidth=5, alpha=0.25, label=f"{name} switching curve")
            _path(axes, result, color=colour, label=f"{name} path")
            _singular_curve(axes, MONOD, result, color=colour, label=f"{name} singular curve")
        _frame(axes, MONOD, details(exact).s_star, *window)
        loss = 1 - (published.objective or np.nan) / (exact.objective or np.nan)
        axes.set_title(f"from {spelled(start)}: published loses {loss:.3%}")
    style.legend(figure, ncols=2)
    caption = (
        "Where the singular control saturates, the published feedback switches on a bang arc drawn backwards from the "
        "point of saturation. The true switch lies on another curve. Each feedback is at its own fixed point h."
    )
    workspace.figure("switching-curves", figure, caption)


def _path(axes: Axes, result: Result, **look: Any) -> None:
    path = result.require_ok().trajectory
    assert path is not None
    x, s = path.states.T
    look.setdefault("linewidth", 1.2)
    axes.plot(x, s, **look)
    axes.plot(x[0], s[0], "o", color=look["color"], markersize=4)
    axes.plot(x[-1], s[-1], "s", color=look["color"], markersize=3.5)


def _singular_curve(axes: Axes, reactor: Reactor, result: Result, **look: Any) -> None:
    levels = reactor.s_in * np.geomspace(0.005, 1, 300)
    axes.plot(details(result).singular_curve(levels), levels, linestyle=":", linewidth=0.8, **look)


def _frame(axes: Axes, reactor: Reactor, s_star: float, x_range: Any, s_range: Any) -> None:
    axes.plot([0, reactor.s_in], [reactor.s_in, 0], color="0.8", linewidth=0.7, zorder=0)
    axes.axhline(s_star, color="0.8", linewidth=0.7, zorder=0)
    if s_range[0] < s_star < s_range[1]:
        axes.text(0.01, s_star, "$s^*$", transform=axes.get_yaxis_transform(), va="bottom", color="0.4", fontsize=8)
    axes.set(xlabel="biomass $x$", ylabel="substrate $s$", xlim=x_range, ylim=s_range)


def convergence(workspace: Workspace) -> None:
    figure, (left, right) = style.figure(1, 2, height=3.2, sharey=True)
    first = details(MONOD.solve((2, 2), 1, curve="published", algorithm=1, tolerance=1e-11))
    shades = ScalarMappable(Normalize(0, 1), colormaps[style.COLOUR_MAP])
    for t0, history in zip(first.initial_times, first.errors.T, strict=True):
        left.semilogy(np.maximum(history, ROUNDING), color=shades.to_rgba(t0), linewidth=0.9)
    figure.colorbar(shades, ax=left, label="initial time $t_0$").ax.tick_params(labelsize=8)
    for label, accelerate, colour in (("the paper's steps", False, style.BLUE), ("secant steps", True, style.ORANGE)):
        second = details(MONOD.solve((7, 8), 1, curve="published", accelerate=accelerate, tolerance=1e-13))
        right.semilogy(np.maximum(second.errors, ROUNDING), color=colour, marker=".", linewidth=0.9, label=label)
    left.set(xlabel="iteration $n$", ylabel="$|h_{n+1} - h_n|$", title="Algorithm 1 from (2, 2)")
    right.set(xlabel="iteration $n$", title="Algorithm 2 from (7, 8)")
    for axes in (left, right):
        axes.locator_params(axis="x", integer=True)
    style.legend(right)
    caption = "Figure 7: the change of h at each iteration, for the published feedback with Monod growth and T = 1."
    workspace.figure("figure-7", figure, caption)

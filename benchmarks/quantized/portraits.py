"""The phase portraits: the paper's Figures 1 to 3."""

from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.typing import LineStyleType
from scipy.integrate import solve_ivp

import chemobench
from chemobench.arrays import Array
from chemobench.core import Control, OpenLoop, Problem
from chemobench.reactors.quantized import QuantizedChemostat
from chemobench.reports.figures import style
from chemobench.reports.study import Workspace
from chemobench.simulation.simulator import Simulation

from .setting import DILUTIONS, OVERLAP, output_and_rate, problem_with, reactor_of

S_MAX, X_MAX = 31.0, 1.3
DAYS = 60.0
STARTS = (
    [(s, 0.05) for s in (1, 8, 16, 25)] + [(30, x) for x in (0.15, 0.35, 0.6, 0.9)] + [(1, 0.5), (5, 1.25), (15, 1.25)]
)
BOTH_BASINS = [(1, 0.05), (1, 0.3), (1, 0.55), (30, 0.5), (30, 1.0), (0.5, 0.7), (12, 0.9), (22, 1.2), (12, 1.2)]
NUDGE = 1e-6  # off the saddle, from which time run backwards follows the separatrix
_S, _X = np.meshgrid(S_MAX * np.linspace(0.01, 1, 200) ** 2, np.linspace(1e-3, X_MAX, 120))


def report(workspace: Workspace) -> None:
    _constant_dilution(workspace)
    _feedback(workspace, "figure-2", 0.0, "a perfect sensor. With three regions some paths slide along y = 2 to rest")
    _feedback(workspace, "figure-3", OVERLAP, "regions that overlap by a tenth of their width, read every 0.05 d")


def _constant_dilution(workspace: Workspace) -> None:
    problem = problem_with(4)
    reactor = reactor_of(problem)
    rests = reactor.equilibria(reactor.set_point)
    figure, panel = style.figure(width=6, height=4.2)
    for start in BOTH_BASINS:
        _path(panel, problem, OpenLoop.constant(reactor.set_point), start)
    y, rate = output_and_rate(problem, _S, _X, reactor.set_point)
    _contour(panel, rate, [0], r"nullcline $\dot y = 0$", style.SKY, "--")
    _contour(panel, y, sorted(reactor.steady_output(rests)), "isolines $y_a$ and $y_b$", style.GREEN, "-.")
    saddle = np.array([rests[1], reactor.steady_biomass(rests[1])])
    for side in (-NUDGE, NUDGE):
        branch = _backwards(problem, saddle * [1, 1 + side])
        panel.plot(*branch, color=style.VERMILION, linestyle=":", label="separatrix")
    fastest = _S[0, reactor.growth(_S[0]).argmax()]
    panel.axvline(fastest, color=style.BLACK, linewidth=0.7, label=r"fastest growth, $\bar s$")
    _mark(panel, [rests[0], reactor.s_in], reactor.steady_biomass([rests[0], reactor.s_in]), "stable equilibrium")
    _mark(panel, saddle[0], saddle[1], "saddle", markerfacecolor="white")
    _frame(panel)
    style.legend(figure)
    caption = f"Figure 1: the constant dilution {reactor.set_point:g}. Starts below the separatrix are washed out."
    workspace.figure("figure-1", figure, caption)


def _feedback(workspace: Workspace, name: str, overlap: float, about: str) -> None:
    figure, panels = style.figure(2, 1, width=6, height=6.4, sharex=True)
    for panel, (regions, dilutions) in zip(panels, DILUTIONS.items(), strict=True):
        problem = problem_with(regions, overlap=overlap)
        reactor, sensor = reactor_of(problem), reactor_of(problem).sensor
        y, _ = output_and_rate(problem, _S, _X, 0.0)
        edges = np.column_stack([sensor.lower[1:], sensor.upper[:-1]])
        _contour(panel, y, np.unique(edges).tolist(), "frontier of a region", style.GREEN, "--")
        _name_regions(panel, reactor)
        for pair in edges if overlap else ():
            panel.contourf(_S, _X, y, pair, colors="0.88")
        for seed, start in enumerate(STARTS):
            method = chemobench.method("quantized-feedback", dilutions=dilutions, seed=seed)
            end = _path(panel, problem, method.solve(problem).control, start)
            if output_and_rate(problem, end[:1], end[1:], 0.0)[0] < sensor.upper[-2]:
                _mark(panel, end[0], end[1], "stuck short of the target", marker="D")
        working = reactor.equilibria(reactor.set_point)[0]
        _mark(panel, working, reactor.steady_biomass(working), "set point")
        _mark(panel, reactor.s_in, 0, "washout", markerfacecolor="white")
        _frame(panel)
        panel.set_title(f"{regions} regions, dilutions {', '.join(map(str, dilutions))}")
        panel.label_outer()
    style.legend(figure)
    workspace.figure(name, figure, f"{name.replace('figure-', 'Figure ')}: the feedback with {about}.")


def _path(panel: Axes, problem: Problem, control: Control, start: tuple[float, float]) -> Array:
    """Draw the path from a start, and return where it ends."""
    plant = Simulation(replace(problem, start=start), stop_at_target=False).run(control, DAYS)
    states = plant.trajectory().states
    panel.plot(*states.T, color=style.PINK, linewidth=0.9, label="trajectory")
    drawn = np.hypot(*(np.diff(states, axis=0) / (S_MAX, X_MAX)).T).cumsum()
    k = drawn.searchsorted(0.25 * drawn[-1])
    arrow = {"arrowstyle": "-|>", "color": style.PINK, "linewidth": 0, "mutation_scale": 9, "shrinkA": 0, "shrinkB": 0}
    panel.annotate("", states[k + 1], states[k], arrowprops=arrow)
    panel.plot(*start, ".", color=style.PINK, markersize=4)
    return plant.state


def _name_regions(panel: Axes, reactor: QuantizedChemostat) -> None:
    """Name the regions in the right margin, but for the top one, which does not reach it."""
    frontiers = np.array([0, *reactor.sensor.thresholds]) / (reactor.alpha * reactor.growth(S_MAX))
    for k, x in enumerate((frontiers[:-1] + np.minimum(frontiers[1:], X_MAX)) / 2):
        panel.text(1.01 * S_MAX, x, f"$Y_{k + 1}$", color=style.GREEN, va="center")
    panel.text(0.33 * S_MAX, 0.8 * X_MAX, f"$Y_{len(frontiers)}$", color=style.GREEN, va="center")


def _backwards(problem: Problem, start: Array) -> Array:
    def rates(t: float, state: Array) -> Array:
        return np.ravel(-problem.system.rates(t, state, reactor_of(problem).set_point, problem.parameters).full())

    def inside(t: float, state: Array) -> float:
        return float(min(state[0], S_MAX - state[0]))

    inside.terminal = True  # type: ignore[attr-defined]  # SciPy's way to mark an event
    return np.asarray(solve_ivp(rates, (0, DAYS), start, events=inside, rtol=1e-9, atol=1e-12).y, dtype=float)


def _contour(panel: Axes, values: Array, levels: list[float], label: str, colour: str, dashes: LineStyleType) -> None:
    panel.contour(_S, _X, values, levels, colors=colour, linewidths=0.9).set_linestyle(dashes)
    panel.plot([], [], color=colour, linestyle=dashes, linewidth=0.9, label=label)


def _mark(panel: Axes, s: Any, x: Any, label: str, marker: str = "o", markerfacecolor: str = style.BLACK) -> None:
    panel.plot(s, x, marker, color=style.BLACK, mfc=markerfacecolor, markersize=5, label=label, zorder=5, clip_on=False)


def _frame(panel: Axes) -> None:
    panel.set(xlim=(0, S_MAX), ylim=(0, X_MAX), xlabel="substrate $s$ (g/L)", ylabel="biomass $x$ (g/L)")

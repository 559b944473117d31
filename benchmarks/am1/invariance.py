"""Theorem 4: paths under random controls enter the parallelograms and stay there."""

from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes

import chemobench
from chemobench.arrays import Array, Mask
from chemobench.reactors.digester.band import band_of
from chemobench.reports.figures import style
from chemobench.reports.study import Workspace
from chemobench.simulation.simulator import Simulation

from .cases import STEERING, digester_of, outside, spec_of

RUNS = 30
DAYS = 80.0
ROUNDING = 1e-9  # widths: a path that rests on a corner is this near to it, on either side
START_RANGES = {"s1": (0.5, 7.0), "x1": (0.1, 1.3), "s2": (2.0, 50.0), "x2": (0.03, 0.2)}


class RandomRun(NamedTuple):
    t: Array
    states: Array
    outside: Array
    entered: Mask  # by then


def simulate(seed: int) -> RandomRun:
    """Run from a random start under a random control; odd seeds switch between the edges, the hardest case."""
    random = np.random.default_rng(seed)
    problem = spec_of(STEERING, start={name: random.uniform(*ends) for name, ends in START_RANGES.items()}).build()
    method = chemobench.method("bounded-open-loop", signal=("random", "bang-bang")[seed % 2], seed=seed, period=8)
    path = Simulation(problem, stop_at_target=False).run(method.solve(problem).control, DAYS).trajectory()
    distances = outside(problem, path.states)
    return RandomRun(path.t, path.states, distances, np.logical_or.accumulate(distances <= 0))


def report(workspace: Workspace) -> None:
    digester = digester_of(spec_of(STEERING).build())
    assert digester.bod_band
    c, runs = digester.coefficients, [simulate(seed) for seed in range(RUNS)]
    first, second = band_of(digester, digester.bod_band).parallelograms(c)
    figure, axes = style.figure(2, 2)
    for run in runs:
        s1, x1, s2, x2 = run.states.T
        bod = c.bod(s1, s2)
        for panel, across, up in zip(axes.flat, (s1, bod, run.t, bod), (x1, x2, bod, x2), strict=True):
            _draw(panel, across, up, run.entered)
    for panel, shape in ((axes[0, 0], first), (axes[0, 1], second), (axes[1, 1], second)):
        panel.fill(*shape.corners().T, fill=False, edgecolor=style.BLACK, linewidth=1, zorder=4, label="invariant set")
    for edge in digester.bod_band:
        axes[1, 0].axhline(edge, color=style.BLACK, linewidth=1)
    (left, bottom), (right, top) = second.corners().min(axis=0), second.corners().max(axis=0)
    axes[0, 0].set(xlabel="$s_1$ (g/L)", ylabel="$x_1$ (g/L)", title="(a) acidogenesis")
    axes[0, 1].set(xlabel="BOD (mmol/L)", ylabel="$x_2$ (g/L)", title="(b) methanogenesis")
    axes[1, 0].set(xlabel="time (d)", ylabel="BOD (mmol/L)", title="(c) the band", xlim=(0, DAYS))
    axes[1, 1].set(xlabel="BOD (mmol/L)", ylabel="$x_2$ (g/L)", title="(d) methanogenesis, enlarged")
    axes[1, 1].set(xlim=(0.85 * left, 1.1 * right), ylim=(0.97 * bottom, 1.03 * top))
    style.legend(figure)
    caption = f"Theorem 4: {RUNS} random starts, each under its own random control between u- and u+."
    workspace.figure("parallelograms", figure, caption)
    inside = [run for run in runs if run.entered.any()]
    entries = [run.t[run.entered][0] for run in inside]
    left_again = sum(bool((run.outside[run.entered] > ROUNDING).any()) for run in inside)
    workspace.note(
        f"{len(inside)} of {RUNS} runs entered both parallelograms, after {min(entries):.1f} to {max(entries):.1f} "
        f"days, and {left_again} left again by day {DAYS:g}. Assumption A7 fails here, so the theorem did not "
        "promise it."
    )


def _draw(panel: Axes, across: Array, up: Array, entered: Mask) -> None:
    before = np.count_nonzero(~entered) + 1
    panel.plot(across[:before], up[:before], color=style.ORANGE, linewidth=0.5, label="before entry")
    panel.plot(across[0], up[0], ".", color=style.ORANGE, markersize=3)
    panel.plot(across[entered], up[entered], color=style.BLUE, linewidth=0.4, label="after entry", zorder=3)

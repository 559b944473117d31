"""Figures 3, 4, 6, 8 and 9: which feedback earns most, and what the frame guarantees."""

import numpy as np
import pandas as pd
from matplotlib.ticker import MaxNLocator
from scipy.interpolate import CubicSpline

import chemobench as cb
from chemobench.arrays import Array
from chemobench.reports.figures import style
from chemobench.reports.study import Workspace

from .setting import CONTOIS, FEEDBACKS, REACTORS, S_IN, STARTS, STYLES, Keys, biogas, rewards

HORIZONS = np.linspace(0.6, 8, 50)  # by the first of these, every feedback has reached its level
MAP_HORIZONS = np.array([1.0, 2.0, 4.0, 6.0])
MAP_X0, MAP_S0 = np.linspace(4, 100, 21), np.linspace(2, 80, 19)  # Assumption 2 holds throughout
LOSS_HORIZON, LOSS_S0 = 6.0, 20.0


def over_z1_and_horizon(workspace: Workspace) -> None:
    normalised, panels = style.figure(1, 2)
    compared, axes = style.figure(1, 2)
    for panel, versus, (title, start) in zip(panels, axes, STARTS.items(), strict=True):
        problem = biogas(CONTOIS, HORIZONS[-1], **start).build()
        ratios = np.linspace(start["x0"] / (S_IN - start["s0"]), 1, 41)
        earned = np.array([rewards(problem, z1, HORIZONS) for z1 in ratios])
        best, worst = earned.max(axis=0), earned.min(axis=0)
        scaled = (earned - worst) / (best - worst)
        image = panel.contourf(HORIZONS, ratios, scaled, levels=np.linspace(0, 1, 21), cmap=style.COLOUR_MAP)
        panel.plot(HORIZONS, _best_ratios(ratios, earned), color=style.BLACK, label="the best z₁")
        panel.set(title=title, xlabel="horizon T", ylabel="z₁")
        for label, z1 in FEEDBACKS.items():
            versus.plot(HORIZONS, 100 * (rewards(problem, z1, HORIZONS) / best - 1), label=label, **STYLES[label].line)
        versus.set(title=title, xlabel="horizon T", ylabel="reward against the best z₁ (%)")
    normalised.colorbar(image, ax=panels, label="normalised reward", ticks=np.linspace(0, 1, 6))
    style.legend(normalised)
    style.legend(compared)
    workspace.figure(
        "normalised-reward",
        normalised,
        "The reward of each z₁ with Contois's law, scaled at each horizon from 0 for the worst to 1 for the best. "
        "Short horizons favour z₀, and long ones 1.",
    )
    workspace.figure(
        "tracking",
        compared,
        "Each feedback against the best fixed z₁ for that horizon. Tracking avoids the larger losses of the other two.",
    )


def _best_ratios(ratios: Array, earned: Array) -> Array:
    """Return the maximiser for each horizon, between the points of the grid."""
    dense = np.linspace(ratios[0], ratios[-1], 1001)
    return np.asarray(dense[CubicSpline(np.sort(ratios), earned[ratios.argsort()])(dense).argmax(axis=0)])


def over_starts(workspace: Workspace) -> None:
    def difference(x0: float, s0: float) -> Array:
        problem = biogas(CONTOIS, MAP_HORIZONS[-1], x0=x0, s0=s0).build()
        return rewards(problem, 1.0, MAP_HORIZONS) - rewards(problem, "start", MAP_HORIZONS)

    gains = np.array([[difference(x0, s0) for x0 in MAP_X0] for s0 in workspace.track(MAP_S0, "Reward differences")])
    figure, axes = style.figure(2, 2, sharex=True, sharey=True)
    for panel, horizon, gain in zip(axes.flat, MAP_HORIZONS, gains.transpose(2, 0, 1), strict=True):
        size = np.abs(gain).max()
        image = panel.contourf(MAP_X0, MAP_S0, gain, levels=np.linspace(-size, size, 22), cmap="RdBu")
        panel.plot(S_IN - MAP_S0, MAP_S0, color=style.GREY, linestyle=":", label="z₀ = 1")
        panel.set(title=f"T = {horizon:g}", xlabel="x₀", ylabel="s₀")
        panel.label_outer()
        figure.colorbar(image, ax=panel, ticks=MaxNLocator(5, symmetric=True))
    style.legend(figure)
    workspace.figure(
        "reward-difference",
        figure,
        "The reward of z₁ = 1 less that of z₁ = z₀, with Contois's law. Blue is where z₁ = 1 earns more.",
    )


def auxiliary_values(workspace: Workspace) -> None:
    method = cb.method("most-rapid-approach", z1="start")

    def value(reactor: Keys, x0: float, s0: float) -> float:
        return float(method.solve(biogas(reactor, 2.0, x0=x0, s0=s0).build()).details.auxiliary_value)

    figure, axes = style.figure(1, 2, sharey=True)
    for panel, (title, reactor) in zip(axes, REACTORS.items(), strict=True):
        values = [[value(reactor, x0, s0) for x0 in MAP_X0] for s0 in MAP_S0]
        figure.colorbar(panel.contourf(MAP_X0, MAP_S0, values, levels=14, cmap=style.COLOUR_MAP), ax=panel, label="W")
        panel.set(title=title, xlabel="x₀")
    axes[0].set_ylabel("s₀")
    workspace.figure(
        "auxiliary-value",
        figure,
        "W(z₀) for T = 2. With Contois's law it falls steeply as the biomass rises; with Haldane's the biomass "
        "matters only through the time that it takes to reach the level.",
    )


def guaranteed_and_actual_loss(workspace: Workspace) -> None:
    rows = []
    for z0 in workspace.track([0.1, 0.25, 0.5, 0.75, 0.95, 1.05, 1.25, 1.5, 2.0, 3.0], "Losses"):
        spec = biogas(CONTOIS, LOSS_HORIZON, x0=z0 * (S_IN - LOSS_S0), s0=LOSS_S0)
        optimum = cb.solve(spec, "casadi-collocation").require_ok().objective
        for label, z1 in FEEDBACKS.items():
            solution = cb.method("most-rapid-approach", z1=z1).solve(spec.build())
            earned = cb.judge(spec.build(), solution.control).objective
            assert optimum is not None and earned is not None
            rows.append((z0, label, optimum, optimum - earned, solution.details.loss_bound))
    losses = pd.DataFrame(rows, columns=["z0", "feedback", "optimum", "actual loss", "guaranteed loss"])
    figure, axes = style.figure(width=5.2, height=3.6)
    for label, look in STYLES.items():
        own = losses[losses["feedback"] == label]
        axes.semilogy(own["z0"], own["guaranteed loss"] / own["optimum"], label=f"{label}, bound", **look.line)
        axes.semilogy(own["z0"], own["actual loss"] / own["optimum"], label=f"{label}, actual", **look.points)
    axes.set(xlabel="z₀", ylabel="loss, as a fraction of the optimum")
    style.legend(figure, ncols=3)
    caption = f"Guaranteed and actual loss with Contois's law, s₀ = {LOSS_S0:g} and T = {LOSS_HORIZON:g}."
    workspace.figure(
        "loss",
        figure,
        f"{caption} For a fixed z₁ the bound is |1 - z₀| W(z₁); for tracking, the distance to the frame's top.",
    )
    workspace.table("loss", losses, caption, {"actual loss": ".3g", "guaranteed loss": ".3g"})

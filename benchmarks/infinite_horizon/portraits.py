"""Figures 1, 2 and 5: where the feedbacks take the state."""

import numpy as np
from matplotlib.axes import Axes

import chemobench as cb
from chemobench.growth import as_growth
from chemobench.reactors.chemostat.turnpike import find_turnpike
from chemobench.reports.figures import style
from chemobench.reports.study import Workspace

from .setting import CONTOIS, FEEDBACKS, HALDANE, S_IN, STARTS, STYLES, Keys, biogas

CORNERS = [(5, 3), (30, 3), (60, 3), (95, 3), (125, 3), (105, 36), (85, 60), (55, 72), (25, 85), (8, 72), (8, 50)]


def phase_portraits(workspace: Workspace) -> None:
    figure, axes = style.figure(1, 3, sharex=True, sharey=True)
    panels: tuple[tuple[str, Keys, float | str], ...] = (
        ("Haldane, any z₁", HALDANE, 1.0),
        ("Contois, z₁ = z₀", CONTOIS, "start"),
        ("Contois, tracking", CONTOIS, "track"),
    )
    for panel, (title, reactor, z1) in zip(axes, panels, strict=True):
        _portrait(panel, reactor, z1)
        panel.set(title=title, xlabel="biomass x", xlim=(0, 135), ylim=(0, S_IN))
    axes[0].set_ylabel("substrate s")
    style.legend(figure, ncols=4)
    workspace.figure(
        "phase-portraits",
        figure,
        "Paths under the most rapid approach, from the dots. Each ends on the line x + s = s_in. With Contois's law "
        "the level of z₁ = z₀ depends on the start, while tracking leads every start to the best steady state.",
    )


def _portrait(axes: Axes, reactor: Keys, z1: float | str) -> None:
    method = cb.method("most-rapid-approach", z1=z1)
    for x0, s0 in CORNERS:
        path = cb.solve(biogas(reactor, 40, x0=x0, s0=s0), method).require_ok().trajectory
        assert path is not None
        x, s = path["x"], path["s"]
        axes.plot(x, s, "o-", color=style.BLUE, label="path", linewidth=0.8, markersize=2.5, markevery=[0])
        axes.plot(x[-1], s[-1], "s", color=style.BLACK, markersize=3, zorder=3, label="end")
    growth = as_growth(reactor["growth"])
    curve = np.array([each[:2] for z in np.geomspace(1e-4, 20, 60) if (each := find_turnpike(growth, S_IN, z))])
    z, level = curve.T
    axes.plot([0, S_IN], [S_IN, 0], color=style.GREY, linestyle=":", linewidth=1, label="z = 1")
    axes.plot(z * (S_IN - level), level, color=style.VERMILION, linestyle="--", linewidth=1, label="maxima of φ(·, z)")


def time_courses(workspace: Workspace) -> None:
    figure, axes = style.figure(3, 2, sharex=True, sharey="row", height=5.2)
    for column, (title, start) in zip(axes.T, STARTS.items(), strict=True):
        for label, z1 in FEEDBACKS.items():
            path = cb.solve(biogas(CONTOIS, 12, **start), cb.method("most-rapid-approach", z1=z1)).trajectory
            assert path is not None
            for panel, name in zip(column, ("s", "x", "D"), strict=True):
                panel.plot(path.t, path[name], label=label, **STYLES[label].line)
        column[0].set_title(title)
        column[-1].set_xlabel("time")
    for panel, label in zip(axes[:, 0], ("substrate s", "biomass x", "dilution D"), strict=True):
        panel.set_ylabel(label)
    style.legend(figure)
    workspace.figure(
        "time-courses",
        figure,
        "The three feedbacks with Contois's law. Tracking starts like z₁ = z₀ and ends like z₁ = 1.",
    )

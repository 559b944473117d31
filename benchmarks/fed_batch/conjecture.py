"""The paper conjectures that it is best to pick one peak and stay there. With a small inoculum it is not."""

import numpy as np
import pandas as pd
from matplotlib.colors import LogNorm

import chemobench as cb
from chemobench.arrays import Array
from chemobench.reports.figures import style
from chemobench.reports.study import Workspace

from .setting import FIRST_HIGHER, PEAK_COLOURS, S_IN, V_MAX, tank, time_of

S0, V0, X0 = 2.8, 2.0, 0.1
STRATEGIES: dict[str, int | str] = {"first peak": 1, "second peak": 2, "second, then first": "best"}
# The edges of the map's cells.
SUBSTRATES, INOCULA, VOLUMES = np.linspace(0, 5, 21), np.geomspace(0.01, 15, 15), np.linspace(0, V_MAX, 9)
MIN_SAVING = 1e-9  # a smaller fraction of the time is rounding


def saving(s0: float, v0: float, x0: float) -> float:
    """Return the fraction of the time that the best strategy saves on the better of the paper's two feedbacks."""
    problem = tank(FIRST_HIGHER, s0, v0, x0).build()
    best = cb.method("singular-feedback").solve(problem)
    if len(best.details.strategy.levels) == 1 or best.claimed is None:
        return 0.0
    return 1 - best.claimed / min(time_of(problem, 1), time_of(problem, 2))


def counterexample(workspace: Workspace) -> None:
    figure, (plane, course) = style.figure(1, 2)
    looks = ((PEAK_COLOURS[0], "--"), (PEAK_COLOURS[1], "-."), (style.BLACK, "-"))
    rows = []
    for (label, peak), (colour, dashes) in zip(STRATEGIES.items(), looks, strict=True):
        result = cb.solve(tank(FIRST_HIGHER, S0, V0, X0), cb.method("singular-feedback", peak=peak)).require_ok()
        path = result.trajectory
        assert path is not None
        look = {"color": colour, "linestyle": dashes, "linewidth": 1.0 if peak == "best" else 1.6, "label": label}
        plane.loglog(path["s"], path["V"], **look)
        course.semilogy(path.t, path["s"], **look)
        rows.append((label, result.objective, result.arcs))
        if peak == "best":
            left_at = float(np.interp(result.switch_times[1], path.t, path["V"]))
    plane.set(xlabel="substrate s", ylabel="volume V")
    style.plain_log_ticks(plane.xaxis, plane.yaxis, course.yaxis)
    course.set(xlabel="time", ylabel="substrate s")
    style.legend(figure)
    caption = (
        f"From s = {S0:g}, x = {X0:g}, V = {V0:g}, with the first peak the higher, it is fastest to hold the second "
        f"peak until V = {left_at:.6g} and then the first."
    )
    workspace.figure("counterexample", figure, caption)
    table = pd.DataFrame(rows, columns=["strategy", "time", "arcs"])
    workspace.table("counterexample", table, caption)


def savings_map(workspace: Workspace) -> None:
    levels, inocula, volumes = _middles(SUBSTRATES), np.exp(_middles(np.log(INOCULA))), _middles(VOLUMES)
    by_x = [[saving(s0, V0, x0) for s0 in levels] for x0 in workspace.track(inocula, "Starts by inoculum")]
    by_v = [[saving(s0, v0, X0) for s0 in levels] for v0 in workspace.track(volumes, "Starts by volume")]
    percent = [100 * np.ma.masked_array(each, np.less(each, MIN_SAVING)) for each in (by_x, by_v)]
    norm = LogNorm(1e-3, max(each.max() for each in percent), clip=True)
    figure, axes = style.figure(1, 2, height=3.3)
    for panel, edges, values, place in zip(axes, (INOCULA, VOLUMES), percent, (X0, V0), strict=True):
        image = panel.pcolormesh(SUBSTRATES, edges, values, norm=norm, cmap=style.COLOUR_MAP, rasterized=True)
        panel.plot(S0, place, "o", color=style.BLACK, markerfacecolor="white", label="the counterexample")
    axes[0].plot(SUBSTRATES, S_IN - SUBSTRATES, color=style.VERMILION, linestyle="--", label="M₀ = 0")
    axes[0].set(title=f"V₀ = {V0:g}", xlabel="s₀", ylabel="inoculum x₀", yscale="log", ylim=INOCULA[[0, -1]])
    axes[1].set(title=f"x₀ = {X0:g}", xlabel="s₀", ylabel="V₀")
    figure.colorbar(image, ax=axes, label="time saved (%)", extend="min")
    style.legend(figure)
    workspace.figure(
        "conjecture-map",
        figure,
        "Where the conjecture fails (coloured), with the first peak the higher: the time that the best strategy saves "
        "on the faster of the paper's feedbacks. M₀ is negative below the dashed line, and all over the right panel.",
    )


def _middles(edges: Array) -> Array:
    return (edges[:-1] + edges[1:]) / 2

"""The infinite horizon: the discounted value tends to the average, and an average may fail to exist."""

import numpy as np
import pandas as pd

import chemobench as cb
from chemobench.core import Chain, OpenLoop, Phase
from chemobench.growth import as_growth
from chemobench.reports.figures import style
from chemobench.reports.study import Workspace
from chemobench.simulation.simulator import Simulation

from .setting import CONTOIS, S_IN, STARTS, biogas, feedback

DISCOUNTS = (1.0, 0.3, 0.1, 0.03, 0.01, 0.003, 0.001)
METHODS = ("casadi-collocation", "most-rapid-approach")
LOW_LEVEL = 5.0  # the appendix's epsilon
DOUBLINGS = 11


def vanishing_discount(workspace: Workspace) -> None:
    figure, axes = style.figure(1, 2)
    tables = []
    for panel, (title, start) in zip(axes, STARTS.items(), strict=True):
        average = cb.problem("biogas-average", **CONTOIS, **start).columns()["upper_bound"]
        table = pd.DataFrame({"start": title, "discount": DISCOUNTS, "average": average})
        specs = [cb.problem("biogas-discounted", **CONTOIS, **start, discount=rate) for rate in DISCOUNTS]
        for method in METHODS:
            table[method] = [cb.solve(spec, method).require_ok().objective for spec in specs]
            look = style.style_of(method)
            panel.semilogx(DISCOUNTS, table[method], label=method, **(look.points | look.line))
        panel.axhline(average, color=style.GREY, linestyle=":", label="best average")
        panel.set(title=title, xlabel="discount rate δ", ylabel="discounted reward")
        tables.append(table)
    style.legend(figure)
    caption = "The discounted reward with Contois's law tends to the best average as δ goes to 0 (Proposition 4)."
    workspace.figure("vanishing-discount", figure, caption)
    workspace.table("vanishing-discount", pd.concat(tables), caption)


def average_without_a_limit(workspace: Workspace) -> None:
    """The appendix: in blocks of doubling length, the state by turns rests at a low level and makes round trips."""
    problem = biogas(CONTOIS, 10.0, x0=S_IN - LOW_LEVEL, s0=LOW_LEVEL).build()
    trip = _round_trip(problem)
    period = float(trip.breaks[-1])
    growth = float(as_growth(CONTOIS["growth"])(LOW_LEVEL, S_IN - LOW_LEVEL))
    rest = OpenLoop.constant(growth)
    control = Chain(tuple(Phase(trip if k % 2 else rest, 2**k * period) for k in range(DOUBLINGS + 1)))
    path = Simulation(problem).run(control, control.end).trajectory()
    moving, resting = Simulation(problem).run(trip, period).accumulated / period, growth * (S_IN - LOW_LEVEL)
    limits = {"upper": (2 * moving + resting) / 3, "lower": (moving + 2 * resting) / 3}

    times = np.geomspace(period / 2, control.end, 60 * (DOUBLINGS + 1) + 1)
    means = np.interp(times, path.t, path.accumulated) / times
    figure, axes = style.figure(width=5.2)
    axes.semilogx(times, means, color=style.BLUE, label="mean over [0, T]")
    for (name, limit), dashes in zip(limits.items(), ("--", ":"), strict=True):
        axes.axhline(limit, color=style.VERMILION, linestyle=dashes, label=f"{name} average")
    axes.set(xlabel="T", ylabel="mean biogas flow")
    style.legend(figure, ncols=3)
    workspace.figure(
        "no-average",
        figure,
        f"The appendix's control. Resting at s = {LOW_LEVEL:g} yields b = {resting:.6g}, and round trips to the best "
        f"level a = {moving:.6g}. The mean swings for ever between (a + 2b)/3 and (2a + b)/3.",
    )
    reached = pd.DataFrame({"average": list(limits), "in the limit": limits.values(), "last swing": means[[-1, -61]]})
    workspace.table("no-average", reached, "The upper and lower averages of the appendix's control.")


def _round_trip(problem: cb.Problem) -> OpenLoop:
    """Path (A): full dilution up to the best level, then none down to the start."""
    rise = cb.judge(problem, feedback(problem, 1.0))
    assert rise.trajectory is not None
    top = biogas(CONTOIS, 10.0, x0=rise.trajectory["x"][-1], s0=rise.trajectory["s"][-1]).build()
    # With K = 1, s_bar(z) = s_in sqrt(z) / (1 + sqrt(z)): this z1 aims at the low level.
    fall = cb.judge(top, feedback(top, (LOW_LEVEL / (S_IN - LOW_LEVEL)) ** 2))
    breaks = np.cumsum([0.0, rise.switch_times[0], fall.switch_times[0]])
    return OpenLoop.steps(breaks, [CONTOIS["d_max"], 0.0], periodic=True)

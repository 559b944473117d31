"""The static characteristics Q(u) and Q(beta), and the search for their peak on a running plant."""

import math

import numpy as np

import chemobench
from chemobench.arrays import Array
from chemobench.core import Problem
from chemobench.reactors.digester.equilibria import SteadyState, best_steady_state, safe_dilution, steady_curve
from chemobench.reports.figures import style
from chemobench.reports.study import Workspace
from chemobench.roots import scan_points
from chemobench.simulation.simulator import Simulation
from chemobench.simulation.trajectory import Trajectory

from .cases import LONG_RUN, digester_of, spec_of

AFTERWARDS = 150.0  # days for the plant to settle on the answer
SEARCHES = {"beta": (r"over $\beta$", style.PURPLE), "u": ("over $u$", style.GREEN)}


def report(workspace: Workspace) -> None:
    problem = spec_of(LONG_RUN).build()
    best = best_steady_state(digester_of(problem), *problem.control_bounds[0])
    assert best
    _static_figure(workspace, problem, best)
    _search_figure(workspace, problem, best)


def _static_figure(workspace: Workspace, problem: Problem, best: SteadyState) -> None:
    digester = digester_of(problem)
    curve = steady_curve(digester, scan_points(0, digester.coefficients.bod_in))
    fold = int(curve.u.argmax())
    figure, (by_u, by_beta) = style.figure(1, 2, sharey=True)
    by_u.plot(curve.u[: fold + 1], curve.methane[: fold + 1], color=style.BLUE, label="stable")
    by_u.plot(curve.u[fold:], curve.methane[fold:], color=style.BLUE, linestyle=":", label="unstable")
    by_u.axvspan(safe_dilution(digester), 1.1 * curve.u[fold], color="0.9", label="washout is stable")
    by_u.set(
        xlabel="dilution $u$ (1/d)", ylabel="steady methane flow $Q$", xlim=(0, 1.1 * curve.u[fold]), ylim=(0, None)
    )
    least = digester.coefficients.least_gain
    by_beta.plot(curve.beta, curve.methane, color=style.BLUE)
    by_beta.axvline(least, color=style.GREY, linestyle="--", linewidth=0.8, label="least admissible gain")
    by_beta.set(xlabel=r"gain $\beta$", xlim=(0.8 * least, 4 * least))
    for panel, setting in ((by_u, best.u), (by_beta, best.beta)):
        panel.plot(setting, best.methane, "o", color=style.VERMILION, markersize=4, label="best")
    style.legend(figure)
    caption = f"The static curves. The peak, Q = {best.methane:.9f}, is at u = {best.u:.7f} or β = {best.beta:.7f}."
    workspace.figure("static-curves", figure, caption)


def _search_figure(workspace: Workspace, problem: Problem, best: SteadyState) -> None:
    figure, (flow, dilution, loss) = style.figure(3, 1, width=style.PAGE_WIDTH, height=5.4, sharex=True)
    for over, (label, colour) in SEARCHES.items():
        path, probes = _whole_search(problem, over)
        methane = digester_of(problem).methane(path["s2"], path["x2"])
        flow.plot(path.t, methane, color=colour, linewidth=0.9, label=label)
        dilution.plot(path.t, path["u"], color=colour, linewidth=0.9)
        shortfall = np.abs(1 - probes[:, 1] / best.methane)
        loss.semilogy(probes[:, 0], shortfall, "o-", color=colour, linewidth=0.5, markersize=3)
        loss.plot(probes[-1, 0], shortfall[-1], "*", color=colour, markersize=9)
    for panel, level in ((flow, best.methane), (dilution, best.u)):
        panel.axhline(level, color=style.GREY, linestyle="--", linewidth=0.8, zorder=0, label="best steady state")
    flow.set(ylabel="methane flow $Q$", ylim=(0.9 * best.methane, 1.06 * best.methane))
    dilution.set(ylabel="dilution $u$ (1/d)", ylim=(0.75 * best.u, 1.15 * best.u))
    loss.set(xlabel="time (d)", ylabel="relative shortfall of $Q$", xlim=(0, None))
    style.legend(figure)
    caption = (
        "Extremum seeking on one running plant: bracketing, golden section, and two last probes that confirm the "
        "answer. Each probe lasts until the measured flow is steady. A dot is the reading that ends a probe, and a "
        "star is the setting that is kept."
    )
    workspace.figure("extremum-seeking", figure, caption)


def _whole_search(problem: Problem, over: str) -> tuple[Trajectory, Array]:
    """Run until the plant has settled on the answer. Return its path, and (t, Q) at the end of each setting."""
    control = chemobench.method("extremum-seeking", over=over).solve(problem).control
    plant, readings = Simulation(problem), {}
    while plant.phase is None or plant.phase.until < math.inf:
        phase = plant.run(control, math.nextafter(plant.t, math.inf)).phase  # just far enough to begin the next one
        assert phase
        plant.run(control, phase.until if phase.until < math.inf else plant.t + AFTERWARDS)
        readings[phase.control] = plant.t, plant.outputs[0]
    return plant.trajectory(), np.array(list(readings.values()))

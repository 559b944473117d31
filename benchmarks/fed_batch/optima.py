"""The growth laws (Figures 1 and 3), the least times, and the smoothed times that rise to them (Proposition 3)."""

from pathlib import Path

import numpy as np
import pandas as pd

import chemobench as cb
from chemobench.reports.figures import style
from chemobench.reports.study import Workspace
from chemobench.reports.tables.results import with_measured_gaps

from . import proved_losses
from .setting import LAWS, ONE_PEAK, Q_MAX, S_IN, S_REF, reactor_of, tank, time_of

SUITE = Path(__file__).with_name("optima.toml")


def report(workspace: Workspace) -> pd.DataFrame:
    """Return the rows of optima.toml."""
    workspace.note(
        "The tank is that of the paper's Table 1: s_in = 10, s_ref = 0.1, v_max = 50 and M0 = 170. Its q_max = 5 "
        f"breaks the paper's own Assumption 3, so we use {Q_MAX:g}. The paper shows its growth laws only as pictures. "
        "Ours are the sum of two Haldane laws in its text, the second of them alone, and the sum with 1.8 for 1.5."
    )
    _laws(workspace)
    rows = with_measured_gaps(workspace.run(SUITE, certify=[proved_losses.CASE], certify_gap=proved_losses.GAP))
    workspace.table(
        "least-times",
        rows.reindex(columns=["case", "method", "objective", "gap", "arcs"]),
        "The time to the target: the best strategy, the paper's feedback for each peak, and the general methods.",
        {"gap": ".1e"},
    )
    return rows


def _laws(workspace: Workspace) -> None:
    figure, axes = style.figure(1, 3, sharey=True, height=2.3)
    s, rows = np.geomspace(0.01, S_IN, 400), []
    for panel, (title, formula) in zip(axes, LAWS.items(), strict=True):
        reactor = reactor_of(tank(formula).build())
        panel.semilogx(s, reactor.growth(s), color=style.BLUE)
        panel.plot(reactor.peaks, reactor.growth(reactor.peaks), "o", color=style.VERMILION, markersize=4)
        panel.axvline(S_REF, color=style.GREY, linestyle=":", linewidth=1, label="$s_{ref}$")
        panel.set(title=title, xlabel="substrate s")
        flows = reactor.holding_flow(np.array(reactor.peaks), reactor.v_max)
        rows += [(title, formula, at, float(reactor.growth(at)), q) for at, q in zip(reactor.peaks, flows, strict=True)]
    axes[0].set_ylabel("growth rate μ")
    style.legend(axes[0])
    workspace.figure("growth-laws", figure, "The three growth laws and their peaks.")
    peaks = pd.DataFrame(rows, columns=["law", "mu", "peak at s", "height", "flow that holds it in a full tank"])
    workspace.table("peaks", peaks, "The peaks. Assumption 3 asks for a q_max above the last column.")


def smoothed_times(workspace: Workspace) -> None:
    spec = tank(ONE_PEAK)
    least, result = time_of(spec.build(), "best"), cb.solve(spec, "smoothing").require_ok()
    assert result.solution is not None
    epsilons, times = np.array(result.solution.details.epsilons), np.array(result.solution.details.values)
    figure, (rising, closing) = style.figure(1, 2)
    look = style.style_of("smoothing")
    rising.semilogx(epsilons, times, label="smoothed time", **(look.points | {"linestyle": "-"}))
    rising.axhline(least, color=style.GREY, linestyle=":", label="least time")
    closing.loglog(epsilons, least - times, **(look.points | {"linestyle": "-"}))
    for panel, label in ((rising, "time"), (closing, "least time less smoothed time")):
        panel.set(xlabel="ε", ylabel=label)
        panel.invert_xaxis()
    style.legend(rising)
    caption = "The smoothed time rises to the true one as ε falls, with one peak and from s = 1, V = 5."
    workspace.figure("smoothed-time", figure, caption)
    table = pd.DataFrame({"epsilon": epsilons, "smoothed time": times, "short of the least by": least - times})
    workspace.table("smoothed-time", table, caption, {"epsilon": ".3g", "short of the least by": ".2e"})

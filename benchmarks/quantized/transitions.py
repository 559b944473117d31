"""The transition graph: which way the flow can cross each threshold."""

from typing import NamedTuple

from matplotlib.axes import Axes

from chemobench import plugins
from chemobench.core import Problem
from chemobench.reactors.scan import scan_points
from chemobench.reports import style
from chemobench.reports.study import Workspace

from .setting import DILUTIONS, output_and_rate, problem_with, reactor_of


class Crossing(NamedTuple):
    """What happens somewhere along one threshold."""

    up: bool
    down: bool
    sliding: bool  # both at one place


def crossings(problem: Problem, dilutions: tuple[float, ...]) -> list[Crossing]:
    """Read the sign of dy/dt along each threshold, under the dilutions on its two sides."""
    reactor, found = reactor_of(problem), []
    s = scan_points(0, reactor.s_in)
    for k, threshold in enumerate(reactor.sensor.thresholds):
        x = threshold / (reactor.alpha * reactor.growth(s))
        below, above = (output_and_rate(problem, s, x, dilution)[1] for dilution in dilutions[k : k + 2])
        rising, falling = below > 0, above < 0
        found.append(Crossing(bool(rising.any()), bool(falling.any()), bool((rising & falling).any())))
    return found


def report(workspace: Workspace) -> None:
    designed = plugins.load("method", "quantized-feedback")().solve(problem_with(3)).details.dilutions
    graphs = {
        "4 regions, as in Figure 2": DILUTIONS[4],
        "3 regions, as in Figure 2": DILUTIONS[3],
        "3 regions, designed": designed,
    }
    figure, panels = style.figure(len(graphs), 1, width=6, height=3.2)
    for panel, (title, dilutions) in zip(panels, graphs.items(), strict=True):
        regions = len(dilutions)
        for k, dilution in enumerate(dilutions):
            box = {"boxstyle": "round,pad=0.5", "facecolor": "0.88" if k == regions - 1 else "white"}
            panel.text(k, 0, f"$Y_{k + 1}$\n$D$ = {dilution:.3f}", ha="center", va="center", bbox=box, fontsize=9)
        for k, crossing in enumerate(crossings(problem_with(regions), dilutions)):
            _arrows(panel, k, crossing)
        panel.set(xlim=(-0.4, max(DILUTIONS) - 0.6), ylim=(-1, 1))
        panel.set_title(title, loc="left", fontsize=9)
        panel.set_axis_off()
    caption = "The transition graphs with a perfect sensor. Where Conditions (5) to (7) hold, the only way is up."
    workspace.figure("transition-graph", figure, caption)


def _arrows(panel: Axes, k: int, crossing: Crossing) -> None:
    left, right, height = k + 0.25, k + 0.75, 0.2 * (crossing.up and crossing.down)
    if crossing.up:
        panel.annotate("", (right, height), (left, height), arrowprops={"arrowstyle": "-|>", "color": style.BLUE})
    if crossing.down:
        arrow = {"arrowstyle": "-|>", "color": style.VERMILION}
        panel.annotate("", (left, -height), (right, -height), arrowprops=arrow)
    if crossing.sliding:
        panel.text(k + 0.5, -0.85, "sliding", ha="center", color=style.VERMILION, fontsize=8)

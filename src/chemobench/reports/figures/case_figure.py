"""The figure of one case: its states, controls, switching functions and phase plane."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

from matplotlib.figure import Figure

from chemobench.arrays import Array
from chemobench.runner.rows import Trace

from . import style

MAX_STATES = 12  # further states are in the trajectory files
MAX_SAMPLES = 4_000  # of a curve: finer than print can show


@dataclass(frozen=True, eq=False)
class Panel:
    x_label: str
    y_label: str
    curves: Mapping[str, tuple[Array, Array]]  # by method
    zero_line: bool = False  # the sign matters
    mark_start: bool = False  # time is not an axis


def panels_of(traces: Mapping[str, Trace], max_samples: int) -> list[Panel]:
    """Return the panels that overlay the methods' paths on one case."""
    first = next(iter(traces.values()))
    names, n_states = first.names, len(first.states)
    thinned = {label: trace.thinned(max_samples).values for label, trace in traces.items()}

    def curves(x: int, y: int) -> dict[str, tuple[Array, Array]]:
        return {label: (values[:, x], values[:, y]) for label, values in thinned.items() if values.shape[1] > y}

    shown = [*range(1, 1 + min(n_states, MAX_STATES)), *range(1 + n_states, len(names))]
    panels = [Panel("t", names[k], curves(0, k)) for k in shown]
    for k, control in enumerate(first.controls):
        label = "switching function" + (f" of {control}" if len(first.controls) > 1 else "")
        panels.append(Panel("t", label, curves(0, len(names) + k), zero_line=True))
    if n_states > 1:
        panels.append(Panel(names[1], names[2], curves(1, 2), mark_start=True))
    return [panel for panel in panels if panel.curves]


def case_figure(title: str, traces: Mapping[str, Trace], styles: Mapping[str, style.Style]) -> Figure:
    panels = panels_of(traces, MAX_SAMPLES)
    columns = 2 if len(panels) in (2, 4) else 3
    rows = math.ceil(len(panels) / columns)
    figure, grid = style.figure(rows, columns, height=0.6 + 1.8 * rows, squeeze=False)
    widths = dict(zip(traces, style.line_widths(len(traces)), strict=True))
    lowest = next(iter(traces))
    styles = {**styles, lowest: replace(styles[lowest], dashes=())}
    for axes, panel in zip(grid.flat, panels, strict=False):
        if panel.zero_line:
            axes.axhline(0, color=style.GREY, linewidth=0.5)
        for label, (x, y) in panel.curves.items():
            axes.plot(x, y, label=style.plain(label), **styles[label].stroke(widths[label]))
            if panel.mark_start:
                axes.plot(x[0], y[0], "o", color=style.BLACK, markersize=3)
        axes.set(xlabel=style.plain(panel.x_label), ylabel=style.plain(panel.y_label))
        axes.locator_params(nbins=5)
    for axes in grid.flat[len(panels) :]:
        axes.remove()
    figure.suptitle(style.plain(title), fontsize=9)
    style.legend(figure)
    return figure

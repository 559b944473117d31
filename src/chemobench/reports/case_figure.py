"""The figure of one case."""

import math
from collections.abc import Mapping
from dataclasses import replace

from matplotlib.figure import Figure

from chemobench.runner.rows import Trace

from . import style
from .panels import panels_of

MOST_SAMPLES = 4_000  # of a curve: finer than print can show


def case_figure(title: str, traces: Mapping[str, Trace], styles: Mapping[str, style.Style]) -> Figure:
    panels = panels_of({label: trace.thinned(MOST_SAMPLES) for label, trace in traces.items()})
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

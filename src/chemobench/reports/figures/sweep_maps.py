"""Figures of a sweep over one or two keys."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from chemobench.arrays import Array
from chemobench.reports.tables.results import swept_cell
from chemobench.runner.rows import Row
from chemobench.runner.store.provenance import plain_data

from . import style

MAX_STRUCTURES = 9  # that have a colour of their own
MAX_MARKERS = 30  # on one curve


class _Scale:
    """Where the values of a swept key lie along an axis: numbers by their size, anything else in its order."""

    def __init__(self, key: str, values: Sequence[Any]) -> None:
        self.key = key
        self._numeric = all(isinstance(value, int | float) for value in values)
        self._values = sorted(values) if self._numeric else list(values)
        self._index = {repr(value): k for k, value in enumerate(self._values)}
        self._places = np.array(self._values if self._numeric else range(len(values)), dtype=float)
        self._log = bool(self._places[0] > 0 and self._places[-1] > 30 * self._places[0]) and bool(
            np.diff(np.log(self._places)).max() < 4 * np.diff(np.log(self._places)).min()
        )

    def index(self, row: Row) -> int:
        value = row.heading.swept[self.key]
        return self._index[repr(value if self._numeric else plain_data(value))]

    def place(self, row: Row) -> float:
        return float(self._places[self.index(row)])

    def edges(self) -> Array:
        """Return the borders of the cells around the values."""
        centres = np.log(self._places) if self._log else self._places
        middles = (centres[1:] + centres[:-1]) / 2
        edges = np.array([2 * centres[0] - middles[0], *middles, 2 * centres[-1] - middles[-1]])
        return np.exp(edges) if self._log else edges

    def mark(self, axes: Axes, side: str) -> None:
        axes.set(**{f"{side}label": style.plain(self.key), f"{side}scale": "log" if self._log else "linear"})
        if not self._numeric:
            labels = [style.plain(str(swept_cell(value))) for value in self._values]
            brief = max(map(len, labels)) < 16
            getattr(axes, f"{side}axis").set_ticks(self._places, labels if brief else range(1, len(labels) + 1))


def sweep_curves(
    swept: Mapping[str, Sequence[Any]], by_method: Mapping[str, Sequence[Row]], styles: Mapping[str, style.Style]
) -> Figure:
    (scale,) = (_Scale(key, values) for key, values in swept.items())
    figure, axes = style.figure(height=3.3)
    for method, rows in by_method.items():
        ordered = sorted(rows, key=scale.index)
        values = np.array([row.outcome.objective for row in ordered], dtype=float)
        look = styles[method].points | styles[method].line | {"markevery": 1 + len(rows) // MAX_MARKERS}
        axes.plot([scale.place(row) for row in ordered], values, label=style.plain(method), **look)
    scale.mark(axes, "x")
    axes.set_ylabel("objective")
    style.legend(figure)
    return figure


def sweep_map(swept: Mapping[str, Sequence[Any]], rows: Sequence[Row], all_methods: Sequence[Row]) -> Figure:
    """Map one method's rows. A structure has the same colour in the map of every method."""
    across, up = (_Scale(key, values) for key, values in swept.items())
    structures = [_structure(row) for row in rows]
    named = sorted(structure for structure, _ in Counter(map(_structure, all_methods)).most_common(MAX_STRUCTURES))
    x, y = across.edges(), up.edges()
    values, codes = np.full((2, len(y) - 1, len(x) - 1), np.nan)
    cells = [up.index(row) for row in rows], [across.index(row) for row in rows]
    values[cells] = np.array([row.outcome.objective for row in rows], dtype=float)
    codes[cells] = [named.index(structure) if structure in named else len(named) for structure in structures]
    figure, (left, right) = style.figure(1, 2, height=3.5)
    figure.colorbar(left.pcolormesh(x, y, values, cmap=style.COLOUR_MAP, rasterized=True)).ax.tick_params(labelsize=8)
    colours = [*style.COLOURS[: len(named)], style.GREY]
    right.pcolormesh(x, y, codes, cmap=ListedColormap(colours), vmin=-0.5, vmax=len(named) + 0.5, rasterized=True)
    for axes, title in ((left, "objective"), (right, "arcs")):
        axes.set_title(title)
        across.mark(axes, "x")
        up.mark(axes, "y")
    labels = [*named, "others"]
    style.legend(figure, [Patch(color=colours[k], label=style.plain(labels[k])) for k in set(codes[cells].astype(int))])
    return figure


def _structure(row: Row) -> str:
    return row.outcome.arcs if row.outcome.status == "ok" else f"({row.outcome.status})"

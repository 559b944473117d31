"""A case's panels in the coordinates of a small SVG. This is a hundred times quicker than a matplotlib figure."""

import numpy as np
from matplotlib.ticker import MaxNLocator

from chemobench.arrays import Array
from chemobench.reports.figures.case_figure import Panel

FLAT = 1e-6  # a curve that varies by less than this fraction of its size is drawn as the constant that it is

_TICKS = MaxNLocator(4, steps=[1, 2, 5, 10])


class SvgPanel:
    width, height = 640, 420
    left, right, top, bottom = 120, 615, 16, 340  # of the axes

    def __init__(self, panel: Panel) -> None:
        xs, ys = (np.concatenate(values) for values in zip(*panel.curves.values(), strict=True))
        across = _Axis(xs, self.left, self.right, margin=0.04 * panel.mark_start)
        up = _Axis(np.append(ys, 0.0) if panel.zero_line else ys, self.bottom, self.top, margin=0.05)
        self.panel, self.x_ticks, self.y_ticks = panel, across.ticks(), up.ticks()
        self.points = {  # "x,y", by method
            label: _polyline(np.column_stack([across(x), up(y)])[np.isfinite(x + y)])
            for label, (x, y) in panel.curves.items()
        }


class _Axis:
    def __init__(self, values: Array, start: int, end: int, margin: float) -> None:
        finite = values[np.isfinite(values)] if np.isfinite(values).any() else np.zeros(1)
        low, high = float(finite.min()), float(finite.max())
        size = max(abs(low), abs(high))
        room = margin * (high - low) if high - low > FLAT * size else 0.1 * size or 1.0
        self._range, self._pixels = (low - room, high + room), (start, end)

    def __call__(self, values: Array) -> Array:
        return np.asarray(np.interp(values, self._range, self._pixels).round())

    def ticks(self) -> dict[str, int]:
        low, high = self._range
        values = np.array([tick for tick in _TICKS.tick_values(low, high) if low <= tick <= high])
        return {f"{value + 0.0:.8g}": int(place) for value, place in zip(values, self(values), strict=True)}


def _polyline(pixels: Array) -> list[str]:
    """Leave out the points that lie inside a level or upright stretch."""
    keep = np.ones(len(pixels), dtype=bool)
    level = (pixels[:-2] == pixels[1:-1]) & (pixels[1:-1] == pixels[2:])
    onward = (pixels[1:-1] - pixels[:-2]) * (pixels[2:] - pixels[1:-1]) > 0
    keep[1:-1] = ~(level & onward[:, ::-1]).any(axis=1)
    return [f"{x},{y}" for x, y in pixels[keep].astype(int).tolist()]

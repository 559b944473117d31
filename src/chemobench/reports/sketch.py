"""A case's panels in the coordinates of a small SVG. This is a hundred times quicker than a matplotlib figure."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from matplotlib.ticker import MaxNLocator

from chemobench.arrays import Array

from .panels import Panel

FLAT = 1e-6  # a curve that varies by less than this share of its size is drawn as the constant that it is

_TICKS = MaxNLocator(4, steps=[1, 2, 5, 10])


@dataclass(frozen=True)
class Sketch:
    width: ClassVar[int] = 640
    height: ClassVar[int] = 420
    left: ClassVar[int] = 120
    right: ClassVar[int] = 615
    top: ClassVar[int] = 16
    bottom: ClassVar[int] = 340

    panel: Panel
    x_ticks: Mapping[str, int]
    y_ticks: Mapping[str, int]
    points: Mapping[str, list[str]]  # "x,y", by method

    @classmethod
    def of(cls, panel: Panel) -> "Sketch":
        xs, ys = (np.concatenate(values) for values in zip(*panel.curves.values(), strict=True))
        across = _Axis(xs, cls.left, cls.right, margin=0.04 * panel.mark_start)
        up = _Axis(np.append(ys, 0.0) if panel.zero_line else ys, cls.bottom, cls.top, margin=0.05)
        points = {
            label: _polyline(np.column_stack([across(x), up(y)])[np.isfinite(x + y)])
            for label, (x, y) in panel.curves.items()
        }
        return cls(panel, across.ticks(), up.ticks(), points)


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
        values = np.array(
            [tick for tick in _TICKS.tick_values(*self._range) if self._range[0] <= tick <= self._range[1]]
        )
        return {f"{value + 0.0:.8g}": int(place) for value, place in zip(values, self(values), strict=True)}


def _polyline(pixels: Array) -> list[str]:
    """Leave out the points that lie inside a level or upright stretch."""
    keep = np.ones(len(pixels), dtype=bool)
    level = (pixels[:-2] == pixels[1:-1]) & (pixels[1:-1] == pixels[2:])
    onward = (pixels[1:-1] - pixels[:-2]) * (pixels[2:] - pixels[1:-1]) > 0
    keep[1:-1] = ~(level & onward[:, ::-1]).any(axis=1)
    return [f"{x},{y}" for x, y in pixels[keep].astype(int).tolist()]

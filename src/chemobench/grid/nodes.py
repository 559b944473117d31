"""Where the nodes and the levels go: over all that the plant can reach, and most densely where it goes."""

import itertools
from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from chemobench.arrays import Array
from chemobench.core import OpenLoop, Problem
from chemobench.errors import SolveError
from chemobench.simulation.simulator import Simulation
from chemobench.simulation.trajectory import Trajectory

from .charts import Chart
from .interpolation import Grid
from .settings import SETTINGS

EXTRA_LEVELS = 4


def first_grid(chart: Chart, duration: float, points: int) -> Grid:
    """Cover the domain, or else what trial controls reach in the duration."""
    box = limits = chart.mapped.state_limits
    if not chart.known.all():
        box = np.where(chart.known, limits, np.clip(_explore(chart.problem, duration), *limits.T[..., None]))
    return _marked(_covering(chart.mapped, box, points), chart.marks)


def shown_grid(chart: Chart, grid: Grid) -> Grid:
    """Return the states at which the value function is shown."""
    return grid if chart.is_plain else _covering(chart.problem, chart.problem.state_limits, len(grid.first))


def widened(chart: Chart, grid: Grid, path: Trajectory, margin: float) -> Grid | None:
    """Return a larger grid if an edge that the plant can pass lies within a margin of a path's range."""
    box, limits = np.array([[axis[0], axis[-1]] for axis in grid]), chart.mapped.state_limits
    points = chart.coordinates(path.states)
    spanned = np.column_stack([points.min(axis=0), points.max(axis=0)])
    near = ((_padded(spanned, margin) - box) * [-1, 1] > 0) & (box != limits)
    if not near.any():
        return None
    wider = np.clip(_padded(spanned, SETTINGS.widening), *limits.T[..., None])
    return _covering(chart.mapped, np.where(near, wider, box), len(grid.first))


def refined(chart: Chart, grid: Grid, path: Trajectory, points: int) -> Grid:
    """Return a grid over the same box, with most of its nodes around a path."""
    dwelling, along = path.weights.ravel() + 1e-300, chart.coordinates(path.step_states.reshape(-1, 2)).T
    axes = (_concentrate(axis, values, dwelling, points) for axis, values in zip(grid, along, strict=True))
    return _marked(Grid(*axes), chart.marks)


def control_levels(problem: Problem, count: int) -> Array:
    """Return every combination of evenly spaced values, from all the lower bounds to all the upper ones."""
    return np.array(list(itertools.product(*(np.linspace(low, high, count) for low, high in problem.control_bounds))))


def extra_levels(levels: Array, steps: OpenLoop) -> Array:
    """Return the levels of a single control, and more around the values that a path takes between its bounds."""
    low, high, taken = levels[0, 0], levels[-1, 0], steps.coefficients.ravel()
    if levels.shape[1] > 1 or not len(between := taken[(low < taken) & (taken < high)]):
        return levels
    nearby = np.quantile(between, [0.2, 0.5, 0.5, 0.8]) + np.array([-0.3, -0.08, 0.08, 0.3]) * (levels[1, 0] - low)
    return np.unique(np.append(levels, np.clip(nearby, low, high)))[:, None]


def _explore(problem: Problem, duration: float) -> Array:
    start, reach = np.array(problem.start), SETTINGS.max_range * np.array(problem.state_scales)
    seen = [start[None]]
    for control in _probes(problem, duration):
        plant = Simulation(problem, tolerance=1e-4, max_steps=SETTINGS.probe_steps, quick=True)
        with suppress(SolveError):
            plant.run(control, duration)
        seen.append(np.clip(plant.trajectory().states, start - reach, start + reach))
    states = np.concatenate(seen)
    return _padded(np.column_stack([np.nanmin(states, axis=0), np.nanmax(states, axis=0)]), SETTINGS.padding)


def _probes(problem: Problem, duration: float) -> Iterator[OpenLoop]:
    """Yield bang-bang controls, and then constant ones, for a control that is not affine may reach furthest so."""
    random, bounds = np.random.default_rng(0), np.array(problem.control_bounds)
    for probe in range(SETTINGS.probes):
        n_pieces = 1 + probe // 6
        breaks = duration * np.array([0, *np.sort(random.random(n_pieces - 1)), 1])
        sides = (np.arange(n_pieces)[:, None] + (probe >> np.arange(len(bounds)))) % 2
        yield OpenLoop.steps(breaks, bounds[np.arange(len(bounds)), sides])
    for fraction in SETTINGS.probe_levels:
        yield OpenLoop.constant(bounds @ [1 - fraction, fraction], duration)


def _padded(box: Array, fraction: float) -> Array:
    """A state that stayed positive is taken to be a concentration, whose rates may be undefined below zero."""
    low, high = box.T
    pad = fraction * (high - low)
    return np.column_stack([np.where(low > 0, np.maximum(low - pad, low / (1 + 10 * fraction)), low - pad), high + pad])


def _covering(problem: Problem, box: Array, points: int) -> Grid:
    axes = zip(box.tolist(), problem.start, problem.state_scales, strict=True)
    return Grid(*(_axis(low, max(high, low + 1e-6 * scale), start, points) for (low, high), start, scale in axes))


def _marked(grid: Grid, marks: tuple[float, ...]) -> Grid:
    """Move the nearest inner node of the first axis onto each mark."""
    axis = grid.first.copy()
    for mark in marks:
        if 0 < (nearest := int(np.abs(axis - mark).argmin())) < len(axis) - 1:
            axis[nearest] = mark
    return Grid(axis, grid.second)


def _axis(low: float, high: float, start: float, points: int) -> Array:
    """Space the nodes evenly; for a concentration, half of them by logarithm, down to the size of its start."""
    if low < 0:
        return np.linspace(low, high, points)
    smallest = max(min(start or high, 1e-2 * high) / 2, low)
    dense = np.geomspace(low + smallest, high + smallest, 20 * points) - smallest
    dense[0], dense[-1] = low, high
    cumulative = (dense - low) / (high - low) + np.linspace(0, 1, len(dense))
    return np.asarray(np.interp(np.linspace(0, 2, points), cumulative, dense))


def _concentrate(axis: Array, values: Array, dwelling: Array, points: int) -> Array:
    """Give nodes to the intervals that the path crosses, and as many again to those where it spends its time."""
    time_in = np.histogram(np.clip(values, axis[0], axis[-1]), axis, weights=dwelling)[0]
    crossed = ((axis[1:] >= values.min()) & (axis[:-1] <= values.max())) | (time_in > 0)
    near = np.convolve(crossed / crossed.sum() + time_in / time_in.sum(), [1, 2, 3, 2, 1], mode="same")
    even = SETTINGS.even_fraction
    cumulative = np.append(0, np.cumsum(even / len(near) + (1 - even) * near / near.sum()))
    return np.asarray(np.interp(np.linspace(0, cumulative[-1], points), cumulative, axis))

"""Where the nodes and the levels go: over all that the plant can reach, and most densely where it goes."""

from contextlib import suppress

import numpy as np

from chemobench.arrays import Array
from chemobench.core import OpenLoop, Problem
from chemobench.errors import SolveError
from chemobench.numerics.simulation import Simulation
from chemobench.numerics.trajectory import Trajectory

from .bellman import Grid

PROBES = 24  # bang-bang controls that explore a plant whose domain is not known
PADDING = 0.1  # of the explored range, added at both ends
FARTHEST = 100.0  # scales from the start: a probe that goes further has blown up
EXTRA_LEVELS = 4
SPREAD_EVENLY = 0.4  # the share of the nodes that stay as the last grid had them


def first_grid(problem: Problem, duration: float, points: int) -> Grid:
    """Cover the states' domain, or else what bang-bang controls reach in the duration."""
    box = walls = problem.state_limits
    if not np.isfinite(walls).all():
        explored = _explore(problem, duration)
        known = np.isfinite(problem.state_domain or np.inf)
        box = np.where(known, walls, np.clip(explored, walls[:, :1], walls[:, 1:]))
    axes = zip(box.tolist(), problem.start, problem.state_scales, strict=True)
    return Grid(*(_axis(low, max(high, low + 1e-6 * scale), start, points) for (low, high), start, scale in axes))


def refined(grid: Grid, path: Trajectory, points: int) -> Grid:
    """Return a grid over the same box, with most of its nodes around a path."""
    dwelling = path.weights.ravel() + 1e-300
    states = path.step_states.reshape(-1, 2).T
    return Grid(*(_crowd(axis, values, dwelling, points) for axis, values in zip(grid, states, strict=True)))


def extra_levels(levels: Array, steps: OpenLoop) -> Array:
    """Return the levels of a single control, and more around the values that a path takes between its bounds."""
    low, high, taken = levels[0, 0], levels[-1, 0], steps.coefficients.ravel()
    if levels.shape[1] > 1 or not len(between := taken[(low < taken) & (taken < high)]):
        return levels
    nearby = np.quantile(between, [0.2, 0.5, 0.5, 0.8]) + np.array([-0.3, -0.08, 0.08, 0.3]) * (levels[1, 0] - low)
    return np.unique(np.append(levels, np.clip(nearby, low, high)))[:, None]


def _explore(problem: Problem, duration: float) -> Array:
    random, bounds = np.random.default_rng(0), np.array(problem.control_bounds)
    start, reach = np.array(problem.start), FARTHEST * np.array(problem.state_scales)
    seen = [start[None]]
    for probe in range(PROBES):
        n_pieces = 1 + probe // 6
        breaks = duration * np.array([0, *np.sort(random.random(n_pieces - 1)), 1])
        sides = (np.arange(n_pieces)[:, None] + (probe >> np.arange(len(bounds)))) % 2
        plant = Simulation(problem, tolerance=1e-4)
        with suppress(SolveError):
            plant.run(OpenLoop.steps(breaks, bounds[np.arange(len(bounds)), sides]), duration)
        seen.append(np.clip(plant.trajectory().states, start - reach, start + reach))
    low, high = np.nanmin(np.concatenate(seen), axis=0), np.nanmax(np.concatenate(seen), axis=0)
    pad = PADDING * (high - low)
    # A state that stayed positive is taken to be a concentration, whose rates may be undefined below zero.
    return np.column_stack([np.where(low > 0, np.maximum(low - pad, low / 2), low - pad), high + pad])


def _axis(low: float, high: float, start: float, points: int) -> Array:
    """Space the nodes evenly; for a concentration, half of them by logarithm, down to the size of its start."""
    if low < 0:
        return np.linspace(low, high, points)
    smallest = max(min(start or high, 1e-2 * high) / 2, low)
    fine = np.geomspace(low + smallest, high + smallest, 20 * points) - smallest
    fine[0], fine[-1] = low, high
    share = (fine - low) / (high - low) + np.linspace(0, 1, len(fine))
    return np.asarray(np.interp(np.linspace(0, 2, points), share, fine))


def _crowd(axis: Array, values: Array, dwelling: Array, points: int) -> Array:
    """Give nodes to the intervals that the path crosses, and as many again to those where it spends its time."""
    time_in = np.histogram(np.clip(values, axis[0], axis[-1]), axis, weights=dwelling)[0]
    crossed = ((axis[1:] >= values.min()) & (axis[:-1] <= values.max())) | (time_in > 0)
    near = np.convolve(crossed / crossed.sum() + time_in / time_in.sum(), [1, 2, 3, 2, 1], mode="same")
    share = np.append(0, np.cumsum(SPREAD_EVENLY / len(near) + (1 - SPREAD_EVENLY) * near / near.sum()))
    return np.asarray(np.interp(np.linspace(0, share[-1], points), share, axis))

"""Where a collocation solution is wrong: in its dynamics, in its control, or between its nodes."""

from itertools import pairwise

import numpy as np

from chemobench.arrays import Array
from chemobench.numerics.tableau import LOBATTO
from chemobench.numerics.trajectory import Trajectory

from .arcs import AT_BOUND
from .basis import bernstein, hull, lagrange
from .flow import IntervalFlow
from .path import CONTACT, Path
from .scaling import MAGNIFIED

PROBES = (np.arange(24) + 0.5) / 24  # where in each interval the switching function is read
_BETWEEN_SAMPLES = lagrange(LOBATTO, np.linspace(0, 1, 257))
INTEGRATION = 1e-13  # as the referee's, so that the drift of a fine mesh is not lost in it
SPENT = 1e-3  # of its start
MOST_STEPS = 20_000  # on one interval; past this it counts as unresolved


def drift(path: Path) -> Array:
    """Return the error of each interval against the true dynamics, in the scaled states or in the objective."""
    problem, breaks, control = path.problem, path.mesh.breaks.tolist(), path.control
    claimed = path.states[:, -1]
    ends = np.column_stack([np.vstack([problem.start, claimed[:-1]]), np.zeros(len(claimed))])
    floors = 1e-2 * np.column_stack([_measure(path, ends[:, :-1]), np.full(len(ends), path.scaling.size)])
    for k, (first, last) in enumerate(pairwise(breaks)):
        if last > first:
            flow = IntervalFlow(problem, control, k, INTEGRATION, MOST_STEPS)
            if not flow.move(ends[k], first, last, floors[k]):
                ends[k] = np.nan
    missed = ends[:, :-1] - claimed
    effect = (path.costates[:, -1] * missed).sum(axis=1) + problem.sign * (ends[:, -1] - path.earned)
    scaled = np.abs(missed / _measure(path, claimed)).max(axis=1)
    return np.asarray(np.nan_to_num(np.maximum(scaled, np.abs(effect) / path.scaling.size), nan=1.0))


def _measure(path: Path, states: Array) -> Array:
    """Return what the errors of these states are measured in. One that has died away needs no relative accuracy."""
    return path.scaling.slopes(np.maximum(states, SPENT * np.abs(path.problem.start)))


def switching_at_probes(path: Path) -> Array:
    """Return H_u times the time that each probe stands for, over the objective's size: [interval, probe, control]."""
    slopes = lagrange(path.mesh.scheme.nodes, PROBES) @ path.switching
    return slopes * (path.mesh.widths / len(PROBES) / path.scaling.size)[:, None, None]


def shortfall(path: Path) -> Array:
    """Estimate what a freer control would gain, as a share of the objective: [interval, probe, control].

    That is the switching function times the move that the control has not been able to make.
    """
    mesh, problem = path.mesh, path.problem
    gains, controls = switching_at_probes(path), bernstein(mesh.control_degree, PROBES) @ path.coefficients
    low, high = np.array(problem.control_bounds).T
    room = np.where(gains > 0, high - controls, controls - low)
    distances = np.abs(path.scaled_coefficients[..., None, :] - path.scaling.control_bounds)
    saturated = distances.max(axis=1).min(axis=1) <= AT_BOUND  # on a bang arc, or free but flat against a bound
    moves = np.where(saturated, problem.control_scales, _unresolved(path))
    # Where a bang arc rests on a state's bound, the multipliers are not unique and the sign means nothing.
    moves[saturated & (path.clearance.max(axis=1) <= CONTACT).any(axis=1)[:, None]] = 0
    if not problem.system.affine:  # a concave Hamiltonian stops the move at its peak
        bend = np.maximum(-path.curvature.max(axis=1), 1e-300)
        moves = np.minimum(moves, np.minimum(np.abs(path.switching).max(axis=1), 1e100 * bend) / bend)
    return np.asarray(np.abs(gains) * np.clip(room, 0, moves[:, None]))


def _unresolved(path: Path) -> Array:
    """Return how far a free control may be from the true one: by its highest term and its jumps within an arc."""
    kinds = path.mesh.kinds
    jumps = np.abs(path.coefficients[1:, 0] - path.coefficients[:-1, -1]) * (kinds[1:] == kinds[:-1])
    edges = np.pad(jumps, ((1, 1), (0, 0)))
    return np.asarray((np.abs(path.control.coefficients[:, -1]) + edges[:-1] + edges[1:]) / 4)


def caution(path: Path) -> Array:
    """Estimate what each interval loses, as a share of the objective, to bounds on coefficients in place of states."""
    if path.pressure is None or not path.pressure.any():
        return np.zeros(len(path.mesh))
    degree = path.mesh.degree
    on_curve = lagrange(np.append(0.0, path.mesh.scheme.nodes), np.arange(1, degree) / degree)
    return np.asarray(
        np.abs(path.pressure * ((hull(degree) - on_curve) @ path.with_starts)).sum(axis=(1, 2)) / MAGNIFIED
    )


def excess(path: Path, played: Trajectory) -> Array:
    """Return how far a replay passes the bounds of the states on each interval, scaled."""
    problem, worst = path.problem, np.zeros(len(path.mesh))
    if problem.state_constrained:
        states = _BETWEEN_SAMPLES @ played.step_states
        beyond = np.abs(states - np.clip(states, *np.array(problem.state_bounds).T)) / problem.state_scales
        np.maximum.at(worst, path.mesh.locate(played.samples[..., 0].mean(axis=1))[0], beyond.max(axis=(1, 2)))
    return worst

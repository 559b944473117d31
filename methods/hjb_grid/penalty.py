"""What a grid charges for missing the end conditions: an augmented Lagrangian, improved from pass to pass."""

from dataclasses import dataclass

import numpy as np

from chemobench.arrays import Array
from chemobench.core import Problem
from chemobench.numerics.trajectory import Trajectory

from .model import tapes

WEIGHT = 10.0  # times the size of the objective, on the squared miss
FINE = 100.0  # times the size of the objective, for crossing a state bound by a whole scale


@dataclass(frozen=True, eq=False)
class Penalty:
    problem: Problem
    size: float  # of the objective
    spans: Array  # the size of each row of the target, along the path
    shifts: Array  # of each row, in spans: its multiplier

    @classmethod
    def first(cls, problem: Problem, duration: float) -> "Penalty":
        """Take the sizes from the start and from a state of typical size."""
        (flow, ending), controls = tapes(problem), np.mean(problem.control_bounds, axis=1)
        sizes = [
            abs(flow(0.0, state, controls)[-1]) * duration + abs(ending(duration, state)[0])
            for state in (problem.start, problem.state_scales)
        ]
        spans = np.abs(ending(0.0, problem.start)[1:])
        return cls(problem, float(np.nanmax([0.0, *sizes])) or 1.0, np.where(spans > 0, spans, 1.0), 0 * spans)

    @property
    def fine(self) -> float:
        return FINE * self.size

    @property
    def offset(self) -> float:
        """What the shifts alone take from the value, where the end conditions are met."""
        return WEIGHT * self.size * float(self.shifts @ self.shifts)

    def ending(self, t: float, states: Array) -> Array:
        """Return the gain of ending at each state: the terminal objective, less the penalty."""
        ends = tapes(self.problem)[1].map(np.column_stack([np.full(len(states), t), states]))
        gain = ends[:, 0] - WEIGHT * self.size * (self._misses(ends[:, 1:]) ** 2).sum(axis=1)
        return np.where(np.isfinite(gain), gain, -self.fine)

    def improved(self, path: Trajectory, objective: float) -> "Penalty":
        rows = tapes(self.problem)[1].map(np.column_stack([path.t, path.states]))[:, 1:]
        size, spans = max(abs(objective), self.size / 10), np.maximum(np.abs(rows).max(axis=0), self.spans / 10)
        return Penalty(self.problem, size, spans, self._misses(rows[-1:])[0] * self.size / size * spans / self.spans)

    def _misses(self, rows: Array) -> Array:
        misses, n_equal = rows / self.spans + self.shifts, self.problem.system.n_equal
        return np.column_stack([misses[:, :n_equal], np.maximum(misses[:, n_equal:], 0)])

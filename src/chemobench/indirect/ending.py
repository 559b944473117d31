"""Which conditions hold at the final time."""

from dataclasses import dataclass, replace

import numpy as np

from chemobench.arrays import Array
from chemobench.core import Problem
from chemobench.direct.programme import final_times

from .extremal import Leg

TOUCHING = 1e-5  # a guess this near a scaled end row, or a limit of the final time, is taken to be held by it
SLACK = 1e-9  # the scaled breach of a row, or wrong sign of a multiplier, that is rounding


@dataclass(frozen=True)
class Ending:
    active: tuple[int, ...]  # the rows of `Hamiltonian.end_rows` that hold with equality
    free_time: bool

    @classmethod
    def read(cls, problem: Problem, leg: Leg, t: float, y: Array) -> "Ending":
        """Take the conditions that hold at the end of a guess."""
        rows, gradients = _end_rows(leg, t, y)
        active = list(range(problem.system.n_equal))
        for k in np.flatnonzero(rows >= -TOUCHING).tolist():
            if np.linalg.matrix_rank(gradients[[*active, k]] * problem.state_scales) > len(active):
                active.append(k)
        lower, upper = final_times(problem)
        return cls(tuple(active), lower * (1 + TOUCHING) < t < upper * (1 - TOUCHING))

    def conditions(self, n: int) -> list[int]:
        """Return the rows of `Flow.ending` that must vanish."""
        return [*range(n + self.free_time), *(n + 1 + k for k in self.active)]

    def fit_multipliers(self, leg: Leg, t: float, y: Array, sizes: Array) -> Array:
        """Return the multipliers that come nearest to transversality."""
        if not self.active:
            return np.empty(0)
        h = leg.flow.hamiltonian
        rows = _unweighted(leg, t, y)[: h.n] / sizes[h.n : 2 * h.n, None]
        return np.asarray(np.linalg.lstsq(np.nan_to_num(rows[:, 2 + len(y) :][:, self.active]), -rows[:, 0])[0])

    def revised(self, problem: Problem, t: float, values: Array, multipliers: Array, worth: float) -> "Ending":
        """Hold a condition that an extremal breaks, or let go of one that pulls the wrong way.

        `values` are those of `Flow.ending` there. An ending that comes back unchanged is right.
        """
        n, (lower, upper) = len(problem.start), final_times(problem)
        if broken := [k for k, row in enumerate(values[n + 1 : -1]) if row > SLACK and k not in self.active]:
            return replace(self, active=(*self.active, broken[0]))
        if pulling := [k for k in self.active[problem.system.n_equal :] if multipliers[k] < -SLACK * worth]:
            return replace(self, active=tuple(k for k in self.active if k != pulling[0]))
        if self.free_time:
            return replace(self, free_time=lower <= t <= upper)
        inwards = values[n] * (1 if t - lower < upper - t else -1)
        return replace(self, free_time=bool(lower < upper and inwards * t > SLACK * worth))

    def final_time(self, problem: Problem, t: float) -> float:
        """Return t if the final time is free, and else the nearer of its limits."""
        return t if self.free_time else min(final_times(problem), key=lambda limit: abs(limit - t))


def _unweighted(leg: Leg, t: float, y: Array) -> Array:
    count = leg.flow.hamiltonian.end_rows.numel()
    return leg.ending(t, y, np.zeros(count)).reshape(-1, 2 + len(y) + count)


def _end_rows(leg: Leg, t: float, y: Array) -> tuple[Array, Array]:
    n = leg.flow.hamiltonian.n
    rows = _unweighted(leg, t, y)[n + 1 : -1]
    return rows[:, 0], rows[:, 2 : 2 + n]

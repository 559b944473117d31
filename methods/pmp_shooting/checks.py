"""Test a solution of the shooting equations against the rest of the maximum principle."""

from dataclasses import dataclass

import numpy as np

from chemobench.arrays import Array
from chemobench.core import Problem
from chemobench.indirect.extremal import Extremal
from chemobench.ocp.arcs import OPPOSITE, Kind, Kinds
from chemobench.ocp.infinite_horizon import discount_of

from .settings import SEARCH


@dataclass(frozen=True)
class Fault:
    """A stretch on which one control does the wrong thing."""

    control: int
    kind: Kind  # what it does there
    towards: Kind  # the bound that it passes, or that its switching function asks for
    start: float
    end: float

    def __str__(self) -> str:
        free = self.kind == Kind.FREE
        what = "the control leaves its bounds" if free else "the switching function has the wrong sign"
        return f"{what} from t = {self.start:.6g} to {self.end:.6g}"


def worst_fault(problem: Problem, path: Extremal, kinds: Kinds, size: float) -> Fault | None:
    """Check the control bounds, and then the signs of the switching functions. `kinds` has a row for each sample."""
    low, high = np.array(problem.control_bounds).T
    ranges, free = problem.control_scales, kinds == Kind.FREE
    above, below = (path.controls - high) / ranges, (low - path.controls) / ranges
    violation = np.where(free, np.maximum(above, below), 0.0)
    if violation.max() > SEARCH.past_bound:
        k, j = divmod(int(violation.argmax()), len(ranges))
        towards = Kind.MAX if above[k, j] > 0 else Kind.MIN
        excess = np.where(free[:, j], (above if towards == Kind.MAX else below)[:, j], 0.0)
        return Fault(j, Kind.FREE, towards, *_extent(path.t, excess, k))
    wrong = path.switching * np.where(kinds == Kind.MIN, 1.0, np.where(free, 0.0, -1.0)) * ranges * (low < high)
    gains = np.maximum(wrong, 0.0) * np.abs(path.weights)[:, None]
    if gains.sum() > SEARCH.wrong_sign * size:
        k, j = divmod(int(gains.argmax()), len(ranges))
        kind = Kind(kinds[k, j])
        excess = np.where(kinds[:, j] == kind, wrong[:, j], 0.0)
        return Fault(j, kind, OPPOSITE[kind], *_extent(path.t, excess, k))
    return None


def breaks_legendre_clebsch(path: Extremal) -> float | None:
    """Return a time at which a free control minimises H, where it should maximise it."""
    concavity = np.where(path.weights > 0, path.concavity, 0.0)
    return float(path.t[concavity.argmin()]) if concavity.min() < -SEARCH.drift * np.abs(concavity).max() else None


def hamiltonian_drifts(problem: Problem, path: Extremal, size: float) -> bool:
    if discount_of(problem) or not problem.system.autonomous:
        return False
    terms = np.abs(path.hamiltonian).max() + size / min(problem.time_scale, path.t[-1])
    return bool(np.ptp(path.hamiltonian) > SEARCH.drift * terms)


def _extent(t: Array, excess: Array, k: int) -> tuple[float, float]:
    """Return the times between which the excess is positive around sample k."""
    clear = np.flatnonzero(excess <= 0)
    before, after = clear[clear < k], clear[clear > k]
    start = _crossing(t, excess, before[-1]) if len(before) else t[0]
    end = _crossing(t, excess, after[0] - 1) if len(after) else t[-1]
    return float(start), float(end)


def _crossing(t: Array, excess: Array, k: int) -> float:
    return float(t[k] + (t[k + 1] - t[k]) * excess[k] / (excess[k] - excess[k + 1]))

"""Test a solution of the shooting equations against the rest of the maximum principle."""

from dataclasses import dataclass

import numpy as np

from chemobench.arrays import Array
from chemobench.core import Problem
from chemobench.direct.mesh import Kind
from chemobench.indirect.extremal import Extremal
from chemobench.indirect.truncation import discount_of

from .flows import Kinds

BREACH = 1e-9  # of its range, a free control may pass a bound by this much: it is the noise of a singular control
GAIN = 1e-12  # the share of the objective that a switching function of the wrong sign may promise, to first order
DRIFT = 1e-7  # the change in H, as a share of its terms, that is more than integration explains


@dataclass(frozen=True)
class Fault:
    """A stretch on which one control does the wrong thing."""

    control: int
    kind: Kind  # what it does there
    towards: Kind  # the bound that it passes, or that its switching function asks for
    start: float
    end: float
    severity: float  # as a multiple of what is allowed

    def __str__(self) -> str:
        what = (
            "the control leaves its bounds" if self.kind == Kind.FREE else "the switching function has the wrong sign"
        )
        return f"{what} from t = {self.start:.6g} to {self.end:.6g}"


def worst_fault(problem: Problem, path: Extremal, kinds: Array, size: float) -> Fault | None:
    """Check the control bounds, and then the signs of the switching functions. `kinds` has a row for each sample."""
    low, high = np.array(problem.control_bounds).T
    reach, free = problem.control_scales, kinds == Kind.FREE
    above, below = (path.controls - high) / reach, (low - path.controls) / reach
    breach = np.where(free, np.maximum(above, below), 0.0)
    if breach.max() > BREACH:
        k, j = divmod(int(breach.argmax()), len(reach))
        towards = Kind.MAX if above[k, j] > 0 else Kind.MIN
        excess = np.where(free[:, j], (above if towards == Kind.MAX else below)[:, j], 0.0)
        return Fault(j, Kind.FREE, towards, *_extent(path.t, excess, k), breach[k, j] / BREACH)
    wrong = path.switching * np.where(kinds == Kind.MIN, 1.0, np.where(free, 0.0, -1.0)) * reach * (low < high)
    gains = np.maximum(wrong, 0.0) * np.abs(path.weights)[:, None]
    if gains.sum() > GAIN * size:
        k, j = divmod(int(gains.argmax()), len(reach))
        kind = Kind(int(kinds[k, j]))
        excess = np.where(kinds[:, j] == kind, wrong[:, j], 0.0)
        return Fault(j, kind, opposite(kind), *_extent(path.t, excess, k), gains.sum() / (GAIN * size))
    return None


def opposite(kind: Kind) -> Kind:
    return Kind.MAX if kind == Kind.MIN else Kind.MIN


def kinds_at_samples(sequence: list[Kinds], pieces: list[Extremal]) -> Array:
    return np.repeat(np.array(sequence, dtype=float), [len(piece.t) for piece in pieces], axis=0)


def breaks_legendre_clebsch(path: Extremal) -> float | None:
    """Return a time at which a free control minimises H, where it should maximise it."""
    concavity = np.where(path.weights > 0, path.concavity, 0.0)
    return float(path.t[concavity.argmin()]) if concavity.min() < -DRIFT * np.abs(concavity).max() else None


def hamiltonian_drifts(problem: Problem, path: Extremal, worth: float) -> bool:
    if discount_of(problem) or not problem.system.autonomous:
        return False
    terms = np.abs(path.hamiltonian).max() + worth / min(problem.time_scale, path.t[-1])
    return bool(np.ptp(path.hamiltonian) > DRIFT * terms)


def _extent(t: Array, excess: Array, k: int) -> tuple[float, float]:
    """Return the times between which the excess is positive around sample k."""
    clear = np.flatnonzero(excess <= 0)
    before, after = clear[clear < k], clear[clear > k]
    start = _crossing(t, excess, before[-1]) if len(before) else t[0]
    end = _crossing(t, excess, after[0] - 1) if len(after) else t[-1]
    return float(start), float(end)


def _crossing(t: Array, excess: Array, k: int) -> float:
    return float(t[k] + (t[k + 1] - t[k]) * excess[k] / (excess[k] - excess[k + 1]))

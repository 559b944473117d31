"""The best substrate level of a chemostat, and what Haddon, Ramírez and Rapaport assume of it.

With z = x / (s_in - s) the biogas flow is z phi(s, z), where phi(s, z) = mu(s, (s_in - s) z) (s_in - s).
"""

from functools import lru_cache
from typing import NamedTuple

import casadi as ca
import numpy as np

from chemobench.arrays import Array
from chemobench.case_cache import case_cache
from chemobench.core import Assumption
from chemobench.growth import GrowthLaw, Kinetics
from chemobench.growth.checks import landmarks_of
from chemobench.growth.law import evaluate
from chemobench.roots import peaks, scan_points

PAPER = "Haddon, Ramírez and Rapaport"
ROUNDING = 1e-12  # a relative excess that counts as none, in z or in a monotonicity
FRACTIONS = np.append(scan_points(0.0, 1.0), 1.0)
_OUTWARDS = np.linspace(0.0, 1.0, 201)[1:-1]
ADDED = "the condition that we add to Proposition 8"
_GROWING_LOSS = "(max phi - phi) / mu must grow with the distance from s_bar"


class Turnpike(NamedTuple):
    """The substrate level s_bar(z1) at which phi(., z1) is greatest."""

    z1: float
    level: float
    phi: float
    n_maxima: int


def phi_of(kinetics: Kinetics, s: ca.SX, z: ca.SX, s_in: ca.SX, values: ca.SX) -> ca.SX:
    return kinetics(s, (s_in - s) * z, values) * (s_in - s)


@lru_cache(maxsize=256)
def _curve(kinetics: Kinetics) -> ca.Function:
    s, z, p = ca.SX.sym("s"), ca.SX.sym("z"), ca.SX.sym("p", 1 + len(kinetics.parameters))
    phi = phi_of(kinetics, s, z, p[0], p[1:, 0])
    return ca.Function("phi", [s, z, p], [ca.densify(ca.vertcat(phi, ca.jacobian(phi, s)))])


def _phi(growth: GrowthLaw, s_in: float, s: Array, z: float, by_s: int = 0) -> Array:
    return np.asarray(evaluate(_curve(growth.kinetics), s, z, (s_in, *growth.values))[by_s])


def find_turnpike(growth: GrowthLaw, s_in: float, z1: float) -> Turnpike | None:
    """Return the highest maximum of phi(., z1) in (0, s_in), or None if there is none."""
    levels = peaks(lambda s: _phi(growth, s_in, s, z1, by_s=1), 0.0, s_in, landmarks_of(growth, s_in))
    if not levels:
        return None
    heights = _phi(growth, s_in, np.array(levels), z1)
    return Turnpike(z1, levels[heights.argmax()], float(heights.max()), len(levels))


@case_cache
def fastest_growth(growth: GrowthLaw, s_in: float, level: float, z: float) -> float:
    s = level * FRACTIONS
    return float((_phi(growth, s_in, s, z) / (s_in - s)).max())


@case_cache
def check_growing_loss(
    growth: GrowthLaw, s_in: float, turnpike: Turnpike, above: bool, ratios: tuple[float, ...]
) -> Assumption:
    """Close a gap in the proof of Proposition 8, which compares paths as if z did not depend on the control.

    The comparison is right when paths are timed by z, whose rate is mu. It then needs the loss for a unit of
    that time to grow with the distance from the turnpike: else a detour to faster growth can pay.
    """
    s = turnpike.level + (s_in * above - turnpike.level) * _OUTWARDS
    loss = turnpike.phi - _phi(growth, s_in, s, turnpike.z1)
    for z in ratios:
        mu = _phi(growth, s_in, s, z) / (s_in - s)
        if len(falls := s[1:][loss[1:] * mu[:-1] < loss[:-1] * mu[1:] * (1 - ROUNDING)]):
            return Assumption(PAPER, ADDED, False, f"{_GROWING_LOSS}, but shrinks at s = {falls[0]:.4g}")
    return Assumption(PAPER, ADDED, True, _GROWING_LOSS)


@case_cache
def check_crowding(growth: GrowthLaw, s_in: float, x_max: float) -> Assumption:
    s: Array = np.append(0.0, s_in * FRACTIONS[::4])[:, None]
    x = np.geomspace(1e-6 * x_max, x_max, 25 if growth.density_dependent else 1)
    mu, crowding = growth(s, x), x * growth(s, x, by_x=1)
    faults = {
        "mu is not zero": (s == 0) & (mu != 0),
        "mu is not positive": (s >= 0.01 * s_in) & (s < s_in) & (mu <= 0),  # nearer zero it may underflow
        "mu rises with x": crowding > ROUNDING * mu,
        "mu x falls with x": mu + crowding < -ROUNDING * mu,
    }
    for fault, found in faults.items():
        if found.any():
            return Assumption(PAPER, "Assumption 1", False, f"{fault} at s = {s[found.any(axis=1)][0, 0]:.6g}")
    return Assumption(PAPER, "Assumption 1", True, "mu is zero only at s = 0; more x never raises mu, nor lowers mu x")


def one_maximum(turnpikes: list[Turnpike | None]) -> Assumption:
    counts = [each.n_maxima if each else 0 for each in turnpikes]
    odd = next((count for count in counts if count != 1), None)
    found = "one maximum" if odd is None else f"{odd} local maxima, not one,"
    return Assumption(PAPER, "Assumption 3", odd is None, f"phi(., z) = mu (s_in - s) has {found} in (0, s_in)")

"""What Haddon and Hermosilla ask of a chemostat, checked for 0 < s <= s_in."""

from functools import lru_cache

import casadi as ca
import numpy as np

from chemobench.arrays import Array
from chemobench.case_cache import case_cache
from chemobench.core import Assumption
from chemobench.growth import Kinetics
from chemobench.growth.checks import corners_of, landmarks_of
from chemobench.growth.law import evaluate
from chemobench.roots import Bracket, find_root, scan_points

from .model import Chemostat

PAPER = "Haddon and Hermosilla"
ROUNDING = 1e-12  # of the largest rate: mu(0) may miss zero by this much


@case_cache
def standing_assumptions(reactor: Chemostat) -> tuple[Assumption, ...]:
    """Return the Standing Assumptions, and (H2) of the appendix, which lets the pump hold s*."""
    mu, s_in = reactor.growth, reactor.s_in
    if mu.density_dependent:
        return (Assumption(PAPER, "Standing Assumptions", False, "mu must depend on s alone, but depends on x too"),)
    s = scan_points(0, s_in, landmarks_of(mu, s_in))
    values = evaluate(_with_derivatives(mu.kinetics), np.append(0.0, s), 0.0, mu.values)
    at_zero, (rate, slope, curvature) = values[0, 0], values[:, 1:]
    # (mu'/mu^2)' has the sign of mu mu'' - 2 mu'^2, and is negative near zero if mu(0) = 0.
    turning = ~(rate * curvature <= 2 * slope**2)
    starved = ~(rate > 0) & (s > 1e-3 * s_in)  # nearer zero, a steep law may underflow
    if corners := corners_of(mu, s_in, s_in):
        fault = f"mu must be twice differentiable, but has {corners[0]}"
    elif abs(at_zero) > ROUNDING * rate.max():
        fault = f"mu(0) must be 0, but is {at_zero:.6g}"
    elif starved.any():
        fault = f"mu must be positive, but is not at s = {s[starved][0]:.6g}"
    elif turning.any():
        fault = f"mu'/mu^2 must be strictly monotone, but turns near s = {s[turning][0]:.4g}"
    else:
        met = "mu(0) = 0, mu is positive, and mu'/mu^2 is monotone"
        return Assumption(PAPER, "Standing Assumptions", True, met), _pump_holds_best_level(
            reactor, s, slope * (s_in - s) - rate
        )
    return (Assumption(PAPER, "Standing Assumptions", False, fault),)


def _pump_holds_best_level(reactor: Chemostat, s: Array, slopes: Array) -> Assumption:
    """`slopes` are those of mu (s_in - s) on a scan, which `find_turnpike` would repeat in the time of each solve."""
    mu, s_in, function = reactor.growth, reactor.s_in, _with_derivatives(reactor.growth.kinetics)

    def slope_of_biogas(level: float) -> float:
        rate, slope, _ = evaluate(function, level, 0.0, mu.values)
        return float(slope * (s_in - level) - rate)

    if not len(falling := np.flatnonzero((slopes[:-1] > 0) & (slopes[1:] <= 0))):
        return Assumption(PAPER, "(H1)", False, "mu(s) (s_in - s) has no maximum clear of s = 0")
    k = falling[0]
    needed = float(mu(best := find_root(slope_of_biogas, Bracket(s[k], slopes[k], s[k + 1], slopes[k + 1]))))
    detail = f"d_max = {reactor.d_max:g} must exceed mu(s*) = {needed:.6g} for the pump to hold s* = {best:.6g}"
    return Assumption(PAPER, "(H2)", reactor.d_max > needed, detail)


@lru_cache(maxsize=256)
def _with_derivatives(kinetics: Kinetics) -> ca.Function:
    """Give mu, mu' and mu'' in one call, since a timed `decline` pays for each."""
    s, x, values = ca.SX.sym("s"), ca.SX.sym("x"), ca.SX.sym("theta", len(kinetics.parameters))
    rate = kinetics(s, x, values)
    slope = ca.jacobian(rate, s)
    return ca.Function("mu", [s, x, values], [ca.densify(ca.vertcat(rate, slope, ca.jacobian(slope, s)))])

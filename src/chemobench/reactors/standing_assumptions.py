"""What Haddon and Hermosilla ask of a chemostat, checked for 0 < s <= s_in."""

from functools import lru_cache

import numpy as np

from .assumption import Assumption
from .chemostat import Chemostat
from .scan import peaks, scan_points

PAPER = "Haddon and Hermosilla"
ROUNDING = 1e-12  # of the largest rate: mu(0) may miss zero by this much


@lru_cache(maxsize=1024)
def standing_assumptions(reactor: Chemostat) -> tuple[Assumption, ...]:
    """Return the Standing Assumptions, and (H2) of the appendix, which lets the pump hold s*."""
    mu, s_in = reactor.growth, reactor.s_in
    if mu.density_dependent:
        return (Assumption(PAPER, "Standing Assumptions", False, "mu must depend on s alone, but depends on x too"),)
    s = scan_points(0, s_in)
    rate, slope, at_zero = mu(s), mu(s, by_s=1), float(mu(0.0))
    # (mu'/mu^2)' has the sign of mu mu'' - 2 mu'^2, and is negative near zero if mu(0) = 0.
    turning = ~(rate * mu(s, by_s=2) <= 2 * slope**2)
    starved = ~(rate > 0) & (s > 1e-3 * s_in)  # nearer zero, a steep law may underflow
    if abs(at_zero) > ROUNDING * rate.max():
        fault = f"mu(0) must be 0, but is {at_zero:.6g}"
    elif starved.any():
        fault = f"mu must be positive, but is not at s = {s[starved][0]:.6g}"
    elif turning.any():
        fault = f"mu'/mu^2 must be strictly monotone, but turns near s = {s[turning][0]:.4g}"
    else:
        met = "mu(0) = 0, mu is positive, and mu'/mu^2 is monotone"
        return Assumption(PAPER, "Standing Assumptions", True, met), _pump_holds_best_level(reactor)
    return (Assumption(PAPER, "Standing Assumptions", False, fault),)


def _pump_holds_best_level(reactor: Chemostat) -> Assumption:
    mu, s_in = reactor.growth, reactor.s_in
    levels = np.array(peaks(lambda s: mu(s, by_s=1) * (s_in - s) - mu(s), 0, s_in))
    if not len(levels):
        return Assumption(PAPER, "(H1)", False, "mu(s) (s_in - s) has no maximum clear of s = 0")
    needed = float(mu(levels[0]))
    detail = f"d_max = {reactor.d_max:g} must exceed mu(s*) = {needed:.6g} for the pump to hold s* = {levels[0]:.6g}"
    return Assumption(PAPER, "(H2)", reactor.d_max > needed, detail)

"""The assumptions of Rapaport and Dochain, and what makes a fed-batch target unreachable."""

from collections.abc import Sequence

import numpy as np

from chemobench.arrays import Array
from chemobench.case_cache import case_cache
from chemobench.core import Assumption
from chemobench.growth import GrowthLaw
from chemobench.growth.checks import corners_of, landmarks_of
from chemobench.roots import peaks, scan_points

from .model import FedBatchReactor

PAPER = "Rapaport and Dochain"
NO_GROWTH = 1e-14  # a trough of mu this far below its largest value is a zero, but for rounding


def check_assumptions(reactor: FedBatchReactor) -> tuple[Assumption, ...]:
    """Check Assumptions 1 to 3. The last two speak of peaks, which a law that depends on biomass lacks."""
    if reactor.growth.density_dependent:
        return (Assumption(PAPER, "Assumption 1", False, "mu must depend on s alone, but this law depends on x"),)
    return positive_growth(reactor), _several_peaks(reactor), strong_pump(reactor, reactor.peaks)


def strong_pump(reactor: FedBatchReactor, levels: Sequence[float]) -> Assumption:
    """Assumption 3: in a full tank the pump can hold any level between the least and the greatest of these."""
    if not levels:
        return Assumption(PAPER, "Assumption 3", True, "there is no peak for the pump to hold")
    s = np.append(levels, np.geomspace(min(levels), max(levels), 400))
    flows = reactor.holding_flow(s, reactor.v_max)
    needed = max(float(flows.max()), 0.0)
    detail = f"to hold s = {s[flows.argmax()]:.4g}, q_max must exceed {needed:.4g}; it is {reactor.q_max:g}"
    return Assumption(PAPER, "Assumption 3", reactor.q_max > needed, detail)


def obstacle(reactor: FedBatchReactor, s0: float, v0: float, x0: float) -> str:
    """Return why no control reaches the target, or "" if one does. Only growth lowers s."""
    if s0 > reactor.s_ref:
        stall = _highest_stall(reactor, s0, x0)
        return "" if stall is None else f"mu is zero at s = {stall:.6g}, so s never falls past it to s_ref"
    filled = reactor.s_in - (reactor.s_in - s0) * v0 / reactor.v_max
    if filled > reactor.s_ref and not reactor.growth(np.linspace(s0, reactor.s_ref, 257), x0).any():
        return "filling the tank raises s above s_ref, and mu is zero up to there"
    return ""


def _highest_stall(reactor: FedBatchReactor, s0: float, x0: float) -> float | None:
    growth = reactor.growth
    ends = np.array([reactor.s_ref, s0])
    zeros = _zeros(growth, reactor.s_ref, reactor.s_in, x0 if growth.density_dependent else 0.0)
    stalls = np.append(zeros[zeros <= s0], ends[growth(ends, x0) <= 0])
    return float(stalls.max()) if len(stalls) else None


@case_cache
def _zeros(growth: GrowthLaw, low: float, high: float, x: float) -> Array:
    s = scan_points(low, high, near := landmarks_of(growth, high))
    mu = growth(s, x)
    troughs = np.array(peaks(lambda at: -growth(at, x, by_s=1), low, high, near))  # a scan steps over a double root
    return np.append(s[mu <= 0], troughs[growth(troughs, x) <= NO_GROWTH * mu.max()])


def positive_growth(reactor: FedBatchReactor) -> Assumption:
    """Assumption 1, at zero and from s_ref up."""
    s = np.append(0.0, scan_points(reactor.s_ref, reactor.s_in, landmarks_of(reactor.growth, reactor.s_in)))
    mu = reactor.growth(s)
    wrong = np.flatnonzero(np.where(s > 0, mu <= 0, mu != 0))
    detail = "mu is zero at s = 0 and positive above"
    if len(wrong):
        detail = f"mu must be zero at s = 0 and positive above, but mu({s[wrong[0]]:.6g}) = {mu[wrong[0]]:.6g}"
    elif corners := corners_of(reactor.growth, reactor.s_in, reactor.s_in):
        return Assumption(PAPER, "Assumption 1", False, f"mu must be smooth, but has {corners[0]}")
    return Assumption(PAPER, "Assumption 1", not len(wrong), detail)


def _several_peaks(reactor: FedBatchReactor) -> Assumption:
    """Assumption 2. The paper leaves a law with at most one peak to Moreno, so such a law lacks nothing."""
    found = reactor.peaks
    faults = {
        "a peak is at or below s_ref": bool(found) and found[0] <= reactor.s_ref,
        "mu is still rising at s_in": bool(found) and reactor.rises_at_the_feed,
    }
    fault = next((f"; {text}" for text, present in faults.items() if present), "")
    places = "s = " + ", ".join(f"{level:.8g}" for level in found) if found else "no s below s_in"
    if len(found) < 2 and not fault:
        detail = f"mu peaks at {places}, and with at most one peak the paper's Assumption 2 is not needed"
        return Assumption(PAPER, "Moreno's case", True, detail)
    detail = f"it asks for several peaks, all in (s_ref, s_in), and mu peaks at {places}{fault}"
    return Assumption(PAPER, "Assumption 2", not fault, detail)

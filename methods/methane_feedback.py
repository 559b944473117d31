"""Theorem 2 of Dimitrova and Krastanov: the feedback u = beta Q needs no growth law, only bounds on three constants."""

from typing import ClassVar

from pydantic import Field

from chemobench.core import Average, Method, Problem, Solution
from chemobench.errors import Unsupported
from chemobench.inputs import NonNegative, Positive
from chemobench.reactors.digester.assumptions import monotone_balance
from chemobench.reactors.digester.band import band_of, outside_band
from chemobench.reactors.digester.equilibria import SteadyState, at_gain, best_steady_state, safe_dilution
from chemobench.reactors.digester.methane_gain import gain_feedback, gain_law, stall_warning
from chemobench.reactors.digester.model import NOT_A_DIGESTER, Coefficients, Digester

MARGIN = 1.02  # a gain that must be raised goes this far past the bound, at which the worst plant would starve
ROUNDING = 1e-9  # an equilibrium that was placed on a bound of the pump comes back this near to it


class MethaneFeedback(Method):
    """Feed AM1 in proportion to its measured methane flow: u = beta Q, within the pump's limits."""

    name: ClassVar[str] = "methane-feedback"
    beta: Positive | None = Field(
        None, description="the gain; by default that of the band's middle, or of the best steady state"
    )
    uncertainty: NonNegative = Field(
        0.0, lt=1, description="the fraction by which k3, k4 and the feed's BOD may differ from the problem's"
    )
    k3_max: Positive | None = Field(None, description="upper bound on k3; by default from `uncertainty`")
    k4_min: Positive | None = Field(None, description="lower bound on k4; by default from `uncertainty`")
    bod_in_min: Positive | None = Field(None, description="lower bound on the feed's BOD; by default likewise")

    def decline(self, problem: Problem) -> str | None:
        if not isinstance(problem.reactor, Digester):
            return NOT_A_DIGESTER
        c = problem.reactor.coefficients
        k3_max, k4_min, bod_in_min = self._bounds(c)
        if k3_max < c.k3 or k4_min > c.k4 or bod_in_min > c.bod_in:
            return (
                f"Assumption A4 needs true bounds; choose k3_max >= {c.k3:g}, k4_min <= {c.k4:g} "
                f"and bod_in_min <= {c.bod_in:.6g}"
            )
        if self.beta is not None and self.beta <= (least := self.least_gain(c)):
            return (
                f"beta = {self.beta:g} is not admissible, for it may starve the plant; "
                f"choose more than k3_max / (k4_min bod_in_min) = {least:.6g}"
            )
        return None

    def least_gain(self, c: Coefficients) -> float:
        """Return the bound of equation (6): any larger gain has an equilibrium on every plant within the bounds."""
        k3_max, k4_min, bod_in_min = self._bounds(c)
        return k3_max / (k4_min * bod_in_min)

    def _bounds(self, c: Coefficients) -> tuple[float, float, float]:
        up, down = 1 + self.uncertainty, 1 - self.uncertainty
        return self.k3_max or up * c.k3, self.k4_min or down * c.k4, self.bod_in_min or down * c.bod_in

    def prepare(self, problem: Problem) -> None:
        gain_law(problem.system)

    def solve(self, problem: Problem) -> Solution:
        digester, (u_min, u_max) = problem.reactor, problem.control_bounds[0]
        assert isinstance(digester, Digester)
        beta, least = self.beta or float(_aim(digester, u_min, u_max).beta), self.least_gain(digester.coefficients)
        notes = [stall_warning(problem)]
        if beta <= least:
            notes.append(f"beta was raised from {beta:.6g}, for the uncertainty admits only gains above {least:.6g}")
            beta = MARGIN * least
        rest = at_gain(digester, beta)
        notes += [outside_band(digester, rest, "beta"), _broken_assumption(digester, rest)]
        within = u_min * (1 - ROUNDING) <= rest.u <= u_max * (1 + ROUNDING)
        if not within:
            notes.append(f"the gain's equilibrium needs u = {rest.u:.6g}, beyond the bounds [{u_min:g}, {u_max:g}]")
        if u_min >= (safe := safe_dilution(digester)):
            notes.append(f"washout is possible, for the feed cannot be cut to below {safe:.4g}; lower u_min")
        claimed = rest.methane if isinstance(problem.horizon, Average) and within else None
        return Solution(gain_feedback(problem, beta), claimed, "; ".join(filter(None, notes)), rest, {"beta": beta})


def _aim(digester: Digester, u_min: float, u_max: float) -> SteadyState:
    if digester.bod_band:
        return band_of(digester, digester.bod_band).middle
    if best := best_steady_state(digester, u_min, u_max):
        return best
    raise Unsupported(f"every dilution from u_min = {u_min:g} up ends in washout; lower u_min, or give a beta")


def _broken_assumption(digester: Digester, rest: SteadyState) -> str:
    if rest.x1 == 0:
        return "washout: at this gain the acidogens are lost (Assumption A5 fails); a lower beta keeps them"
    balance = monotone_balance(digester, rest)
    return "" if balance.holds else f"Theorem 2 does not cover this gain, for Assumption A6 fails: {balance.detail}"

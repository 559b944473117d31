"""Theorem 1 of Dimitrova and Krastanov: a constant dilution brings AM1 to its equilibrium from any start."""

from typing import ClassVar

from pydantic import Field

from chemobench.core import Average, Method, OpenLoop, Problem, Solution
from chemobench.inputs import NonNegative
from chemobench.reactors.digester import equilibria
from chemobench.reactors.digester.band import band_of, outside_band
from chemobench.reactors.digester.model import NOT_A_DIGESTER, Digester


class ConstantDilution(Method):
    """Hold the dilution rate of AM1 constant."""

    name: ClassVar[str] = "constant-dilution"
    u: NonNegative | None = Field(
        None, description="the dilution rate; by default that of the band's middle, or of the best safe steady state"
    )

    def decline(self, problem: Problem) -> str | None:
        if not isinstance(problem.reactor, Digester):
            return NOT_A_DIGESTER
        u_min, u_max = problem.control_bounds[0]
        if self.u is not None and not u_min <= self.u <= u_max:
            return f"u = {self.u:g} is outside the bounds [{u_min:g}, {u_max:g}]; choose a dilution between them"
        return None

    def solve(self, problem: Problem) -> Solution:
        digester = problem.reactor
        assert isinstance(digester, Digester)
        u, note = _default_dilution(digester, *problem.control_bounds[0]) if self.u is None else (self.u, "")
        rest = equilibria.at_dilution(digester, u)
        claimed = rest.methane if rest and isinstance(problem.horizon, Average) else None
        return Solution(OpenLoop.constant(u), claimed, _warning(digester, u, rest) or note, rest, {"dilution": u})


def _default_dilution(digester: Digester, u_min: float, u_max: float) -> tuple[float, str]:
    """Return the dilution, and a note if caution costs methane."""
    if digester.bod_band is None:
        return _best_safe_dilution(digester, u_min, u_max)
    band = band_of(digester, digester.bod_band)
    if u_min <= band.middle.u <= u_max:
        return float(band.middle.u), ""
    return sum(min(max(float(edge.u), u_min), u_max) for edge in (band.low, band.high)) / 2, ""


def _best_safe_dilution(digester: Digester, u_min: float, u_max: float) -> tuple[float, str]:
    best = equilibria.best_steady_state(digester, u_min, u_max)
    safe_max = equilibria.safe_range(digester, u_min, u_max)[1]
    if best is None or best.u <= safe_max:
        return float(best.u) if best else u_min, ""
    cautious = equilibria.best_steady_state(digester, u_min, safe_max) or best
    return float(cautious.u), (
        f"u = {cautious.u:.6g} keeps clear of washout, which the best steady state, at u = {best.u:.6g}, does not; "
        "give that as `u`, or use methane-feedback"
    )


def _warning(digester: Digester, u: float, rest: equilibria.SteadyState | None) -> str:
    """Say why Theorem 1 does not lead to the goal, if it does not."""
    if u == 0:
        return "with no feed the plant starves; choose a positive u"
    safe = equilibria.safe_dilution(digester)
    remedy = f"every start is safe below u = {safe:.4g}"
    if rest is None:
        return f"washout: the methanogens cannot grow as fast as u = {u:.6g} removes them; {remedy}"
    if rest.x1 == 0:
        return f"washout: the acidogens cannot grow as fast as u = {u:.6g} removes them; {remedy}"
    if u >= safe:
        return f"at u = {u:.6g} washout is stable too, so the outcome depends on the start; {remedy}"
    return outside_band(digester, rest, "u")

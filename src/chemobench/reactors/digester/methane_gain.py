"""The feedback u = beta Q on a plant whose one output is its methane flow."""

from functools import lru_cache

import casadi as ca

from chemobench.core import Feedback, Problem, SwitchingLaw, System


@lru_cache(maxsize=64)
def gain_law(system: System) -> SwitchingLaw:
    """Its parameters are (beta, u_min, u_max). The pump's limits are surfaces, so each kink is located."""

    def surfaces(t: ca.SX, x: ca.SX, y: ca.SX, q: ca.SX) -> list[ca.SX]:
        beta, u_min, u_max = ca.vertsplit(q)
        return [(beta * y - limit) / u_max for limit in (u_min, u_max)]

    def control(t: ca.SX, x: ca.SX, y: ca.SX, q: ca.SX, above: ca.SX) -> ca.SX:
        beta, u_min, u_max = ca.vertsplit(q)
        return ca.if_else(above[1], u_max, ca.if_else(above[0], beta * y, u_min))

    return SwitchingLaw.build(system, 3, control, surfaces)


def gain_feedback(problem: Problem, beta: float) -> Feedback:
    """Return u = beta Q, held within the problem's bounds."""
    return Feedback(gain_law(problem.system), (beta, *problem.control_bounds[0]))


def stall_warning(problem: Problem) -> str:
    """Say so if the plant starts at rest with its pump off, from where no gain can move it."""
    if problem.control_bounds[0][0] > 0 or problem.system.rates(0, problem.start, 0, problem.parameters).full().any():
        return ""
    return "the start has no substrate and makes no methane, so u = beta Q never feeds it; choose a positive u_min"

"""The tank of the paper's Table 1, with a pump that meets Assumption 3, and three growth laws."""

import chemobench as cb
from chemobench.core import Problem, ProblemSpec
from chemobench.reactors.fed_batch.model import FedBatchReactor
from chemobench.reports.figures import style

S_IN, S_REF, V_MAX, Q_MAX, M0 = 10.0, 0.1, 50.0, 60.0, 170.0
ONE_PEAK = "1.5*s/(5 + s + 0.5*s^2)"
FIRST_HIGHER = "1.2*s/(0.1 + s + 10*s^2) + 1.5*s/(5 + s + 0.5*s^2)"  # the sum in the paper's text
SECOND_HIGHER = "1.2*s/(0.1 + s + 10*s^2) + 1.8*s/(5 + s + 0.5*s^2)"
LAWS = {"one peak": ONE_PEAK, "first peak higher": FIRST_HIGHER, "second peak higher": SECOND_HIGHER}
PEAK_COLOURS = (style.BLUE, style.VERMILION)


def tank(growth: str, s0: float = 1.0, v0: float = 5.0, x0: float | None = None) -> ProblemSpec:
    """Return a problem with the paper's M0, unless x0 is given."""
    biomass = {"m0": M0} if x0 is None else {"x0": x0}
    return cb.problem(
        "fed-batch", growth=growth, s_in=S_IN, s_ref=S_REF, v_max=V_MAX, q_max=Q_MAX, s0=s0, v0=v0, **biomass
    )


def reactor_of(problem: Problem) -> FedBatchReactor:
    assert isinstance(problem.reactor, FedBatchReactor)
    return problem.reactor


def time_of(problem: Problem, peak: int | str) -> float:
    """Return the time that `singular-feedback` takes. It finds this with the referee's own simulation."""
    time = cb.method("singular-feedback", peak=peak).solve(problem).claimed
    assert time is not None
    return time

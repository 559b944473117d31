"""rockit, with the start as a parameter and the whole solve made into one function."""

from functools import cache
from typing import Any

import casadi as ca
import numpy as np
from rockit import DirectCollocation, FreeTime, MultipleShooting, Ocp

from .harness import IPOPT, serve_peer
from .models import Biogas, FedBatch
from .with_casadi import NLP, from_start


@cache
def _biogas(model: Biogas, intervals: int) -> ca.Function:
    ocp = Ocp(T=model.horizon)
    x, s, dilution = ocp.state(), ocp.state(), ocp.control()
    x_rate, s_rate, flow = model.rates(x, s, dilution)
    ocp.set_der(x, x_rate)
    ocp.set_der(s, s_rate)
    biogas = ocp.integral(flow)
    ocp.add_objective(-biogas)
    ocp.subject_to(_up_to(dilution, model.d_max))
    ocp.method(MultipleShooting(N=intervals, intg="rk"))
    return _function(ocp, model, biogas, np.full((2, intervals + 1), 0.4 * model.s_in), model.d_max / 2)


@cache
def _fed_batch(model: FedBatch, intervals: int) -> ca.Function:
    ocp = Ocp(T=FreeTime(model.duration))
    s, volume, flow = ocp.state(), ocp.state(), ocp.control()
    for state, rate in zip((s, volume), model.rates(s, volume, flow), strict=True):
        ocp.set_der(state, rate)
    ocp.add_objective(ocp.T)
    ocp.subject_to(_up_to(flow, model.q_max))
    ocp.subject_to(_up_to(s, model.s_in), grid="integrator_roots")
    ocp.subject_to(ocp.at_tf(s) <= model.s_ref)
    ocp.subject_to(ocp.at_tf(volume) == model.v_max)
    ocp.method(DirectCollocation(N=intervals, degree=3))  # the substrate is too stiff for explicit steps
    line = np.linspace(model.start, (model.s_ref, model.v_max), intervals + 1).T
    return _function(ocp, model, ocp.T, line, model.even_flow)


def _up_to(signal: Any, top: float) -> Any:
    return 0 <= (signal <= top)  # noqa: SIM300  (this is how rockit spells a two-sided bound)


def _function(ocp: Ocp, model: Biogas | FedBatch, objective: Any, states: Any, control: float) -> ca.Function:
    """The guesses go in as arguments, which builds several times faster than `set_initial` does."""
    start = ocp.parameter(2)
    ocp.subject_to(ocp.at_t0(ocp.x) == start)
    ocp.set_value(start, model.start)
    ocp.solver("ipopt", NLP | {"ipopt": IPOPT})
    path, steps = ocp.sample(ocp.x, grid="control")[1], ocp.sample(ocp.u, grid="control-")[1]
    results = [ocp.value(objective), ca.MX(ocp.value(ocp.T)), steps]
    solve, given = ocp.to_function("solve", [ocp.value(start), path, steps], results), ca.MX.sym("start", 2)
    return ca.Function("guessed", [given], solve.call([given, states, control]))


if __name__ == "__main__":
    serve_peer({"biogas": from_start(_biogas), "fed-batch": from_start(_fed_batch)})

"""rockit, with the start as a parameter and the whole solve made into one function."""

from functools import cache
from typing import Any

import casadi as ca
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
    for variable, guess in ((x, 0.4 * model.s_in), (s, 0.4 * model.s_in), (dilution, model.d_max / 2)):
        ocp.set_initial(variable, guess)
    ocp.method(MultipleShooting(N=intervals, intg="rk"))
    return _function(ocp, model, ca.vertcat(x, s), dilution, biogas)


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
    ocp.set_initial(flow, model.even_flow)
    for state, first, last in zip((s, volume), model.start, (model.s_ref, model.v_max), strict=True):
        ocp.set_initial(state, first + (last - first) * ocp.t / model.duration)
    ocp.method(DirectCollocation(N=intervals, degree=3))  # the substrate is too stiff for explicit steps
    return _function(ocp, model, ca.vertcat(s, volume), flow, ocp.T)


def _up_to(signal: Any, top: float) -> Any:
    return 0 <= (signal <= top)  # noqa: SIM300  (this is how rockit spells a two-sided bound)


def _function(ocp: Ocp, model: Biogas | FedBatch, states: Any, control: Any, objective: Any) -> ca.Function:
    start = ocp.parameter(2)
    ocp.subject_to(ocp.at_t0(states) == start)
    ocp.set_value(start, model.start)
    ocp.solver("ipopt", NLP | {"ipopt": IPOPT})
    results = [ocp.value(objective), ca.MX(ocp.value(ocp.T)), ocp.sample(control, grid="control-")[1]]
    return ocp.to_function("solve", [ocp.value(start)], results)


if __name__ == "__main__":
    serve_peer({"biogas": from_start(_biogas), "fed-batch": from_start(_fed_batch)})

"""rockit, with the start and K as parameters and the whole solve made into one function."""

from functools import cache
from typing import Any

import casadi as ca
import numpy as np
from rockit import DirectCollocation, FreeTime, MultipleShooting, Ocp

from .harness import Setting, serve_peer
from .models import Biogas, FedBatch, PeerModel
from .with_casadi import NLP, from_start


@cache
def _biogas(model: Biogas, setting: Setting) -> ca.Function:
    ocp = Ocp(T=model.horizon)
    x, s, dilution = ocp.state(), ocp.state(), ocp.control()
    half_saturations = ocp.parameter(len(model.terms))
    x_rate, s_rate, flow = model.with_symbols(half_saturations).rates(x, s, dilution)
    ocp.set_der(x, x_rate)
    ocp.set_der(s, s_rate)
    biogas = ocp.integral(flow)
    ocp.add_objective(-biogas)
    ocp.subject_to(_up_to(dilution, model.d_max))
    ocp.method(MultipleShooting(N=setting.size, intg="rk"))
    return _function(
        ocp, model, setting, half_saturations, biogas, np.full((2, setting.size + 1), 0.4 * model.s_in), model.d_max / 2
    )


@cache
def _fed_batch(model: FedBatch, setting: Setting) -> ca.Function:
    ocp = Ocp(T=FreeTime(model.duration))
    s, volume, flow = ocp.state(), ocp.state(), ocp.control()
    half_saturations = ocp.parameter(len(model.terms))
    for state, rate in zip((s, volume), model.with_symbols(half_saturations).rates(s, volume, flow), strict=True):
        ocp.set_der(state, rate)
    ocp.add_objective(ocp.T)
    ocp.subject_to(_up_to(flow, model.q_max))
    ocp.subject_to(_up_to(s, model.s_in), grid="integrator_roots")
    ocp.subject_to(ocp.at_tf(s) <= model.s_ref)
    ocp.subject_to(ocp.at_tf(volume) == model.v_max)
    ocp.method(DirectCollocation(N=setting.size, degree=3))  # the substrate is too stiff for explicit steps
    line = np.linspace(model.start, (model.s_ref, model.v_max), setting.size + 1).T
    return _function(ocp, model, setting, half_saturations, ocp.T, line, model.even_flow)


def _up_to(signal: Any, top: float) -> Any:
    return 0 <= (signal <= top)  # noqa: SIM300  (this is how rockit spells a two-sided bound)


def _function(
    ocp: Ocp, model: PeerModel, setting: Setting, half_saturations: Any, objective: Any, states: Any, control: float
) -> ca.Function:
    """The guesses go in as arguments, which builds several times faster than `set_initial` does."""
    start = ocp.parameter(2)
    ocp.subject_to(ocp.at_t0(ocp.x) == start)
    ocp.set_value(start, model.start)
    ocp.set_value(half_saturations, model.half_saturations)
    ocp.solver("ipopt", NLP | {"ipopt": setting.ipopt})
    path, steps = ocp.sample(ocp.x, grid="control")[1], ocp.sample(ocp.u, grid="control-")[1]
    results = [ocp.value(objective), ca.MX(ocp.value(ocp.T)), steps]
    solve = ocp.to_function("solve", [ocp.value(start), ocp.value(half_saturations), path, steps], results)
    given = [ca.MX.sym("start", 2), ca.MX.sym("K", len(model.terms))]
    return ca.Function("guessed", given, solve.call([*given, states, control]))


if __name__ == "__main__":
    serve_peer({"biogas": from_start(_biogas), "fed-batch": from_start(_fed_batch)})

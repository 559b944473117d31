"""The baseline: Radau collocation of degree 3 in CasADi's Opti, built once with the start and K as parameters."""

from collections.abc import Callable
from functools import cache
from typing import Any

import casadi as ca

from .harness import Answer, Pieces, Reader, Setting, Solve, serve_peer
from .models import Biogas, FedBatch, PeerModel

DEGREE = 3
NLP = {"expand": True, "print_time": False, "detect_simple_bounds": True, "error_on_fail": True}


class _Mesh:
    """Two states at the collocation points, and one value of the control for each interval."""

    def __init__(self, model: PeerModel, setting: Setting, top: float) -> None:
        self.opti = ca.Opti()
        self.opti.solver("ipopt", NLP, setting.ipopt)
        self.start = self.opti.parameter(2)
        self.half_saturations = self.opti.parameter(len(model.terms))
        self.control = self.opti.variable(setting.size)
        self.states = self.opti.variable(2, setting.size * DEGREE)
        self.opti.subject_to(self.opti.bounded(0, self.control, top))

    def collocate(self, rates: Callable[..., tuple[Any, ...]], duration: Any) -> Any:
        """Impose the first two rates, and return the integral of the third, if there is one."""
        derivative, _, quadrature = ca.collocation_coeff(ca.collocation_points(DEGREE, "radau"))
        width, left, total = duration / self.control.numel(), self.start, 0
        for k, inside in enumerate(ca.horzsplit(self.states, DEGREE)):
            first, second, *integrands = rates(inside[0, :], inside[1, :], self.control[k])
            slopes = ca.vertcat(first, second + ca.MX(1, DEGREE))  # V' is one number for the whole interval
            self.opti.subject_to(ca.horzcat(left, inside) @ derivative == width * slopes)
            total += sum(width * each @ quadrature for each in integrands)
            left = inside[:, -1]
        return total

    def function(self, cost: Any, value: Any, duration: Any) -> ca.Function:
        self.opti.minimize(cost)
        return self.opti.to_function(
            "solve", [self.start, self.half_saturations], [value, ca.MX(duration), self.control]
        )


@cache
def _biogas(model: Biogas, setting: Setting) -> ca.Function:
    mesh = _Mesh(model, setting, model.d_max)
    mesh.opti.set_initial(mesh.control, model.d_max / 2)
    mesh.opti.set_initial(mesh.states, 0.4 * model.s_in)
    biogas = mesh.collocate(model.with_symbols(mesh.half_saturations).rates, model.horizon)
    return mesh.function(-biogas, biogas, model.horizon)


@cache
def _fed_batch(model: FedBatch, setting: Setting) -> ca.Function:
    mesh = _Mesh(model, setting, model.q_max)
    opti, s, volume = mesh.opti, mesh.states[0, :], mesh.states[1, :]
    duration = opti.variable()
    mesh.collocate(model.with_symbols(mesh.half_saturations).rates, duration)
    opti.subject_to([duration >= 0, opti.bounded(0, s, model.s_in), volume >= 0])
    opti.subject_to([s[-1] <= model.s_ref, volume[-1] == model.v_max])
    opti.set_initial(duration, model.duration)
    opti.set_initial(mesh.control, model.even_flow)
    opti.set_initial(s, ca.linspace(model.start[0], model.s_ref, s.numel()))
    opti.set_initial(volume, ca.linspace(model.start[1], model.v_max, s.numel()))
    return mesh.function(duration, duration, duration)


def from_start(build: Callable[[Any, Setting], ca.Function]) -> Callable[[Any, Setting], Solve]:
    """Wrap the builder of a function from the start and K to the objective, the final time and the control's steps."""

    def prepare(model: PeerModel, setting: Setting) -> Solve:
        function = build(model, setting)

        def solve() -> Reader:
            value, duration, control = function(model.start, model.half_saturations)
            return lambda: Answer(float(value), [Pieces.steps(float(duration), control.elements())])

        return solve

    return prepare


if __name__ == "__main__":
    serve_peer({"biogas": from_start(_biogas), "fed-batch": from_start(_fed_batch)})

"""The baseline: Radau collocation of degree 3 in CasADi's Opti, built once with the start as a parameter."""

from collections.abc import Callable
from functools import cache
from typing import Any

import casadi as ca

from .harness import IPOPT, Answer, Pieces, Reader, Solve, serve_peer
from .models import Biogas, FedBatch

DEGREE = 3
NLP = {"expand": True, "print_time": False, "detect_simple_bounds": True, "error_on_fail": True}


class _Mesh:
    """Two states at the collocation points, and one value of the control for each interval."""

    def __init__(self, intervals: int, top: float) -> None:
        self.opti = ca.Opti()
        self.start = self.opti.parameter(2)
        self.control = self.opti.variable(intervals)
        self.states = self.opti.variable(2, intervals * DEGREE)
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
        self.opti.solver("ipopt", NLP, IPOPT)
        return self.opti.to_function("solve", [self.start], [value, ca.MX(duration), self.control])


@cache
def _biogas(model: Biogas, intervals: int) -> ca.Function:
    mesh = _Mesh(intervals, model.d_max)
    mesh.opti.set_initial(mesh.control, model.d_max / 2)
    mesh.opti.set_initial(mesh.states, 0.4 * model.s_in)
    biogas = mesh.collocate(model.rates, model.horizon)
    return mesh.function(-biogas, biogas, model.horizon)


@cache
def _fed_batch(model: FedBatch, intervals: int) -> ca.Function:
    mesh = _Mesh(intervals, model.q_max)
    opti, s, volume = mesh.opti, mesh.states[0, :], mesh.states[1, :]
    duration = opti.variable()
    mesh.collocate(model.rates, duration)
    opti.subject_to([duration >= 0, opti.bounded(0, s, model.s_in), volume >= 0])
    opti.subject_to([s[-1] <= model.s_ref, volume[-1] == model.v_max])
    opti.set_initial(duration, model.duration)
    opti.set_initial(mesh.control, model.even_flow)
    opti.set_initial(s, ca.linspace(model.start[0], model.s_ref, s.numel()))
    opti.set_initial(volume, ca.linspace(model.start[1], model.v_max, s.numel()))
    return mesh.function(duration, duration, duration)


def from_start(build: Callable[[Any, int], ca.Function]) -> Callable[[Any, int], Solve]:
    """Wrap the builder of a function from the start to the objective, the final time and the control's steps."""

    def prepare(model: Biogas | FedBatch, intervals: int) -> Solve:
        function = build(model, intervals)

        def solve() -> Reader:
            value, duration, control = function(model.start)
            return lambda: Answer(float(value), [Pieces.steps(float(duration), control.elements())])

        return solve

    return prepare


if __name__ == "__main__":
    serve_peer({"biogas": from_start(_biogas), "fed-batch": from_start(_fed_batch)})

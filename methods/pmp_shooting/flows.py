"""The flow on each kind of arc, and the conditions under which one arc gives way to the next.

Where H is linear in a control, its switching function H_u decides it: a bound while that has a sign, and the singular
control while it stays zero. Where H is curved in a control, the control is carried in y, and moves so as to keep
H_u = 0 while it is off its bounds.
"""

from collections.abc import Sequence
from functools import cached_property, lru_cache

import casadi as ca
import numpy as np

from chemobench.compile.tape import Tape
from chemobench.core import Problem, System
from chemobench.errors import Unsupported
from chemobench.indirect.flow import HamiltonianFlow, Leg, with_derivatives
from chemobench.ocp.arcs import Kind
from chemobench.ocp.hamiltonian import hamiltonian_of, numbers_of

from .settings import SEARCH

LegKinds = tuple[Kind, ...]  # what each control does on one leg

# The conditions that the junction tape offers for each control.
SWITCHING, SWITCHING_RATE, AT_MIN, AT_MAX = _CONDITIONS = range(4)


class Flows:
    """The symbolic work for one system. A flow's settings are each control's held value, which are free, and a rate."""

    def __init__(self, system: System) -> None:
        self.hamiltonian = h = hamiltonian_of(system)
        self._held, self._free = ca.SX.sym("held", h.m), ca.SX.sym("free", h.m)
        self._damping = ca.SX.sym("damping")
        self._settings = ca.vertcat(self._held, self._free, self._damping)
        self._idle = ca.vertcat(*(h.u[j] if j in h.curved else 0 for j in range(h.m)))
        # The control's own field commutes with itself, so it drops out of the first derivative.
        self._switching_rate = h.under(self._idle, h.along(h.switching))

    @cached_property
    def regular(self) -> HamiltonianFlow:
        h, curved = self.hamiltonian, list(self.hamiltonian.curved)
        controls = ca.vertcat(*(h.u[j] if j in curved else self._held[j] for j in range(h.m)))
        field, concavity = h.canonical, ca.SX(1)
        if curved:
            free = ca.diag(self._free[curved])
            matrix = ca.SX.eye(len(curved)) - free - free @ ca.jacobian(h.switching[curved], h.u[curved]) @ free
            field = ca.vertcat(field, ca.solve(matrix, free @ h.along(h.switching[curved])))
            minors = (ca.det(matrix[: k + 1, : k + 1]) for k in range(len(curved)))
            concavity = ca.mmin(ca.vertcat(*minors))  # Sylvester's criterion
        field, value, concavity = (h.under(controls, each) for each in (field, h.value, concavity))
        return HamiltonianFlow(h, self._settings, field, controls, value, concavity)

    @cached_property
    def singular(self) -> HamiltonianFlow | None:
        """The flow on which the second derivative of the switching function vanishes, if the control is in that."""
        h = self.hamiltonian
        if h.m > 1 or h.curved:
            return None
        second = h.along(self._switching_rate)
        legendre_clebsch = h.under(self._idle, ca.jacobian(second, h.u))
        if legendre_clebsch.is_zero():
            return None
        # Baumgarte's term vanishes on the arc. Off it it pulls back, where errors would grow with its length squared.
        restoring = self._damping * self._switching_rate
        control = -h.under(self._idle, second + restoring) / legendre_clebsch
        field, value = h.under(control, h.canonical), h.under(self._idle, h.value)
        return HamiltonianFlow(h, self._settings, field, control, value, legendre_clebsch)

    @cached_property
    def junction(self) -> Tape:
        """Its last inputs are the bounds of the controls, and then the problem's numbers."""
        h = self.hamiltonian
        bounds = ca.SX.sym("bounds", 2, h.m)
        switching = h.under(self._idle, h.switching)
        rows = ca.horzcat(switching, self._switching_rate, self._idle - bounds[0, :].T, self._idle - bounds[1, :].T)
        return Tape.record([h.t, h.y, bounds, h.numbers], [with_derivatives(ca.vec(rows.T), ca.vertcat(h.t, h.y))])

    def prepare(self) -> None:
        _ = self.junction
        for flow in filter(None, (self.regular, self.singular)):
            flow.prepare()

    def can_be_free(self, control: int) -> bool:
        return control in self.hamiltonian.curved or self.singular is not None

    def legs(self, problem: Problem, sequence: Sequence[LegKinds]) -> list[Leg]:
        """Return the legs of an extremal on which the controls do these things in turn."""
        numbers = numbers_of(problem)
        junction, legs = self.junction.bind(problem.control_bounds, numbers), []
        for k, kinds in enumerate(sequence):
            held = [
                {Kind.MIN: low, Kind.MAX: high}.get(kind, 0.0)
                for kind, (low, high) in zip(kinds, problem.control_bounds, strict=True)
            ]
            free = [kind == Kind.FREE for kind in kinds]
            values = np.concatenate([held, free, [SEARCH.damping / problem.time_scale], numbers])
            rows = [
                len(_CONDITIONS) * j + row
                for j, kind in enumerate(kinds)
                for row in self._entry(j, sequence[k - 1][j] if k else None, kind)
            ]
            legs.append(Leg(self._flow(kinds), values, junction, tuple(rows)))
        return legs

    def _flow(self, kinds: LegKinds) -> HamiltonianFlow:
        if all(kind != Kind.FREE or j in self.hamiltonian.curved for j, kind in enumerate(kinds)):
            return self.regular
        if self.singular is None:
            raise Unsupported("singular arcs are solved for a single control and to first order only")
        return self.singular

    def _entry(self, control: int, before: Kind | None, after: Kind) -> tuple[int, ...]:
        """Return the conditions under which a control changes its kind, or takes its first."""
        if before == after:
            return ()
        if control in self.hamiltonian.curved:
            return ({Kind.FREE: SWITCHING, Kind.MIN: AT_MIN, Kind.MAX: AT_MAX}[after],)
        if after == Kind.FREE:
            return SWITCHING, SWITCHING_RATE
        return () if before in (None, Kind.FREE) else (SWITCHING,)


flows_of = lru_cache(maxsize=64)(Flows)

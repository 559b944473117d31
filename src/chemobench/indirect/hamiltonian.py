"""Pontryagin's Hamiltonian of a system, and the flows that it generates.

The objective is always maximised: H = p . f + sign L. A point y of a flow holds the states, the costates, and then
any control that H is curved in. Every tape ends its inputs with the flow's settings and then `numbers_of(problem)`.
"""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache

import casadi as ca
import numpy as np

from chemobench.arrays import Array
from chemobench.core import Problem, System
from chemobench.numerics.tape import Tape

from .truncation import discount_of


class Hamiltonian:
    """The symbols of the maximum principle. With a discount, H and the costates are in current value."""

    def __init__(self, system: System) -> None:
        self.system = system
        self.t, self.x, self.u, parameters = system.symbols()
        self.n, self.m = self.x.numel(), self.u.numel()
        self.p, self.sign, self.discount = ca.SX.sym("costate", self.n), ca.SX.sym("sign"), ca.SX.sym("discount")
        lower, upper, scales = (ca.SX.sym(name, self.n) for name in ("lower", "upper", "scales"))
        self.numbers = ca.vertcat(parameters, self.sign, self.discount, lower, upper, scales)

        self.rates = system.rates(self.t, self.x, self.u, parameters)
        self.running = system.running(self.t, self.x, self.u, parameters)
        self.terminal = system.terminal(self.t, self.x, parameters)
        self.end_reward = self.sign * self.terminal
        # A state bound holds at the end too. There it can carry a multiplier, as that of a tank that only fills.
        target = system.target(self.t, self.x, parameters)
        self.end_rows = ca.vertcat(target, (self.x - upper) / scales, (lower - self.x) / scales)

        self.value = ca.dot(self.p, self.rates) + self.sign * self.running
        self.switching = ca.gradient(self.value, self.u)
        self.canonical = ca.vertcat(self.rates, self.discount * self.p - ca.gradient(self.value, self.x))
        self.curved = tuple(j for j in range(self.m) if ca.depends_on(self.switching[j], self.u))
        self.y = ca.vertcat(self.x, self.p, *(self.u[j] for j in self.curved))

    def along(self, expression: ca.SX) -> ca.SX:
        """Return the time derivative along the canonical equations, with the controls held: a Poisson bracket."""
        return ca.jtimes(expression, ca.vertcat(self.t, self.x, self.p), ca.vertcat(1, self.canonical))

    def under(self, controls: ca.SX, expression: ca.SX) -> ca.SX:
        return ca.substitute(expression, self.u, controls)


hamiltonian_of = lru_cache(maxsize=64)(Hamiltonian)


def numbers_of(problem: Problem) -> Array:
    """Return the values of `Hamiltonian.numbers`."""
    lower, upper = zip(*(problem.state_bounds or [(-math.inf, math.inf)] * len(problem.start)), strict=True)
    return np.array([*problem.parameters, problem.sign, discount_of(problem), *lower, *upper, *problem.state_scales])


@dataclass(frozen=True, eq=False)
class Flow:
    """The canonical equations closed by one rule for the controls. Expressions are in (t, y, settings, numbers)."""

    hamiltonian: Hamiltonian
    settings: ca.SX  # the rule's own numbers, such as the bound at which a control is held
    field: ca.SX  # y'
    controls: ca.SX
    maximum: ca.SX  # the maximised Hamiltonian
    concavity: ca.SX  # positive where the rule's Legendre-Clebsch condition holds

    def prepare(self) -> None:
        _ = self.variational, self.observed, self.stiffness, self.ending

    @cached_property
    def _jacobian(self) -> ca.SX:
        return ca.jacobian(self.field, self.hamiltonian.y)

    def _record(self, more_inputs: list[ca.SX], outputs: list[ca.SX], native: bool = False) -> Tape:
        h = self.hamiltonian
        return Tape.record([h.t, h.y, *more_inputs, self.settings, h.numbers], outputs, native)

    @cached_property
    def variational(self) -> Tape:
        """The flow of y and of its derivative by its starting value, row by row."""
        size = self.field.numel()
        transposed = ca.SX.sym("sensitivity", size, size)
        return self._record([transposed], [self.field, ca.mtimes(transposed, self._jacobian.T)], native=True)

    @cached_property
    def observed(self) -> Tape:
        """The flow of y, with the further columns of a `Extremal`."""
        h = self.hamiltonian
        closed = h.under(self.controls, ca.vertcat(h.switching, h.running))
        return self._record([], [self.field, self.controls, closed, self.maximum, self.concavity])

    @cached_property
    def stiffness(self) -> Tape:
        """The rate at which neighbouring extremals part, in any units: the eigenvalues come in pairs of either sign."""
        return self._record([], [ca.sqrt(ca.fabs(ca.dot(self._jacobian, self._jacobian.T)) / 2)])

    @cached_property
    def ending(self) -> Tape:
        """Given the multipliers too: transversality in the states and in time, the end rows, and the terminal reward.

        Each is followed by its derivatives by (t, y, multipliers).
        """
        h = self.hamiltonian
        multipliers = ca.SX.sym("multipliers", h.end_rows.numel())
        slopes = ca.gradient(h.end_reward - ca.dot(multipliers, h.end_rows), ca.vertcat(h.x, h.t))
        rows = ca.vertcat(h.p - slopes[: h.n], self.maximum + slopes[h.n], h.end_rows, h.terminal)
        return self._record([multipliers], [with_derivatives(rows, ca.vertcat(h.t, h.y, multipliers))])


def with_derivatives(rows: ca.SX, variables: ca.SX) -> ca.SX:
    """Lay out each row followed by its gradient, as a tape flattens them."""
    return ca.horzcat(rows, ca.jacobian(rows, variables)).T

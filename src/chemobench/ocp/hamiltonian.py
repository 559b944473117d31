"""Pontryagin's Hamiltonian of a system. The objective is always maximised: H = p . f + sign L."""

import math
from functools import cached_property, lru_cache

import casadi as ca
import numpy as np

from chemobench.arrays import Array
from chemobench.compile.tape import Tape
from chemobench.core import Problem, System

from .infinite_horizon import discount_of


class Hamiltonian:
    """The symbols of the maximum principle. With a discount, H and the costates are in current value.

    A point y holds the states, the costates, and then any control in which H is nonlinear (`curved`). Every tape made
    from these symbols ends its inputs with `numbers_of(problem)`.
    """

    def __init__(self, system: System) -> None:
        self.t, self.x, self.u, parameters = system.symbols()
        self.n, self.m = self.x.numel(), self.u.numel()
        self.p, self.sign, self.discount = ca.SX.sym("costate", self.n), ca.SX.sym("sign"), ca.SX.sym("discount")
        lower, upper, scales = (ca.SX.sym(name, self.n) for name in ("lower", "upper", "scales"))
        self.numbers = ca.vertcat(parameters, self.sign, self.discount, lower, upper, scales)

        self.rates = system.rates(self.t, self.x, self.u, parameters)
        self.running = system.running(self.t, self.x, self.u, parameters)
        self.terminal = system.terminal(self.t, self.x, parameters)
        # A state bound holds at the end too. There it can carry a multiplier, as that of a tank that only fills.
        target = system.target(self.t, self.x, parameters)
        self.terminal_constraints = ca.vertcat(target, (self.x - upper) / scales, (lower - self.x) / scales)
        self.n_terminal = self.terminal_constraints.numel()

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

    @cached_property
    def by_controls(self) -> Tape:
        """From (t, x, u, costates): the running objective, H_u, and the diagonal of H_uu."""
        return self._record(self.running, self.switching, ca.diag(ca.jacobian(self.switching, self.u)))

    @cached_property
    def by_states(self) -> Tape:
        """From (t, x, u, costates): the rates, and the derivatives of the canonical equations by the states."""
        return self._record(self.rates, ca.jacobian(self.canonical, self.x))

    def _record(self, *outputs: ca.SX) -> Tape:
        return Tape.record([self.t, self.x, self.u, self.p, self.numbers], outputs)


hamiltonian_of = lru_cache(maxsize=64)(Hamiltonian)


def numbers_of(problem: Problem) -> Array:
    """Return the values of `Hamiltonian.numbers`."""
    lower, upper = zip(*(problem.state_bounds or [(-math.inf, math.inf)] * len(problem.start)), strict=True)
    return np.array([*problem.parameters, problem.sign, discount_of(problem), *lower, *upper, *problem.state_scales])

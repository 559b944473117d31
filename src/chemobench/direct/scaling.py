"""Coordinates in which every unknown has a size of about one, whatever the user's units."""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import casadi as ca
import numpy as np

from chemobench.arrays import Array
from chemobench.core import Problem, System

# Scaled room past a state's bound. Without it a state that rests on its bound leaves the solver no interior.
BOUND_SLACK = 1e-9
# Scaled room past the domain, which only keeps iterates off the model's poles and must not shape the optimum.
DOMAIN_SLACK = 1e-4
TARGET_MARGIN = 1e-9  # an inequality at the end is met by this much, so that the replay meets it too
MAGNIFIED = 100.0  # the objective's scaled size, which gives each interval a share of about one


@dataclass(frozen=True, eq=False)
class Model:
    """A system in scaled states y and controls v, with the objective turned into a cost."""

    motion: ca.Function  # (t, y, v, numbers) -> the rates of y, and the running cost
    ending: ca.Function  # (t, y, numbers) -> the terminal cost, and the rows of the target


@lru_cache(maxsize=64)
def _model(system: System, logarithmic: tuple[bool, ...]) -> Model:
    t, y, v, p = system.symbols()
    sizes, reach, weight = ca.SX.sym("size", y.numel()), ca.SX.sym("reach", v.numel()), ca.SX.sym("weight")
    x = sizes * ca.vertcat(*(ca.exp(y[i]) if log else y[i] for i, log in enumerate(logarithmic)))
    slopes = ca.vertcat(*(x[i] if log else sizes[i] for i, log in enumerate(logarithmic)))
    numbers, point = ca.vertcat(p, sizes, reach, weight), (t, x, reach * v, p)
    motion = ca.vertcat(system.rates(*point) / slopes, weight * system.running(*point))
    ending = ca.vertcat(weight * system.terminal(t, x, p), system.target(t, x, p))
    return Model(ca.Function("motion", [t, y, v, numbers], [motion]), ca.Function("ending", [t, y, numbers], [ending]))


@lru_cache(maxsize=64)
def _proportional(system: System) -> tuple[bool, ...]:
    """Which states change in proportion to themselves, as biomass does."""
    t, x, u, p = system.symbols()
    rates = system.rates(t, x, u, p)
    own = [(rates[i], x[i]) for i in range(x.numel())]
    return tuple(
        ca.substitute(rate, state, 0).is_zero() and not _singular(ca.substitute(ca.jacobian(rate, state), state, 0))
        for rate, state in own
    )


def _singular(expression: ca.SX) -> bool:
    """Whether CasADi has folded a division by zero into the expression, as for the slope of a square root."""
    function = ca.Function("slope", ca.symvar(expression), [expression])
    constants = [k for k in range(function.n_instructions()) if function.instruction_id(k) == ca.OP_CONST]
    return not np.isfinite([function.instruction_constant(k) for k in constants]).all()


@dataclass(frozen=True, eq=False)
class Scaling:
    """States over their scales, and the logarithm of that for a positive state that changes in proportion to itself.

    The logarithm makes exponential growth a straight line, and keeps a trace of biomass to full relative accuracy.
    """

    problem: Problem
    size: float = 1.0  # of the objective

    @cached_property
    def logarithmic(self) -> tuple[bool, ...]:
        starts = zip(_proportional(self.problem.system), self.problem.start, strict=True)
        return tuple(proportional and start > 0 for proportional, start in starts)

    @property
    def model(self) -> Model:
        return _model(self.problem.system, self.logarithmic)

    @property
    def numbers(self) -> Array:
        """The last argument of the model's functions."""
        problem = self.problem
        weight = -problem.sign * MAGNIFIED / self.size
        return np.array([*problem.parameters, *problem.state_scales, *problem.control_scales, weight])

    def encode(self, states: Array) -> Array:
        shares = states / self.problem.state_scales
        return np.where(self.logarithmic, np.log(np.maximum(shares, 1e-300)), shares)

    def decode(self, scaled: Array) -> Array:
        shares = np.where(self.logarithmic, np.exp(np.minimum(scaled, 700)), scaled)
        return np.asarray(shares * self.problem.state_scales)

    def slopes(self, states: Array) -> Array:
        """Return the derivative of each state by its scaled value."""
        return np.where(self.logarithmic, np.maximum(states, 1e-300), self.problem.state_scales)

    @property
    def start(self) -> Array:
        return self.encode(np.array(self.problem.start))

    @cached_property
    def state_bounds(self) -> Array:
        """The lower and the upper limits of the scaled states."""
        problem = self.problem
        outward = np.array([[-1.0], [1.0]]) * problem.state_scales
        low, high = np.inf * outward
        for bounds, slack in ((problem.state_bounds, BOUND_SLACK), (problem.state_domain, DOMAIN_SLACK)):
            if bounds:
                least, most = np.array(bounds).T + slack * outward
                low, high = np.maximum(low, least), np.minimum(high, most)
        return np.array(
            [np.where(np.logical_and(self.logarithmic, low <= 0), -np.inf, self.encode(low)), self.encode(high)]
        )

    @cached_property
    def control_bounds(self) -> Array:
        """The lower and the upper limits of the scaled controls."""
        return np.asarray(np.array(self.problem.control_bounds).T / self.problem.control_scales)

    @property
    def target_bounds(self) -> Array:
        """The lower and the upper limits of the rows of the target."""
        equal = np.arange(self.problem.system.n_target) < self.problem.system.n_equal
        return np.array([np.where(equal, 0.0, -np.inf), np.where(equal, 0.0, -TARGET_MARGIN)])

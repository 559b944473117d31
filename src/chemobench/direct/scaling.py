"""Coordinates in which every unknown has a size of about one, whatever the user's units."""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Protocol

import casadi as ca
import numpy as np

from chemobench.arrays import Array
from chemobench.core import Problem, System
from chemobench.numerics.tape import Tape

# Scaled room past a state's bound. Without it a state that rests on its bound leaves the solver no interior.
BOUND_SLACK = 1e-9
# Scaled room past the domain, which only keeps iterates off the model's poles and must not shape the optimum.
DOMAIN_SLACK = 1e-4
IDLE_SLACK = 1e-6  # the same for a bound that no control can break; a pole may lie just beyond it
TARGET_MARGIN = 1e-9  # an inequality at the end is met by this much, so that the replay meets it too
UNDERFLOW = -150.0  # a logarithm below this counts as this in the rates, or their ratio to the state would be 0/0
VANISHED = 1e-30  # of its start: a guess that has a state lower, or negative by rounding, has it here
OUTGROWN = 4.0  # times its scale: a state that gets larger is scaled anew
MAGNIFIED = 100.0  # the objective's scaled size, which gives each interval a share of about one


_OUTWARD = np.array([[-1.0], [1.0]])


class Guess(Protocol):
    """Anything to start a solver from."""

    @property
    def duration(self) -> float: ...

    def sample(self, times: Array) -> tuple[Array, Array]:
        """Return the states and the controls at some times, one row for each."""


@dataclass(frozen=True, eq=False)
class Model:
    """A system in scaled states y and controls v, with the objective turned into a cost."""

    motion: ca.Function  # (t, y, v, numbers) -> the rates of y, and the running cost
    ending: ca.Function  # (t, y, numbers) -> the terminal cost, and the rows of the target


@lru_cache(maxsize=64)
def _model(system: System, logarithmic: tuple[bool, ...]) -> Model:
    t, y, v, p = system.symbols()
    sizes, reach, weight = ca.SX.sym("size", y.numel()), ca.SX.sym("reach", v.numel()), ca.SX.sym("weight")
    x = sizes * ca.vertcat(*(ca.exp(ca.fmax(y[i], UNDERFLOW)) if log else y[i] for i, log in enumerate(logarithmic)))
    slopes = ca.vertcat(*(x[i] if log else sizes[i] for i, log in enumerate(logarithmic)))
    numbers, point = ca.vertcat(p, sizes, reach, weight), (t, x, reach * v, p)
    motion = ca.vertcat(system.rates(*point) / slopes, weight * system.running(*point))
    ending = ca.vertcat(weight * system.terminal(t, x, p), system.target(t, x, p))
    return Model(ca.Function("motion", [t, y, v, numbers], [motion]), ca.Function("ending", [t, y, numbers], [ending]))


@lru_cache(maxsize=64)
def _rate_tape(system: System) -> Tape:
    symbols = system.symbols()
    return Tape.record(symbols, [system.rates(*symbols)])


@lru_cache(maxsize=64)
def proportional(system: System) -> tuple[bool, ...]:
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
    near: Guess | None = None  # where the solution is expected

    @cached_property
    def logarithmic(self) -> tuple[bool, ...]:
        problem, start = self.problem, np.array(self.problem.start)
        chosen = np.array(proportional(problem.system)) & (start > 0)
        # A reactant, which starts at its largest and is only used up, would have its logarithm run off to no purpose.
        if (large := chosen & (2 * start > problem.state_scales)).any():
            limits = np.array(problem.control_bounds).T
            controls = np.where(np.isfinite(limits), limits, _OUTWARD * problem.control_scales)
            rows = np.hstack([np.tile([0.0, *start], (2, 1)), controls])
            chosen &= ~large | (_rate_tape(problem.system).bind(problem.parameters).map(rows) >= 0).any(axis=0)
        return tuple(chosen.tolist())

    @cached_property
    def sizes(self) -> Array:
        """The problem's scale of each state, unless the solution has outgrown it by far."""
        scales = np.array(self.problem.state_scales)
        if self.near is None:
            return scales
        return np.asarray(np.maximum(scales, np.abs(self._samples[1]).max(axis=0) / OUTGROWN))

    @cached_property
    def _samples(self) -> tuple[Array, Array, Array]:
        """Times, states and controls near the solution."""
        assert self.near is not None
        times = np.arange(65) / 64 * self.near.duration
        return times, *self.near.sample(times)

    @property
    def model(self) -> Model:
        return _model(self.problem.system, self.logarithmic)

    @property
    def numbers(self) -> Array:
        """The last argument of the model's functions."""
        problem = self.problem
        weight = -problem.sign * MAGNIFIED / self.size
        return np.array([*problem.parameters, *self.sizes, *problem.control_scales, weight])

    @cached_property
    def _least(self) -> Array:
        return np.asarray(VANISHED * np.where(self.logarithmic, self.problem.start / self.sizes, 1.0))

    def encode(self, states: Array) -> Array:
        shares = states / self.sizes
        return np.where(self.logarithmic, np.log(np.maximum(shares, self._least)), shares)

    def decode(self, scaled: Array) -> Array:
        shares = np.where(self.logarithmic, np.exp(np.minimum(scaled, 700)), scaled)
        return np.asarray(shares * self.sizes)

    def slopes(self, states: Array) -> Array:
        """Return the derivative of each state by its scaled value."""
        return np.where(self.logarithmic, np.maximum(states, 1e-300), self.sizes)

    @cached_property
    def start(self) -> Array:
        return self.encode(np.array(self.problem.start))

    @cached_property
    def constraints(self) -> Array:
        """The lower and the upper bounds of the states that a control could break. The others are infinite."""
        problem, unbounded = self.problem, _OUTWARD * np.full(len(self.problem.start), np.inf)
        if not problem.state_constrained:
            return np.asarray(unbounded)
        bounds: Array = np.array(problem.state_bounds).T
        if self.near is None:
            return bounds
        # A bound at which no rate points outwards, such as a concentration's zero, is a domain and no constraint.
        times, states, controls = self._samples
        extremes = [np.where(np.isfinite(limits), limits, controls) for limits in np.array(problem.control_bounds).T]
        for side, i in np.argwhere(np.isfinite(bounds)):
            placed = np.where(np.arange(len(problem.start)) == i, bounds[side, i], states)
            rows = np.vstack([np.column_stack([times, placed, each]) for each in (controls, *extremes)])
            if (_OUTWARD[side] * _rate_tape(problem.system).bind(problem.parameters).map(rows)[:, i] <= 0).all():
                bounds[side, i] = unbounded[side, i]
        return bounds

    @cached_property
    def state_bounds(self) -> Array:
        """The lower and the upper limits of the scaled states."""
        return self._limits(BOUND_SLACK)

    @cached_property
    def domain(self) -> Array:
        """The same, so loose that they never shape a solution that keeps within them."""
        return self._limits(IDLE_SLACK)

    def _limits(self, slack: float) -> Array:
        problem, outward = self.problem, _OUTWARD * self.problem.state_scales
        domains = (problem.state_bounds, IDLE_SLACK), (problem.state_domain, DOMAIN_SLACK)
        wider = [np.array(bounds).T + room * outward for bounds, room in domains if bounds]
        limits = np.array([self.constraints + slack * outward, *wider])
        low, high = limits[:, 0].max(axis=0), limits[:, 1].min(axis=0)
        return np.array([np.where(self.logarithmic & (low <= 0), -np.inf, self.encode(low)), self.encode(high)])

    @cached_property
    def control_bounds(self) -> Array:
        """The lower and the upper limits of the scaled controls."""
        return np.asarray(np.array(self.problem.control_bounds).T / self.problem.control_scales)

    @property
    def target_bounds(self) -> Array:
        """The lower and the upper limits of the rows of the target."""
        equal = np.arange(self.problem.system.n_target) < self.problem.system.n_equal
        return np.array([np.where(equal, 0.0, -np.inf), np.where(equal, 0.0, -TARGET_MARGIN)])

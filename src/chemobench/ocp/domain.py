"""Where the states can go: what the dynamics keep by themselves, and which bounds a control can break."""

from dataclasses import replace
from functools import lru_cache

import casadi as ca
import numpy as np

from chemobench.arrays import Array
from chemobench.compile.tape import Tape
from chemobench.core import Problem, System

from .hamiltonian import hamiltonian_of, numbers_of

OUTWARD = np.array([[-1.0], [1.0]])  # from a lower bound, and from an upper one
INTERIOR_SHIFT = 1e-13  # of a state's scale: below what the objective can show


@lru_cache(maxsize=64)
def rate_tape(system: System) -> Tape:
    symbols = system.symbols()
    return Tape.record(symbols, [system.rates(*symbols)])


@lru_cache(maxsize=64)
def proportional_states(system: System) -> tuple[bool, ...]:
    """Tell which states change in proportion to themselves, as biomass does."""
    t, x, u, p = system.symbols()
    return tuple(
        ca.substitute(rate, state, 0).is_zero() and not _singular(ca.substitute(ca.jacobian(rate, state), state, 0))
        for rate, state in zip(ca.vertsplit(system.rates(t, x, u, p)), ca.vertsplit(x), strict=True)
    )


def _singular(expression: ca.SX) -> bool:
    """Whether CasADi has folded a division by zero into the expression, as for the slope of a square root."""
    function = ca.Function("slope", ca.symvar(expression), [expression])
    constants = [k for k in range(function.n_instructions()) if function.instruction_id(k) == ca.OP_CONST]
    return not np.isfinite([function.instruction_constant(k) for k in constants]).all()


def start_ranges(problem: Problem) -> Array:
    """Return the least and the greatest start of each state. They meet, unless the start is a choice."""
    limits = np.array([problem.start] * 2, float)
    for choice in problem.choices:
        limits[:, list(choice.states)] = [[choice.low], [choice.high]]
    return limits


def reset_states(problem: Problem) -> list[int]:
    """Return the states that an event or an input sets, so that their rates do not tell where they can go."""
    jumping = [i for jump in {event.jump for event in problem.events} for i in problem.system.jumping[jump]]
    return sorted({*jumping, *(i for signal in problem.inputs for i in signal.states)})


def breakable_bounds(problem: Problem, times: Array, states: Array, controls: Array) -> Array:
    """Return the lower and the upper state bounds, with infinity for each at which no rate near a path points outwards.

    Such a bound, as a concentration's zero, is a domain and no constraint.
    """
    bounds, rates = np.array(problem.state_bounds).T, rate_tape(problem.system).bind(problem.parameters)
    extremes = [np.where(np.isfinite(limits), limits, controls) for limits in np.array(problem.control_bounds).T]
    candidates = np.isfinite(bounds)
    candidates[:, reset_states(problem)] = False
    for side, i in np.argwhere(candidates):
        placed = np.where(np.arange(len(problem.start)) == i, bounds[side, i], states)
        rows = np.vstack([np.column_stack([times, placed, each]) for each in (controls, *extremes)])
        if (OUTWARD[side] * rates.map(rows)[:, i] <= 0).all():
            bounds[side, i] = OUTWARD[side, 0] * np.inf
    return bounds


def bound_excess(problem: Problem, states: Array) -> Array:
    """Return how far each state is beyond its nearer bound, over its scale. It is negative inside."""
    low, high = np.array(problem.state_bounds).T
    return np.asarray(np.maximum(low - states, states - high) / problem.state_scales)


def with_interior_start(problem: Problem) -> Problem:
    """Start just inside the domain if the model has no derivatives on its edge, as sqrt(s) at s = 0."""
    if all(problem.start):
        return problem
    start, (low, high) = np.array(problem.start), np.array(problem.control_bounds).T
    control = np.where(np.isfinite(high - low), (low + high) / 2, np.clip(0.0, low, high))
    values = hamiltonian_of(problem.system).by_states(0.0, start, control, np.ones(len(start)), numbers_of(problem))
    if np.isfinite(values).all():
        return problem
    inside = INTERIOR_SHIFT * np.where(values[: len(start)] < 0, -1.0, 1.0) * problem.state_scales
    return replace(problem, start=tuple(np.where(start == 0, inside, start).tolist()))

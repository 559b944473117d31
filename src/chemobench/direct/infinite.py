"""Infinite horizons: collocate the approach to the best steady state, and hold the plant there for ever after.

The finite problem ends with the steady state's costates as the price of the final state. So its solution stays on the
turnpike to the end, where with a free end it would leave to cash in.
"""

import math
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import lru_cache

import casadi as ca
import numpy as np

from chemobench.arrays import Array
from chemobench.core import Chain, Equations, Fixed, Phase, Problem, System
from chemobench.errors import SolveError
from chemobench.numerics.horizons import replay

from .finite import Effort, solve_finite
from .path import Path
from .refine import Refined
from .steady import SteadyState, holding_control, steady_costates, steady_states

FIRST_SPAN = 40.0  # time scales
LONGER, ATTEMPTS = 4.0, 5  # a span that is too short grows by this factor, so many times at most
NEGLIGIBLE = 14.0  # after a discount of exp(-14), even a poor control loses less than a millionth
# The distance from the steady state at which the holding control takes over. The loss is about its square.
ARRIVED = 1e-4
AVERAGE_TOLERANCE = 1e-6  # the approach does not count in an average, so it only has to show its arcs
REACHED = 1e-7  # the share by which a replayed average may miss its steady state's
TARGETS = 3  # steady states to try for, the best first


@dataclass(frozen=True, eq=False)
class Endless:
    """A control for all time."""

    control: Chain
    objective: float
    approach: Refined
    steady: SteadyState
    passed_over: tuple[SteadyState, ...] = ()  # better ones that could not be reached


def solve_infinite(problem: Problem, effort: Effort) -> Endless:
    candidates = steady_states(problem, effort.seed)[:TARGETS]
    for k, steady in enumerate(candidates):
        try:
            return replace(_approach(problem, steady, effort), passed_over=tuple(candidates[:k]))
        except SolveError as error:
            failure = error
    raise SolveError(f"the plant could not be brought to its best steady state: {failure}")


def _approach(problem: Problem, steady: SteadyState, effort: Effort) -> Endless:
    discount = problem.discount
    enough = NEGLIGIBLE / discount if discount else math.inf
    if not discount:
        effort = replace(effort, tolerance=max(effort.tolerance, AVERAGE_TOLERANCE))
    for attempt in range(ATTEMPTS):
        span = min(FIRST_SPAN * problem.time_scale * LONGER**attempt, enough)
        found = solve_finite(truncated(problem, steady, discount, span), effort)
        arrival = _arrival(found.path, steady, discount)
        late = arrival > 0.8 * span  # it may be there only because the end is near
        if discount and (span == enough or not late):
            return Endless(_handing_over(problem, found.path, arrival, steady), found.path.objective, found, steady)
        if not discount:  # in an average it is enough that the plant settles there in the end, however slowly
            control = _handing_over(problem, found.path, span / 2 if late else arrival, steady)
            with suppress(SolveError):
                if math.isclose(replay(problem, control).objective, steady.running, rel_tol=REACHED, abs_tol=1e-12):
                    return Endless(control, steady.running, found, steady)
            if not late:
                raise SolveError("in a simulation it settles elsewhere")
    raise SolveError(f"it is still on its way at t = {span:.6g}")


def _handing_over(problem: Problem, approach: Path, time: float, steady: SteadyState) -> Chain:
    phases = (Phase(approach.control, time), Phase(holding_control(problem, steady)))
    return Chain(phases[not time :])


def _arrival(path: Path, steady: SteadyState, discount: float) -> float:
    """Return the first break from which the path stays at the steady state, as far as the discount lets it matter."""
    states = np.vstack([path.problem.start, path.states[:, -1]])
    distances = steady.distance(path.problem, states)
    away = np.flatnonzero(distances * np.exp(-discount * path.mesh.breaks / 2) > ARRIVED)
    return float(path.mesh.breaks[min(away.max(initial=-1) + 1, len(path.mesh))])


def truncated(problem: Problem, steady: SteadyState, discount: float, span: float) -> Problem:
    """Return the finite problem. With a discount, its objective is that of the infinite one."""
    sizes = np.maximum(np.abs(steady.states), 0.1 * np.array(problem.state_scales))
    # A pull towards the steady state, since far from it the costates misprice the final state.
    pull: Array = problem.sign * 10 * (abs(steady.running) or 1.0) * problem.time_scale / sizes**2
    worth = [discount, discount or 1 / span, steady.running * bool(discount)]
    numbers = np.concatenate([worth, steady.states, steady_costates(problem, steady, discount), pull])
    parameters = (*problem.parameters, *numbers.tolist())
    return replace(problem, system=truncated_system(problem.system), parameters=parameters, horizon=Fixed(span))


@lru_cache(maxsize=64)
def truncated_system(system: System) -> System:
    n = len(system.states)
    sizes = [0, system.n_parameters, 1, 1, 1, n, n, n]

    def equations(t: ca.SX, x: ca.SX, u: ca.SX, numbers: ca.SX) -> Equations:
        p, discount, weight, tail, steady, costates, pull = ca.vertsplit(numbers, np.cumsum(sizes).tolist())
        decay, offset = ca.exp(-discount * t), x - steady
        return Equations(
            ca.vertsplit(system.rates(t, x, u, p)),
            running=weight * decay * system.running(t, x, u, p),
            terminal=decay * (tail + weight * ca.dot(costates - pull * offset, offset)),
        )

    return System.build(system.states, system.controls, sum(sizes), equations)

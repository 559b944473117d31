"""Build what depends on a problem's equations but not on its numbers, so that it is not timed as a solve."""

from dataclasses import replace
from functools import cache, lru_cache

import casadi as ca

from chemobench.core import Average, Discounted, Equations, Fixed, OpenLoop, Problem, System
from chemobench.numerics.closed_loop import plant_of
from chemobench.numerics.horizons import replay

from .assembly import derivatives
from .guesses import ending_tape
from .infinite import truncated_system
from .mesh import FINE_CONTROL_DEGREE
from .path import hamiltonian_tape
from .scaling import Scaling
from .steady import steady_solver
from .strategies import holding_flow


def warm_up(problem: Problem) -> None:
    _load_libraries()
    if isinstance(problem.horizon, Average | Discounted):
        steady_solver(Scaling(problem).model)
        problem = replace(problem, system=truncated_system(problem.system))
    derivatives(Scaling(problem).model)
    _record_tapes(problem.system)


@lru_cache(maxsize=64)
def _record_tapes(system: System) -> None:
    holding_flow(system)
    ending_tape(system)
    hamiltonian_tape(system)
    for degree in (0, FINE_CONTROL_DEGREE):
        plant_of(system).polynomial(degree + 1)


@cache
def _load_libraries() -> None:
    """Load Ipopt, and the compiled integrator by a simulation of x' = u."""
    ca.has_nlpsol("ipopt")
    system = System.build(["x"], ["u"], 0, lambda t, x, u, p: Equations([u]))
    replay(Problem(system, (), (0.0,), ((0.0, 1.0),), Fixed(1.0), "minimize", (1.0,), 1.0), OpenLoop.constant(1.0))

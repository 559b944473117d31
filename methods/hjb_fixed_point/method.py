"""The method's options, its scope, and the order of its steps."""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import Annotated, ClassVar, Literal

import casadi as ca
import numpy as np
from pydantic import Field

from chemobench.arrays import Array
from chemobench.compile.tape import Tape
from chemobench.core import Feedback, Fixed, Method, Problem, Solution, System
from chemobench.errors import SolveError, Unsupported
from chemobench.growth import Kinetics
from chemobench.inputs import NUMERIC, Count, Positive
from chemobench.reactors.chemostat.assumptions import standing_assumptions
from chemobench.reactors.chemostat.model import Chemostat

from .compiled_model import CompiledChemostat, compiled, read
from .feedback import feedback, switching_curve
from .iterations import algorithm_1, algorithm_2
from .settings import SETTINGS
from .synthesis import ClosedLoopRun, closed_loop
from .theory import BIOGAS_FLOW, record_tapes, singular_biomass


@dataclass(frozen=True, eq=False)
class FixedPoint:
    """The `details` of a solution, with m `initial_times` (only 0, unless Algorithm 1 ran) and n iterations.

    `hamiltonians` (m,) holds c(t0) at each, and `errors` (n, m) the |h[n + 1] - h[n]| of the paper's iteration. Call
    `feedback` on (x, s) of the `reactor`. mu(s) (s_in - s) is greatest at `s_star`. A `lean` start has x + s <= s_in.

    >>> tank = chemobench.problem("biogas", growth="1.2*s/(7.1 + s)", s_in=10, d_max=0.7, x0=3, s0=2, horizon=2.5)
    >>> errors = chemobench.solve(tank, "hjb-fixed-point").solution.details.errors
    """

    initial_times: Array
    hamiltonians: Array
    errors: Array
    feedback: Feedback
    reactor: Chemostat
    s_star: float
    lean: bool

    @property
    def hamiltonian(self) -> float:
        """The value h of the Hamiltonian on the path from t = 0."""
        return float(self.hamiltonians[0])

    def singular_curve(self, s: Array) -> Array:
        """Return x_h(s) on the singular curve, for substrate levels s of shape (k,)."""
        level = ca.SX.sym("s")
        x_h = singular_biomass(self.reactor.growth.kinetics, level, self.hamiltonian, ca.SX(self.reactor.parameters))
        return Tape.record([level], [x_h]).map(s[:, None])[:, 0]

    def switching_curve(self, n_points: int = 200) -> tuple[Array, Array]:
        """Return `n_points` of x and of s on the curve that continues the singular one, on the start's side."""
        return switching_curve(self.feedback, self.lean, n_points)


class HjbFixedPoint(Method):
    """The feedback of Haddon and Hermosilla, with its Hamiltonian found as a fixed point.

    >>> import chemobench
    >>> keys = {"growth": "1.2*s/(7.1 + s)", "s_in": 10, "d_max": 0.7, "x0": 3, "s0": 2, "horizon": 2.5}
    >>> found = HjbFixedPoint(tolerance=1e-8).solve(chemobench.problem("biogas", **keys).build()).details
    >>> round(found.hamiltonian, 5), found.feedback((3, 2)).tolist()
    (1.65666, [0.7])
    """

    name: ClassVar[str] = "hjb-fixed-point"
    curve: Literal["exact", "published"] = Field("exact", description="the true switching curve, or the paper's")
    algorithm: Annotated[Literal[1, 2], NUMERIC] = Field(
        2, description="1: h = -dJ/dt0 over all initial times; 2: h = mu x at the end"
    )
    tolerance: Positive = Field(1e-10, description="stop when h changes by less than this fraction of itself")
    initial_times: Count = Field(20, le=100_000, description="Algorithm 1: how many, evenly spaced from 0")
    first_guess: Literal["flow", "algorithm-2"] = Field(
        "flow", description="Algorithm 1: start from mu(s0) x0, or from the fixed points of Algorithm 2"
    )
    accelerate: bool = Field(True, description="Algorithm 2: take secant steps, not the paper's plain ones")
    max_iterations: Count = Field(300, le=1_000_000, description="give up after this many")
    hamiltonian: Positive | None = Field(None, description="skip the iteration, and return the feedback for this h")

    def decline(self, problem: Problem) -> str | None:
        if not (isinstance(problem.reactor, Chemostat) and isinstance(problem.horizon, Fixed)):
            return "it solves only the biogas of a chemostat over a finite horizon"
        for assumption in standing_assumptions(problem.reactor):
            if not assumption.holds:
                return f"{assumption}; try pmp-shooting or casadi-collocation"
        return None

    def prepare(self, problem: Problem) -> None:
        if isinstance(problem.reactor, Chemostat):
            below = sum(problem.start) <= problem.reactor.s_in
            _build(problem.system, problem.reactor.growth.kinetics, below, self.curve == "exact", self.algorithm)

    def solve(self, problem: Problem) -> Solution:
        reactor, horizon = problem.reactor, problem.horizon
        if (reason := self.decline(problem)) or not (isinstance(reactor, Chemostat) and isinstance(horizon, Fixed)):
            raise Unsupported(reason)
        kinetics, start = reactor.growth.kinetics, tuple(map(float, problem.start))
        tapes, below = record_tapes(problem.system, kinetics), sum(start) <= reactor.s_in
        model = compiled(tapes, problem.parameters, reactor.d_max, self.curve == "exact", below)
        times, errors = np.zeros(1), np.empty((0, 1))
        if self.hamiltonian is not None:
            h, run = np.array([self.hamiltonian]), closed_loop(model, self.hamiltonian, start, horizon.time, math.nan)
        elif self.algorithm == 1:
            times = np.linspace(0, horizon.time, self.initial_times, endpoint=False)
            h, errors = self._algorithm_1(model, start, horizon.time - times)
            run = closed_loop(model, h[0], start, horizon.time, math.nan)
        else:
            value, run, errors = self._algorithm_2(model, start, horizon.time)
            h = np.array([value])
        control = feedback(problem.system, kinetics, model, run)
        details = FixedPoint(times, h, errors, control, reactor, model.s_star, below)
        return Solution(control, run.biogas, details=details, iterations=len(errors), starts=1)

    def _algorithm_1(self, model: CompiledChemostat, start: tuple[float, ...], remaining: Array) -> tuple[Array, Array]:
        if self.first_guess == "flow":
            guess = np.full(len(remaining), _initial_guess(model, start))
        else:
            guess = np.array([self._algorithm_2(model, start, time)[0] for time in remaining])
        h, errors = algorithm_1(model, start, remaining, guess, self.tolerance, self.max_iterations)
        if not (errors[-1] <= self.tolerance * h).all():
            raise SolveError(
                f"Algorithm 1 did not converge: after {len(errors)} iterations h still changes by "
                f"{errors[-1].max():.2g}; try algorithm = 2, fewer initial_times, or a larger tolerance"
            )
        return h, errors

    def _algorithm_2(
        self, model: CompiledChemostat, start: tuple[float, ...], horizon: float
    ) -> tuple[float, ClosedLoopRun, Array]:
        errors, guess = np.empty(self.max_iterations), _initial_guess(model, start)
        h, run, count = algorithm_2(model, start, horizon, guess, self.tolerance, self.accelerate, errors)
        if math.isnan(errors[count - 1]):
            raise SolveError(f"the path for h = {h:.10g} cannot be integrated; try a shorter horizon, or pmp-shooting")
        if not errors[count - 1] <= self.tolerance * h:
            advice = "a larger tolerance or max_iterations, or pmp-shooting" if self.accelerate else "accelerate = true"
            raise SolveError(
                f"Algorithm 2 did not converge: after {count} iterations h = {h:.10g} still changes by "
                f"{errors[count - 1]:.2g}; try {advice}"
            )
        if model.exact and run.saturated > SETTINGS.max_saturation * horizon:
            raise SolveError("the singular control saturates on more than one stretch of its curve; try pmp-shooting")
        return h, run, errors[:count, None]


def _initial_guess(model: CompiledChemostat, start: tuple[float, ...]) -> float:
    """Section 4.2 of the paper takes mu(s0) x0. With no substrate at the start, take mu(s*) x0."""
    x0, s0 = start
    return read(model.tapes.bang, BIOGAS_FLOW, x0, s0 or model.s_star)


@lru_cache(maxsize=128)
def _build(system: System, kinetics: Kinetics, below: bool, exact: bool, algorithm: int) -> None:
    """Do the symbolic work, and load the kernels by calling them on a blank model, whose arcs end at once."""
    model = compiled(record_tapes(system, kinetics), (math.nan,) * system.n_parameters, 1.0, exact, below)
    if algorithm == 1:
        algorithm_1(model, (1.0, 1.0), np.empty(0), np.empty(0), 1.0, 1)
    algorithm_2(model, (1.0, 1.0), 0.0, 1.0, 1.0, True, np.empty(1))
    feedback(system, kinetics, model, closed_loop(model, 1.0, (1.0, 1.0), 0.0, math.nan))

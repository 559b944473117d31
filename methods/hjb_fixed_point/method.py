"""The method's options, its scope, and the order of its steps."""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import Annotated, ClassVar, Literal

import casadi as ca
import numpy as np
from pydantic import Field

from chemobench.arrays import Array
from chemobench.core import Feedback, Fixed, Method, Problem, Solution, System
from chemobench.errors import SolveError, Unsupported
from chemobench.growth import Kinetics
from chemobench.inputs import NUMERIC, Count, Positive
from chemobench.numerics.tape import Tape
from chemobench.reactors.chemostat import Chemostat
from chemobench.reactors.standing_assumptions import standing_assumptions

from .arcs import Model, locate, read
from .feedback import feedback, switching_curve
from .iterations import algorithm_1, algorithm_2
from .synthesis import Path, closed_loop
from .theory import BANG, D_MAX, S_IN, singular_biomass, tapes

UNFORESEEN = 1e-4  # of the horizon: a longer stay on a bound that the synthesis did not plan is not rounding


@dataclass(frozen=True, eq=False)
class FixedPoint:
    """The `details` of a solution."""

    initial_times: Array  # only 0, unless Algorithm 1 ran
    hamiltonians: Array  # c(t0) at each
    errors: Array  # |h[n + 1] - h[n]| of the paper's iteration: a row for each n, a column for each initial time
    feedback: Feedback  # call it on (x, s)
    reactor: Chemostat
    s_star: float
    lean: bool  # the start has x + s <= s_in

    @property
    def hamiltonian(self) -> float:
        return float(self.hamiltonians[0])

    def singular_curve(self, s: Array) -> Array:
        """Return x_h(s)."""
        level = ca.SX.sym("s")
        x_h = singular_biomass(self.reactor.growth.kinetics, level, self.hamiltonian, ca.SX(self.reactor.parameters))
        return Tape.record([level], [x_h]).map(s[:, None])[:, 0]

    def switching_curve(self, n_points: int = 200) -> tuple[Array, Array]:
        """Return x and s along the curve that continues the singular one, on the start's side of x + s = s_in."""
        return switching_curve(self.feedback, self.lean, n_points)


class HjbFixedPoint(Method):
    """The feedback of Haddon and Hermosilla, with its Hamiltonian found as a fixed point."""

    name: ClassVar[str] = "hjb-fixed-point"
    curve: Literal["exact", "published"] = Field("exact", description="the true switching curve, or the paper's")
    algorithm: Annotated[Literal[1, 2], NUMERIC] = Field(
        2, description="1: h = -dJ/dt0 over all initial times; 2: h = mu x at the end"
    )
    tolerance: Positive = Field(1e-10, description="stop when h changes by less than this share of itself")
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
            lean = sum(problem.start) <= problem.reactor.s_in
            _build(problem.system, problem.reactor.growth.kinetics, lean, self.curve == "exact")

    def solve(self, problem: Problem) -> Solution:
        reactor, horizon = problem.reactor, problem.horizon
        if (reason := self.decline(problem)) or not (isinstance(reactor, Chemostat) and isinstance(horizon, Fixed)):
            raise Unsupported(reason)
        model = self._model(problem, reactor)
        x0, s0 = problem.start
        times, errors = np.zeros(1), np.empty((0, 1))
        if self.hamiltonian is not None:
            h, path = np.array([self.hamiltonian]), closed_loop(model, self.hamiltonian, x0, s0, horizon.time, math.nan)
        elif self.algorithm == 1:
            times = np.linspace(0, horizon.time, self.initial_times, endpoint=False)
            h, errors = self._algorithm_1(model, problem.start, horizon.time - times)
            path = closed_loop(model, h[0], x0, s0, horizon.time, math.nan)
        else:
            value, path, errors = self._algorithm_2(model, problem.start, horizon.time)
            h = np.array([value])
        control = feedback(problem.system, reactor.growth.kinetics, model, path)
        details = FixedPoint(times, h, errors, control, reactor, model.s_star, model.lean > 0)
        return Solution(control, path.biogas, details=details)

    def _model(self, problem: Problem, reactor: Chemostat) -> Model:
        codes, blank = tapes(problem.system, reactor.growth.kinetics)
        memory = blank.copy()
        memory[:, D_MAX : S_IN + len(problem.parameters)] = (reactor.d_max, *problem.parameters)
        lean = 1.0 if sum(problem.start) <= reactor.s_in else -1.0
        return locate(Model(codes, memory, reactor.s_in, reactor.d_max, self.curve == "exact", lean))

    def _algorithm_1(self, model: Model, start: tuple[float, ...], remaining: Array) -> tuple[Array, Array]:
        if self.first_guess == "flow":
            guess = np.full(len(remaining), _first_guess(model, start))
        else:
            guess = np.array([self._algorithm_2(model, start, time)[0] for time in remaining])
        h, errors = algorithm_1(model, start, remaining, guess, self.tolerance, self.max_iterations)
        if not (errors[-1] <= self.tolerance * h).all():
            raise SolveError(
                f"Algorithm 1 did not converge: after {len(errors)} iterations h still changes by "
                f"{errors[-1].max():.2g}; try algorithm = 2, fewer initial_times, or a larger tolerance"
            )
        return h, errors

    def _algorithm_2(self, model: Model, start: tuple[float, ...], horizon: float) -> tuple[float, Path, Array]:
        x0, s0 = start
        errors = np.empty(self.max_iterations)
        h, path, count = algorithm_2(
            model, x0, s0, horizon, _first_guess(model, start), self.tolerance, self.accelerate, errors
        )
        if math.isnan(errors[count - 1]):
            raise SolveError(f"the path for h = {h:.10g} cannot be integrated; try a shorter horizon, or pmp-shooting")
        if not errors[count - 1] <= self.tolerance * h:
            advice = "a larger tolerance or max_iterations, or pmp-shooting" if self.accelerate else "accelerate = true"
            raise SolveError(
                f"Algorithm 2 did not converge: after {count} iterations h = {h:.10g} still changes by "
                f"{errors[count - 1]:.2g}; try {advice}"
            )
        if model.exact and path.saturated > UNFORESEEN * horizon:
            raise SolveError("the singular control saturates on more than one stretch of its curve; try pmp-shooting")
        return h, path, errors[:count, None]


def _first_guess(model: Model, start: tuple[float, ...]) -> float:
    """Section 4.2 of the paper takes mu(s0) x0. With no substrate at the start, take mu(s*) x0."""
    x0, s0 = start
    return read(model, BANG, 2, x0, s0 or model.s_star)


@lru_cache(maxsize=128)
def _build(system: System, kinetics: Kinetics, lean: bool, exact: bool) -> None:
    """Do the symbolic work, and load the kernels by calling them on a blank model, whose arcs end at once."""
    codes, blank = tapes(system, kinetics)
    model = locate(Model(codes, blank.copy(), 1.0, 1.0, exact, 1.0 if lean else -1.0))
    read(model, BANG, 2, 1.0, 1.0)
    algorithm_2(model, 1.0, 1.0, 0.0, 1.0, 1.0, True, np.empty(1))
    feedback(system, kinetics, model, closed_loop(model, 1.0, 1.0, 1.0, 0.0, math.nan))

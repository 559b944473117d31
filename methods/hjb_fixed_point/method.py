"""The method's options, its scope, and the order of its steps."""

import math
from dataclasses import dataclass
from typing import ClassVar, Literal

import numpy as np
from pydantic import Field

from chemobench.arrays import Array
from chemobench.core import Feedback, Fixed, Method, Problem, Solution
from chemobench.errors import SolveError, Unsupported
from chemobench.inputs import Count, Positive
from chemobench.numerics.kernels import kernel
from chemobench.reactors.chemostat import Chemostat
from chemobench.reactors.standing_assumptions import standing_assumptions

from .arcs import Model, first_crossing, read
from .feedback import EXACT_DEGREE, PUBLISHED_DEGREE, feedback, switching_curve, switching_law
from .iterations import algorithm_1, algorithm_2
from .synthesis import Path, closed_loop
from .theory import BANG, CURVE, CURVE_X, D_MAX, ELASTICITY, S_IN, tapes

UNFORESEEN = 1e-4  # of the horizon: a longer stay on a bound that the synthesis did not plan is not rounding


@dataclass(frozen=True, eq=False)
class FixedPoint:
    """The `details` of a solution."""

    hamiltonian: float  # c, for the initial time 0
    initial_times: Array  # only 0, unless Algorithm 1 ran
    hamiltonians: Array  # c(t0) at each
    errors: Array  # |h[n + 1] - h[n]| of the paper's iteration: a row for each n, a column for each initial time
    feedback: Feedback  # call it on (x, s)
    _model: Model

    @property
    def s_star(self) -> float:
        return self._model.s_star

    def singular_curve(self, s: Array) -> Array:
        """Return x_h(s)."""
        return np.array([read(self._model, CURVE, CURVE_X, 0.0, float(each)) for each in s])

    def switching_curve(self, n_points: int = 200) -> tuple[Array, Array]:
        """Return x and s along the curve that continues the singular one, on the start's side of x + s = s_in."""
        return switching_curve(self.feedback, self._model.lean > 0, n_points)


class HjbFixedPoint(Method):
    """The feedback of Haddon and Hermosilla, with its Hamiltonian found as a fixed point."""

    name: ClassVar[str] = "hjb-fixed-point"
    curve: Literal["exact", "published"] = Field("exact", description="the true switching curve, or the paper's")
    algorithm: Literal[1, 2] = Field(2, description="1: h = -dJ/dt0 over all initial times; 2: h = mu x at the end")
    tolerance: Positive = Field(1e-10, description="stop when h changes by less than this share of itself")
    initial_times: Count = Field(20, ge=2, le=100_000, description="Algorithm 1: how many, from 0 to the horizon")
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
            kinetics, degree = (
                problem.reactor.growth.kinetics,
                EXACT_DEGREE if self.curve == "exact" else PUBLISHED_DEGREE,
            )
            switching_law(problem.system, kinetics, sum(problem.start) <= problem.reactor.s_in, degree)
            tapes(problem.system, kinetics)

    def solve(self, problem: Problem) -> Solution:
        reactor, horizon = problem.reactor, problem.horizon
        if (reason := self.decline(problem)) or not (isinstance(reactor, Chemostat) and isinstance(horizon, Fixed)):
            raise Unsupported(reason)
        model = self._model(problem, reactor)
        times, errors = np.zeros(1), np.empty((0, 1))
        if self.hamiltonian is not None:
            h = np.array([self.hamiltonian])
        elif self.algorithm == 1:
            times = np.linspace(0, horizon.time, self.initial_times)
            h, errors = self._algorithm_1(model, problem.start, horizon.time - times)
        if self.hamiltonian is None and self.algorithm == 2:
            value, path, errors = self._algorithm_2(model, problem.start, horizon.time)
            h = np.array([value])
        else:
            path = closed_loop(model, h[0], problem.start[0], problem.start[1], horizon.time, math.nan)
        control = feedback(problem.system, reactor.growth.kinetics, model, path)
        details = FixedPoint(float(h[0]), times[: len(h)], h, errors, control, model)
        return Solution(control, path.biogas, details=details)

    def _model(self, problem: Problem, reactor: Chemostat) -> Model:
        codes, blank = tapes(problem.system, reactor.growth.kinetics)
        memory = blank.copy()
        memory[:, D_MAX : S_IN + len(problem.parameters)] = (reactor.d_max, *problem.parameters)
        lean = 1.0 if sum(problem.start) <= reactor.s_in else -1.0
        return _locate(Model(codes, memory, reactor.s_in, reactor.d_max, 0.0, 0.0, 0.0, self.curve == "exact", lean))

    def _algorithm_1(self, model: Model, start: tuple[float, ...], remaining: Array) -> tuple[Array, Array]:
        if self.first_guess == "flow":
            guess = np.full(len(remaining) - 1, _first_guess(model, start))
        else:
            guess = np.array([self._algorithm_2(model, start, time)[0] for time in remaining[:-1]])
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


@kernel
def _locate(model: Model) -> Model:
    """Fill in the landmarks of the law."""
    s_star = first_crossing(model, ELASTICITY, 1.0, model.s_in, 0.0)
    peak = first_crossing(model, ELASTICITY, 0.0, s_star, model.s_in * (1 - 1e-9))
    s_top, pace = model.s_in if math.isnan(peak) else peak, 1 / read(model, BANG, 2, 1.0, s_star)
    return Model(model.codes, model.memory, model.s_in, model.d_max, s_star, s_top, pace, model.exact, model.lean)

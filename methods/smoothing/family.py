"""Solve the smoothed boundary-value problem at one epsilon, from a coarse guess or from another epsilon."""

import logging
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from chemobench.arrays import Array
from chemobench.core import OpenLoop, Problem
from chemobench.direct.path import Path
from chemobench.errors import SolveError
from chemobench.indirect.ending import Ending
from chemobench.indirect.extremal import Extremal, Leg, Sketch
from chemobench.indirect.mesh import place_nodes
from chemobench.indirect.newton import newton
from chemobench.indirect.seeds import sketch_of
from chemobench.indirect.shooting import Shooting
from chemobench.indirect.smoothed import smoothed_leg
from chemobench.indirect.truncation import discount_of

from .alignment import aligned
from .completion import completed

TOLERANCE = 1e-9  # of the integrator and of Newton's method: far below what smoothing itself costs
FIRST_BUDGET, STEP_BUDGET = 60, 12  # evaluations of the shooting equations, from a coarse guess and from a prediction
NUDGE = 1e-3  # the relative change of epsilon that gives the tangent of the path
MOST_ENDINGS = 4

log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Point:
    """The smoothed problem solved at one epsilon."""

    epsilon: float
    value: float  # the smoothed optimum
    control: OpenLoop  # for the real plant
    objective: float  # what that control earns
    size: float  # the objective if none of its parts cancelled
    path: Extremal
    ending: Ending
    evaluations: int


class Family:
    """The smoothed problems near a coarse direct solution. The extra control pushes a state, or else the objective."""

    def __init__(self, problem: Problem, seed: Path, state: str | None) -> None:
        self.problem, self.seed, self.state = problem, seed, state
        self._rough = rough = sketch_of(seed)
        worth = self._leverage(rough.y[:, len(problem.start) :]) * np.exp(-discount_of(problem) * rough.t)
        # At this epsilon the extra control could earn as much as the whole objective.
        self.unit = (seed.size or 1.0) / float(worth[1:] @ np.diff(rough.t))

    def begin(self, epsilon: float) -> Point | None:
        with suppress(SolveError):
            leg, duration = self._leg(epsilon), self.seed.duration
            sketch = Sketch(self._rough.t, self._aligned(epsilon, self._rough.t, self._rough.y))
            ending = Ending.read(self.problem, leg, duration, sketch.y[-1])
            shooting = Shooting(self.problem, [leg], [ending.final_time(self.problem, duration)], ending, sketch)
            z = shooting.guess
            shooting.nodes(z)[:] = self._aligned(epsilon, shooting.times(z), shooting.nodes(z))
            return self._solve(epsilon, shooting, z, FIRST_BUDGET)
        return None

    def step(self, point: Point, epsilon: float) -> Point | None:
        """Predict along the tangent, which is exact on a singular arc: there H_u is proportional to epsilon."""
        with suppress(SolveError):
            old, sketch, duration = self._leg(point.epsilon), point.path.sketch, float(point.path.t[-1])
            wanted = place_nodes(old, sketch, 0.0, duration, haste=(point.epsilon / epsilon) ** 0.5) * duration
            # On the samples themselves, the old solution needs no interpolation.
            fractions = np.unique(sketch.t[np.searchsorted(sketch.t, wanted)]) / duration
            shooting = Shooting(self.problem, [self._leg(epsilon)], [duration], point.ending, sketch, [fractions])
            here = shooting.linearise(shooting.guess, TOLERANCE, [old])
            nudged = shooting.linearise(shooting.guess, TOLERANCE, [self._leg(point.epsilon * (1 - NUDGE))])
            if here and nudged:
                change = (nudged.residual - here.residual) / NUDGE * (1 - epsilon / point.epsilon)
                z = shooting.guess + shooting.scales * here.correction(here.residual + change)[0]
                return self._solve(epsilon, shooting, z, STEP_BUDGET)
        return None

    def _leg(self, epsilon: float) -> Leg:
        return smoothed_leg(self.problem, epsilon, self.state)

    def _leverage(self, costates: Array) -> Array:
        """Return what a unit of the extra control is worth: |p . G2| in the paper."""
        if self.state is None:
            return np.ones(len(costates))
        return np.abs(costates[:, self.problem.system.states.index(self.state)])

    def _aligned(self, epsilon: float, t: Array, y: Array) -> Array:
        return aligned(self.seed, epsilon * self._leverage(y[:, len(self.problem.start) :])[:, None], t, y)

    def _solve(self, epsilon: float, shooting: Shooting, z: Array, budget: int) -> Point | None:
        problem = self.problem
        for _ in range(MOST_ENDINGS):
            z, converged, evaluations = newton(shooting, z, TOLERANCE, budget)
            duration = float(shooting.ends(z)[-1])
            log.debug("epsilon %.3g, %d nodes: %s after %d", epsilon, len(shooting.sizes), converged, evaluations)
            if not converged or duration <= 0:
                return None
            (path,), values = shooting.trace(z, TOLERANCE), shooting.at_end(z)[:, 0]
            ending = shooting.ending.revised(problem, duration, values, shooting.multipliers(z), shooting.worth)
            if ending == shooting.ending:
                return self._point(epsilon, path, values[-1], ending, evaluations)
            shooting = Shooting(problem, shooting.legs, [ending.final_time(problem, duration)], ending, path.sketch)
            z, budget = shooting.guess, FIRST_BUDGET
        return None

    def _point(self, epsilon: float, path: Extremal, terminal: float, ending: Ending, evaluations: int) -> Point:
        value, size = path.objective(self.problem, terminal)
        control, objective = path.control(), value
        if self.state:
            control = completed(self.problem, control)
            objective = control.end
        else:
            value += self.problem.sign * self._bonus(epsilon, path)
        log.debug("    smoothed %.10g, real %.10g", value, objective)
        return Point(epsilon, value, control, objective, size or 1.0, path, ending, evaluations)

    def _bonus(self, epsilon: float, path: Extremal) -> float:
        """Return what an extra control on the objective earns: the integral of epsilon u2."""
        halves = np.ptp(self.problem.control_bounds, axis=1) / 2
        extra = epsilon / np.hypot(halves * path.switching, epsilon)
        return float(epsilon * (path.weights * np.exp(-discount_of(self.problem) * path.t)) @ extra.sum(axis=1))

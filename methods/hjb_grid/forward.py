"""Run the grid's feedback from the start, and give it the form that the horizon needs."""

import math
from dataclasses import dataclass

import numpy as np

from chemobench.core import Control, FirstEntry, Fixed, Free, OpenLoop
from chemobench.errors import SolveError
from chemobench.numerics.simulation import Simulation
from chemobench.numerics.trajectory import Trajectory

from .landing import land
from .recursion import Backward, Recursion
from .value import ValueFunction

PATIENCE = 3  # the plant may take this many times as long to its target as the recursion went back


@dataclass(frozen=True)
class Path:
    trajectory: Trajectory
    steps: OpenLoop  # what the feedback did
    objective: float
    entered: bool


def follow(recursion: Recursion, backward: Backward) -> Path:
    """Where the final time is free, the path is cut at the step where ending gains most."""
    problem, dt = recursion.problem, recursion.dt
    plant, breaks, controls, gains = Simulation(problem, tolerance=1e-10), [0.0], [], []
    n_steps = round(backward.duration / dt) * (PATIENCE if isinstance(problem.horizon, FirstEntry) else 1)
    for step in range(1, n_steps + 1):
        plant.run(backward.value, step * dt)
        breaks.append(plant.t)
        controls.append(plant.phase.control if plant.phase else OpenLoop.constant(recursion.levels[0]))
        if isinstance(problem.horizon, Free):
            gain = problem.sign * plant.accumulated + recursion.penalty.ending(plant.t, plant.state[None])[0]
            gains.append(gain if plant.t >= problem.horizon.lower - dt / 2 else -math.inf)
        if plant.entered:
            break
    values = np.concatenate([each.coefficients[0] for each in controls if isinstance(each, OpenLoop)])
    if isinstance(problem.horizon, Free):
        count = int(np.argmax(gains)) + 1
        end = min(max(breaks[count], problem.horizon.lower), problem.horizon.upper)
        breaks, values = [*breaks[:count], end], values[:count]
        plant = Simulation(problem, tolerance=1e-10).run(OpenLoop.steps(breaks, values), end)
    return Path(
        plant.trajectory(), OpenLoop.steps(breaks, values), plant.accumulated + plant.summary()[1], plant.entered
    )


def final_control(value: ValueFunction, path: Path) -> Control:
    """Return the feedback itself where it can end the problem, and otherwise its steps."""
    problem, steps = value.problem, path.steps
    if isinstance(problem.horizon, FirstEntry):
        if not path.entered:
            raise SolveError("the grid's feedback does not reach the target; try more points, or casadi-collocation")
        return value
    if isinstance(problem.horizon, Fixed | Free):
        if problem.system.n_target:
            return land(problem, steps)
        return value if isinstance(problem.horizon, Fixed) else steps
    # The feedback dithers around the best steady state; its mean holds the plant there for good.
    values = steps.coefficients[:, 0]
    return steps.then_holding(values[-(len(values) // 8 + 1) :].mean(axis=0))

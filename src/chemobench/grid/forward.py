"""Run the grid's feedback from the start, and give it the form that the horizon needs."""

import bisect
import math
from dataclasses import dataclass

import numpy as np

from chemobench.core import Control, FirstEntry, Fixed, Free, OpenLoop
from chemobench.errors import SolveError
from chemobench.simulation.simulator import Simulation
from chemobench.simulation.trajectory import Trajectory

from .policy import GridPolicy
from .recursion import BackwardPass, Recursion
from .settings import SETTINGS
from .terminal_conditions import meet_terminal_conditions


@dataclass(frozen=True)
class Rollout:
    trajectory: Trajectory
    steps: OpenLoop  # what the feedback did
    objective: float
    entered: bool


def roll_out(recursion: Recursion, backward: BackwardPass) -> Rollout:
    """Where the final time is free, the path is cut at the step where stopping gains most."""
    problem, dt = recursion.problem, backward.value.dt
    plant, gains = Simulation(problem, tolerance=1e-10, quick=True), []
    n_steps = backward.steps * (SETTINGS.entry_time_factor if isinstance(problem.horizon, FirstEntry) else 1)
    for step in range(1, n_steps + 1):
        plant.run(backward.value, step * dt)
        if isinstance(problem.horizon, Free):
            gain = problem.sign * plant.accumulated + recursion.penalty.terminal_gain(plant.t, plant.state[None])[0]
            gains.append(gain if plant.t >= problem.horizon.lower - dt / 2 else -math.inf)
        if plant.entered:
            break
    breaks = [*(segment.t for segment in plant.segments), plant.t] if plant.segments else [0.0, 0.0]
    controls = [segment.control for segment in plant.segments] or [OpenLoop.constant(recursion.levels[0])]
    values = np.concatenate([each.coefficients[0] for each in controls if isinstance(each, OpenLoop)])
    if isinstance(problem.horizon, Free):
        best = (int(np.argmax(gains)) + 1) * dt
        count, end = bisect.bisect_left(breaks, best), min(max(best, problem.horizon.lower), problem.horizon.upper)
        breaks, values = [*breaks[:count], end], values[:count]
        plant = Simulation(problem, tolerance=1e-10, quick=True).run(OpenLoop.steps(breaks, values), end)
    objective = plant.accumulated + plant.summary().terminal
    return Rollout(plant.trajectory(), OpenLoop.steps(breaks, values), objective, plant.entered)


def final_control(value: GridPolicy, path: Rollout) -> Control:
    """Return the feedback itself where it can end the problem, and otherwise its steps."""
    problem, steps = value.problem, path.steps
    if isinstance(problem.horizon, FirstEntry):
        if not path.entered:
            raise SolveError("the grid's feedback does not reach the target; try more points, or casadi-collocation")
        return value
    if isinstance(problem.horizon, Fixed | Free):
        if problem.system.n_target:
            return meet_terminal_conditions(problem, steps)
        return value if isinstance(problem.horizon, Fixed) else steps
    # The feedback dithers around the best steady state; its mean holds the plant there for good.
    tail = slice(-(len(steps.coefficients) // 8 + 1), None)
    return steps.then_holding(np.average(steps.coefficients[tail, 0], axis=0, weights=np.diff(steps.breaks)[tail]))

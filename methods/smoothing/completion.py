"""Make a smoothed feed bring the real fed-batch reactor to its target."""

import numpy as np

from chemobench.core import OpenLoop, Problem
from chemobench.errors import SolveError
from chemobench.numerics.simulation import Simulation

REACHED = 1e-10  # the scaled excess of substrate that counts as none
MOST_WAITS = 200


def completed(problem: Problem, control: OpenLoop) -> OpenLoop:
    """Append the wait, with the pump off, in which the biomass consumes what the extra control had removed."""
    waiting = control.then_holding(0.0)
    plant, row = Simulation(problem, stop_at_target=False).run(waiting, control.end), problem.system.n_equal
    for _ in range(MOST_WAITS):
        if (excess := plant.target_rows()[row]) <= REACHED:
            return control.then_holding(0.0, until=plant.t)
        fall = max(-plant.summary()[2][row], excess / control.end) if plant.t > control.end else np.inf
        plant.run(waiting, plant.t + max(excess / fall, 1e-14 * plant.t))  # Newton's method
    raise SolveError("without the extra control the substrate does not reach its target")

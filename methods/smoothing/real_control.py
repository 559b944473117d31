"""Make a smoothed control fit for the real plant: within its bounds, and on its target."""

from dataclasses import replace

import numpy as np

from chemobench.core import OpenLoop, Problem
from chemobench.errors import SolveError
from chemobench.ocp.terminal_conditions import final_times
from chemobench.ode.integrate import Events, Options, Termination, integrate
from chemobench.simulation.plant import flow_on_piece, plant_of
from chemobench.simulation.settings import SIMULATION
from chemobench.simulation.simulator import Simulation

HARMLESS = 1e-7  # of a control's range: a tenth of what the referee allows
MARGIN = 0.99  # for the peaks between the probes
_PROBES = np.cos(np.linspace(0, np.pi, 65))


def without_overshoot(problem: Problem, control: OpenLoop) -> OpenLoop:
    """Draw each piece that overshoots towards its mean. That happens where a switch is far quicker than the states."""
    coefficients, (low, high) = control.coefficients, np.array(problem.control_bounds).T
    degrees = np.arange(coefficients.shape[1])
    values = (_PROBES[:, None] ** degrees) @ coefficients
    least, most = values.min(axis=1), values.max(axis=1)
    if not (outside := np.maximum(low - least, most - high) > HARMLESS * problem.control_scales).any():
        return control
    means = np.clip(((degrees + 1) % 2 / (degrees + 1)) @ coefficients, low, high)
    below, above = np.maximum(means - least, 1e-300), np.maximum(most - means, 1e-300)
    room = np.minimum((means - low) / below, (high - means) / above)
    factors = np.where(outside, MARGIN * room, 1.0)
    drawn = coefficients * factors[:, None]
    drawn[:, 0] += (1 - factors) * means
    return replace(control, coefficients=drawn)


def completed(problem: Problem, control: OpenLoop) -> OpenLoop:
    """Append the wait, with the pump off, in which the biomass consumes what the extra control had removed."""
    plant, limit = Simulation(problem, stop_at_target=False).run(control, control.end), final_times(problem)[1]
    y, watched = np.append(plant.state, 0.0), np.arange(problem.system.n_target) == problem.system.n_equal
    if plant.terminal_constraints()[watched] <= 0:
        return control.then_holding(0.0, until=control.end)
    clean = Events(plant_of(problem.system).constraint_tape.bind(problem.parameters, 1.0, 0.0), 1.0 * watched)
    options = Options(SIMULATION.tolerance, SIMULATION.floor * np.append(plant.state, 1.0), plant.t / 16, events=clean)
    wait = integrate(flow_on_piece(problem, OpenLoop.constant(0.0, limit), 0), y, plant.t, plant.t + limit, options)
    if wait.termination != Termination.EVENT:
        raise SolveError("without the extra control the substrate does not reach its target")
    return control.then_holding(0.0, until=wait.t)

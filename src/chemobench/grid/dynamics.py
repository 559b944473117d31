"""A problem in the form that the compiled loops take. They always maximise."""

import math
from functools import lru_cache
from typing import NamedTuple

import casadi as ca
import numpy as np

from chemobench.arrays import Array
from chemobench.compile.tape import Tape
from chemobench.core import FirstEntry, Fixed, Free, Problem, System
from chemobench.ocp.poles import poles_of
from chemobench.simulation.forcing import forcing_of

from .charts import FREE, Chart
from .settings import SETTINGS


class Dynamics(NamedTuple):
    flow: Tape  # (t, state, controls) to (rates, running gain)
    terminal: Tape  # (t, state) to (terminal gain, terminal conditions)
    conditions: Array  # scratch for the terminal conditions
    reach: Array  # a move of a first entry ends outside the ranges of rows 0 and 1, and within the time of row 2
    period: float  # the policy's time step, which sets the longest move of a first entry
    n_equal: int
    entering: bool  # the problem ends on entering the target
    bounds: Array  # the least and the greatest value of each state
    domain: Array  # as the bounds, but the dynamics are said to keep these
    limits: Array  # in the grid's coordinates: beyond these the value is held, not extrapolated; none means the grid
    floors: Array  # below these sizes, the error of a state is held in absolute terms
    scales: Array
    penalty: float  # for crossing a bound by a whole scale, where no control avoids it
    decay: float  # the discount rate
    tolerance: float
    substeps: int  # at least so many in a step: the bounds are watched at their ends
    patience: int  # a move that may take many steps ends after so many substeps
    bisections: int  # to find the control that just touches a bound
    stops: Array  # the times, in order, that no substep may straddle


@lru_cache(maxsize=64)
def _tapes(system: System) -> tuple[Tape, Tape]:
    t, x, u, p = system.symbols()
    weight = ca.SX.sym("weight")
    flow = [system.rates(t, x, u, p), weight * system.running(t, x, u, p)]
    terminal = [weight * system.terminal(t, x, p), system.target(t, x, p)]
    return Tape.record([t, x, u, p, weight], flow, native=True), Tape.record([t, x, p, weight], terminal, native=True)


def tapes(problem: Problem) -> tuple[Tape, Tape]:
    """Return the tapes `flow` and `terminal` of `Dynamics`, bound to the problem's numbers."""
    weight = problem.sign * (problem.discount or 1.0)
    flow, terminal = _tapes(problem.system)
    return flow.bind(problem.parameters, weight), terminal.bind(problem.parameters, weight)


def dynamics(chart: Chart, penalty: float, period: float, in_states: bool = False, on_path: bool = False) -> Dynamics:
    """Return the dynamics in the chart's coordinates or in the states, with memory of their own for one thread."""
    problem = chart.plant if in_states else chart.mapped
    scales = floors = np.array(problem.state_scales, dtype=float)
    if in_states or not chart.is_curved:  # a saturation constant makes a pole
        small = np.array([1e-2 * scales, np.abs(problem.start), *np.abs(poles_of(chart.problem).fixed)])
        floors = np.where(small > 0, small, math.inf).min(axis=0)
    return Dynamics(
        *tapes(problem),
        conditions=np.empty((2, problem.system.n_target)),
        reach=np.array([FREE, FREE, (SETTINGS.shortest_move * period, math.inf)]),
        period=float(period),
        n_equal=problem.system.n_equal,
        entering=isinstance(problem.horizon, FirstEntry),
        bounds=np.array(problem.state_bounds or [FREE, FREE], dtype=float),
        domain=np.array(problem.state_domain, dtype=float),
        limits=chart.mapped.state_limits if isinstance(problem.horizon, Fixed | Free) else np.empty((0, 2)),
        floors=floors,
        scales=scales,
        penalty=float(penalty),
        decay=float(problem.discount),
        tolerance=SETTINGS.path_tolerance if on_path else SETTINGS.node_tolerance,
        substeps=SETTINGS.path_substeps if on_path and chart.constrained else 1,
        patience=SETTINGS.patience[on_path],
        bisections=40 if on_path else 8,
        stops=forcing_of(chart.problem).anchors,
    )

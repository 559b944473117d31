"""The paper's reactor and its two controllers."""

from typing import Any

import casadi as ca
import numpy as np

from chemobench import plugins
from chemobench.arrays import Array
from chemobench.core import Problem
from chemobench.reactors.quantized import QuantizedChemostat, Sensor

TOP = 4.0
OVERLAP = 0.1
# The paper prints the dilutions for four regions only. For three, the second of them is left out.
DILUTIONS = {3: (0.19, 0.4, 0.47), 4: (0.19, 0.29, 0.4, 0.47)}


def problem_with(regions: int, **keys: Any) -> Problem:
    """Return the start-up from near washout, with evenly spaced thresholds."""
    kind = plugins.load("problem", "quantized")
    problem: Problem = kind(**kind.example | {"thresholds": Sensor.equidistant(regions, TOP).thresholds} | keys).build()
    return problem


def reactor_of(problem: Problem) -> QuantizedChemostat:
    assert isinstance(problem.reactor, QuantizedChemostat)
    return problem.reactor


def output_and_rate(problem: Problem, s: Array, x: Array, dilution: float) -> tuple[Array, Array]:
    """Return y, and its time derivative under a constant dilution."""
    t, state, u, p = problem.system.symbols()
    y = problem.system.outputs(t, state, p)
    both = ca.Function("both", [t, state, u, p], [y, ca.jtimes(y, state, problem.system.rates(t, state, u, p))])
    output, rate = both(0, np.vstack([s.ravel(), x.ravel()]), dilution, problem.parameters)
    return output.full().reshape(s.shape), rate.full().reshape(s.shape)

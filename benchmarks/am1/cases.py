"""The cases of the suite file, for the parts of the study that look inside them."""

from pathlib import Path
from typing import Any

import numpy as np

import chemobench
from chemobench.arrays import Array
from chemobench.core import Problem, ProblemSpec
from chemobench.reactors.digester.model import Digester
from chemobench.runner.suite.reader import read_suite

SUITE = Path(__file__).with_name("strategies.toml")
STEERING, METHANE, LONG_RUN = "steering", "methane-20-days", "long-run-methane"
CASES = {case.name: case for case in read_suite(SUITE).cases}


def spec_of(name: str, **changes: Any) -> ProblemSpec:
    return chemobench.problem(CASES[name].problem, **{**CASES[name].keys, **changes})


def digester_of(problem: Problem) -> Digester:
    assert isinstance(problem.reactor, Digester)
    return problem.reactor


def outside(problem: Problem, states: Array) -> Array:
    """Return how far each state is beyond the furthest side of the parallelograms, in widths; negative inside."""
    return np.asarray(problem.system.target(0, states.T, problem.parameters).full().max(axis=0))

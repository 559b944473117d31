"""The cases of the suite file, for the parts of the study that look inside them."""

import tomllib
from pathlib import Path
from typing import Any

import numpy as np

from chemobench import plugins
from chemobench.arrays import Array
from chemobench.core import Problem, ProblemSpec
from chemobench.reactors.digester import Digester

SUITE = Path(__file__).with_name("strategies.toml")
STEERING, METHANE, LONG_RUN = "steering", "methane-20-days", "long-run-methane"


def spec_of(name: str, **changes: Any) -> ProblemSpec:
    keys = {case.pop("name"): case for case in tomllib.loads(SUITE.read_text(encoding="utf-8"))["case"]}[name]
    spec: ProblemSpec = plugins.load("problem", keys.pop("problem"))(**(keys | changes))
    return spec


def digester_of(problem: Problem) -> Digester:
    assert isinstance(problem.reactor, Digester)
    return problem.reactor


def outside(problem: Problem, states: Array) -> Array:
    """Return how far each state is beyond the furthest side of the parallelograms, in widths; negative inside."""
    return np.asarray(problem.system.target(0, states.T, problem.parameters).full().max(axis=0))

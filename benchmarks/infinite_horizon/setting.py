"""The reactors and starts of the study. Our copy of the paper gives no numbers, so these are ours."""

from collections.abc import Mapping
from typing import Any

import numpy as np

import chemobench as cb
from chemobench.arrays import Array
from chemobench.core import Control, Problem, ProblemSpec
from chemobench.reports.figures import style
from chemobench.simulation.simulator import Simulation

Keys = Mapping[str, Any]

S_IN = 100.0
CONTOIS: Keys = {"growth": {"law": "contois", "mu_max": 0.74, "K": 1}, "s_in": S_IN, "d_max": 1.5}
HALDANE: Keys = {"growth": {"law": "haldane", "mu_max": 0.74, "K": 9.28, "Ki": 256}, "s_in": S_IN, "d_max": 3}
REACTORS = {"Haldane": HALDANE, "Contois": CONTOIS}
STARTS: dict[str, Keys] = {"z₀ = 0.25": {"x0": 20, "s0": 20}, "z₀ = 1.75": {"x0": 70, "s0": 60}}
FEEDBACKS: dict[str, float | str] = {"z₁ = 1": 1.0, "z₁ = z₀": "start", "tracking": "track"}
STYLES = {
    "z₁ = 1": style.Style(style.BLUE, "o"),
    "z₁ = z₀": style.Style(style.VERMILION, "s", (5, 2)),
    "tracking": style.Style(style.GREEN, "^", (1.5, 1.5)),
}


def biogas(reactor: Keys, horizon: float, **start: float) -> ProblemSpec:
    return cb.problem("biogas", **reactor, **start, horizon=horizon)


def feedback(problem: Problem, z1: float | str) -> Control:
    return cb.method("most-rapid-approach", z1=z1).solve(problem).control


def rewards(problem: Problem, z1: float | str, horizons: Array) -> Array:
    """Return the biogas made by each horizon. The feedback ignores the horizon, so one run serves them all."""
    plant, control = Simulation(problem), feedback(problem, z1)
    return np.array([plant.run(control, horizon).accumulated for horizon in horizons])

"""An extremal as samples, and a guess of one."""

from typing import NamedTuple

import numpy as np

from chemobench.arrays import Array
from chemobench.core import OpenLoop, Problem
from chemobench.ocp.infinite_horizon import discount_of
from chemobench.ode.tableau import LOBATTO, LOBATTO_WEIGHTS


class ExtremalGuess(NamedTuple):
    """Points y near an extremal, at times that never decrease: a guess for shooting."""

    t: Array
    y: Array

    def at(self, times: Array) -> Array:
        return np.column_stack([np.interp(times, self.t, column) for column in self.y.T])


class ObjectiveValue(NamedTuple):
    value: float
    size: float  # if none of its parts cancelled


class Extremal(NamedTuple):
    """An extremal at the Lobatto points of the integrator's steps. Each field has a row for each sample."""

    t: Array
    y: Array
    states: Array
    costates: Array
    controls: Array
    switching: Array  # H_u: where it is positive, more of that control is better
    running: Array
    hamiltonian: Array
    concavity: Array
    weights: Array  # for a quadrature

    @classmethod
    def of_record(cls, record: Array, n: int, m: int) -> "Extremal":
        """Split the recorded steps of `HamiltonianFlow.observed`, with n states and m controls."""
        flat, weights = record.reshape(-1, record.shape[-1]), (record[:, -1, :1] - record[:, 0, :1]) * LOBATTO_WEIGHTS
        y, controls, switching = flat[:, 1 : -3 - 2 * m], flat[:, -3 - 2 * m : -3 - m], flat[:, -3 - m : -3]
        columns = flat[:, 0], y, y[:, :n], y[:, n : 2 * n], controls, switching, *flat[:, -3:].T
        return cls._make((*columns, weights.ravel()))

    @classmethod
    def join(cls, pieces: list["Extremal"]) -> "Extremal":
        return cls._make(map(np.concatenate, zip(*pieces, strict=True)))

    def first_steps(self, count: int) -> "Extremal":
        return Extremal._make(field[: count * len(LOBATTO)] for field in self)

    @property
    def as_guess(self) -> ExtremalGuess:
        return ExtremalGuess(np.maximum.accumulate(self.t), self.y)

    def objective(self, problem: Problem, terminal: float) -> ObjectiveValue:
        terms = self.weights * self.running * np.exp(-discount_of(problem) * self.t)
        return ObjectiveValue(float(terms.sum() + terminal), float(np.abs(terms).sum() + abs(terminal)))

    def control(self) -> OpenLoop:
        """Return the controls as one polynomial a step."""
        breaks, values = np.maximum.accumulate(np.append(0.0, by_step(self.t)[:, -1])), by_step(self.controls)
        # Interpolating the change alone leaves a constant control exactly at its bound.
        control = OpenLoop.interpolate(breaks, LOBATTO, values - values[:, :1])
        control.coefficients[:, 0] += values[:, 0]
        return control


def by_step(field: Array) -> Array:
    """Index a field of an extremal as [step, Lobatto point]."""
    return field.reshape(-1, len(LOBATTO), *field.shape[1:])

"""What any transcription of a problem on a mesh shares: its unknowns, their limits, and how Ipopt is run."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property

import numpy as np

from chemobench.arrays import Array
from chemobench.core import FirstEntry, Fixed, Free, Problem

from .basis import bernstein_fit
from .mesh import Kind, Mesh
from .path import Path
from .scaling import Guess, Scaling

MOST_STRETCH = 4.0  # of one phase among several; more would leave its intervals too long to trust

_ALWAYS: dict[str, float | str] = {
    "print_level": 0,
    "sb": "yes",
    "bound_relax_factor": 0.0,  # or controls leave their bounds by 1e-8
    "acceptable_iter": 0,  # never stop at "acceptable"
    "nlp_scaling_method": "none",  # the unknowns are scaled already
    "bound_mult_init_method": "mu-based",
    "max_iter": 300,
    # The systems are small and scaled, so MUMPS's preparations would cost more than its factorisation.
    "mumps_scaling": 0,
    "mumps_permuting_scaling": 0,
    "mumps_pivot_order": 0,
    "min_refinement_steps": 0,
}
# A small barrier keeps Ipopt near its guess. A large one leads every start to the same local optimum.
FROM_GUESS = _ALWAYS | {"tol": 1e-7, "mu_init": 1e-2, "bound_push": 1e-4, "bound_frac": 1e-4}
FROM_SOLUTION = _ALWAYS | {"tol": 1e-10, "mu_init": 1e-5, "bound_push": 1e-6, "bound_frac": 1e-6}


def final_times(problem: Problem) -> tuple[float, float]:
    """Return the earliest and the latest end of a problem with a finite horizon."""
    match problem.horizon:
        case Fixed(time):
            return time, time
        case Free(lower, upper):
            return lower, upper
        case FirstEntry(limit):
            return 0.0, limit
    raise ValueError("an infinite horizon must be cut short before it is transcribed")


class Programme(ABC):
    """A nonlinear programme in the scaled states at the nodes, the controls' coefficients and each phase's stretch."""

    def __init__(self, scaling: Scaling, mesh: Mesh) -> None:
        self.scaling, self.mesh = scaling, mesh
        self.iterations = 0  # of the last solve

    @abstractmethod
    def solve(self, guess: Guess) -> Path:
        """Return the local optimum near a guess, or raise `SolveError`."""

    @property
    def ipopt_options(self) -> dict[str, float | str]:
        return FROM_SOLUTION if self.mesh.control_degree else FROM_GUESS

    @cached_property
    def coefficient_bounds(self) -> Array:
        """The lower and the upper limits, each indexed [interval, coefficient, control]. On a bang arc they meet."""
        (low, high), kinds = self.scaling.control_bounds, self.mesh.kinds[:, None]
        limits = np.array([np.where(kinds == Kind.MAX, high, low), np.where(kinds == Kind.MIN, low, high)])
        return limits.repeat(self.mesh.control_degree + 1, axis=2)

    @cached_property
    def stretch_bounds(self) -> Array:
        """The lower and the upper limits of each phase's stretch. Several phases need a row for their sum too."""
        lengths = self.mesh.phase_lengths
        if len(lengths) == 1:
            return np.array(final_times(self.scaling.problem))[:, None] / lengths
        # A phase that is shorter than the intervals around it may grow to their size.
        padded = np.concatenate([[0.0], self.mesh.widths, [0.0]])
        around = np.zeros(len(lengths))
        np.maximum.at(around, self.mesh.phases, np.maximum(padded[:-2], padded[2:]))
        return np.array([0 * lengths, np.maximum(MOST_STRETCH, around / lengths)])

    def starting_point(self, guess: Guess) -> tuple[Array, Array, Array]:
        """Return scaled states, scaled coefficients and stretches."""
        mesh, scaling = self.mesh, self.scaling
        stretch = guess.duration / mesh.duration
        # Just short of each node, so that the last one reads the control before a jump.
        states, controls = guess.sample((mesh.times - 1e-9 * mesh.widths[:, None]).ravel() * stretch)
        scaled = controls.reshape(*mesh.times.shape, -1) / scaling.problem.control_scales
        return (
            np.clip(scaling.encode(states), *scaling.state_bounds).reshape(*mesh.times.shape, -1),
            np.clip(bernstein_fit(mesh.control_degree, mesh.degree) @ scaled, *self.coefficient_bounds),
            np.full(len(mesh.phase_lengths), stretch),
        )

    def path(self, states: Array, coefficients: Array, stretches: Array, multipliers: Array, cost: float) -> Path:
        """Wrap up a solution. The collocation equations must be written as slope - width * rates = 0."""
        mesh = self.mesh.stretched(np.maximum(stretches, 0))
        ending = float(np.clip(mesh.duration, *final_times(self.scaling.problem)))
        mesh = mesh.stretched(np.full(len(stretches), ending / (mesh.duration or 1.0)))
        return Path(self.scaling, mesh, states, np.clip(coefficients, *self.coefficient_bounds), multipliers, cost)


Transcribe = Callable[[Scaling, Mesh], Programme]

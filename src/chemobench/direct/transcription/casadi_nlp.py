"""Radau collocation as a CasADi NLP: the matrices that a mesh contributes to `sparse_derivatives`."""

import numpy as np
from numpy.typing import ArrayLike

from chemobench.arrays import Array
from chemobench.errors import SolveError
from chemobench.ocp.ipopt import Ipopt
from chemobench.ocp.scaling import Guess, Scaling

from .basis import bernstein, hull
from .mesh import Mesh
from .nlp import Nlp, Unknowns
from .solution import NlpSolution
from .sparse_derivatives import Sparse, solver_for

FEW_PHASES = 3  # fine meshes with no more phases share a solver, at the price of some zeros in its matrices


class CasadiNlp(Nlp):
    """The unknowns w are the states, the coefficients, the stretches, and one that is idle.

    With no more unknowns than equations Ipopt would ignore the cost; the idle one prevents that. The constraints are
    the collocation equations, the terminal ones, the hull of the bounded states, and on a fine mesh the spans.
    """

    def __init__(self, scaling: Scaling, mesh: Mesh) -> None:
        super().__init__(scaling, mesh)
        n_phases, fine = len(mesh.phase_lengths), mesh.fine
        # Spare stretches are fixed: one at 1, as the factor of the anchors' times, and any others at 0.
        self._spare = np.array([1.0] * bool(mesh.anchored) + [0.0] * (FEW_PHASES - n_phases) * fine)
        self._states = np.arange(self.node_bounds[0].size).reshape(self.node_bounds[0].shape)
        shape = self.coefficient_bounds[0].shape
        self._coefficients = self._states.size + np.arange(self.coefficient_bounds[0].size).reshape(shape)
        self._stretches = self._states.size + self._coefficients.size + np.arange(n_phases + len(self._spare))
        self._bounds = _joined(
            self.node_bounds, self.coefficient_bounds, self.stretch_bounds, [self._spare] * 2, [-1, 1]
        )
        self._n_spans = len(mesh.spans) * fine
        self._constraint_bounds = _joined(
            np.zeros((2, self._states.size)),
            scaling.terminal_bounds,
            self.hull_bounds,
            self.span_rows[1][:, : self._n_spans],
        )
        (linear, constant), gather, scatter = self._linear(), self._gather(), self._scatter()
        self._patterns = (gather.pattern, linear.pattern, scatter.pattern)
        self._numbers = np.concatenate([scaling.numbers, constant, gather.values, linear.values, scatter.values])

    def solver(self, cautious: bool = False) -> Ipopt:
        """Return the solver of every mesh of this shape. It is built on first use."""
        options = tuple(self.ipopt_options(cautious).items())
        return solver_for(self.scaling.system, self.mesh.times.size, self._patterns, options)

    def solve(self, guess: Guess, cautious: bool = False) -> NlpSolution:
        start = np.concatenate([*self.starting_point(guess), self._spare, 0.0], axis=None)
        result = self.solver(cautious).solve(start, self._numbers, self._bounds, self._constraint_bounds)
        self.iterations, w = result.iterations, result.unknowns
        if not result.converged:
            raise SolveError(f"Ipopt ended with '{result.status.replace('_', ' ').lower()}'")
        stretches = w[self._stretches[: len(self.mesh.phase_lengths)]]
        multipliers = result.multipliers[: -self._n_spans or None]
        return self.solution(Unknowns(w[self._states], w[self._coefficients], stretches), multipliers, result.cost)

    def _by_stretch(self, values: Array, constant: Array | float = 0.0) -> Array:
        """Add weights for the spare stretches to those for each phase."""
        return np.concatenate([values, np.zeros((*values.shape[:-1], 1)) + constant * self._spare], axis=-1)

    def _gather(self) -> Sparse:
        """Return the map from the unknowns to (t, width, y, v) at each node, and then to (t, y) at the end."""
        mesh, n = self.mesh, self._states.shape[-1]
        z = np.arange(mesh.times.size * (2 + n + mesh.kinds.shape[1])).reshape(*mesh.times.shape, -1)
        end = z.size + np.arange(1 + n)
        widths = np.eye(len(self._stretches))[mesh.phases] * mesh.widths[:, None]
        times = self._by_stretch(mesh.time_in_phases, mesh.span_starts[:, None, None])
        return Sparse.of(
            (end[-1] + 1, self._bounds.shape[1]),
            (z[..., :1], self._stretches, times),
            (z[..., 1:2], self._stretches, widths[:, None]),
            (z[..., 2 : 2 + n], self._states, 1.0),
            (
                z[:, :, None, 2 + n :],
                self._coefficients[:, None],
                bernstein(mesh.control_degree, mesh.scheme.nodes)[..., None],
            ),
            (end[0], self._stretches, times[-1, -1]),
            (end[1:], self._states[-1, -1], 1.0),
            zeros=len(self._stretches) <= FEW_PHASES,
        )

    def _linear(self) -> tuple[Sparse, Array]:
        """Return the slopes of the state's polynomials at the nodes, their hulls, and the length of each span."""
        mesh, constant, blocks = self.mesh, np.zeros(1 + self._constraint_bounds.shape[1]), []
        first = 1 + self._states.size + self.scaling.problem.system.n_target
        hulls = first + np.arange(self.hull_bounds[0].size).reshape(self.hull_bounds[0].shape)
        every = np.arange(self._states.shape[-1])
        for rows, weights, own in (
            (1 + self._states, mesh.scheme.slopes, every),
            (hulls, hull(mesh.degree), self.bounded_states),
        ):
            constant[rows[0]] = weights[:, :1] * self.scaling.start[own]
            blocks.append((rows[:, :, None], self._states[:, None][..., own], weights[:, 1:, None]))
            blocks.append((rows[1:], self._states[:-1, -1:, own], weights[:, :1]))
        if self._n_spans:
            rows = len(constant) - self._n_spans + np.arange(self._n_spans)
            blocks.append((rows[:, None], self._stretches, self._by_stretch(self.span_rows[0])))
        return Sparse.of((len(constant), self._bounds.shape[1]), *blocks, zeros=True), constant

    def _scatter(self) -> Sparse:
        """Return the map from the values at the points to their terms in the cost and the constraints."""
        values = np.arange(self._states.size + self.mesh.times.size).reshape(*self.mesh.times.shape, -1)
        target = 1 + np.arange(self.scaling.problem.system.n_target)
        return Sparse.of(
            (1 + self._constraint_bounds.shape[1], values.size + 1 + len(target)),
            (0, values[..., -1], self.mesh.scheme.weights),
            (0, values.size, 1.0),
            (1 + self._states, values[..., :-1], -1.0),
            (self._states.size + target, values.size + target, 1.0),
        )


def _joined(*bounds: ArrayLike) -> Array:
    """Lay pairs of lower and upper limits side by side."""
    return np.hstack([np.reshape(pair, (2, -1)) for pair in bounds], dtype=float)

"""Radau collocation as a CasADi programme: the matrices that a mesh contributes to `assembly`."""

import numpy as np

from chemobench.arrays import Array
from chemobench.errors import SolveError

from .assembly import Sparse, solver_for
from .basis import bernstein
from .mesh import Mesh
from .path import Path
from .programme import Programme, final_times
from .scaling import Guess, Scaling


class CasadiProgramme(Programme):
    """The unknowns w are the states, the coefficients that are free, the stretches, and one that is idle.

    With no more unknowns than equations Ipopt would ignore the cost; the idle one prevents that.
    """

    def __init__(self, scaling: Scaling, mesh: Mesh) -> None:
        super().__init__(scaling, mesh)
        low, high = self.coefficient_bounds
        self._free = low < high
        self._states = np.arange(mesh.times.size * len(scaling.start)).reshape(*mesh.times.shape, -1)
        self._stretches = self._states.size + self._free.sum() + np.arange(len(mesh.phase_lengths))
        self._n_unknowns = int(self._stretches[-1]) + 2
        state_bounds = np.tile(scaling.state_bounds, mesh.times.size)
        self._bounds = np.hstack(
            [state_bounds, self.coefficient_bounds[:, self._free], self.stretch_bounds, [[-1], [1]]]
        )
        total = np.array(final_times(scaling.problem))[:, None] / mesh.duration
        rows = [np.zeros((2, self._states.size)), scaling.target_bounds, total[:, : len(self._stretches) - 1]]
        self._row_bounds = np.hstack(rows)
        (gather, offset), (linear, constant), scatter = self._gather(), self._linear(), self._scatter()
        patterns = (gather.pattern, linear.pattern, scatter.pattern)
        self._solver = solver_for(scaling.model, mesh.times.size, patterns, tuple(self.ipopt_options.items()))
        self._numbers = np.concatenate(
            [scaling.numbers, offset, constant, gather.values, linear.values, scatter.values]
        )

    def solve(self, guess: Guess) -> Path:
        states, coefficients, stretches = self.starting_point(guess)
        found = self._solver(
            x0=np.concatenate([states.ravel(), coefficients[self._free], stretches, [0.0]]),
            p=self._numbers,
            lbx=self._bounds[0],
            ubx=self._bounds[1],
            lbg=self._row_bounds[0],
            ubg=self._row_bounds[1],
        )
        statistics = self._solver.stats()
        self.iterations = statistics["iter_count"]
        if (status := statistics["return_status"]) != "Solve_Succeeded":
            raise SolveError(f"Ipopt ended with '{status.replace('_', ' ').lower()}'")
        w = found["x"].full().ravel()
        coefficients[self._free] = w[states.size : self._stretches[0]]
        multipliers = found["lam_g"].full().ravel()[: states.size + self.scaling.problem.system.n_target]
        return self.path(w[self._states], coefficients, w[self._stretches], multipliers, float(found["f"]))

    def _gather(self) -> tuple[Sparse, Array]:
        """Return the affine map from the unknowns to (t, width, y, v) at each node, and then (t, y) at the end."""
        mesh, n = self.mesh, self._states.shape[-1]
        z = np.arange(mesh.times.size * (2 + n + mesh.kinds.shape[1])).reshape(*mesh.times.shape, -1)
        end = z.size + np.arange(1 + n)
        basis = bernstein(mesh.control_degree, mesh.scheme.nodes)
        coefficients = self._states.size - 1 + self._free.cumsum().reshape(self._free.shape)
        offset = np.zeros(end[-1] + 1)
        offset[z[..., 2 + n :]] = basis @ np.where(self._free, 0.0, self.coefficient_bounds[0])
        gather = Sparse.of(
            (len(offset), self._n_unknowns),
            (z[..., :1], self._stretches, mesh.time_in_phases(mesh.times)),
            (z[..., 1], self._stretches[mesh.phases, None], mesh.widths[:, None]),
            (z[..., 2 : 2 + n], self._states, 1.0),
            (z[:, :, None, 2 + n :], coefficients[:, None], basis[..., None] * self._free[:, None]),
            (end[0], self._stretches, mesh.phase_lengths),
            (end[1:], self._states[-1, -1], 1.0),
        )
        return gather, offset

    def _linear(self) -> tuple[Sparse, Array]:
        """Return the slopes of the state's polynomials at the nodes, and the sum of the phases' lengths."""
        mesh, rows, slopes = self.mesh, 1 + self._states, self.mesh.scheme.slopes
        constant = np.zeros(1 + self._row_bounds.shape[1])
        constant[rows[0]] = slopes[:, :1] * self.scaling.start
        linear = Sparse.of(
            (len(constant), self._n_unknowns),
            (rows[:, :, None], self._states[:, None], slopes[:, 1:, None]),
            (rows[1:], self._states[:-1, -1:], slopes[:, :1]),
            (len(constant) - 1, self._stretches, mesh.phase_lengths / mesh.duration * (len(self._stretches) > 1)),
        )
        return linear, constant

    def _scatter(self) -> Sparse:
        """Return the map from the values at the points to their terms in the cost and the constraints."""
        values = np.arange(self._states.size + self.mesh.times.size).reshape(*self.mesh.times.shape, -1)
        target = 1 + np.arange(self.scaling.problem.system.n_target)
        return Sparse.of(
            (1 + self._row_bounds.shape[1], values.size + 1 + len(target)),
            (0, values[..., -1], self.mesh.scheme.weights),
            (0, values.size, 1.0),
            (1 + self._states, values[..., :-1], -1.0),
            (self._states.size + target, values.size + target, 1.0),
        )

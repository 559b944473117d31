"""Radau collocation as a CasADi programme, solved by Ipopt.

Everything nonlinear happens at single points. With z = gather @ w + offset the arguments of all points,

    (cost, constraints) = linear @ w + constant + scatter @ points(z).

So the derivatives of one point, found once for each system, give those of the programme on any mesh by sparse
products, and a new mesh needs no differentiation.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from chemobench.arrays import Array
from chemobench.errors import SolveError

from .basis import bernstein
from .mesh import Mesh
from .path import Path
from .programme import Guess, Programme, final_times
from .scaling import Model, Scaling

Entries = tuple[ArrayLike, ArrayLike, ArrayLike]  # rows, columns and values, which broadcast together


@dataclass(frozen=True)
class _Point:
    """A function of (z, numbers), its Jacobian, and the Hessian of its product with weights."""

    value: ca.Function
    jacobian: ca.Function
    hessian: ca.Function

    @classmethod
    def derive(cls, z: ca.SX, numbers: ca.SX, value: ca.SX) -> "_Point":
        weights, options = ca.SX.sym("weights", value.numel()), {"cse": True}
        return cls(
            ca.Function("value", [z, numbers], [ca.densify(value)], options),
            ca.Function("jacobian", [z, numbers], [ca.jacobian(value, z)], options),
            ca.Function("hessian", [z, numbers, weights], [ca.hessian(ca.dot(weights, value), z)[0]], options),
        )


@lru_cache(maxsize=64)
def derivatives(model: Model) -> tuple[_Point, _Point]:
    """Return the functions of a collocation node, (t, width, y, v), and of the end, (t, y)."""
    t, y, v, numbers = model.motion.sx_in()
    width = ca.SX.sym("width")
    return (
        _Point.derive(ca.vertcat(t, width, y, v), numbers, width * model.motion(t, y, v, numbers)),
        _Point.derive(ca.vertcat(t, y), numbers, model.ending(t, y, numbers)),
    )


class CasadiProgramme(Programme):
    """The unknowns w are the states, the coefficients that are free, and the stretches, in that order."""

    def __init__(self, scaling: Scaling, mesh: Mesh) -> None:
        super().__init__(scaling, mesh)
        low, high = self.coefficient_bounds
        self._free = low < high
        self._states = np.arange(mesh.times.size * len(scaling.start)).reshape(*mesh.times.shape, -1)
        self._stretches = self._states.size + self._free.sum() + np.arange(len(mesh.phase_lengths))
        self._n_unknowns = int(self._stretches[-1]) + 1
        state_bounds = np.tile(scaling.state_bounds, mesh.times.size)
        self._bounds = np.hstack([state_bounds, self.coefficient_bounds[:, self._free], self.stretch_bounds])
        total = np.array(final_times(scaling.problem))[:, None] / mesh.duration
        rows = [np.zeros((2, self._states.size)), scaling.target_bounds, total[:, : len(self._stretches) - 1]]
        self._row_bounds = np.hstack(rows)
        self._solver = self._build()

    def solve(self, guess: Guess) -> Path:
        states, coefficients, stretches = self.starting_point(guess)
        found = self._solver(
            x0=np.concatenate([states.ravel(), coefficients[self._free], stretches]),
            p=self.scaling.numbers,
            lbx=self._bounds[0],
            ubx=self._bounds[1],
            lbg=self._row_bounds[0],
            ubg=self._row_bounds[1],
        )
        if (status := self._solver.stats()["return_status"]) != "Solve_Succeeded":
            raise SolveError(f"Ipopt ended with '{status.replace('_', ' ').lower()}'")
        w = found["x"].full().ravel()
        coefficients[self._free] = w[states.size : self._stretches[0]]
        multipliers = found["lam_g"].full().ravel()[: states.size + self.scaling.problem.system.n_target]
        return self.path(w[self._states], coefficients, w[self._stretches], multipliers, float(found["f"]))

    def _build(self) -> Any:
        node, end = derivatives(self.scaling.model)
        count, n_rows = self.mesh.times.size, self._row_bounds.shape[1]
        w, numbers = ca.MX.sym("w", self._n_unknowns), ca.MX.sym("numbers", node.value.size1_in(1))
        (gather, offset), (linear, constant), scatter = self._gather(), self._linear(), self._scatter()
        at_nodes, at_end = _by_point(gather @ w + offset, count, node.value.size1_in(0))

        values = ca.vertcat(ca.vec(node.value.map(count)(at_nodes, numbers)), end.value(at_end, numbers))
        rows = linear @ w + constant + scatter @ values
        slopes = _diagonal(node.jacobian.map(count)(at_nodes, numbers), end.jacobian(at_end, numbers), node.jacobian)
        gradient = ca.densify((scatter[0, :] @ slopes @ gather).T)
        jacobian = linear[1:, :] + scatter[1:, :] @ slopes @ gather
        of_cost, of_rows = ca.MX.sym("of_cost"), ca.MX.sym("of_rows", n_rows)
        on_nodes, on_end = _by_point(scatter.T @ ca.vertcat(of_cost, of_rows), count, node.value.size1_out(0))
        bends = node.hessian.map(count)(at_nodes, numbers, on_nodes), end.hessian(at_end, numbers, on_end)
        hessian = ca.triu(gather.T @ _diagonal(*bends, node.hessian) @ gather)

        cost, constraints = ca.vertsplit(rows, [0, 1, 1 + n_rows])
        options = {
            "grad_f": ca.Function("grad_f", [w, numbers], [cost, gradient]),
            "jac_g": ca.Function("jac_g", [w, numbers], [constraints, jacobian]),
            "hess_lag": ca.Function("hess_lag", [w, numbers, of_cost, of_rows], [hessian]),
            "no_nlp_grad": True,
            "calc_lam_p": False,
            "print_time": False,
            "show_eval_warnings": False,
            "ipopt": self.ipopt_options,
        }
        return ca.nlpsol("collocation", "ipopt", {"x": w, "p": numbers, "f": cost, "g": constraints}, options)

    def _gather(self) -> tuple[ca.DM, Array]:
        """Return the affine map from the unknowns to (t, width, y, v) at each node, and then (t, y) at the end."""
        mesh, n = self.mesh, self._states.shape[-1]
        z = np.arange(mesh.times.size * (2 + n + mesh.kinds.shape[1])).reshape(*mesh.times.shape, -1)
        end = z.size + np.arange(1 + n)
        lengths = mesh.phase_lengths
        passed = np.clip(mesh.times[..., None] - (lengths.cumsum() - lengths), 0, lengths)  # of each phase
        basis = bernstein(mesh.control_degree, mesh.scheme.nodes)
        coefficients = self._states.size - 1 + self._free.cumsum().reshape(self._free.shape)
        offset = np.zeros(end[-1] + 1)
        offset[z[..., 2 + n :]] = basis @ np.where(self._free, 0.0, self.coefficient_bounds[0])
        gather = _sparse(
            (len(offset), self._n_unknowns),
            (z[..., :1], self._stretches, passed),
            (z[..., 1], self._stretches[mesh.phases, None], mesh.widths[:, None]),
            (z[..., 2 : 2 + n], self._states, 1.0),
            (z[:, :, None, 2 + n :], coefficients[:, None], basis[..., None] * self._free[:, None]),
            (end[0], self._stretches, lengths),
            (end[1:], self._states[-1, -1], 1.0),
        )
        return gather, offset

    def _linear(self) -> tuple[ca.DM, Array]:
        """Return the slopes of the state's polynomials at the nodes, and the sum of the phases' lengths."""
        mesh, rows, slopes = self.mesh, 1 + self._states, self.mesh.scheme.slopes
        constant = np.zeros(1 + self._row_bounds.shape[1])
        constant[rows[0]] = slopes[:, :1] * self.scaling.start
        linear = _sparse(
            (len(constant), self._n_unknowns),
            (rows[:, :, None], self._states[:, None], slopes[:, 1:, None]),
            (rows[1:], self._states[:-1, -1:], slopes[:, :1]),
            (len(constant) - 1, self._stretches, mesh.phase_lengths / mesh.duration * (len(self._stretches) > 1)),
        )
        return linear, constant

    def _scatter(self) -> ca.DM:
        """Return the map from the values at the points to their terms in the cost and the constraints."""
        values = np.arange(self._states.size + self.mesh.times.size).reshape(*self.mesh.times.shape, -1)
        target = 1 + np.arange(self.scaling.problem.system.n_target)
        return _sparse(
            (1 + self._row_bounds.shape[1], values.size + 1 + len(target)),
            (0, values[..., -1], self.mesh.scheme.weights),
            (0, values.size, 1.0),
            (1 + self._states, values[..., :-1], -1.0),
            (self._states.size + target, values.size + target, 1.0),
        )


def _sparse(shape: tuple[int, int], *blocks: Entries) -> ca.DM:
    spread = [np.broadcast_arrays(*block) for block in blocks]
    rows, columns, values = (np.concatenate([block[k].ravel() for block in spread]) for k in range(3))
    kept = values != 0
    return ca.DM.triplet(rows[kept].tolist(), columns[kept].tolist(), ca.DM(values[kept].tolist()), *shape)


def _by_point(stacked: ca.MX, count: int, each: int) -> tuple[ca.MX, ca.MX]:
    """Split a vector into a column for each node, and the rest, which belongs to the end."""
    nodes, end = ca.vertsplit(stacked, [0, count * each, stacked.numel()])
    return ca.reshape(nodes, each, count), end


def _diagonal(side_by_side: ca.MX, last: ca.MX, source: ca.Function) -> ca.MX:
    """Lay the blocks that a mapped function gives, and one more, along a diagonal."""
    block = source.sparsity_out(0)
    pattern = ca.kron(ca.Sparsity.diag(side_by_side.size2() // block.size2()), block)
    return ca.diagcat(ca.sparsity_cast(side_by_side, pattern), last)

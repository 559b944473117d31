"""Ipopt solvers for NLPs that are nonlinear only at single points.

With z = gather @ w the arguments of all points,

    (cost, constraints) = linear @ w + constant + scatter @ points(z).

The derivatives of one point, found once for each system, give those of the NLP by sparse products. So a new
mesh needs no differentiation, and since the matrices' values are parameters, a solver serves every mesh of its shape.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from chemobench.arrays import Array
from chemobench.ocp.ipopt import Ipopt
from chemobench.ocp.scaling import ScaledSystem


class Pattern(NamedTuple):
    n_rows: int
    n_columns: int
    places: bytes  # of the entries, counted down the columns

    def sparsity(self) -> ca.Sparsity:
        columns, rows = np.divmod(np.frombuffer(self.places, dtype=np.int64), self.n_rows)
        firsts = np.searchsorted(columns, np.arange(self.n_columns + 1))
        return ca.Sparsity(self.n_rows, self.n_columns, firsts.tolist(), rows.tolist())


class Sparse(NamedTuple):
    pattern: Pattern
    values: Array

    @classmethod
    def of(cls, shape: tuple[int, int], *blocks: tuple[Any, Any, Any], zeros: bool = False) -> "Sparse":
        """Collect blocks of rows, columns and values, which broadcast together. Zeros are left out unless wanted."""
        spread = [(rows + shape[0] * np.asarray(columns), values) for rows, columns, values in blocks]
        places = np.concatenate([own for own, _ in spread], axis=None, dtype=np.int64)
        values = np.concatenate([np.full(own.shape, values) for own, values in spread], axis=None)
        if not zeros:
            places, values = places[values != 0], values[values != 0]
        order = np.argsort(places)
        return cls(Pattern(*shape, places[order].tobytes()), values[order])


@dataclass(frozen=True)
class _PointFunction:
    """A function of (z, numbers), its Jacobian, and the Hessian of its product with weights."""

    value: ca.Function
    jacobian: ca.Function
    hessian: ca.Function

    @classmethod
    def derive(cls, z: ca.SX, numbers: ca.SX, value: ca.SX) -> "_PointFunction":
        weights, options = ca.SX.sym("weights", value.numel()), {"cse": True}
        return cls(
            ca.Function("value", [z, numbers], [ca.densify(value)], options),
            ca.Function("jacobian", [z, numbers], [ca.jacobian(value, z)], options),
            ca.Function("hessian", [z, numbers, weights], [ca.hessian(ca.dot(weights, value), z)[0]], options),
        )


@lru_cache(maxsize=64)
def derivatives(system: ScaledSystem) -> tuple[_PointFunction, _PointFunction]:
    """Return the functions of a collocation node, (t, width, y, v), and of the end, (t, y)."""
    t, y, v, numbers = system.dynamics.sx_in()
    width = ca.SX.sym("width")
    return (
        _PointFunction.derive(ca.vertcat(t, width, y, v), numbers, width * system.dynamics(t, y, v, numbers)),
        _PointFunction.derive(ca.vertcat(t, y), numbers, system.terminal(t, y, numbers)),
    )


@lru_cache(maxsize=64)
def solver_for(
    system: ScaledSystem, n_nodes: int, patterns: tuple[Pattern, ...], ipopt: tuple[tuple[str, float | str], ...]
) -> Ipopt:
    """Its parameters are the system's numbers, constant, and the values of gather, linear and scatter."""
    node, end = derivatives(system)
    sparsities = [pattern.sparsity() for pattern in patterns]
    n_rows, n_unknowns = patterns[1].n_rows - 1, patterns[1].n_columns
    sizes = [0, node.value.size1_in(1), 1 + n_rows, *(each.nnz() for each in sparsities)]
    w, p = ca.MX.sym("w", n_unknowns), ca.MX.sym("p", sum(sizes))
    numbers, constant, *entries = ca.vertsplit(p, np.cumsum(sizes).tolist())
    gather, linear, scatter = map(ca.sparsity_cast, entries, sparsities)
    at_nodes, at_end = _by_point(ca.mac(gather, w, ca.MX.zeros(gather.size1())), n_nodes, node.value.size1_in(0))

    values = ca.vertcat(ca.vec(node.value.map(n_nodes)(at_nodes, numbers)), end.value(at_end, numbers))
    cost, constraints = ca.vertsplit(ca.mac(linear, w, ca.mac(scatter, values, constant)), [0, 1, 1 + n_rows])
    slopes = _diagonal(node.jacobian, n_nodes, (at_nodes, numbers), end.jacobian(at_end, numbers))
    gradient = ca.densify((scatter[0, :] @ slopes @ gather).T)
    jacobian = linear[1:, :] + scatter[1:, :] @ slopes @ gather
    of_cost, of_rows = ca.MX.sym("of_cost"), ca.MX.sym("of_rows", n_rows)
    on_nodes, on_end = _by_point(scatter.T @ ca.vertcat(of_cost, of_rows), n_nodes, node.value.size1_out(0))
    second = _diagonal(node.hessian, n_nodes, (at_nodes, numbers, on_nodes), end.hessian(at_end, numbers, on_end))
    exact = {
        "grad_f": ca.Function("grad_f", [w, p], [cost, gradient]),
        "jac_g": ca.Function("jac_g", [w, p], [constraints, jacobian]),
        "hess_lag": ca.Function("hess_lag", [w, p, of_cost, of_rows], [ca.triu(gather.T @ second @ gather)]),
    }
    return Ipopt({"x": w, "p": p, "f": cost, "g": constraints}, dict(ipopt), exact)


def _by_point(stacked: ca.MX, n_nodes: int, each: int) -> tuple[ca.MX, ca.MX]:
    """Split a vector into a column for each node, and the rest, which belongs to the end."""
    nodes, end = ca.vertsplit(stacked, [0, n_nodes * each, stacked.numel()])
    return ca.reshape(nodes, each, n_nodes), end


def _diagonal(function: ca.Function, n_nodes: int, arguments: tuple[ca.MX, ...], last: ca.MX) -> ca.MX:
    """Lay a function's block for each node, and one more, along a diagonal."""
    pattern = ca.diagcat(*[function.sparsity_out(0)] * n_nodes)
    return ca.diagcat(ca.sparsity_cast(function.map(n_nodes)(*arguments), pattern), last)

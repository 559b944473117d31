"""Solve a Pyomo model with cyipopt and exact derivatives.

Pyomo's own link to cyipopt needs a compiled library that no wheel ships. Here the constraints are grouped by the form
of their expression. CasADi differentiates each form once, and a tape evaluates it for the whole group.
"""

from collections import defaultdict
from functools import lru_cache
from typing import Any, NamedTuple

import casadi as ca
import numpy as np
import pyomo.environ as pyo

from chemobench.arrays import Array, Indices
from chemobench.compile.tape import Tape
from chemobench.errors import InputError, SolveError, Unsupported
from chemobench.ocp.ipopt import NO_OPTION_FILE, Options

from .expressions import Form, Walked, in_casadi, walk


class _Derivatives(NamedTuple):
    value: Tape  # of (variables, numbers)
    gradient: Tape
    hessian: Tape  # of (variables, numbers, weight): the entries of a triangle that are not always zero
    pairs: Indices  # the two variables of each of those entries


@lru_cache(maxsize=1024)
def _derivatives(form: Form) -> _Derivatives:
    variables, numbers, value = in_casadi(form)
    weight = ca.SX.sym("weight")
    bends, slopes = ca.hessian(value, variables)
    triangle = ca.tril(bends)
    return _Derivatives(
        Tape.record([variables, numbers], [value]),
        Tape.record([variables, numbers], [slopes]),
        Tape.record([variables, numbers, weight], [weight * entry for entry in triangle.nonzeros()]),
        np.array(triangle.sparsity().get_triplet(), dtype=np.int64),
    )


class _Group(NamedTuple):
    """Expressions of one form. Row 0 is the objective, and the constraints follow."""

    tapes: _Derivatives
    rows: Indices
    columns: Indices  # [expression, variable]
    numbers: Array

    def at(self, w: Array, *more: Array) -> Array:
        return np.column_stack([w[self.columns], self.numbers, *more])


class _Callbacks:
    """What `cyipopt.Problem` calls. Ipopt adds up entries that share a place."""

    def __init__(self, goal: _Group, groups: list[_Group]) -> None:
        self._goal, self._groups = goal, groups
        self._curved = [group for group in (goal, *groups) if group.tapes.pairs.size]
        self.iterations = 0

    def objective(self, w: Array) -> float:
        return float(self._goal.tapes.value.map(self._goal.at(w))[0, 0])

    def gradient(self, w: Array) -> Array:
        slopes = np.zeros(len(w))
        slopes[self._goal.columns] = self._goal.tapes.gradient.map(self._goal.at(w))
        return slopes

    def constraints(self, w: Array) -> Array:
        values = np.empty(sum(len(group.rows) for group in self._groups))
        for group in self._groups:
            values[group.rows - 1] = group.tapes.value.map(group.at(w))[:, 0]
        return values

    def jacobianstructure(self) -> tuple[Indices, Indices]:
        rows = [(group.rows - 1).repeat(group.columns.shape[1]) for group in self._groups]
        return np.concatenate(rows), np.concatenate([group.columns for group in self._groups], axis=None)

    def jacobian(self, w: Array) -> Array:
        return _finite([group.tapes.gradient.map(group.at(w)) for group in self._groups])

    def hessianstructure(self) -> tuple[Indices, Indices]:
        pairs = [group.columns[:, group.tapes.pairs.T].reshape(-1, 2) for group in self._curved]
        places = np.vstack([np.zeros((1, 2), dtype=np.int64), *pairs])  # cyipopt takes no entries for a dense matrix
        return places.max(axis=1), places.min(axis=1)

    def hessian(self, w: Array, multipliers: Array, of_objective: float) -> Array:
        weights = np.append(of_objective, multipliers)
        return _finite(
            [np.zeros(1), *(each.tapes.hessian.map(each.at(w, weights[each.rows])) for each in self._curved)]
        )

    def intermediate(self, mode: int, iteration: int, *progress: float) -> None:
        self.iterations = iteration


def _finite(blocks: list[Array]) -> Array:
    """Ipopt would pass a NaN among the derivatives on to its linear solver, which may then crash.

    cyipopt tells Ipopt of this error alone. After any other, Ipopt goes on with entries that were never filled in.
    """
    entries = np.concatenate(blocks, axis=None)
    if not np.isfinite(entries).all():
        from cyipopt import CyIpoptEvaluationError

        raise CyIpoptEvaluationError("a derivative of the model is NaN or infinite")
    return entries


class Solver:
    """Ipopt for the active objective and constraints of a model, as they are now."""

    def __init__(self, model: pyo.ConcreteModel) -> None:
        objectives = list(model.component_data_objects(pyo.Objective, active=True))
        if len(objectives) != 1:
            raise InputError(f"the model has {len(objectives)} active objectives; deactivate all but one")
        self._constraints = list(model.component_data_objects(pyo.Constraint, active=True))
        lows, bodies, highs = zip(*(each.to_bounded_expression(True) for each in self._constraints), strict=True)
        try:
            walked = [walk(body) for body in (int(objectives[0].sense) * objectives[0].expr, *bodies)]
        except RecursionError:
            raise Unsupported("a formula is nested hundreds deep; flatten it, or use casadi-collocation") from None
        self._variables = list({id(each): each for one in walked for each in one.variables}.values())
        if integers := [each.name for each in self._variables if not each.is_continuous()]:
            raise InputError(f"'{integers[0]}' is not continuous, which Ipopt cannot handle; relax it or fix it")
        goal, *groups = _grouped(walked, self._variables)
        self._callbacks = _Callbacks(goal, groups)
        # With no more unknowns than equations Ipopt would ignore the objective; an idle unknown prevents that.
        self._bounds = _limits([*(each.bounds for each in self._variables), (-1, 1)])
        self._row_bounds = _limits(list(zip(lows, highs, strict=True)))

    @property
    def iterations(self) -> int:
        return self._callbacks.iterations

    def solve(self, options: Options) -> Any:
        """Move the variables from their values to a local optimum, and return a map from constraints to multipliers."""
        import cyipopt

        sizes = self._bounds.shape[1], len(self._constraints)
        ipopt = cyipopt.Problem(*sizes, self._callbacks, *self._bounds, *self._row_bounds)
        for option in (NO_OPTION_FILE | options).items():
            ipopt.add_option(*option)
        w, outcome = ipopt.solve(np.array([*(each.value or 0.0 for each in self._variables), 0.0]))
        if outcome["status"] != 0:  # 1 is "acceptable", which is not converged
            raise SolveError(
                f"Ipopt ended with '{outcome['status_msg'].decode().partition('.')[0].partition(' (')[0].lower()}'"
            )
        for variable, value in zip(self._variables, w.tolist(), strict=False):
            variable.set_value(value, skip_validation=True)
        return pyo.ComponentMap(zip(self._constraints, outcome["mult_g"].tolist(), strict=True))


def _grouped(walked: list[Walked], variables: list[Any]) -> list[_Group]:
    """Return the objective as a group of its own, and then the constraints."""
    column = {id(variable): k for k, variable in enumerate(variables)}
    members = defaultdict(list)
    for row, each in enumerate(walked):
        members[each.form, row > 0].append(row)
    return [
        _Group(
            _derivatives(form),
            np.array(rows),
            np.array([[column[id(each)] for each in walked[row].variables] for row in rows], dtype=np.int64),
            np.array([walked[row].numbers for row in rows], dtype=float),
        )
        for (form, _), rows in members.items()
    ]


def _limits(pairs: list[tuple[float | None, float | None]]) -> Array:
    limits = np.array(pairs, dtype=float).T
    return np.where(np.isnan(limits), [[-np.inf], [np.inf]], limits)

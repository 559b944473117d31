"""A primal-dual interior-point method for a banded linear programme whose rows arrive as it runs.

    minimise z   subject to   A w - e z <= b,      where e marks the rows of the start

Much of W is not fixed by the optimum, and a logarithmic barrier alone would push it to infinity. So the barrier of a
slack s is s / typical - log s, which is least at the row's typical slack.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import LinAlgError, cho_solve_banded, cholesky_banded

from chemobench.arrays import Array, Indices
from chemobench.errors import SolveError

from .basis import Basis, Rows, normal_matrix, product, transposed_product
from .settings import PROGRAMME

RIDGES = (1e-13, 1e-10, 1e-7, 1e-4)  # relative: added to the diagonal in turn, until Cholesky's method succeeds
BREAKDOWN = "the linear programme for the function W broke down"
TO_BOUNDARY = 0.95  # a step goes at most this fraction of the way to a zero slack or multiplier


class Step(NamedTuple):
    w: Array
    z: float
    slack: Array
    multiplier: Array
    primal: float  # the lengths of step that are possible
    dual: float


class InteriorPoint:
    """Each column has an entry for each row. `slack` is the method's variable, and `room` what a row really leaves."""

    def __init__(self, basis: Basis, variables: int) -> None:
        self.basis, self.w, self.z, self.count = basis, np.zeros(basis.size), 0.0, 0
        numbers = dict.fromkeys(("b", "e", "typical", "slack", "room", "multiplier"), np.empty(0))
        wide = {"entries": np.empty((0, len(basis.offsets))), "points": np.empty((0, variables))}
        whole = dict.fromkeys(("first", "owner"), np.empty(0, np.int64))
        self._store: dict[str, Any] = {**numbers, **wide, **whole}

    def __getitem__(self, name: str) -> Array:
        return np.asarray(self._store[name][: self.count])

    @property
    def gap(self) -> float:
        """The duality gap. It overstates the loss of the objective, since most rows are far from active."""
        return float(self["slack"] @ self["multiplier"])

    @property
    def measure(self) -> Array:
        """The multipliers, without the part that only balances the pull towards the typical slack."""
        return self["multiplier"] - self.gap / self.count / self["typical"]

    @property
    def owners(self) -> Indices:
        """Which inequality each row comes from."""
        return np.asarray(self["owner"], np.int64)

    def append(self, **columns: Array | Indices | float) -> None:
        end = self.count + np.size(columns["b"])
        for name, stored in self._store.items():
            if end > len(stored):
                self._store[name] = np.zeros((end + end // 2, *stored.shape[1:]), stored.dtype)
                self._store[name][: self.count] = stored[: self.count]
            self._store[name][self.count : end] = columns[name]
        self.count = end

    def advance(self, gap: float) -> None:
        """Take a Newton step towards the point of the central path with this `gap`, with Gondzio's correctors."""
        rows, offsets, target = (
            Rows(np.asarray(self["first"], np.int64), self["entries"]),
            self.basis.offsets,
            gap / self.count,
        )
        s, y, e = self["slack"], self["multiplier"], self["e"]
        residual = self["b"] - product(rows, offsets, self.w) + e * self.z - s
        solve = self._factorised(rows, y / s, target)
        coupling = transposed_product(rows, offsets, y / s * e, self.basis.size)
        border = solve(coupling)
        pivot = max(y / s @ e - coupling @ border, 1e-14 * (y / s @ e))

        def step(products: Array | float) -> Step:
            forces = (products - y * residual) / s - target / self["typical"]
            dw = solve(-transposed_product(rows, offsets, forces, self.basis.size))
            dz = float((forces @ e - 1 + coupling @ dw) / pivot)
            dw += border * dz
            ds = residual - product(rows, offsets, dw) + e * dz
            dy = (products - y * ds) / s - y
            return Step(dw, dz, ds, dy, _length(s, ds), _length(y, dy))

        products = np.full(self.count, target)
        best = step(products)
        for _ in range(PROGRAMME.correctors if min(best.primal, best.dual) < 0.9 else 0):
            primal, dual = (min(1.0, 1.5 * length + 0.2) for length in (best.primal, best.dual))
            reached = (s + primal * best.slack) * (y + dual * best.multiplier)
            products = products + np.maximum(reached.clip(target / 10, 10 * target) - reached, -10 * target)
            if (other := step(products)).primal + other.dual < best.primal + best.dual + 0.01:
                break
            best = other
        if not np.isfinite(best.slack.sum() + best.multiplier.sum()):
            raise SolveError(BREAKDOWN)
        self.w, self.z = self.w + best.primal * best.w, self.z + best.primal * best.z
        s += best.primal * best.slack
        y += best.dual * best.multiplier
        self["room"][:] = s + (1 - best.primal) * residual

    def _factorised(self, rows: Rows, weights: Array, target: float) -> Callable[[Array], Array]:
        band = np.zeros((self.basis.size, self.basis.offsets.max() + 1))
        normal_matrix(rows, np.argsort(rows.first, kind="stable"), self.basis.offsets, weights, band)
        diagonal = band[:, 0].copy()
        floor = 1e-6 * target / max(1.0, np.abs(self["b"]).max()) ** 2  # for a coefficient that is in no row
        for ridge in RIDGES if np.isfinite(diagonal).all() else ():
            band[:, 0] = diagonal * (1 + ridge) + floor
            try:
                factor = cholesky_banded(band.T, lower=True, check_finite=False)
            except LinAlgError:
                continue
            return lambda vector: np.asarray(cho_solve_banded((factor, True), vector, check_finite=False))
        raise SolveError(BREAKDOWN)


def _length(values: Array, changes: Array) -> float:
    return float(TO_BOUNDARY / max((-changes / values).max(), TO_BOUNDARY))

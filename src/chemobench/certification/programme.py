"""Propose W by the linear programme whose conditions are the checker's, and whose objective is the bound.

It is the dual of the problem over occupation measures. Its solution is tight only along optimal paths and has slack
elsewhere, so a coarse spline gives a close bound. The conditions hold at infinitely many points. The method starts with
a grid of them, and at each iteration takes in more where they are nearly broken: an exchange method.
"""

from typing import NamedTuple

import numpy as np

from chemobench.arrays import Array, Indices, Mask
from chemobench.checker.certificate import Supersolution
from chemobench.checker.theorem import Conditions
from chemobench.errors import SolveError

from .basis import Basis
from .interior_point import InteriorPoint
from .peaks import beside, climbed, scanned
from .samples import Sampler, Samples
from .settings import PEAKS, PROGRAMME

START, END, RESIDUAL = range(3)  # the fields of `Conditions`


class Occupation(NamedTuple):
    """Where a path goes: (t, x, u) in the shape (variables, n), and the time that it spends at each point."""

    points: Array
    times: Array


class Programme:
    """The interior-point method sees W in units of `scale`, and a residual times the whole duration.

    A row's room is what its point leaves before it raises the bound, in those units.
    """

    def __init__(self, conditions: Conditions, basis: Basis, scale: float) -> None:
        self.conditions, self.basis, self._scale, self._rng = conditions, basis, scale, np.random.default_rng(0)
        self._samplers = [Sampler(each, basis) for group in conditions for each in group]
        self._kinds = np.array([kind for kind, group in enumerate(conditions) for _ in group])
        self._duration = float(basis.knots[0][-1])
        self._weights = np.where(self._kinds == RESIDUAL, self._duration, 1.0)
        self._method = InteriorPoint(basis, len(self._samplers[-1].cells))
        self.history: list[tuple[float, float]] = []  # the duality gap and the objective after each iteration
        self._broken = [np.empty((0, len(each.cells))) for each in self._samplers]  # where each inequality has been
        self._worst = np.zeros((3, len(basis.knots[0]) - 1))  # minus the least room, by kind and cell of the time
        grids = [
            each.at(each.grid(PROGRAMME.solid_density if each.solid else PROGRAMME.flat_density))
            for each in self._samplers
        ]
        most = max(
            np.nanmax(np.abs(found.constant), initial=0) * own for found, own in zip(grids, self._weights, strict=True)
        )
        self._size = max(1.0, most / scale / PROGRAMME.large)  # of W, where it is largest
        for k, found in enumerate(grids):
            self._add(k, found, np.isfinite(found.constant), PROGRAMME.first_product * self._size, None)
        if len(set(self._kinds[self._method.owners])) < len(conditions):
            raise SolveError("no state was found that meets the constraints and the terminal conditions")

    @property
    def objective(self) -> float:
        """The bound that W would give if it broke no condition."""
        return self._method.z * self._scale

    @property
    def violation(self) -> float:
        """What the bound loses by the broken conditions that were seen."""
        of_residuals = self._worst[RESIDUAL].clip(min=0) @ np.diff(self.basis.knots[0]) / self._duration
        return float(self._worst[START].max() + self._worst[END].max() + of_residuals) * self._scale

    @property
    def gap(self) -> float:
        return self._method.gap * self._scale

    @property
    def barrier_cost(self) -> float:
        """An estimate of how far the objective is above its least value, for the sake of the method's barrier."""
        return float(self._method["slack"] @ self._method.measure) * self._scale

    @property
    def leaving(self) -> float:
        """The fraction of the best relaxed path that leaves the box."""
        owners = self._method.owners
        return float(self._method.measure[(owners > END) & (self._kinds[owners] == END)].sum())

    @property
    def coefficients(self) -> Array:
        return self._method.w * self._scale

    def proposal(self) -> Supersolution:
        """Return W, with the ceilings that it keeps at the samples."""
        w, (start, end, residuals) = self.basis.spline(self.coefficients), self._worst * self._scale
        return Supersolution(w, self.objective + start.max(), end.max(), residuals.clip(min=0) / self._duration)

    def occupation(self) -> Occupation:
        """The multipliers are the times that the best relaxed path spends at the samples."""
        method, parts = self._method, []
        for k in np.flatnonzero(self._kinds == RESIDUAL):
            own = (method.owners == k) & (method.measure > 0)
            parts.append((self._samplers[k].values(method["points"][own]), method.measure[own] * self._duration))
        return Occupation(*map(np.hstack, zip(*parts, strict=True)))

    def slack_along(self, path: Occupation) -> Array:
        """Return how much of the distance between the bound and a path's value arises at each of its points."""
        along, at_end = self._samplers[-1], self._samplers[END]
        losses = -along.heights(along.at_values(path.points), self.coefficients) * path.times
        last = at_end.heights(at_end.at_values(path.points[:, -1:]), self.coefficients)
        losses[-1] += self._worst[END].max() * self._scale - last[0]
        return np.nan_to_num(losses, posinf=0).clip(min=0)

    def iterate(self, gap: float, thorough: bool) -> None:
        """Step towards this duality gap, and take in the points where the new W is worse than the rows say."""
        method = self._method
        method.advance(gap / self._scale)
        self.history.append((self.gap, self.objective))
        nearness = method["typical"] / method["slack"]
        parents = self._rng.choice(method.count, min(PROGRAMME.parents, method.count), p=nearness / nearness.sum())
        self._worst[:] = -np.inf
        for k in range(len(self._samplers)):
            self._exchange(k, parents[method.owners[parents] == k], thorough)

    def include(self, breaches: list[Array]) -> None:
        """Take in the points (variables, n) of each inequality at which the checker found W too high."""
        for k, (sampler, values) in enumerate(zip(self._samplers, breaches, strict=True)):
            found = sampler.at(sampler.located(values[:, -PROGRAMME.max_breaches :]))
            room = self._room(k, sampler.heights(found, self.coefficients))
            self._add_lowest(k, found, room, room < 0)

    def _exchange(self, k: int, parents: Indices, thorough: bool) -> None:
        """Try points beside the `parents`, which are rows that are nearly active, and the peak of each cell."""
        method, sampler, rng, coefficients = self._method, self._samplers[k], self._rng, self.coefficients
        own = np.flatnonzero(method.owners == k)
        self._note(k, method["points"][own], method["room"][own])
        if not sampler.cells.any():
            return
        known = method["room"] - PROGRAMME.improvement * method["slack"]
        least = np.full(np.maximum(sampler.cells, 1).prod(), np.inf)
        np.minimum.at(least, sampler.cell_of(method["points"][own]), known[own])
        peaks = scanned(sampler, coefficients, self._broken[k], PEAKS.parts if thorough else 1, rng)
        if thorough:
            peaks = climbed(sampler, coefficients, peaks, rng)
        new = peaks.points[self._room(k, peaks.heights) < least[sampler.cell_of(peaks.points)]]
        parents, width = np.repeat(parents, PROGRAMME.children), len(sampler.cells)
        for_edges = rng.random((PROGRAMME.edge_samples * bool(sampler.inequality.constraints), width)) * sampler.cells
        found = sampler.at(np.vstack([beside(method["points"][parents, :width], rng), new, for_edges]))
        room = self._room(k, sampler.heights(found, coefficients))
        self._note(k, found.points, room)
        to_beat = np.concatenate([known[parents], least[sampler.cell_of(found.points[len(parents) :])]])
        self._add_lowest(k, found, room, room < to_beat)

    def _room(self, k: int, heights: Array) -> Array:
        return np.asarray(self._method.z * (self._kinds[k] == START) - self._weights[k] / self._scale * heights)

    def _note(self, k: int, points: Array, room: Array) -> None:
        worst = self._worst[self._kinds[k]]
        np.maximum.at(worst, np.minimum(points[:, 0].astype(int), len(worst) - 1), -room)

    def _add_lowest(self, k: int, found: Samples, room: Array, wanted: Mask) -> None:
        """Of the wanted points, take the one with the least room in each part of a cell."""
        method, order = self._method, np.flatnonzero(wanted)[np.argsort(room[wanted])]
        places = tuple((found.points[order] * PROGRAMME.parts).astype(int).T)
        parts = np.ravel_multi_index(places, tuple(self._samplers[k].cells * PROGRAMME.parts + 1))
        keep = np.zeros(len(room), bool)
        keep[order[np.unique(parts, return_index=True)[1]]] = True
        self._broken[k] = np.vstack([self._broken[k], found.points[keep & (room < 0)]])
        slack = np.maximum(np.abs(room[keep]), np.quantile(method["slack"], PROGRAMME.least_slack))
        self._add(k, found, keep, method.gap / method.count, slack)

    def _add(self, k: int, found: Samples, keep: Mask, complementarity: float, slack: Array | None) -> None:
        points, b = found.points[keep], -found.constant[keep] * self._weights[k] / self._scale
        typical = PROGRAMME.typical_slack * (found.speed[keep] * self._size + np.abs(b))
        slack = np.abs(b) + typical if slack is None else slack
        self._method.append(
            points=np.pad(points, ((0, 0), (0, len(self._samplers[-1].cells) - points.shape[1]))),
            entries=found.rows.entries[keep] * self._weights[k],
            first=found.rows.first[keep],
            owner=k,
            b=b,
            e=self._kinds[k] == START,
            typical=typical,
            slack=slack,
            room=slack,
            multiplier=complementarity / slack,
        )

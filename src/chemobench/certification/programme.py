"""Propose W by the linear programme whose conditions are the checker's, and whose objective is the bound.

It is the dual of the problem over occupation measures. Its solution is tight only along optimal paths and has slack
elsewhere, so a coarse spline gives a close bound. The conditions hold at infinitely many points. The method starts with
a grid of them, and at each iteration takes in more where they are nearly broken: an exchange method.
"""

from typing import NamedTuple

import numpy as np

from chemobench.arrays import Array, Mask
from chemobench.checker.certificate import Supersolution
from chemobench.checker.theorem import Conditions
from chemobench.errors import SolveError

from .basis import Basis, product
from .interior_point import InteriorPoint
from .samples import Sampler, Samples
from .settings import PROGRAMME

START, END, RESIDUAL = range(3)  # the fields of `Conditions`


class Occupation(NamedTuple):
    """Where a path goes: (t, x, u) in the shape (variables, n), and the time that it spends at each point."""

    points: Array
    times: Array


class Programme:
    """Inside, W is in units of `scale`, and a residual is multiplied by the whole duration."""

    def __init__(self, conditions: Conditions, basis: Basis, scale: float) -> None:
        self.conditions, self.basis, self._scale, self._rng = conditions, basis, scale, np.random.default_rng(0)
        self._samplers = [Sampler(each, basis) for group in conditions for each in group]
        self._kinds = [kind for kind, group in enumerate(conditions) for _ in group]
        self._weights = 1.0, 1.0, float(basis.knots[0][-1])
        self._method = InteriorPoint(basis, len(self._samplers[-1].cells))
        self._notable = [np.empty((0, len(each.cells))) for each in self._samplers]
        self._worst = np.zeros((3, len(basis.knots[0]) - 1))
        for k, sampler in enumerate(self._samplers):
            found = sampler.at(sampler.grid(PROGRAMME.grid_density[sampler.solid]))
            self._add(k, found, np.isfinite(found.constant), PROGRAMME.first_product, None)
        if END not in np.take(self._kinds, self._method["owner"]):
            raise SolveError("no state was found that meets the terminal conditions")

    @property
    def objective(self) -> float:
        """The bound that W would give if it broke no condition."""
        return self._method.z * self._scale

    @property
    def violation(self) -> float:
        """What the bound loses by the broken conditions that were seen."""
        times = self.basis.knots[0]
        of_residuals = self._worst[RESIDUAL].clip(min=0) @ np.diff(times) / times[-1]
        return float(self._worst[START].max() + self._worst[END].max() + of_residuals) * self._scale

    @property
    def gap(self) -> float:
        return self._method.gap * self._scale

    @property
    def barrier_cost(self) -> float:
        return self._method.barrier_cost * self._scale

    @property
    def rows(self) -> int:
        return self._method.count

    def proposal(self) -> Supersolution:
        """Return W, with the ceilings that it keeps at the samples."""
        start, end, residuals = self._worst * self._scale
        w = self.basis.spline(self._method.w * self._scale)
        return Supersolution(w, self.objective + start.max(), end.max(), residuals.clip(min=0) / self._weights[RESIDUAL])

    def occupation(self) -> Occupation:
        """The multipliers are the times that the best relaxed path spends at the samples."""
        method, parts = self._method, []
        spent = (method["multiplier"] - method.gap / method.count / method["typical"]) * self._weights[RESIDUAL]
        for k in np.flatnonzero(np.equal(self._kinds, RESIDUAL)):
            own = (method["owner"] == k) & (spent > 0)
            parts.append((self._samplers[k].values(method["points"][own]), spent[own]))
        return Occupation(*map(np.hstack, zip(*parts, strict=True)))

    def losses(self, path: Occupation) -> Array:
        """Return how much of the distance between the bound and a path's value arises at each of its points."""
        w, of_residual, of_end = self._method.w * self._scale, self._samplers[-1], self._samplers[1]
        losses = -of_residual.value_at(path.points, w) * path.times
        losses[-1] -= of_end.value_at(path.points[:, -1:], w)[0] + self._worst[END].max() * -self._scale
        return np.nan_to_num(losses).clip(min=0)

    def iterate(self, gap: float) -> None:
        """Step towards this duality gap, and take in the points where the new W is worse than the rows say."""
        method = self._method
        method.advance(gap / self._scale)
        nearness = method["typical"] / method["slack"]
        parents = self._rng.choice(method.count, min(PROGRAMME.parents, method.count), p=nearness / nearness.sum())
        self._worst[:] = -np.inf
        for k in range(len(self._samplers)):
            self._exchange(k, parents[method["owner"][parents] == k])

    def include(self, breaches: list[Array]) -> None:
        """Take in the points (variables, n) of each inequality at which the checker found W too high."""
        for k, (sampler, values) in enumerate(zip(self._samplers, breaches, strict=True)):
            found = sampler.at(sampler.located(values))
            room = self._room(k, found)
            self._add_lowest(k, found, room, room < 0)

    def _exchange(self, k: int, parents: Array) -> None:
        """Try points beside the `parents`, which are rows that are nearly active, and the peak of each cell."""
        method, sampler, rng = self._method, self._samplers[k], self._rng
        own, width = np.flatnonzero(method["owner"] == k), len(sampler.cells)
        self._note(k, method["points"][own], method["room"][own])
        if not sampler.cells.any():
            return
        known = method["room"] - PROGRAMME.improvement * method["slack"]
        peaks, heights = sampler.peaks(method.w, self._scale, PROGRAMME.scan_density[sampler.solid], self._notable[k], rng)
        least = np.full(len(peaks), np.inf)
        np.minimum.at(least, sampler.cell_of(method["points"][own]), known[own])
        peaks = peaks[method.z * (self._kinds[k] == START) - heights * self._weights[self._kinds[k]] < least]
        parents = np.repeat(parents, PROGRAMME.children)
        on_edges = sampler.random(PROGRAMME.edge_samples * bool(sampler.inequality.constraints), rng)
        found = sampler.at(np.vstack([sampler.near(method["points"][parents, :width], rng), peaks, on_edges]))
        room = self._room(k, found)
        self._note(k, found.points, room)
        to_beat = np.concatenate([known[parents], least[sampler.cell_of(found.points[len(parents) :])]])
        self._add_lowest(k, found, room, room < to_beat)

    def _room(self, k: int, found: Samples) -> Array:
        kind, method = self._kinds[k], self._method
        value = found.constant / self._scale + product(found.rows, self.basis.offsets, method.w)
        return np.nan_to_num(method.z * (kind == START) - self._weights[kind] * value, nan=np.inf)

    def _note(self, k: int, points: Array, room: Array) -> None:
        worst = self._worst[self._kinds[k]]
        np.maximum.at(worst, np.minimum(points[:, 0].astype(int), len(worst) - 1), -room)

    def _add_lowest(self, k: int, found: Samples, room: Array, wanted: Mask) -> None:
        """Of the wanted points, take the one with the least room in each part of a cell."""
        method, parts = self._method, PROGRAMME.parts
        order = np.flatnonzero(wanted)[np.argsort(room[wanted])]
        places = np.ravel_multi_index(tuple((found.points[order] * parts).astype(int).T), self._samplers[k].cells * parts + 1)
        keep = np.zeros(len(room), bool)
        keep[order[np.unique(places, return_index=True)[1]]] = True
        slack = np.maximum(np.abs(room[keep]), np.quantile(method["slack"], 0.002))
        self._notable[k] = np.vstack([self._notable[k], found.points[keep & (room < 0)]])
        self._add(k, found, keep, method.gap / method.count, slack)

    def _add(self, k: int, found: Samples, keep: Mask, complementarity: float, slack: Array | None) -> None:
        weight, points = self._weights[self._kinds[k]], found.points[keep]
        b = -found.constant[keep] * weight / self._scale
        typical = PROGRAMME.typical_slack * (found.speed[keep] + np.abs(b))
        slack = np.abs(b) + typical if slack is None else slack
        self._method.append(
            points=np.pad(points, ((0, 0), (0, len(self._samplers[-1].cells) - points.shape[1]))),
            entries=found.entries[keep] * weight,
            first=found.first[keep],
            owner=k,
            b=b,
            e=self._kinds[k] == START,
            typical=typical,
            slack=slack,
            room=slack,
            multiplier=complementarity / slack,
        )

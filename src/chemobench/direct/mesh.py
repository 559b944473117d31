"""The division of time into intervals, and what each control may do on each."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import IntEnum
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from chemobench.arrays import Array
from chemobench.core import Problem

from .basis import Radau, radau

Indices = NDArray[np.int64]

PLAIN_DEGREE = 3  # of order 5, with a constant control on each interval
# The control's degree is two below the scheme's, so that the solver cannot hide a wiggle between the nodes.
FINE_DEGREE, FINE_CONTROL_DEGREE = 5, 3
COLLAPSED = 1e-8  # of the duration: the solver has squeezed such an arc out
CROWDED = 0.3  # a break this near a switch, as a share of its shorter interval, gives way to the switch


class Kind(IntEnum):
    """What a control does on an arc."""

    FREE = 0  # singular, or interior
    MIN = 1
    MAX = 2
    BOUNDARY = 3  # free too, but it holds a state at a bound


class Arc(NamedTuple):
    kind: Kind
    start: float
    end: float


Structure = tuple[tuple[Arc, ...], ...]  # the arcs of each control


@dataclass(frozen=True, eq=False)
class Mesh:
    """Intervals, grouped into phases on which no control changes its kind. A solver stretches each phase freely."""

    breaks: Array
    kinds: Indices  # [interval, control]
    degree: int = PLAIN_DEGREE
    control_degree: int = 0
    leeway: float = np.inf  # the time by which a solver may lengthen or shorten one phase of several

    @classmethod
    def plain(cls, breaks: Array, n_controls: int) -> "Mesh":
        """One phase, with free controls that are constant on each interval."""
        return cls(breaks, np.full((len(breaks) - 1, n_controls), Kind.FREE))

    @classmethod
    def graded(cls, problem: Problem, duration: float, intervals: int) -> "Mesh":
        """A plain mesh that is finer towards both ends, for a long solution does most of its moving there."""
        shares = np.linspace(-1, 1, intervals + 1)
        layer = 2 * problem.time_scale
        from_end = layer * np.expm1((1 - np.abs(shares)) * np.log1p(duration / 2 / layer))
        return cls.plain(np.where(shares < 0, from_end, duration - from_end), len(problem.control_bounds))

    @classmethod
    def on_arcs(cls, structure: Structure, breaks: Array, leeway: float = np.inf) -> "Mesh":
        """A mesh of high degree with a break at each switch, and at each given time that is not too near one."""
        knots = np.unique([0.0, *(arc.end for arcs in structure for arc in arcs)])
        knots = knots[np.diff(knots, prepend=-np.inf) > COLLAPSED * knots[-1]]
        widths, inner = np.diff(breaks), breaks[1:-1]
        room = np.abs(inner[:, None] - knots).min(axis=1) > CROWDED * np.minimum(widths[:-1], widths[1:])
        merged = np.union1d(knots, inner[room])
        merged = np.union1d(knots, merged[:-1][np.diff(merged) > COLLAPSED * knots[-1] / 10])
        middles = (merged[:-1] + merged[1:]) / 2
        kinds = [
            np.array([arc.kind for arc in arcs])[np.searchsorted([arc.end for arc in arcs], middles)]
            for arcs in structure
        ]
        return cls(merged, np.column_stack(kinds), FINE_DEGREE, FINE_CONTROL_DEGREE, leeway)

    def __len__(self) -> int:
        return len(self.kinds)

    @property
    def scheme(self) -> Radau:
        return radau(self.degree)

    @property
    def duration(self) -> float:
        return float(self.breaks[-1])

    @cached_property
    def bang(self) -> NDArray[np.bool_]:
        """Where a control is fixed at a bound: [interval, control]."""
        return np.asarray((self.kinds == Kind.MIN) | (self.kinds == Kind.MAX))

    @cached_property
    def widths(self) -> Array:
        return np.diff(self.breaks)

    @cached_property
    def times(self) -> Array:
        """The collocation nodes of each interval."""
        return self.breaks[:-1, None] + self.widths[:, None] * self.scheme.nodes

    @cached_property
    def phases(self) -> Indices:
        """The phase of each interval."""
        return np.append(0, np.cumsum((self.kinds[1:] != self.kinds[:-1]).any(axis=1)))

    @cached_property
    def phase_lengths(self) -> Array:
        return np.asarray(np.bincount(self.phases, self.widths), dtype=float)

    def time_in_phases(self, times: Array) -> Array:
        """Return how much of each phase has passed at these times, along a new last axis."""
        lengths = self.phase_lengths
        return np.asarray(np.clip(times[..., None] - (lengths.cumsum() - lengths), 0, lengths))

    def stretched(self, factors: Array) -> "Mesh":
        """Return the mesh with each phase longer by its factor."""
        return replace(self, breaks=np.append(0.0, np.cumsum(self.widths * factors[self.phases])))

    def split(self, pieces: Sequence[int] | Indices) -> Array:
        """Return the breaks that cut each interval into its number of equal pieces."""
        return np.append(0.0, np.cumsum(np.repeat(self.widths / pieces, pieces)))

    def locate(self, times: Array) -> tuple[Indices, Array]:
        """Return the interval of each time, and the share of it that has passed. A break belongs to the earlier one."""
        intervals = np.clip(np.searchsorted(self.breaks, times) - 1, 0, len(self) - 1)
        return intervals, np.clip((times - self.breaks[intervals]) / np.maximum(self.widths[intervals], 1e-300), 0, 1)

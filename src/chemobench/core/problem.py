"""An optimal control problem as the methods see it, and the checked keys that a user writes for it."""

import math
from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, Literal

import numpy as np

from chemobench.arrays import Array
from chemobench.inputs import Inputs
from chemobench.reactors.assumption import Assumption as Assumption

from .system import System

Bounds = tuple[tuple[float, float], ...]


@dataclass(frozen=True)
class Fixed:
    """The problem ends at this time."""

    time: float


@dataclass(frozen=True)
class Free:
    """The control chooses when the problem ends, within a range."""

    lower: float
    upper: float


@dataclass(frozen=True)
class FirstEntry:
    """The problem ends when the state first meets the target. Past `limit` the target counts as missed."""

    limit: float


@dataclass(frozen=True)
class Average:
    """The objective is the limit of the running objective's mean over [0, T] as T grows."""


@dataclass(frozen=True)
class Discounted:
    """The objective is `rate` times the integral, over all time, of exp(-rate t) times the running objective."""

    rate: float


Horizon = Fixed | Free | FirstEntry | Average | Discounted


@dataclass(frozen=True)
class Problem:
    """Equations and numbers. It holds no reference value, and its time starts at zero."""

    system: System
    parameters: tuple[float, ...]
    start: tuple[float, ...]
    control_bounds: Bounds
    horizon: Horizon
    sense: Literal["maximize", "minimize"]
    state_scales: tuple[float, ...]  # the typical size of each state: violations are measured in these
    time_scale: float  # the time over which the states change markedly
    state_bounds: Bounds = ()  # empty, or one pair for each state: constraints that a control can break
    state_domain: Bounds = ()  # empty, or one pair for each state: where the dynamics keep it, whatever the control
    reactor: object = None  # a model of `chemobench.reactors`, for the methods that need its structure

    @property
    def sign(self) -> float:
        """The factor that turns the objective into one to maximise."""
        return 1.0 if self.sense == "maximize" else -1.0

    @property
    def state_constrained(self) -> bool:
        return any(math.isfinite(bound) for pair in self.state_bounds for bound in pair)

    @property
    def discount(self) -> float:
        """The rate of a discounted horizon, and zero for any other."""
        return self.horizon.rate if isinstance(self.horizon, Discounted) else 0.0

    @property
    def state_limits(self) -> Array:
        """A row for each state: the least and the greatest value that its bounds and its domain leave."""
        unlimited = [(-math.inf, math.inf)] * len(self.start)
        limits = np.array([each or unlimited for each in (self.state_bounds, self.state_domain)])
        return np.column_stack([limits[..., 0].max(axis=0), limits[..., 1].min(axis=0)])

    @property
    def idle_control(self) -> list[float]:
        """The admissible controls that are nearest to zero."""
        return [min(max(0.0, low), high) for low, high in self.control_bounds]

    @property
    def control_scales(self) -> Array:
        """The range of each control; for an unbounded one, the size of the bound that it has, and at least 1."""
        return np.array(
            [
                high - low
                if 0 < high - low < math.inf
                else max([1.0] + [abs(bound) for bound in (low, high) if math.isfinite(bound)])
                for low, high in self.control_bounds
            ]
        )


class ProblemSpec(Inputs):
    """The keys of one kind of problem. A plug-in subclasses this, with one described field for each key."""

    name: ClassVar[str]
    example: ClassVar[Mapping[str, Any]] = {}  # what `chemobench compare` assumes for keys that are left out

    @abstractmethod
    def build(self) -> Problem:
        """Return the problem. A sweep calls this for each row, so cache the `System`."""

    def assumptions(self) -> tuple[Assumption, ...]:
        """Check the assumptions of the papers that treat this problem."""
        return ()

    def columns(self) -> dict[str, float]:
        """Return figures to show beside every method's row, such as a proven bound on the optimum."""
        return {}

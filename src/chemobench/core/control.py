"""The controls that a method can hand to the referee."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import compress
from typing import NamedTuple

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from chemobench.arrays import Array

from .system import Expression, System, column, digest_of


@dataclass(frozen=True, eq=False)
class OpenLoop:
    """A piecewise polynomial in time. It may jump at its breaks.

    Attributes:
        breaks: (pieces + 1,), rising from 0. The last may be infinite if the last piece is constant.
        coefficients: (pieces, degree + 1, controls), of the powers of z, which runs from -1 to 1 on each piece.
        periodic: whether it repeats for ever.

    >>> OpenLoop.steps([0, 1, 3], [0.7, 0.2])([0.5, 2]).tolist()
    [[0.7], [0.2]]
    """

    breaks: Array
    coefficients: Array
    periodic: bool = False

    def __post_init__(self) -> None:
        if self.coefficients.ndim != 3 or self.breaks.shape != (len(self.coefficients) + 1,) or len(self.breaks) < 2:
            raise ValueError("an open-loop control needs one more break than pieces, and at least one piece")
        if self.breaks[0] != 0 or not (self.breaks[1:] >= self.breaks[:-1]).all():
            raise ValueError("the breaks of an open-loop control must start at 0 and never decrease")
        if self.periodic and not 0 < self.breaks[-1] < math.inf:
            raise ValueError("a periodic control needs a positive, finite period")

    @classmethod
    def constant(cls, value: ArrayLike, end: float = math.inf) -> "OpenLoop":
        """Hold `value`, a number or (controls,), until the time `end`."""
        return cls.steps([0.0, end], [np.atleast_1d(value)])

    @classmethod
    def steps(cls, breaks: ArrayLike, values: ArrayLike, periodic: bool = False) -> "OpenLoop":
        """Hold `values[k]`, a number or (controls,), from `breaks[k]` to `breaks[k + 1]`; repeat if `periodic`."""
        held = np.asarray(values, dtype=float)
        return cls(np.asarray(breaks, dtype=float), held.reshape(len(held), 1, -1), periodic)

    @classmethod
    def interpolate(cls, breaks: ArrayLike, nodes: ArrayLike, values: ArrayLike, periodic: bool = False) -> "OpenLoop":
        """As `steps` with `breaks` and `periodic`, but reach `values[k, i]` at the fraction `nodes[i]` of piece k."""
        powers = np.vander(2 * np.asarray(nodes, dtype=float) - 1, increasing=True)
        samples = np.asarray(values, dtype=float)
        coefficients = np.linalg.solve(powers, samples.reshape(len(samples), len(powers), -1))
        return cls(np.asarray(breaks, dtype=float), np.asarray(coefficients, dtype=float), periodic)

    @property
    def end(self) -> float:
        """The time up to which the control is defined."""
        return math.inf if self.periodic else float(self.breaks[-1])

    def then_holding(self, value: ArrayLike, until: float = math.inf) -> "OpenLoop":
        """Return this control with a last piece that holds `value` up to the time `until`."""
        piece = np.zeros_like(self.coefficients[:1])
        piece[0, 0] = value
        return OpenLoop(np.append(self.breaks, until), np.concatenate([self.coefficients, piece]))

    def __call__(self, t: ArrayLike) -> Array:
        """Return the controls at the times `t`, in the shape (*t.shape, controls)."""
        times = np.asarray(t, dtype=float)
        times = times % self.breaks[-1] if self.periodic else times
        piece = np.clip(np.searchsorted(self.breaks, times, side="right") - 1, 0, len(self.coefficients) - 1)
        width = self.breaks[piece + 1] - self.breaks[piece]
        z = 2 * (times - self.breaks[piece]) / np.where(width > 0, width, 1.0) - 1
        powers = z[..., None] ** np.arange(self.coefficients.shape[1])
        return np.asarray(np.einsum("...d,...dj->...j", powers, self.coefficients[piece]))


@dataclass(frozen=True)
class SwitchingLaw:
    """The symbolic part of a feedback: `surfaces` that cut up the state space, and a smooth `control` between them.

    Both are CasADi functions, with the arguments that `build` describes; `digest` is equal for equal ones. Where the
    controls on both sides of a surface push towards it, the state slides along it (Filippov). The referee works out
    that motion from the true plant, so a singular arc needs no formula of its own.

    >>> system = System.build(["x"], ["u"], 0, lambda t, x, u, p: Equations([u - x], running=x))
    >>> relay = SwitchingLaw.build(system, 1, lambda t, x, y, q, above: 1 - above, lambda t, x, y, q: [x - q])
    """

    digest: str
    surfaces: ca.Function = field(compare=False, repr=False)
    control: ca.Function = field(compare=False, repr=False)

    @classmethod
    def build(
        cls,
        system: System,
        n_parameters: int,
        control: Callable[[ca.SX, ca.SX, ca.SX, ca.SX, ca.SX], Expression | Sequence[Expression]],
        surfaces: Callable[[ca.SX, ca.SX, ca.SX, ca.SX], Sequence[Expression]] = lambda t, x, y, q: (),
    ) -> "SwitchingLaw":
        """Trace `control(t, x, y, q, above)`, one value for each control of `system`, and `surfaces(t, x, y, q)`.

        y holds the plant's measured outputs and q the feedback's own `n_parameters` numbers. `above[k]` is 1 where
        surface k is positive and 0 where it is not. Scale each surface to a size of about one.
        """
        t, x, _, _ = system.symbols()
        y, q = ca.SX.sym("y", len(system.output_names)), ca.SX.sym("q", n_parameters)
        levels = column(surfaces(t, x, y, q))
        above = ca.SX.sym("above", levels.numel())
        value = control(t, x, y, q, above)
        functions = [
            ca.Function("surfaces", [t, x, y, q], [levels]),
            ca.Function("control", [t, x, y, q, above], [column(value if isinstance(value, Sequence) else [value])]),
        ]
        return cls(digest_of(functions), *functions)

    @cached_property
    def n_surfaces(self) -> int:
        """The length of `surfaces`, and of `above`."""
        return int(self.surfaces.size1_out(0))

    @property
    def autonomous(self) -> bool:
        """Whether the feedback is free of t."""
        return "t" not in self._arguments_read

    def time_varying(self, system: System) -> bool:
        """Whether the feedback depends on t, or on a clock among the states of `system`."""
        return not self._arguments_read.isdisjoint(["t", *system.clocks])

    @cached_property
    def _arguments_read(self) -> frozenset[str | int]:
        """The index of each state that the feedback depends on, and "t" if it depends on the time."""
        t, x, y, q, above = self.control.sx_in()
        both = ca.vertcat(self.surfaces(t, x, y, q), self.control(t, x, y, q, above))
        return frozenset(compress(["t", *range(x.numel())], ca.which_depends(both, ca.vertcat(t, x), 1, False)))


@dataclass(frozen=True, eq=False)
class Feedback:
    """A switching `law` with numbers for its `parameters` q, defined up to the time `end`.

    >>> system = System.build(["x"], ["u"], 0, lambda t, x, u, p: Equations([u - x], running=x))
    >>> Feedback(SwitchingLaw.build(system, 1, lambda t, x, y, q, above: -q * x), [2.0])([3.0])
    array([-6.])
    """

    law: SwitchingLaw
    parameters: Sequence[float] | Array = ()
    end: float = math.inf

    def __call__(self, state: ArrayLike, t: float = 0.0, outputs: ArrayLike = math.nan) -> Array:
        """Return (controls,) at a `state` (states,) off the surfaces, the time `t` and, if it reads them, `outputs`."""
        arguments = (t, np.asarray(state, dtype=float), np.asarray(outputs), np.asarray(self.parameters, dtype=float))
        above = self.law.surfaces(*arguments) > 0
        return np.asarray(self.law.control(*arguments, above).full(), dtype=float).ravel()


class Phase(NamedTuple):
    """Apply a `control` up to the time `until`. An open-loop control's clock starts with its phase.

    >>> batch = Phase(OpenLoop.constant(0.0), until=2.0)
    """

    control: OpenLoop | Feedback
    until: float = math.inf


Decide = Callable[[float, Array, Array], Phase]


class Controller(ABC):
    """A digital controller: Python code that reads the plant now and then, up to the time `end`, and may remember.

    >>> class Relay(Controller):
    ...     def begin(self):
    ...         return lambda t, state, outputs: Phase(OpenLoop.constant(float(state[0] < 1)), until=t + 0.1)
    """

    @property
    def end(self) -> float:
        return math.inf

    @abstractmethod
    def begin(self) -> Decide:
        """Return a fresh `decide(t, state, outputs)`. It is called at time zero and whenever a phase ends."""


@dataclass(frozen=True)
class Chain(Controller):
    """`phases` that are fixed in advance, such as an open-loop approach and then a feedback. The last sets `end`.

    >>> start_up = Chain((Phase(OpenLoop.constant(0.0), until=2.0), Phase(OpenLoop.constant(0.5))))
    """

    phases: tuple[Phase, ...]

    @property
    def end(self) -> float:
        return self.phases[-1].until

    def begin(self) -> Decide:
        return lambda t, state, outputs: next((phase for phase in self.phases if phase.until > t), self.phases[-1])


@dataclass(frozen=True)
class Sampled(Controller):
    """Any Python function `policy(t, state)` from (states,) to (controls,), read once a `period` and held in between.

    >>> relay = Sampled(lambda t, state: 0.7 if state[1] < 3 else 0.0, period=0.1)
    """

    policy: Callable[[float, Array], ArrayLike]
    period: float

    def begin(self) -> Decide:
        def decide(t: float, state: Array, outputs: Array) -> Phase:
            return Phase(OpenLoop.constant(self.policy(t, state)), (round(t / self.period) + 1) * self.period)

        return decide


Control = OpenLoop | Feedback | Controller


def plain_copy(control: OpenLoop | Feedback) -> OpenLoop | Feedback:
    """Return a control with numbers of its own, and with none of a subclass's code left to run."""
    if isinstance(control, OpenLoop):
        breaks, coefficients = np.array(control.breaks, dtype=float), np.array(control.coefficients, dtype=float)
        return OpenLoop(breaks, coefficients, bool(control.periodic))
    return Feedback(control.law, np.array(control.parameters, dtype=float), float(control.end))

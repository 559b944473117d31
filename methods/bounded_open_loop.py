"""Theorem 4 of Dimitrova and Krastanov: any control in [u-, u+] brings AM1 to the band and keeps it there."""

import math
from itertools import pairwise
from typing import ClassVar, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from chemobench.core import Method, OpenLoop, Problem, Solution
from chemobench.errors import InputError, Unsupported
from chemobench.inputs import NonNegative, Positive, Seed
from chemobench.reactors.digester.band import BodBand, band_of
from chemobench.reactors.digester.equilibria import best_steady_state, safe_dilution, safe_range
from chemobench.reactors.digester.model import NOT_A_DIGESTER, Digester

RANDOM_PIECES = 256  # then a random control repeats, so that it is defined for ever and has an exact average
SPREAD = 0.05  # with no band, the control keeps within this fraction of the best steady dilution
EDGE_TOLERANCE = 1e-6  # of u+: a value that was typed from a message may miss an edge by its rounding


class BoundedOpenLoop(Method):
    """Apply to AM1 an arbitrary control between the dilutions u- and u+ of a band's edges."""

    name: ClassVar[str] = "bounded-open-loop"
    signal: Literal["random", "bang-bang", "periodic"] = Field(
        "random", description="random values, or the two edges, for random times; or a square wave between the edges"
    )
    seed: Seed = Field(0, description="seed of the random signals")
    period: Positive | None = Field(
        None, description="the time of one cycle, or on average of two random pieces; by default the plant's time scale"
    )
    values: tuple[NonNegative, ...] = Field((), description="your own dilutions, held in turn, in place of `signal`")
    times: tuple[NonNegative, ...] = Field(
        (), description="when each of `values` begins, from 0; without it they share `period` equally and repeat"
    )
    bod_band: BodBand | None = Field(
        None, description="the band; by default the problem's, or else a narrow one round the best steady state"
    )

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.values and "signal" in self.model_fields_set:
            raise ValueError("key 'signal': `values` replaces it; remove one of the two")
        if self.times and len(self.times) != len(self.values):
            raise ValueError(f"key 'times': needs one time for each of the {len(self.values)} `values`")
        if self.times and (self.times[0] != 0 or any(early >= late for early, late in pairwise(self.times))):
            raise ValueError(f"key 'times': must start at 0 and rise, not {list(self.times)}")
        if self.times and self.period is not None and self.period <= self.times[-1]:
            raise ValueError(f"key 'period': must be longer than the last of `times`, {self.times[-1]:g}")
        return self

    def decline(self, problem: Problem) -> str | None:
        return None if isinstance(problem.reactor, Digester) else NOT_A_DIGESTER

    def solve(self, problem: Problem) -> Solution:
        digester = problem.reactor
        assert isinstance(digester, Digester)
        low, high = self._edges(digester, *problem.control_bounds[0])
        control = self._given(problem, low, high) if self.values else self._generated(problem, low, high)
        message = ""
        if high >= (safe := safe_dilution(digester)):
            message = f"above u = {safe:.4g} washout is stable, so some starts are lost; lower the band, or u_min"
        return Solution(control, message=message, columns={"u_low": low, "u_high": high})

    def _edges(self, digester: Digester, u_min: float, u_max: float) -> tuple[float, float]:
        """Return the part of [u-, u+] that the pump can give."""
        if (bod_band := self.bod_band or digester.bod_band) is None:
            u_min, u_max = safe_range(digester, u_min, u_max)
            if (best := best_steady_state(digester, u_min, u_max)) is None:
                raise Unsupported(f"every dilution from u_min = {u_min:g} up ends in washout; lower u_min")
            return max(u_min, (1 - SPREAD) * best.u), min(u_max, (1 + SPREAD) * best.u)
        try:
            band = band_of(digester, bod_band)
        except InputError as error:
            raise Unsupported(str(error)) from None
        if band.low.u >= u_max or band.high.u <= u_min:
            raise Unsupported(
                f"the band needs dilutions in [{band.low.u:.6g}, {band.high.u:.6g}], outside the bounds "
                f"[{u_min:g}, {u_max:g}] (Assumption A9); widen the bounds or move the band"
            )
        return max(u_min, band.low.u), min(u_max, band.high.u)

    def _generated(self, problem: Problem, low: float, high: float) -> OpenLoop:
        half = (self.period or problem.time_scale) / 2
        if self.signal == "periodic":
            return OpenLoop.steps([0, half, 2 * half], [low, high], periodic=True)
        random = np.random.default_rng(self.seed)
        breaks = np.append(0, random.exponential(half, RANDOM_PIECES).cumsum())
        if self.signal == "bang-bang":
            return OpenLoop.steps(breaks, np.resize(random.permutation([low, high]), RANDOM_PIECES), periodic=True)
        return OpenLoop.steps(breaks, random.uniform(low, high, RANDOM_PIECES), periodic=True)

    def _given(self, problem: Problem, low: float, high: float) -> OpenLoop:
        for value in self.values:
            if not low - EDGE_TOLERANCE * high <= value <= high + EDGE_TOLERANCE * high:
                raise Unsupported(f"the value {value:g} is outside [u-, u+] = [{low:.7g}, {high:.7g}]; keep within it")
        if self.times:
            return OpenLoop.steps([*self.times, self.period or math.inf], self.values, periodic=bool(self.period))
        breaks = np.linspace(0, self.period or problem.time_scale, len(self.values) + 1)
        return OpenLoop.steps(breaks, self.values, periodic=True)

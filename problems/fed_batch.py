"""Fill a fed-batch reactor and bring its substrate down to a threshold, in minimal time."""

import math
from collections.abc import Mapping
from typing import Any, ClassVar, Self

import numpy as np
from pydantic import ConfigDict, Field, model_validator

from chemobench.arrays import Array
from chemobench.core import Assumption, FirstEntry, Problem, ProblemSpec
from chemobench.growth import Growth, check_law
from chemobench.inputs import NonNegative, Number, Positive
from chemobench.reactors.fed_batch.assumptions import check_assumptions, obstacle
from chemobench.reactors.fed_batch.model import FedBatchReactor, fed_batch_system

# From (s, V), x is a difference of terms of the size of s_in. An inoculum below this fraction of the tank's final
# biomass would lose more than the ten digits allow, so x is then integrated as a third state.
MIN_INOCULUM_FRACTION = 1e-6
MAX_TIME_FACTOR = 100  # a control may take this many times as long as holding s at s_ref does


class FedBatch(ProblemSpec):
    """Fill a fed-batch reactor and bring its substrate down to s_ref, in minimal time."""

    model_config = ConfigDict(populate_by_name=True)  # `yield` is a keyword, so Python may write `yield_`

    name: ClassVar[str] = "fed-batch"
    example: ClassVar[Mapping[str, Any]] = {
        "growth": "1.2*s/(0.1 + s + 10*s^2) + 1.5*s/(5 + s + 0.5*s^2)",
        "s_in": 10,
        "s_ref": 0.1,
        "v_max": 50,
        "q_max": 60,
        "s0": 5,
        "v0": 5,
        "x0": 39,
    }
    alternatives: ClassVar[tuple[tuple[str, ...], ...]] = (("x0", "m0"),)
    growth: Growth = Field(description="the growth law mu(s, x)")
    s_in: Positive = Field(description="substrate concentration of the feed")
    s_ref: Positive = Field(description="the substrate concentration to get down to, below s_in")
    v_max: Positive = Field(description="volume of the full tank")
    q_max: Positive = Field(description="largest feed rate")
    s0: NonNegative = Field(description="substrate at the start, at most s_in")
    v0: Positive = Field(description="volume at the start, at most v_max")
    x0: Positive | None = Field(None, description="biomass at the start; give this or m0")
    m0: Number | None = Field(None, description="the conserved mass v0 (x0 / yield + s0 - s_in); give this or x0")
    yield_: Positive = Field(1.0, alias="yield", description="biomass made from a unit of substrate")

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (self.x0 is None) == (self.m0 is None):
            fault = "key 'x0' is missing" if self.x0 is None else "keys 'x0' and 'm0' are both given"
            raise ValueError(f"{fault}; give either x0, the biomass at the start, or m0 = v0 (x0/yield + s0 - s_in)")
        if self.s_ref >= self.s_in:
            raise ValueError(f"key 's_ref': must be below s_in = {self.s_in:g}, not {self.s_ref:g}")
        if self.s0 > self.s_in:
            raise ValueError(f"key 's0': must be at most s_in = {self.s_in:g}, not {self.s0:g}")
        if self.v0 > self.v_max:
            raise ValueError(
                f"key 'v0': must be at most v_max = {self.v_max:g}, not {self.v0:g}; "
                "the volume never falls, so the target is unreachable"
            )
        if self._inoculum <= 0:
            raise ValueError(
                f"key 'm0': must be above v0 (s0 - s_in) = {self.v0 * (self.s0 - self.s_in):g}, not {self.m0:g}, "
                "or the tank starts with no biomass"
            )
        # A growth law of s alone is checked once for all the cases of a sweep.
        check_law(self.growth, self.s_in, self._max_biomass if self.growth.density_dependent else self.s_in)
        if reason := obstacle(self.reactor, self.s0, self.v0, self._inoculum):
            raise ValueError(f"key 's_ref': the target is unreachable: {reason}; change s_ref, s0 or the growth law")
        return self

    @property
    def _mass(self) -> float:
        return self.m0 if self.m0 is not None else self.v0 * (self._inoculum / self.yield_ + self.s0 - self.s_in)

    @property
    def _inoculum(self) -> float:
        return self.x0 if self.x0 is not None else float(self.reactor.biomass(self.s0, self.v0))

    @property
    def _max_biomass(self) -> float:
        return self.yield_ * (max(self._mass / self.v0, self._mass / self.v_max) + self.s_in)

    @property
    def reactor(self) -> FedBatchReactor:
        return FedBatchReactor(self.growth, self.s_in, self.s_ref, self.v_max, self.q_max, self._mass, self.yield_)

    def assumptions(self) -> tuple[Assumption, ...]:
        return check_assumptions(self.reactor)

    def build(self) -> Problem:
        n = 3 if self._inoculum * self.v0 < MIN_INOCULUM_FRACTION * self.yield_ * self.s_in * self.v_max else 2
        # The time scale and a generous limit: the biomass x V grows at the rate mu, by a known factor.
        final = self.reactor.biomass(self.s_ref, self.v_max) * self.v_max
        growth = math.log(max(final / (self._inoculum * self.v0), 1.0))
        filling = (self.v_max - self.v0) / self.q_max
        fastest = self._rates(self.s_in).max() or self.q_max / self.v_max
        slowest = self._rates(max(self.s0, self.s_ref)).min() or fastest / MAX_TIME_FACTOR
        time_scale = min(1 / fastest, max(filling, growth / fastest) or math.inf)
        limit = MAX_TIME_FACTOR * (time_scale + filling + growth / slowest)
        return Problem(
            system=fed_batch_system(self.growth.kinetics, ("s", "V", "x")[:n]),
            parameters=self.reactor.parameters,
            start=(self.s0, self.v0, self._inoculum)[:n],
            control_bounds=((0.0, self.q_max),),
            horizon=FirstEntry(float(limit)),
            sense="minimize",
            state_scales=(self.s_in, self.v_max, self._max_biomass)[:n],
            time_scale=float(time_scale),
            state_domain=((0.0, self.s_in), (self.v0, self.v_max), (0.0, self._max_biomass))[:n],
            reactor=self.reactor,
        )

    def _rates(self, top: float) -> Array:
        return self.growth(np.geomspace(self.s_ref, top, 33), self._max_biomass)

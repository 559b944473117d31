"""Biogas from a chemostat: over a finite horizon, on average, or discounted."""

import math
from abc import abstractmethod
from collections.abc import Mapping
from functools import lru_cache
from typing import TYPE_CHECKING, Any, ClassVar, Self

from pydantic import Field, model_validator

from chemobench.core import Assumption, Average, Discounted, Fixed, Problem, ProblemSpec
from chemobench.errors import InputError
from chemobench.growth import Growth, GrowthLaw, check_law
from chemobench.inputs import NonNegative, Positive
from chemobench.reactors.chemostat.assumptions import standing_assumptions
from chemobench.reactors.chemostat.model import Chemostat, biogas_system

if TYPE_CHECKING:
    from chemobench.reactors.chemostat.frame import Frame

_EXAMPLE = {"growth": {"law": "monod", "mu_max": 1.2, "K": 7.1}, "s_in": 10, "d_max": 0.7, "x0": 3, "s0": 2}


@lru_cache(maxsize=1024)
def _typical_rate(growth: GrowthLaw, s_in: float) -> float:
    return float(growth(s_in / 2, s_in / 2))


class _BiogasKeys(ProblemSpec):
    growth: Growth = Field(description="the growth law mu(s, x)")
    s_in: Positive = Field(description="substrate concentration of the feed")
    d_max: Positive = Field(description="largest dilution rate")
    x0: Positive = Field(description="biomass at the start")
    s0: NonNegative = Field(description="substrate at the start, at most s_in")

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.s0 > self.s_in:
            raise ValueError(f"key 's0': must be at most s_in = {self.s_in:g}, not {self.s0:g}")
        rounded_up = self.s_in * 2.0 ** math.ceil(math.log2(self._max_biomass / self.s_in))
        try:  # the cases of a sweep share this check
            check_law(self.growth, self.s_in, rounded_up)
        except InputError:  # the fault may lie past the biomass that this case can reach
            check_law(self.growth, self.s_in, self._max_biomass)
        return self

    @property
    def _max_biomass(self) -> float:
        """x + s moves monotonically towards s_in, whatever the control."""
        return max(self.x0 + self.s0, self.s_in)

    @property
    def reactor(self) -> Chemostat:
        return Chemostat(self.growth, self.s_in, self.d_max)

    @property
    @abstractmethod
    def _horizon(self) -> Fixed | Discounted | Average: ...

    @property
    def _frame(self) -> "Frame":
        from chemobench.reactors.chemostat.frame import Frame

        return Frame(self.reactor, self.x0, self.s0, self._horizon)

    def assumptions(self) -> tuple[Assumption, ...]:
        return self._frame.assumptions()

    def columns(self) -> dict[str, float]:
        bound = self._frame.upper_bound()
        return {} if bound is None else {"upper_bound": bound}

    def build(self) -> Problem:
        return Problem(
            system=biogas_system(self.growth.kinetics),
            parameters=self.reactor.parameters,
            start=(self.x0, self.s0),
            control_bounds=((0.0, self.d_max),),
            horizon=self._horizon,
            sense="maximize",
            state_scales=(self._max_biomass, self.s_in),
            time_scale=1 / (_typical_rate(self.growth, self.s_in) or self.d_max),
            state_domain=((0.0, self._max_biomass), (0.0, self.s_in)),
            reactor=self.reactor,
        )


class Biogas(_BiogasKeys):
    """Maximise the biogas of a chemostat over a finite horizon."""

    name: ClassVar[str] = "biogas"
    example: ClassVar[Mapping[str, Any]] = _EXAMPLE | {"horizon": 2.5}
    horizon: Positive = Field(description="the final time")

    def assumptions(self) -> tuple[Assumption, ...]:
        return (*standing_assumptions(self.reactor), *super().assumptions())

    @property
    def _horizon(self) -> Fixed:
        return Fixed(self.horizon)


class BiogasAverage(_BiogasKeys):
    """Maximise the long-run average biogas flow of a chemostat."""

    name: ClassVar[str] = "biogas-average"
    example: ClassVar[Mapping[str, Any]] = _EXAMPLE

    @property
    def _horizon(self) -> Average:
        return Average()


class BiogasDiscounted(_BiogasKeys):
    """Maximise the discounted biogas flow of a chemostat."""

    name: ClassVar[str] = "biogas-discounted"
    example: ClassVar[Mapping[str, Any]] = _EXAMPLE | {"discount": 0.5}
    discount: Positive = Field(description="the discount rate")

    @property
    def _horizon(self) -> Discounted:
        return Discounted(self.discount)

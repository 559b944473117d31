"""The two-step digester AM1: steer it into a band of BOD, or make most methane over a horizon or on average."""

from collections.abc import Mapping
from dataclasses import replace
from functools import lru_cache
from typing import Any, ClassVar, Literal, Self

import casadi as ca
from pydantic import Field, model_validator

from chemobench.core import Assumption, Average, Equations, FirstEntry, Fixed, Horizon, Problem, ProblemSpec, System
from chemobench.growth import LAWS, Growth, GrowthLaw, Kinetics, check_law
from chemobench.inputs import Biomass, Inputs, NonNegative, Positive
from chemobench.reactors.digester.assumptions import check_assumptions
from chemobench.reactors.digester.band import BodBand, band_of, parallelograms
from chemobench.reactors.digester.equilibria import steady_curve
from chemobench.reactors.digester.model import STATES, Coefficients, Digester
from chemobench.roots import scan_points

# k1, k2, k3 and k4: as in the chemostat models of SmoWeb, and as identified by Bernard et al. (2001).
PRESETS = {"smoweb": (10.53, 28.6, 1074.0, 100.0), "bernard": (42.14, 116.5, 268.0, 453.0)}
HALDANE = Kinetics("m2*s/(ks2 + s + (s/kI)^2)", ("m2", "ks2", "kI"))  # equation (3): kI is squared here
MAX_TURNOVERS = 500  # of the biomass at the band's middle, after which the band counts as missed

_EXAMPLE = {"start": {"s1": 5, "x1": 0.3, "s2": 40, "x2": 0.03}, "u_min": 0.05, "u_max": 1.2}


@lru_cache(maxsize=256)
def _system(first: Kinetics, second: Kinetics, steering: bool) -> System:
    sizes = [len(Coefficients._fields), len(first.parameters), len(second.parameters), 4 * steering]

    def equations(t: ca.SX, x: ca.SX, u: ca.SX, p: ca.SX) -> Equations:
        constants, theta1, theta2, edges = (p[sum(sizes[:k]) : sum(sizes[: k + 1]), 0] for k in range(4))
        c = Coefficients(*ca.vertsplit(constants))
        s1, x1, s2, x2 = state = ca.vertsplit(x)
        mu2 = second(s2, x2, theta2)
        rates, methane = c.rates(first(s1, x1, theta1), mu2, state, u), c.methane(mu2, x2)
        if not steering:
            return Equations(rates, running=methane, outputs={"Q": methane})
        acidogenesis, methanogenesis = parallelograms(c, edges[:2], edges[2:])
        sides = acidogenesis.excess(s1, x1) + methanogenesis.excess(c.bod(s1, s2), x2)
        return Equations(rates, running=1, end_below=sides, outputs={"Q": methane})

    return System.build(STATES, ("u",), sum(sizes), equations)


@lru_cache(maxsize=256)
def _washout_dilution(digester: Digester) -> float:
    """Return the largest dilution at which methanogens can stay."""
    return float(steady_curve(digester, scan_points(0, digester.coefficients.bod_in)).u.max())


class Start(Inputs):
    """The state at time zero."""

    s1: NonNegative = Field(description="chemical oxygen demand")
    x1: Biomass = Field(description="acidogenic bacteria")
    s2: NonNegative = Field(description="volatile fatty acids")
    x2: Biomass = Field(description="methanogenic bacteria")


class _Am1Keys(ProblemSpec):
    start: Start = Field(description="the state at the start: { s1 = ..., x1 = ..., s2 = ..., x2 = ... }")
    u_min: NonNegative = Field(description="smallest dilution rate")
    u_max: Positive = Field(description="largest dilution rate")
    preset: Literal["smoweb", "bernard"] = Field("smoweb", description="the set of yields k1 to k4")
    k1: Positive | None = Field(None, description="yield of COD degradation; by default the preset's")
    k2: Positive | None = Field(None, description="yield of fatty acid production; by default the preset's")
    k3: Positive | None = Field(None, description="yield of fatty acid consumption; by default the preset's")
    k4: Positive | None = Field(None, description="yield of methane; by default the preset's")
    alpha: Positive = Field(0.5, le=1, description="fraction of the bacteria that the flow carries out")
    s1_in: Positive = Field(7.5, description="COD of the feed")
    s2_in: NonNegative = Field(75.0, description="fatty acids of the feed")
    m1: Positive = Field(1.2, description="largest rate in the acidogens' growth law m1 s/(ks1 + s)")
    ks1: Positive = Field(7.1, description="saturation constant of that growth law")
    m2: Positive = Field(0.74, description="rate in the methanogens' growth law m2 s/(ks2 + s + (s/kI)^2)")
    ks2: Positive = Field(9.28, description="saturation constant of that growth law")
    kI: Positive = Field(16.0, description="inhibition constant of that growth law")
    growth1: Growth | None = Field(None, description="the acidogens' own growth law; s and x are s1 and x1")
    growth2: Growth | None = Field(None, description="the methanogens' own growth law; s and x are s2 and x2")

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.u_min >= self.u_max:
            raise ValueError(f"key 'u_min': must be below u_max = {self.u_max:g}, not {self.u_min:g}")
        for law, constants in (("growth1", {"m1", "ks1"}), ("growth2", {"m2", "ks2", "kI"})):
            if getattr(self, law) is not None and (unused := sorted(constants & self.model_fields_set)):
                raise ValueError(f"key '{unused[0]}': belongs to the law that '{law}' replaces; remove one of the two")
        digester, (s1, x1, s2, x2) = self.reactor, self._upper_bounds
        check_law(digester.growth1, s1, x1, "growth1")
        check_law(digester.growth2, s2, x2, "growth2")
        if not _washout_dilution(digester) > 0:
            raise ValueError("key 'growth2': the methanogens never grow, so every control ends in washout")
        return self

    def _refuse_washout(self) -> None:
        if self.u_min >= (fastest := _washout_dilution(self.reactor)):
            raise ValueError(
                f"key 'u_min': every dilution above {fastest:.4g} ends in washout of the methanogens; "
                f"lower u_min from {self.u_min:g} to less than that"
            )

    @property
    def reactor(self) -> Digester:
        yields = zip((self.k1, self.k2, self.k3, self.k4), PRESETS[self.preset], strict=True)
        return Digester(
            Coefficients._make([*(own or preset for own, preset in yields), self.alpha, self.s1_in, self.s2_in]),
            self.growth1 or GrowthLaw(LAWS["monod"], (self.m1, self.ks1), "monod"),
            self.growth2 or GrowthLaw(HALDANE, (self.m2, self.ks2, self.kI)),
        )

    @property
    def _upper_bounds(self) -> tuple[float, float, float, float]:
        """Each substrate falls when above its feed, and so does s + k x when above feed / alpha (Lemma 1)."""
        c, start = self.reactor.coefficients, self.start
        bod = c.bod(start.s1, start.s2)
        return (
            max(start.s1, c.s1_in),
            max(start.x1 + start.s1 / c.k1, c.steady_x1(0)),
            max(bod, c.bod_in),
            max(start.x2 + bod / c.k3, c.steady_x2(0)),
        )

    def assumptions(self) -> tuple[Assumption, ...]:
        return check_assumptions(self.reactor, self.u_min, self.u_max)

    def _problem(self, horizon: Horizon, edges: tuple[float, ...] = ()) -> Problem:
        digester = self.reactor
        return Problem(
            system=_system(digester.growth1.kinetics, digester.growth2.kinetics, bool(edges)),
            parameters=(*digester.parameters, *edges),
            start=(self.start.s1, self.start.x1, self.start.s2, self.start.x2),
            control_bounds=((self.u_min, self.u_max),),
            horizon=horizon,
            sense="minimize" if edges else "maximize",
            state_scales=self._upper_bounds,
            time_scale=1 / (self.alpha * _washout_dilution(digester)),
            state_domain=tuple((0.0, upper) for upper in self._upper_bounds),
            reactor=digester,
        )


class Am1Steering(_Am1Keys):
    """Bring the digester AM1 into the invariant parallelograms of a band of BOD, as soon as possible."""

    name: ClassVar[str] = "am1-steering"
    example: ClassVar[Mapping[str, Any]] = _EXAMPLE | {"bod_band": [12, 20]}
    bod_band: BodBand = Field(description="[low, high]: the band in which the BOD, (k2/k1) s1 + s2, is to stay")

    @model_validator(mode="after")
    def _check_band(self) -> Self:
        if self.alpha == 1:
            raise ValueError("key 'alpha': at 1 the parallelograms are flat and are never entered; choose less than 1")
        self._refuse_washout()
        band_of(self.reactor, self.bod_band)
        return self

    @property
    def reactor(self) -> Digester:
        return replace(super().reactor, bod_band=self.bod_band)

    def build(self) -> Problem:
        band = band_of(self.reactor, self.bod_band)
        limit = MAX_TURNOVERS / (self.alpha * min(band.middle.u, self.u_max))
        return self._problem(FirstEntry(limit), (band.low.s1, band.high.s1, *self.bod_band))


class Am1Methane(_Am1Keys):
    """Maximise the methane of the digester AM1 over a finite horizon."""

    name: ClassVar[str] = "am1-methane"
    example: ClassVar[Mapping[str, Any]] = _EXAMPLE | {"horizon": 20}
    horizon: Positive = Field(description="the final time")

    def build(self) -> Problem:
        return self._problem(Fixed(self.horizon))


class Am1Average(_Am1Keys):
    """Maximise the long-run average methane flow of the digester AM1."""

    name: ClassVar[str] = "am1-average"
    example: ClassVar[Mapping[str, Any]] = _EXAMPLE | {"u_max": 1}

    @model_validator(mode="after")
    def _check_survival(self) -> Self:
        self._refuse_washout()
        return self

    def build(self) -> Problem:
        return self._problem(Average())

"""The control law (4) of Mairet and Gouzé: one dilution for each region of a coarse sensor."""

import math
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import ClassVar, Self

import casadi as ca
import numpy as np
from pydantic import Field, model_validator

from chemobench.arrays import Array
from chemobench.core import Controller, Feedback, Method, OpenLoop, Phase, Problem, Solution, SwitchingLaw, System
from chemobench.core.control import Decide
from chemobench.errors import Unsupported
from chemobench.inputs import NonNegative, Positive, Seed
from chemobench.reactors.quantized import Interval, QuantizedChemostat, Sensor

PAPER_STEP, PAPER_SET_POINT = 0.05, 0.47  # in days, and per day
MAX_REGIONS = 64  # to look through for a sensor that would do


@dataclass(frozen=True)
class DilutionDesign:
    dilutions: tuple[float, ...]
    intervals: tuple[Interval, ...]  # what Conditions (5) to (7) admit in each region


@dataclass(frozen=True)
class UncertainReading(Controller):
    """Read the sensor once a step. In an overlap it names either region, with equal chance."""

    sensor: Sensor
    dilutions: tuple[float, ...]
    step: float
    seed: int

    def begin(self) -> Decide:
        random, lower, upper = np.random.default_rng(self.seed), self.sensor.lower, self.sensor.upper
        held = [OpenLoop.constant(dilution) for dilution in self.dilutions]

        def decide(t: float, state: Array, outputs: Array) -> Phase:
            lowest, highest = upper.searchsorted(outputs[0]), lower[1:].searchsorted(outputs[0], side="right")
            region = highest if lowest == highest or random.random() < 0.5 else lowest
            return Phase(held[region], (round(t / self.step) + 1) * self.step)

        return decide


@lru_cache(maxsize=64)
def _switching_law(system: System, regions: int) -> SwitchingLaw:
    """Return the feedback for a perfect sensor. Its parameters are the dilutions and then the thresholds."""

    def control(t: ca.SX, x: ca.SX, y: ca.SX, q: ca.SX, above: ca.SX) -> ca.SX:
        dilution = q[0]
        for region in range(1, regions):
            dilution = ca.if_else(above[region - 1], q[region], dilution)
        return dilution

    return SwitchingLaw.build(system, 2 * regions - 1, control, lambda t, x, y, q: ca.vertsplit(y / q[regions:] - 1))


class QuantizedFeedback(Method):
    """Apply one dilution in each region of a quantized sensor, designed to be globally stable unless given."""

    name: ClassVar[str] = "quantized-feedback"
    dilutions: tuple[NonNegative, ...] | None = Field(
        None, description="one for each region, the last being the set point; by default they are designed"
    )
    place: Positive = Field(
        0.5, lt=1, description="where a designed dilution lies in its admissible interval; the middle is most robust"
    )
    seed: Seed = Field(0, description="seed of the sensor's choice where regions overlap")
    step: Positive | None = Field(
        None, description="time between readings where regions overlap; by default the paper's 0.05, in days"
    )

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.dilutions is not None and "place" in self.model_fields_set:
            raise ValueError("key 'place': `dilutions` replaces the design; remove one of the two")
        return self

    def decline(self, problem: Problem) -> str | None:
        reactor = problem.reactor
        if not isinstance(reactor, QuantizedChemostat):
            return "it needs a chemostat with a quantized sensor; use it on the problem quantized"
        if self.dilutions is None:
            return None
        if len(self.dilutions) != (regions := reactor.sensor.regions):
            return f"the sensor has {regions} regions, so give {regions} dilutions, not {len(self.dilutions)}"
        if max(self.dilutions) > reactor.set_point:
            return f"the dilution {max(self.dilutions):g} is above the set point {reactor.set_point:g}; lower it"
        return None

    def prepare(self, problem: Problem) -> None:
        assert isinstance(problem.reactor, QuantizedChemostat)
        _switching_law(problem.system, problem.reactor.sensor.regions)

    def solve(self, problem: Problem) -> Solution:
        reactor = problem.reactor
        assert isinstance(reactor, QuantizedChemostat)
        sensor = reactor.sensor
        intervals = tuple(reactor.admissible(region) for region in range(sensor.regions))
        design = DilutionDesign(self.dilutions or _choose(reactor, intervals, self.place), intervals)
        control = (
            UncertainReading(sensor, design.dilutions, self.step or _default_step(reactor.set_point), self.seed)
            if sensor.overlap
            else Feedback(_switching_law(problem.system, sensor.regions), (*design.dilutions, *sensor.thresholds))
        )
        chosen = "designed dilutions: " + ", ".join(f"{dilution:.6g}" for dilution in design.dilutions)
        return Solution(control, message=_breaches(reactor, design) if self.dilutions else chosen, details=design)


def _default_step(set_point: float) -> float:
    """Return the paper's step, moved by whole decades if the rates are so unlike its own that time is not in days."""
    return PAPER_STEP * 10.0 ** math.trunc(math.log10(PAPER_SET_POINT / set_point))


def _usable(reactor: QuantizedChemostat, interval: Interval) -> Interval:
    return Interval(interval.low, min(interval.high, reactor.set_point))


def _choose(reactor: QuantizedChemostat, intervals: tuple[Interval, ...], place: float) -> tuple[float, ...]:
    """Take a dilution from each interval, or say which region has none."""
    y_a, *saddles = reactor.steady_output(reactor.equilibria(reactor.set_point)).tolist()
    y_b, sensor = max(saddles, default=0.0), reactor.sensor
    usable = [_usable(reactor, interval) for interval in intervals[:-1]]
    if not y_b < sensor.thresholds[-1] < y_a:
        raise Unsupported(
            f"region {sensor.regions} has no valid dilution: the set point {reactor.set_point:g} breaks Condition "
            f"({5 if sensor.thresholds[-1] < y_a else 7}). No number of regions would do with this top threshold; "
            f"move it from {sensor.thresholds[-1]:g} to between y_b = {y_b:.6g} and y_a = {y_a:.6g}"
        )
    if not intervals[-1].holds(reactor.set_point):
        overlap = f"[{sensor.lower[-1]:.6g}, {sensor.upper[-2]:.6g}]"
        raise Unsupported(
            f"region {sensor.regions} has no valid dilution: its overlap {overlap} must lie between "
            f"the set point's y_b = {y_b:.6g} and y_a = {y_a:.6g}; {_finer_sensor(reactor)}"
        )
    faults = [
        f"region {region} has no valid dilution: Condition (6) needs more than {interval.low:.6g} "
        f"and Condition (5) less than {interval.high:.6g}"
        for region, interval in enumerate(usable, start=1)
        if interval.empty
    ]
    if faults:
        raise Unsupported("; ".join([*faults, _finer_sensor(reactor)]))
    return (*(low + place * (high - low) for low, high in usable), reactor.set_point)


def _finer_sensor(reactor: QuantizedChemostat) -> str:
    if not reactor.growth(reactor.s_in) > 0:
        return "no number of regions would do, for nothing grows in pure feed; lower s_in"
    top = reactor.sensor.thresholds[-1]
    for regions in range(2, MAX_REGIONS + 1):
        finer = replace(reactor, sensor=Sensor.equidistant(regions, top, reactor.sensor.overlap))
        order = (0, *range(regions - 2, 0, -1))  # the lowest region and the high ones are the first to fail
        if finer.admissible(regions - 1).holds(reactor.set_point) and not any(
            _usable(finer, finer.admissible(region)).empty for region in order
        ):
            return f"{regions} regions would do, with thresholds evenly spaced up to {top:g}"
    return f"not even {MAX_REGIONS} evenly spaced regions would do; lower the top threshold or the overlap"


def _breaches(reactor: QuantizedChemostat, design: DilutionDesign) -> str:
    faults = [
        f"region {region} "
        + ("admits none" if interval.empty else f"needs {interval.low:.6g} to {interval.high:.6g}, not {dilution:g}")
        for region, (dilution, interval) in enumerate(zip(design.dilutions, design.intervals, strict=True), start=1)
        if not interval.holds(dilution)
    ]
    if not faults:
        return ""
    risk = "washout" if design.dilutions[0] >= reactor.growth(reactor.s_in) else "a rest or a slide short of the target"
    return (
        f"the dilutions break Conditions (5) to (7) and risk {risk}: {'; '.join(faults)}; "
        "leave them out to have them designed"
    )

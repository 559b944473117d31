"""The extremum seeking of Dimitrova and Krastanov: bracket the best setting, then close in by golden section.

Each probe is a setting held on the running plant until its measured methane flow is steady. The search is a
generator: it yields the next stretch of control, and is sent Q at the end of that stretch.
"""

import math
from collections.abc import Generator
from dataclasses import dataclass
from typing import ClassVar, Literal, NamedTuple, Self, TypeVar

from pydantic import Field, model_validator

from chemobench.arrays import Array
from chemobench.core import Controller, Decide, Feedback, Method, OpenLoop, Phase, Problem, Solution
from chemobench.errors import Unsupported
from chemobench.inputs import NonNegative, Positive
from chemobench.reactors.digester.equilibria import methane_peaks, safe_dilution, safe_range
from chemobench.reactors.digester.methane_gain import gain_feedback, gain_law, stall_warning
from chemobench.reactors.digester.model import NOT_A_DIGESTER, Digester

GOLDEN = (3 - math.sqrt(5)) / 2


class SeekingSettings(NamedTuple):
    """Where the search begins, and when it gives up. The user's own numbers are the method's options."""

    first_probe: float = 0.75  # its place in the interval: good settings are towards the fast, or clean, end
    removal: tuple[float, float] = (0.02, 0.9999)  # the range of least_gain / beta, the fraction of BOD that is removed
    confirmation: float = 100  # tolerances to either side of the answer at which it is confirmed
    max_rounds: int = 6  # of bracketing, the confirmations included
    max_readings: int = 400  # of one probe: a flow that still moves after so many flushes of the tank is taken as it is
    max_wait: float = 100  # time scales between two readings, when the pump has all but stopped


SETTINGS = SeekingSettings()
T = TypeVar("T")
Experiment = Generator[tuple[OpenLoop | Feedback, float], float, T]  # yields (control, duration), is sent Q


class Probe(NamedTuple):
    place: float  # in the interval, from 0 to 1
    methane: float
    score: float  # the methane, marked down where the pump is saturated, so that the search sees no plateau


@dataclass(frozen=True)
class Seeker(Controller):
    """The running search. Of the problem it uses only the pump's limits and the time scale; of the plant, only Q."""

    problem: Problem
    options: "ExtremumSeeking"
    interval: tuple[float, float]

    def begin(self) -> Decide:
        search, started = self._search(), False

        def decide(t: float, state: Array, outputs: Array) -> Phase:
            nonlocal started
            control, duration = search.send(float(outputs[0])) if started else next(search)
            started = True
            return Phase(control, t + duration)

        return decide

    def _setting(self, place: float) -> float:
        """Gains are spaced evenly in 1 / beta, as the BOD that they lead to is."""
        low, high = self.interval
        return low + place * (high - low) if self.options.over == "u" else 1 / (place / low + (1 - place) / high)

    def _control(self, place: float) -> OpenLoop | Feedback:
        setting = self._setting(place)
        return OpenLoop.constant(setting) if self.options.over == "u" else gain_feedback(self.problem, setting)

    def _search(self) -> Experiment[None]:
        """A slow change, such as a trace of acidogens taking hold, can spoil early probes; so confirm the answer."""
        low, best, high = yield from self._bracket(SETTINGS.first_probe, self.options.step)
        for _ in range(SETTINGS.max_rounds - 1):
            found = yield from self._golden_section(low, best, high)
            low, best, high = yield from self._bracket(found.place, SETTINGS.confirmation * self.options.tolerance)
            if best.place == found.place:
                break
        yield self._control(max(best, low, high, key=lambda probe: probe.methane).place), math.inf

    def _bracket(self, place: float, step: float) -> Experiment[tuple[Probe, Probe, Probe]]:
        """Walk uphill in growing steps. Return three probes in order, with the best in the middle."""
        best = yield from self._probe(place)
        behind = yield from self._beside(best, step)
        if behind.score > best.score:
            behind, best = best, behind
        else:
            step = -step
        while (ahead := (yield from self._beside(best, step))).score > best.score:
            behind, best, step = best, ahead, step * (2 - GOLDEN)
        return (behind, best, ahead) if step > 0 else (ahead, best, behind)

    def _golden_section(self, low: Probe, best: Probe, high: Probe) -> Experiment[Probe]:
        while high.place - low.place > self.options.tolerance:
            far = max(low, high, key=lambda end: abs(end.place - best.place))
            trial = yield from self._beside(best, GOLDEN * (far.place - best.place))
            left, right = sorted((best, trial))
            low, best, high = (low, left, right) if left.score > right.score else (left, right, high)
        return best

    def _beside(self, probe: Probe, step: float) -> Experiment[Probe]:
        place = min(max(probe.place + step, 0.0), 1.0)
        return probe if place == probe.place else (yield from self._probe(place))

    def _probe(self, place: float) -> Experiment[Probe]:
        """Hold a setting, and read Q after each flush of the tank until it has twice not changed."""
        (u_min, u_max), time_scale = self.problem.control_bounds[0], self.problem.time_scale
        control, setting = self._control(place), self._setting(place)
        wait, before, steady = time_scale, math.inf, 0
        for _ in range(SETTINGS.max_readings):
            methane = yield control, wait
            asked = setting if self.options.over == "u" else setting * methane
            given = min(max(asked, u_min), u_max)
            steady = steady + 1 if abs(methane - before) <= self.options.settled * methane else 0
            if steady == 2:
                break
            before, wait = methane, max(time_scale, 1 / max(given, 1 / (SETTINGS.max_wait * time_scale)))
        return Probe(place, methane, methane * min(asked / given, given / asked) if asked > 0 else 0.0)


class ExtremumSeeking(Method):
    """Find the setting of AM1 with most steady methane by experiments on the running plant."""

    name: ClassVar[str] = "extremum-seeking"
    over: Literal["beta", "u"] = Field("beta", description="search over the gain of u = beta Q, or over the dilution")
    interval: tuple[NonNegative, Positive] | None = Field(
        None, description="[low, high] of the search; by default the range of Theorem 2 for beta, or Theorem 1 for u"
    )
    step: Positive = Field(0.05, le=1, description="first step of the bracketing, as a fraction of the interval")
    tolerance: Positive = Field(1e-5, ge=1e-12, lt=1, description="final width of the bracket, as such a fraction")
    settled: Positive = Field(1e-9, description="relative change of Q between readings that counts as steady")

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.interval and self.interval[0] >= self.interval[1]:
            raise ValueError(f"key 'interval': {list(self.interval)} is empty; give [low, high] with low below high")
        return self

    def decline(self, problem: Problem) -> str | None:
        digester = problem.reactor
        if not isinstance(digester, Digester):
            return NOT_A_DIGESTER
        if digester.bod_band:
            return "it seeks the most methane and knows of no band; use it on am1-average or am1-methane"
        (u_min, u_max), least = problem.control_bounds[0], digester.coefficients.least_gain
        if self.interval and self.over == "u" and not (u_min <= self.interval[0] and self.interval[1] <= u_max):
            return f"the interval leaves the bounds [{u_min:g}, {u_max:g}] of u; choose one within them"
        if self.interval and self.over == "beta" and self.interval[0] <= least:
            return f'gains up to {least:.6g} starve the plant; start the interval above that, or set over = "u"'
        return None

    def prepare(self, problem: Problem) -> None:
        gain_law(problem.system)

    def solve(self, problem: Problem) -> Solution:
        digester = problem.reactor
        assert isinstance(digester, Digester)
        interval = self.interval or self._interval(problem, digester)
        return Solution(Seeker(problem, self, interval), message=self._warning(problem, digester, interval[1]))

    def _warning(self, problem: Problem, digester: Digester, highest: float) -> str:
        """Tell the user what the model shows about the search. The search itself learns nothing of it."""
        if self.over == "beta" and (stall := stall_warning(problem)):
            return stall
        peaks = methane_peaks(digester)
        if self.over == "u" and highest >= (safe := safe_dilution(digester)):
            return f"a probe above u = {safe:.4g} may end in washout; end the interval below that"
        if self.over == "u" and any(highest < min(peak.u, problem.control_bounds[0][1]) for peak in peaks):
            return f'the best dilution is above {highest:.4g}, where the search ends; over = "beta" reaches it safely'
        if len(peaks) > 1:
            return "the steady methane flow has several peaks, and the search may keep a lower one; set `interval`"
        return ""

    def _interval(self, problem: Problem, digester: Digester) -> tuple[float, float]:
        if self.over == "beta":
            least = digester.coefficients.least_gain
            return least / SETTINGS.removal[1], least / SETTINGS.removal[0]
        low, high = safe_range(digester, *problem.control_bounds[0])
        if low == high:
            raise Unsupported(f'every dilution from u_min = {low:g} up risks washout; lower it, or set over = "beta"')
        return low, high

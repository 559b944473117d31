"""Any optimal control problem, written as formulas."""

import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from functools import lru_cache
from graphlib import CycleError, TopologicalSorter
from typing import Annotated, ClassVar, Literal, NamedTuple, Self

import casadi as ca
import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from chemobench.arrays import Array
from chemobench.core import Equations, Fixed, Free, OpenLoop, Problem, ProblemSpec, System
from chemobench.errors import InputError, SolveError, located
from chemobench.growth.formula import NAME, names_in, parse_formula
from chemobench.inputs import Inputs, Number, Positive


class ProbeSettings(NamedTuple):
    """The simulations under constant controls that show how large each state gets."""

    # Of the controls' ranges. Odd on purpose: at the ends and the middle a rate often vanishes but for rounding.
    fractions: tuple[float, ...] = (0.02, 0.11, 0.47, 0.97)
    tolerance: float = 1e-5  # a scale needs one digit
    max_work: int = 2_000_000  # steps times operations in the formulas, for one probe: about a second


PROBE = ProbeSettings()


def _table(example: str) -> BeforeValidator:
    """Require a table, and show one in the message."""

    def check(value: object) -> object:
        if not isinstance(value, Mapping | Inputs):
            raise ValueError(f"must be a table such as {example}")
        return value

    return BeforeValidator(check)


def _as_interval(value: object) -> object:
    if isinstance(value, Mapping | Interval):
        return value
    if isinstance(value, bool) or not isinstance(value, int | float) or not math.isfinite(value):
        raise ValueError(f"must be a finite number or a range such as {{ min = 1, max = 2 }}, not {value!r}")
    return {"min": value, "max": value}


class Interval(Inputs):
    """An interval. An end that is left out is infinite."""

    min: Number | None = Field(None, description="the least value allowed")
    max: Number | None = Field(None, description="the greatest value allowed")

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.pair[0] > self.pair[1]:
            raise ValueError(f"min = {self.min:g} is above max = {self.max:g}; swap them")
        return self

    @property
    def pair(self) -> tuple[float, float]:
        return -math.inf if self.min is None else self.min, math.inf if self.max is None else self.max


Formula = Annotated[str, BeforeValidator(lambda value: repr(value) if type(value) in (int, float) else value)]
NumberOrInterval = Annotated[Interval, BeforeValidator(_as_interval)]


class State(Interval):
    """One state: where it starts, how it moves, and the bounds that it must keep at all times."""

    start: Number = Field(description="the value at time zero")
    rate: Formula = Field(description="the formula of its time derivative")
    end: NumberOrInterval = Field(
        default_factory=lambda: Interval(min=None, max=None), description="the value or range that it must end at"
    )
    scale: Positive | None = Field(None, description="its typical size; found by simulation if left out")

    @model_validator(mode="after")
    def _within_bounds(self) -> Self:
        low, high = self.pair
        for key, (lower, upper) in {"start": (self.start, self.start), "end": self.end.pair}.items():
            if upper < low or lower > high:
                raise ValueError(f"'{key}' is outside the bounds [{low:g}, {high:g}]; move it, or widen min and max")
        return self


class Objective(Inputs):
    """The integral of `running`, plus `terminal` at the end."""

    running: Formula = Field("0", description="the formula that is integrated over time")
    terminal: Formula = Field("0", description="the formula that is read at the final time")

    @model_validator(mode="after")
    def _not_empty(self) -> Self:
        if not self.model_fields_set:
            raise ValueError("give a formula for 'running', 'terminal' or both, as in { terminal = \"x\" }")
        return self


StateKeys = Annotated[State, _table('{ start = 1, rate = "-u*x" }')]
ControlKeys = Annotated[Interval, _table("{ min = 0, max = 1 }, or {} for no bounds")]
ObjectiveKeys = Annotated[Objective, _table('{ terminal = "x" } or { running = "u^2" }')]


class Custom(ProblemSpec):
    """Any problem, written as formulas: several controls, end values, state bounds, a fixed or free final time."""

    name: ClassVar[str] = "custom"

    states: dict[str, StateKeys] = Field(
        description="for each state: start and rate, and optionally end, min, max and scale"
    )
    controls: dict[str, ControlKeys] = Field(description="for each control: min and max, where it has them")
    horizon: NumberOrInterval = Field(description="the final time, or { min, max } if it is free")
    maximize: ObjectiveKeys | None = Field(None, description="formulas for running, terminal or both")
    minimize: ObjectiveKeys | None = Field(None, description="the same, in place of maximize")
    define: dict[str, Formula] = Field(default_factory=dict, description="named formulas that the others may use")
    parameters: dict[str, Number] = Field(default_factory=dict, description="named numbers that the formulas may use")

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (self.maximize is None) == (self.minimize is None):
            raise ValueError("give exactly one of the keys 'maximize' and 'minimize', as in { terminal = \"x\" }")
        if not 0 < self.horizon.pair[1] < math.inf or (self.horizon.min or 0) < 0:
            raise ValueError("key 'horizon': must be a positive number, or a range with 0 <= min and a positive max")
        for key, example in ("states", 'x = { start = 1, rate = "-u*x" }'), ("controls", "u = { min = 0, max = 1 }"):
            if not getattr(self, key):
                raise ValueError(f"key '{key}': give at least one, as in {key}.{example}")
        self._check_names()
        problem = self._problem()
        self._check_start(problem)
        self._check_controls_act(problem.system)
        return self

    def _check_names(self) -> None:
        taken = {"t": "the time"}
        for key in ("states", "controls", "parameters", "define"):
            for name in getattr(self, key):
                if not NAME.fullmatch(name):
                    remedy = "use letters, digits and '_', a letter first"
                    raise ValueError(f"key '{key}': {name!r} is not a name; {remedy}")
                if name in taken:
                    raise ValueError(f"key '{key}.{name}': '{name}' is already {taken[name]}; rename one of them")
                taken[name] = f"in '{key}'"

    def _check_start(self, problem: Problem) -> None:
        """Refuse a formula that is undefined at the start for every control that is tried."""
        system, controls = problem.system, np.array([_probe(problem, fraction) for fraction in PROBE.fractions]).T
        arguments = (0.0, problem.start, controls, problem.parameters)
        values = ca.vertcat(system.rates(*arguments), system.running(*arguments)).full()
        keys = [*(f"states.{name}.rate" for name in self.states), f"{problem.sense}.running"]
        for key, probed in zip(keys, values, strict=True):
            if not np.isfinite(probed).any():
                raise ValueError(f"key '{key}': it is undefined or infinite at the start; check it and the starts")

    def _check_controls_act(self, system: System) -> None:
        t, x, u, p = system.symbols()
        formulas = ca.vertcat(system.rates(t, x, u, p), system.running(t, x, u, p))
        for name, control in zip(self.controls, ca.vertsplit(u), strict=True):
            if not ca.depends_on(formulas, control):
                raise ValueError(f"key 'controls.{name}': no formula depends on it; use it in a rate, or remove it")

    def build(self) -> Problem:
        problem = self._problem()
        runs = [run for fraction in PROBE.fractions if len(run := _simulate(problem, fraction))]
        scales = [_scale(state, [run[:, i] for run in runs]) for i, state in enumerate(self.states.values())]
        # The time in which the busiest state covers its own size, kept within what a mesh can use.
        travel = [float((np.abs(np.diff(run, axis=0)).sum(axis=0) / scales).max()) for run in runs]
        time_scale = problem.time_scale / min(max(min(travel, default=1.0), 1.0), 100.0)
        return replace(self._problem(tuple(scales)), time_scale=time_scale)

    def _problem(self, scales: tuple[float, ...] = ()) -> Problem:
        objective, states = self.maximize or self.minimize, list(self.states.values())
        assert objective is not None
        scales = scales or tuple(abs(state.start) or 1.0 for state in states)
        ends = [(i, side, value) for i, state in enumerate(states) for side, value in _conditions(state.end).items()]
        formulas = _Formulas(
            rates=tuple((name, state.rate) for name, state in self.states.items()),
            controls=tuple(self.controls),
            parameters=tuple(self.parameters),
            define=tuple(self.define.items()),
            sense="maximize" if self.maximize else "minimize",
            running=objective.running,
            terminal=objective.terminal,
            ends=tuple((i, side) for i, side, _ in ends),
        )
        earliest, latest = self.horizon.min or 0.0, self.horizon.pair[1]
        return Problem(
            system=_system(formulas),
            parameters=(*self.parameters.values(), *(each for i, _, value in ends for each in (value, scales[i]))),
            start=tuple(state.start for state in states),
            control_bounds=tuple(control.pair for control in self.controls.values()),
            horizon=Fixed(latest) if earliest == latest else Free(earliest, latest),
            sense=formulas.sense,
            state_scales=scales,
            time_scale=(earliest + latest) / 2,
            state_bounds=tuple(state.pair for state in states),
        )


class _Formulas(NamedTuple):
    """A problem without its numbers. The parameters are the named ones, then a value and a scale for each end."""

    rates: tuple[tuple[str, str], ...]
    controls: tuple[str, ...]
    parameters: tuple[str, ...]
    define: tuple[tuple[str, str], ...]
    sense: Literal["maximize", "minimize"]
    running: str
    terminal: str
    ends: tuple[tuple[int, int], ...]  # the state and the side of each terminal condition


def _conditions(end: Interval) -> dict[int, float]:
    """Return the value of each terminal condition: at least (-1), exactly (0) or at most (1) that."""
    if end.min is not None and end.min == end.max:
        return {0: end.min}
    return {side: value for side, value in ((-1, end.min), (1, end.max)) if value is not None}


@lru_cache(maxsize=256)
def _system(formulas: _Formulas) -> System:
    states, named = [name for name, _ in formulas.rates], len(formulas.parameters)

    def equations(t: ca.SX, x: ca.SX, u: ca.SX, p: ca.SX) -> Equations:
        names = ("t", *states, *formulas.controls, *formulas.parameters)
        symbols = dict(zip(names, ca.vertsplit(ca.vertcat(t, x, u, p)), strict=False))
        _define(dict(formulas.define), symbols)
        terminal = _parse(f"{formulas.sense}.terminal", formulas.terminal, symbols)
        if ca.depends_on(terminal, u):
            raise InputError(f"key '{formulas.sense}.terminal': it cannot use a control; move that term to 'running'")
        misses = [(side, (x[i] - p[named + 2 * k]) / p[named + 2 * k + 1]) for k, (i, side) in enumerate(formulas.ends)]
        return Equations(
            rates=[_parse(f"states.{name}.rate", rate, symbols) for name, rate in formulas.rates],
            running=_parse(f"{formulas.sense}.running", formulas.running, symbols),
            terminal=terminal,
            end_equal=[miss for side, miss in misses if not side],
            end_below=[side * miss for side, miss in misses if side],
        )

    return System.build(states, formulas.controls, named + 2 * len(formulas.ends), equations)


def _define(definitions: dict[str, str], symbols: dict[str, ca.SX | float]) -> None:
    """Add the named formulas to the symbols, each after those that it uses."""
    uses = {name: sorted(filter(definitions.__contains__, names_in(text))) for name, text in definitions.items()}
    try:
        order = list(TopologicalSorter(uses).static_order())
    except CycleError as error:
        circle = error.args[1]
        raise InputError(f"key 'define.{circle[0]}': {' uses '.join(circle[::-1])}; break the circle") from None
    symbols |= dict.fromkeys(definitions, math.nan)  # so that a misspelling of a later name gets its "did you mean"
    for name in order:
        symbols[name] = _parse(f"define.{name}", definitions[name], symbols)


def _parse(key: str, text: str, symbols: Mapping[str, ca.SX | float]) -> ca.SX:
    with located(f"key '{key}'"):
        return parse_formula(text, symbols)


def _probe(problem: Problem, fraction: float) -> Array:
    low, high = np.array(problem.control_bounds).T
    reach = problem.control_scales
    return np.asarray(np.minimum(np.where(low > -np.inf, low, np.minimum(high - reach, 0)) + fraction * reach, high))


def _simulate(problem: Problem, fraction: float) -> Array:
    """Return the states under a constant control, for as long as the model holds and `PROBE.max_work` lasts."""
    from chemobench.simulation.simulator import Simulation

    operations = problem.system.rates.n_instructions() + problem.system.running.n_instructions()
    plant = Simulation(problem, tolerance=PROBE.tolerance, max_steps=1 + PROBE.max_work // operations)
    with suppress(SolveError):
        plant.run(OpenLoop.constant(_probe(problem, fraction)), problem.time_scale)
    states = plant.trajectory().states
    return states[np.isfinite(states).all(axis=1)]


def _scale(state: State, runs: list[Array]) -> float:
    """Return a state's typical size. It errs on the small side, since violations are measured in it."""
    if state.scale:
        return state.scale
    stated = max(abs(value or 0.0) for value in (state.start, state.end.min, state.end.max))
    if stated and _conditions(state.end):
        return stated
    peaks = sorted(peak for run in runs if (peak := float(np.abs(np.clip(run, *state.pair)).max())))
    return peaks[(len(peaks) - 1) // 2] if peaks else abs(state.start) or 1.0

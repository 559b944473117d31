"""State a problem as the checker's `Model`. A proof trusts this, for the checker sees nothing else of the problem.

The two reactors are first stated in coordinates in which a box holds their paths closely.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import casadi as ca
import numpy as np

from chemobench.arrays import Array
from chemobench.checker.certificate import Model, Pairs
from chemobench.checker.well_formed import MAX_CONTROLS, MAX_STATES
from chemobench.core import Equations, Problem, System
from chemobench.core.system import column
from chemobench.ocp.domain import start_ranges
from chemobench.ocp.infinite_horizon import is_infinite
from chemobench.ocp.terminal_conditions import final_times
from chemobench.reactors.chemostat.model import Chemostat, biogas_system
from chemobench.reactors.fed_batch.model import FedBatchModel, FedBatchReactor, fed_batch_system

from .steps import steps_of

FREE = (-math.inf, math.inf)
MARGIN = 1e-3  # relative: by this a box is wider than the paths need, so that it has room for a cell
LARGEST_Z = 10.0  # beyond it the start is so near s_in that z is a poor coordinate


@dataclass(frozen=True)
class Statement:
    """A model, and what helps to find its certificate.

    `coordinates` turns the problem's states (states, samples) into the model's. `box` has (low, high) of each of these
    where every path is thought to stay, or is empty if that is not known. The checker takes neither on trust.
    """

    model: Model
    coordinates: Callable[[Array], Array]
    box: Pairs = ()


def no_proof_reason(problem: Problem) -> str | None:
    """Say why no bound can be proved for this kind of problem, or return None."""
    if is_infinite(problem):
        return "a bound is proved only for a finite horizon, and this one is infinite"
    if problem.events or problem.inputs:
        return "a bound is not proved for a problem with events or measured inputs"
    if len(problem.start) > MAX_STATES and not _is_fed_batch(problem):
        extra = len(set(problem.system.auxiliary) & set(problem.system.states))
        counted = " (a constant to optimise and a periodic start count as one each)" * bool(extra)
        return f"a bound is proved only for one or two states, and this problem has {len(problem.start)}{counted}"
    for name, (low, high) in zip(problem.system.controls, problem.control_bounds, strict=True):
        if not math.isfinite(high - low):
            return f"a bound is proved only for bounded controls; give '{name}' a `min` and a `max`"
    if len(problem.control_bounds) > MAX_CONTROLS:
        return f"a bound is proved only for up to {MAX_CONTROLS} controls"
    return None


def statements(problem: Problem) -> Iterator[Statement]:
    """Yield statements of a problem, the most promising first."""
    reactor = problem.reactor
    if isinstance(reactor, FedBatchReactor) and _is_fed_batch(problem):
        yield _fed_batch(problem, reactor)
    elif isinstance(reactor, Chemostat) and _is_plain(problem, reactor, biogas_system(reactor.growth.kinetics)):
        x0, s0 = problem.start
        if x0 > 0 and s0 >= 0:
            yield (_biogas if x0 < LARGEST_Z * (reactor.s_in - s0) else _biogas_by_mass)(problem, reactor)
    if len(problem.start) <= MAX_STATES:
        yield _as_given(problem)


def _is_plain(problem: Problem, reactor: Chemostat | FedBatchReactor, system: System) -> bool:
    """Whether a problem is its reactor's own, and not a user's variation of it."""
    unchanged = problem.system == system and problem.parameters == reactor.parameters
    return unchanged and not (problem.features or problem.choices or problem.state_constrained)


def _is_fed_batch(problem: Problem) -> bool:
    """Whether it is a plain one, with a tank that has biomass and cannot be drained."""
    reactor, states = problem.reactor, ("s", "V", "x")[: len(problem.start)]
    if not isinstance(reactor, FedBatchReactor) or len(states) < 2:
        return False
    if not _is_plain(problem, reactor, fed_batch_system(reactor.growth.kinetics, states)):
        return False
    s0, v0, *rest = problem.start
    return problem.control_bounds[0][0] >= 0 and v0 > 0 and (rest[0] if rest else reactor.biomass(s0, v0)) > 0


class _Symbols(NamedTuple):
    """`p` has the problem's parameters, and `start` the least and the greatest start of each of its states."""

    t: ca.SX
    x: ca.SX
    u: ca.SX
    p: ca.SX
    start: ca.SX

    @classmethod
    def of(cls, problem: Problem) -> "_Symbols":
        (t, _, u, p), n = problem.system.symbols(), len(problem.start)
        return cls(t, ca.SX.sym("x", min(n, MAX_STATES)), u, p, ca.SX.sym("start", 2, n))


def _model(
    problem: Problem,
    symbols: _Symbols,
    names: Sequence[str],
    equations: Equations,
    start: ca.SX,
    bounds: Pairs,
    zero_at_start: Sequence[ca.SX] = (),
) -> Model:
    """An equality becomes two inequalities, and a final time in the objective becomes a running cost."""
    running, terminal = (ca.SX(each) for each in (equations.running, equations.terminal))
    if running.is_zero() and ca.is_equal(terminal, symbols.t):
        running, terminal = ca.SX(1), ca.SX(0)
    steps, (rates, (running, terminal), constraints, target, ends, at_start) = steps_of(
        ca.vertcat(symbols.t, symbols.x, symbols.u),
        ca.veccat(symbols.p, symbols.start),
        [*problem.parameters, *start_ranges(problem).T.ravel()],
        [
            column(equations.rates),
            column([running, terminal]) * problem.sign,
            column(list(equations.constraints.values())),
            column([*equations.end_equal, *(-each for each in equations.end_equal), *equations.end_below]),
            ca.vec(start),
            column([*zero_at_start, *(-each for each in zero_at_start)]),
        ],
    )
    starts, every = tuple(zip(ends[::2], ends[1::2], strict=True)), ("t", *names, *problem.system.controls)
    ranges, (earliest, latest) = (_floats(bounds), _floats(problem.control_bounds)), map(float, final_times(problem))
    formulas = steps, rates, running, terminal, constraints, target
    return Model(every, *formulas, starts, *ranges, earliest, latest, at_start)


def _floats(pairs: Pairs) -> Pairs:
    return tuple((float(low), float(high)) for low, high in pairs)


def _as_given(problem: Problem) -> Statement:
    """Constraints at inner times are left out. That admits more paths, so the bound still holds."""
    system, symbols = problem.system, _Symbols.of(problem)
    t, x, u, p, start = symbols
    target, limits = system.target(t, x, p), dict[str, ca.SX]()
    for k, each in enumerate(each for each in problem.constraints if each.time is None):
        formula = system.constraints(t, x, u, p)[system.constraint_names.index(each.name)]
        limits |= {f"{k} high": formula - each.high} if each.high < math.inf else {}
        limits |= {f"{k} low": each.low - formula} if each.low > -math.inf else {}
    rows = [target[k] for k in range(system.n_target)]
    equations = Equations(
        ca.vertsplit(system.rates(t, x, u, p)),
        system.running(t, x, u, p),
        system.terminal(t, x, p),
        rows[: system.n_equal],
        rows[system.n_equal :],
        constraints=limits,
    )
    bounds = problem.state_bounds or (FREE,) * len(problem.start)
    shared = [x[i] - x[each.states[0]] for each in problem.choices for i in each.states[1:]]  # as a periodic start is
    return Statement(_model(problem, symbols, system.states, equations, start, bounds, shared), lambda states: states)


def _biogas(problem: Problem, reactor: Chemostat) -> Statement:
    """In z = x / (s_in - s), which moves towards 1 whatever the control (Haddon, Ramirez and Rapaport)."""
    symbols, (x0, s0) = _Symbols.of(problem), problem.start
    (s, logarithm), s_in, first = ca.vertsplit(symbols.x), symbols.p[0], math.log(x0) - math.log(reactor.s_in - s0)
    mu = reactor.growth.kinetics(s, (s_in - s) * (z := ca.exp(logarithm)), symbols.p[1:, 0])
    equations = Equations([(symbols.u - mu * z) * (s_in - s), mu * (1 - z)], running=mu * z * (s_in - s))
    start = ca.horzcat(symbols.start[:, 1], ca.log(symbols.start[:, 0] / (s_in - symbols.start[:, 1])))
    return Statement(
        _model(problem, symbols, ("s", "log(z)"), equations, start, (FREE, FREE)),
        lambda states: np.array([states[1], np.log(states[0] / (reactor.s_in - states[1]))]),
        ((0.0, reactor.s_in), (min(first, 0) - MARGIN, max(first, 0) + MARGIN)),
    )


def _biogas_by_mass(problem: Problem, reactor: Chemostat) -> Statement:
    """In the total mass m = x + s, which moves towards s_in whatever the control, and the fraction of it that is x."""
    symbols, first = _Symbols.of(problem), sum(problem.start)
    (fraction, mass), s_in = ca.vertsplit(symbols.x), symbols.p[0]
    mu = reactor.growth.kinetics((1 - fraction) * mass, fraction * mass, symbols.p[1:, 0])
    rates = [fraction * (mu - symbols.u * s_in / mass), symbols.u * (s_in - mass)]
    start = ca.horzcat(symbols.start[:, 0] / ca.sum2(symbols.start), ca.sum2(symbols.start))
    return Statement(
        _model(problem, symbols, ("x/(x + s)", "x + s"), Equations(rates, mu * fraction * mass), start, (FREE, FREE)),
        lambda states: np.array([states[0] / states.sum(axis=0), states.sum(axis=0)]),
        ((0.0, 1.0), (reactor.s_in * (1 - MARGIN), first * (1 + MARGIN))),
    )


def _fed_batch(problem: Problem, reactor: FedBatchReactor) -> Statement:
    """The mass M0 is conserved, so two states are enough. V never falls and ends at v_max, so it never exceeds that.

    If M0 is negative, part of the box of (s, V) has negative biomass, and the time changes sharply near that part.
    The second state is then the logarithm of the total biomass, b = x V.
    """
    symbols, (s0, v0, *rest) = _Symbols.of(problem), problem.start
    s_in, s_ref, v_max, m0, biomass_yield = ca.vertsplit(symbols.p[:5])
    (s, second), (first_s, first_v), flow = ca.vertsplit(symbols.x), ca.horzsplit(symbols.start[:, :2]), symbols.u
    first_b = symbols.start[0, 2] * first_v if rest else biomass_yield * (m0 + first_v * (s_in - first_s))
    if rest:
        m0 = (first_b / biomass_yield - first_v * (s_in - first_s))[0]
    mass = v0 * (rest[0] / reactor.biomass_yield + s0 - reactor.s_in) if rest else reactor.m0
    if mass >= 0:
        model = FedBatchModel(reactor.growth.kinetics, symbols.x, ca.vertcat(symbols.p[:3], m0, symbols.p[4:]))
        equations = Equations(model.rates(flow), 1, 0, [model.overfill], [model.excess_substrate])
        bounds, start = (FREE, (-math.inf, reactor.v_max)), ca.horzcat(first_s, first_v)
        box = (0.0, reactor.s_in), (v0 * (1 - MARGIN), reactor.v_max)
        return Statement(_model(problem, symbols, ("s", "V"), equations, start, bounds), lambda states: states[:2], box)
    b = ca.exp(second)
    consumed = b / biomass_yield - m0  # V (s_in - s)
    mu = reactor.growth.kinetics(s, b * (s_in - s) / consumed, symbols.p[5:, 0])
    overfill = consumed / v_max - (s_in - s)
    rates = [(s_in - s) / consumed * (flow * (s_in - s) - mu * b / biomass_yield), mu]
    equations = Equations(rates, 1, 0, [overfill], [s - s_ref], constraints={"full": overfill})

    def coordinates(states: Array) -> Array:
        return np.array([states[0], np.log(states[1] * (states[2] if rest else reactor.biomass(*states)))])

    most = math.log(reactor.biomass_yield * (mass + reactor.v_max * reactor.s_in * (1 + 2 * MARGIN)))  # overfull
    start, bounds = ca.horzcat(first_s, ca.log(first_b)), (FREE, FREE)
    box = (0.0, reactor.s_in), (float(coordinates(np.array(problem.start))[1]) - MARGIN, most)
    return Statement(_model(problem, symbols, ("s", "log(x V)"), equations, start, bounds), coordinates, box)

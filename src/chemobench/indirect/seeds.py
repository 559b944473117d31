"""Start an indirect method from direct solves, ever more thorough, until it is as good as the best of them."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Generic, NamedTuple, Protocol, TypeVar

import numpy as np

from chemobench.arrays import Array
from chemobench.core import Problem
from chemobench.direct.casadi_programme import CasadiProgramme
from chemobench.direct.finite import Effort, solve_finite
from chemobench.direct.path import Path
from chemobench.direct.search import default_effort
from chemobench.direct.warm_up import warm_up
from chemobench.errors import SolveError, Unsupported

from . import quick
from .extremal import Extremal, Sketch
from .hamiltonian import hamiltonian_of
from .truncation import discount_of

FINENESS, FINE_ENOUGH = (1, 4, 16, 64, 256), 16  # of the sweeps' meshes; the finest are for stiff models only
RIVAL = 2e-2  # a sweep's optimum within this share of the best may be the better one on a finer mesh
FLATTERY = 1e-3  # the share by which the sweeps' mesh may overrate its own control
SEED_TOLERANCE = 1e-6  # collocation has only to show the arcs and tell the optima apart
SEED_REFINEMENTS = 12
ON_BOUND = 1e-6  # of a state's scale: a seed this near a state bound rests on it
PAST_BOUND = 1e-7  # of a state's scale: a tenth of what the referee allows


class Found(Protocol):
    @property
    def merit(self) -> float:
        """The objective, with the sign that makes more better."""

    @property
    def loss(self) -> float:
        """The share of the objective by which the method knows that it falls short of its extremal's limit."""

    @property
    def path(self) -> Extremal: ...


F = TypeVar("F", bound=Found)


@dataclass(frozen=True)
class Best(Generic[F]):
    found: F
    shortfall: float  # from the best direct solution, as a share of its size; zero if that is not clearly better

    @property
    def warning(self) -> str:
        if not self.shortfall:
            return ""
        return f"this extremal is a local optimum: a direct solve does better by {self.shortfall:.1e} of the objective"


class _Round(NamedTuple):
    seeds: list[Path]  # the best first
    doubt: float  # the share by which their objectives may be overrated
    conclusive: bool  # whether an extremal that matches the best of them ends the search


def prepare(problem: Problem) -> None:
    warm_up(problem)
    if quick.suits(problem):
        quick.tapes(problem.system)


def sketch_of(seed: Path) -> Sketch:
    curved = list(hamiltonian_of(seed.problem.system).curved)
    nodes = np.concatenate([seed.states, seed.costates, seed.controls[..., curved]], axis=-1)
    y = nodes.reshape(seed.times.size, -1)[np.arange(-1, seed.times.size).clip(0)]
    y[0, : len(seed.problem.start)] = seed.problem.start
    return Sketch(np.append(0.0, seed.times), y)


def best_from_seeds(problem: Problem, polish: Callable[[Path], F]) -> Best[F]:
    """Return the best extremal that `polish` finds."""
    best: F | None = None
    failure: Exception = SolveError("the model is NaN or unbounded for every control tried; check its formulas")
    shortfall = 0.0
    for seeds, doubt, conclusive in _rounds(problem):
        for seed in seeds:
            try:
                found = polish(seed)
                _check_state_bounds(problem, found.path.states, PAST_BOUND)
            except (SolveError, Unsupported) as error:
                failure = error
            else:
                best = found if best is None or found.merit > best.merit else best
        if best is not None and seeds:
            shortfall = (seeds[0].merit - best.merit) / (seeds[0].size or 1.0)
            if shortfall <= doubt + 2 * best.loss:
                shortfall = 0.0
                if conclusive:
                    break
        elif doubt < FLATTERY:  # these seeds have their true arcs and obey the state bounds
            _check_state_bounds(problem, _after_leaving(problem, seeds[0]), -ON_BOUND)
            if isinstance(failure, Unsupported):
                break
    if best is None:
        raise failure
    return Best(best, shortfall)


def _rounds(problem: Problem) -> Iterator[_Round]:
    discounted = bool(discount_of(problem))  # which collocation would not see
    for fineness in FINENESS if quick.suits(problem) else ():
        seeds, agreed, stiff = quick.quick_optima(problem, fineness)
        rivals = [seed for seed in seeds if seed.merit >= seeds[0].merit - RIVAL * seeds[0].size]
        yield _Round(rivals, FLATTERY, agreed or (discounted and fineness > 1))
        if fineness >= FINE_ENOUGH and not stiff:
            break
    if not discounted:
        intervals = default_effort(problem)[0]
        for k in range(2):
            effort = Effort(CasadiProgramme, intervals * 3**k, None, k, SEED_TOLERANCE / 100**k, SEED_REFINEMENTS << k)
            yield _Round([solve_finite(problem, effort).path], 10 * SEED_TOLERANCE, True)


def _after_leaving(problem: Problem, seed: Path) -> Array:
    """Return a seed's states without its first and last interval, where it may well start or end on a bound."""
    return seed.states[1:-1].reshape(-1, len(problem.start))


def _check_state_bounds(problem: Problem, states: Array, allowed: float) -> None:
    if problem.state_constrained and len(states):
        low, high = np.array(problem.state_bounds).T
        excess = np.maximum(low - states, states - high).max(axis=0) / problem.state_scales
        if excess.max() > allowed:
            raise Unsupported(
                f"the bound on the state {problem.system.states[excess.argmax()]} is active, and the indirect methods "
                "have no boundary arcs; use casadi-collocation"
            )

"""The one multi-start: solve from many guesses, and keep the distinct local optima."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Generic, NamedTuple, Protocol, TypeVar


class LocalOptimum(Protocol):
    @property
    def merit(self) -> float:
        """The objective, with the sign that makes more better."""


G = TypeVar("G")
T = TypeVar("T", bound=LocalOptimum)


@dataclass
class Counts:
    """The work of one solve so far, for `Solution.iterations` and `Solution.starts`."""

    iterations: int = 0
    starts: int = 0


class Optima(NamedTuple, Generic[T]):
    distinct: list[T]  # the best first
    starts: int
    failures: int
    hits: int  # the starts that have reached the best


def multi_start(
    guesses: Iterable[G],
    solve: Callable[[G], T | None],
    same: Callable[[T, T], bool],
    enough: Callable[[Optima[T]], bool] = lambda optima: False,
) -> Optima[T]:
    """Solve from each guess in turn, until the optima so far are `enough`. A start that fails gives None."""
    groups: list[list[T]] = []  # of the starts that have reached one optimum; each has its best first
    optima: Optima[T] = Optima([], 0, 0, 0)
    for starts, guess in enumerate(guesses, start=1):
        if (optimum := solve(guess)) is not None:
            group = next((group for group in groups if same(optimum, group[0])), [])
            groups = [*(other for other in groups if other is not group), sorted([*group, optimum], key=_cost)]
            groups.sort(key=lambda group: _cost(group[0]))
        failures, hits = starts - sum(map(len, groups)), len(groups[0]) if groups else 0
        if enough(optima := Optima([group[0] for group in groups], starts, failures, hits)):
            break
    return optima


def _cost(optimum: LocalOptimum) -> float:
    return -optimum.merit

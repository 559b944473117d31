"""A discounted problem over all time, as one that ends once the state rests or the future is forgotten."""

from dataclasses import dataclass

from chemobench.core import Fixed, Problem


@dataclass(frozen=True)
class Truncated(Fixed):
    """A fixed horizon over which the running objective is discounted."""

    rate: float


def discount_of(problem: Problem) -> float:
    return problem.horizon.rate if isinstance(problem.horizon, Truncated) else 0.0

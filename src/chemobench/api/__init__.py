"""The Python interface. `chemobench` itself exports these names."""

from .calls import check_method, compare, method, problem, run, solve
from .result import Result

__all__ = ["Result", "check_method", "compare", "method", "problem", "run", "solve"]

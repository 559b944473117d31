"""The Python interface. `chemobench` itself exports these names."""

from .calls import compare, method, problem, solve
from .result import Result

__all__ = ["Result", "compare", "method", "problem", "solve"]

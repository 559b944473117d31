"""Semi-Lagrangian dynamic programming for problems with two states."""

from .method import HjbGrid
from .value import ValueFunction

__all__ = ["HjbGrid", "ValueFunction"]

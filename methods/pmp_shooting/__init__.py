"""Solve the maximum principle by multiple shooting, with the arcs found automatically."""

from .method import PmpShooting
from .structure_search import Checked

__all__ = ["Checked", "PmpShooting"]

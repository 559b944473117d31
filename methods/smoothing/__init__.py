"""Spinelli's regularisation, followed to a small epsilon."""

from .continuation import Smoothed
from .method import Smoothing

__all__ = ["Smoothed", "Smoothing"]

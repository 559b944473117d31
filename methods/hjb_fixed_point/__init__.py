"""The feedback of Haddon and Hermosilla, *An algorithm for maximizing the biogas production in a chemostat*."""

from .method import FixedPoint, HjbFixedPoint

__all__ = ["FixedPoint", "HjbFixedPoint"]

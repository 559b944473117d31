"""Formulas and growth laws."""

from .catalogue import LAWS, Growth, as_growth, named_law
from .checks import check_law
from .formula import parse_formula
from .law import GrowthLaw, Kinetics

__all__ = ["LAWS", "Growth", "GrowthLaw", "Kinetics", "as_growth", "check_law", "named_law", "parse_formula"]

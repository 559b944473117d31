"""A refereed benchmark suite for the optimal control of bioreactors."""

"""Measure the CPU time of a method fairly."""

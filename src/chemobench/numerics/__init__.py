"""Numerics that the methods and the referee share."""

"""Reactor models: the equations of each, and what follows from them alone."""

"""Locate the first zero crossing of some event functions within a step."""

import numpy as np

from chemobench.arrays import Array
from chemobench.compile.kernels import kernel, leaf_kernel
from chemobench.compile.tape import Tape, evaluate, output
from chemobench.roots import MAX_ITERATIONS, Bracket, narrowed, next_point

from .dop853 import Step, evaluate_within
from .settings import STEP
from .tableau import LOBATTO

NO_EVENT = -1


@kernel
def start_levels(functions: Tape, signs: Array, t: float, y: Array) -> Array:
    """Return the value below which each signed function fires."""
    levels = np.empty(len(signs))
    if len(signs):
        evaluate(functions, t, y)
    for i in range(len(signs)):
        margin = signs[i] * output(functions, i)
        levels[i] = 0.0 if margin > STEP.on_surface else min(margin, 0.0) - STEP.hysteresis
    return levels


@leaf_kernel
def first_event(functions: Tape, signs: Array, levels: Array, step: Step) -> tuple[int, float]:
    """Return the index of the first function to cross its level, and the fraction of the step at which it does."""
    for node in range(1, len(LOBATTO)):
        event, fraction = NO_EVENT, LOBATTO[node]
        evaluate_within(functions, step, fraction)
        for i in range(len(signs)):
            # After a root the tape holds the values there, so a later function wins only if it has crossed by then.
            if signs[i] * output(functions, i) < levels[i]:
                event, fraction = i, _crossing(functions, i, signs[i], levels[i], step, LOBATTO[node - 1], fraction)
        if event != NO_EVENT:
            return event, fraction
    return NO_EVENT, 1.0


@leaf_kernel
def _crossing(functions: Tape, i: int, sign: float, level: float, step: Step, before: float, after: float) -> float:
    """The tape holds the values at `after`, and is left at the crossing."""
    at_after = sign * output(functions, i) - level
    evaluate_within(functions, step, before)
    bracket = Bracket(after, at_after, before, sign * output(functions, i) - level)
    if not bracket.at_new > 0:
        return before
    for _ in range(MAX_ITERATIONS):
        fraction = next_point(bracket)
        evaluate_within(functions, step, fraction)
        if fraction in (bracket.old, bracket.new):
            break
        bracket = narrowed(bracket, fraction, sign * output(functions, i) - level)
    return fraction

"""Show that no admissible path crosses a wall of the box."""

import math
from contextlib import suppress
from dataclasses import replace
from itertools import product

import numpy as np

from .branch_and_bound import NotProved, Verdicts, check_ceiling, cover
from .certificate import Model, Wall
from .estimates import widths
from .formulas import SWITCHES, Boxes, Enclosures, degrees_in, operands
from .inequalities import Inequality, for_all_controls
from .spline import Spline

LAYER = 1e-9  # of a state's size: how far beyond a wall the rates must be Lipschitz
MAX_ROUGH = 1000  # boxes at once in which they are not seen to be


def walls(model: Model) -> list[Wall]:
    return [Wall(*each) for each in product(range(len(model.rates)), (-1, 1))]


def on_wall(inequality: Inequality, wall: Wall) -> Inequality:
    low, high, axis = inequality.low.copy(), inequality.high.copy(), 1 + wall.state
    low[axis] = high[axis] = high[axis] if wall.side > 0 else low[axis]
    return replace(inequality, low=low, high=high)


def state_constraints(model: Model) -> tuple[int, ...]:
    """Return the constraints that use no control."""
    degrees = [degrees_in(model.steps, j) for j in range(1 + len(model.rates), len(model.names))]
    return tuple(k for k in model.constraints if not any(each[k] for each in degrees))


def check_wall(model: Model, w: Spline, wall: Wall, deadline: float) -> None:
    """Raise `NotProved` unless a wall is a state bound, or breaks a constraint everywhere, or no rate points outwards.

    The last is Nagumo's condition. A path could still leave where the rate is zero, as x' = -sqrt(|x|) does. So all
    rates must be Lipschitz in the wall's state, in a layer around it. Gronwall's lemma then keeps the distance from
    the box at zero, also at a corner.
    """
    (low, high), axis, end = w.box, 1 + wall.state, int(wall.side > 0)
    if wall.side * w.box[end, axis] >= wall.side * model.state_bounds[wall.state][end]:
        return
    name, rate = f"the {('lower', 'upper')[end]} wall of {model.names[axis]}", model.rates[wall.state]
    steps, zero = (*model.steps, ("neg", rate), ("number", 1.0)), np.zeros(len(w.knots[0]) - 1)
    outward = on_wall(Inequality(name, steps, rate if end else len(steps) - 2, {}, low, high), wall)
    with suppress(NotProved):  # 1 <= 0 holds at every feasible point only if there is none
        check_ceiling(replace(outward, formula=len(steps) - 1, constraints=state_constraints(model)), w, zero, deadline)
        return
    for each in for_all_controls(outward, model.control_bounds):
        check_ceiling(each, w, zero, deadline)
    margin = LAYER * np.maximum(-low, high) * (np.arange(len(low)) > 0)
    least, most = np.hstack([[outward.low - margin, outward.high + margin], np.array(model.control_bounds).T])
    layer = Inequality(f"the smoothness at {name}", steps, rate, {}, least, most, model.rates)  # so it has all rates
    _check_lipschitz(layer, w, axis, deadline)


def _check_lipschitz(layer: Inequality, w: Spline, variable: int, deadline: float) -> None:
    """Show that each step of the `layer` is Lipschitz in one variable. A switch that uses it is never split."""
    varying = layer.degrees[variable] > 0
    switches = [k for k in layer.places if layer.steps[k][0] in SWITCHES]

    def judge(boxes: Boxes) -> Verdicts:
        found, passed = Enclosures(layer.steps, layer.places, boxes, []), np.ones(boxes.low.shape[1], bool)
        for k in (k for k in layer.places if varying[k]):
            name, value, given = layer.steps[k][0], found.values[k], [found.values[i] for i in operands(layer.steps[k])]
            passed &= value.magnitude < math.inf
            if name == "step":
                passed &= value.low == value.high
            if name == "pow":
                passed &= (given[0].low > 0) | (given[0].high < 0) | (given[1].low >= 1)
        passed |= np.any([value.low > 0 for value, _ in found.assumed], axis=0)  # the box has no point on its sides
        if (~passed).sum() > MAX_ROUGH:
            raise NotProved.near(layer, boxes.centre[:, passed.argmin()])
        return Verdicts(passed, widths(layer, w, boxes), (found.sides == 0) & ~varying[switches][:, None])

    cover(layer, w, judge, deadline)

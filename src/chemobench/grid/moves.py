"""Where one time step leads from a state, under each candidate control."""

import math

from chemobench.arrays import Array
from chemobench.compile.kernels import leaf_kernel
from chemobench.compile.tape import output
from chemobench.roots import Bracket, next_point

from .dynamics import Dynamics
from .entry import SLACK, before_surface, entry_fraction, has_left, leave_time, read_target
from .settings import SETTINGS
from .substeps import explicit_substep, implicit_substep, rates_at

# The columns of a move. Its controls follow them. ONWARD is the weight of the value at its foot.
FIRST, SECOND, GAIN, EXCESS, ONWARD, TIME, CONTROLS = range(7)
BANGS = 2  # on a first entry: all controls at their lower bounds, and at their upper ones, to the end
HOLDS = 2  # further candidates: the controls that keep each state where it is, as a singular arc nearly does


@leaf_kernel
def _jumps_out(model: Dynamics, t: float, old_a: float, old_b: float, a: float, b: float) -> bool:
    """Whether a substep has crossed a face of the domain against the flow. Past a pole, its error may look small."""
    domain = model.domain
    face_a, face_b = min(max(a, domain[0, 0]), domain[0, 1]), min(max(b, domain[1, 0]), domain[1, 1])
    slack_a, slack_b = model.tolerance * (abs(a) + model.floors[0]), model.tolerance * (abs(b) + model.floors[1])
    out_a = abs(a - face_a) > slack_a and domain[0, 0] - slack_a <= old_a <= domain[0, 1] + slack_a
    out_b = abs(b - face_b) > slack_b and domain[1, 0] - slack_b <= old_b <= domain[1, 1] + slack_b
    if not (out_a or out_b):
        return False
    rate_a, rate_b, _ = rates_at(model.flow, t, face_a, face_b)
    return bool((out_a and rate_a * (a - face_a) <= 0) or (out_b and rate_b * (b - face_b) <= 0))


@leaf_kernel
def take_step(model: Dynamics, t: float, dt: float, a: float, b: float, moves: Array, k: int) -> None:
    """Fill in move k from its controls, by steps of low order: `ode.integrate` takes 3 to 5 times as long.

    On a first entry it ends sooner than dt: in the target, on a surface, or where it leaves the model's reach.
    """
    flow, bounds = model.flow, model.bounds
    for j in range(moves.shape[1] - CONTROLS):
        flow.work[3 + j] = moves[k, CONTROLS + j]
    done, gain, excess, onward, h, ended = 0.0, 0.0, 0.0, 1.0, min(dt, model.period), False
    a1, b1, g1 = rates_at(flow, t, a, b)
    terminal = read_target(model, t, a, b, 0) if model.entering else 0.0
    stop, shortest = 0, model.reach[2, 0]
    patience = model.patience if dt > 2 * model.period and model.reach[0, 1] == math.inf else SETTINGS.max_substeps
    for substep in range(SETTINGS.max_substeps):
        h = min(h, dt / model.substeps, dt - done)
        if model.entering:
            h = min(h, max(leave_time(model.reach, a, b, a1, b1), shortest - done))
        while stop < len(model.stops) and model.stops[stop] <= t + done + 1e-9 * dt:
            stop += 1
        if stop < len(model.stops):
            h = min(h, model.stops[stop] - t - done)
        if substep < SETTINGS.explicit_substeps + model.substeps + len(model.stops):
            new_a, new_b, mean, error_a, error_b = explicit_substep(flow, t + done, h, a, b, a1, b1, g1)
        else:
            new_a, new_b, mean, error_a, error_b = implicit_substep(flow, t + done, h, a, b, a1, b1, g1, model.floors)
        error = (
            abs(error_a) / (abs(a) + model.floors[0]) + abs(error_b) / (abs(b) + model.floors[1])
        ) / model.tolerance
        a4, b4, g4 = output(flow, 0), output(flow, 1), output(flow, 2)
        if error <= 1 and _jumps_out(model, t + done, a, b, new_a, new_b):
            error = math.inf
        if error <= 1:
            if model.entering:
                terminal_after = read_target(model, t + done + h, new_a, new_b, 1)
                fraction, ended = before_surface(model, a, b, new_a, new_b)
                if fraction < 1:
                    h *= fraction
                    continue
                fraction = entry_fraction(model)
                if fraction <= 1:
                    gain += terminal + fraction * (terminal_after - terminal) - (1 - fraction) * h * mean
                    onward, ended = 0.0, True
                terminal = terminal_after
                ended |= done + h >= shortest * (1 - 1e-12) and has_left(model.reach, new_a, new_b)
            weight = math.exp(-model.decay * (done + h / 2)) if model.decay else 1.0
            gain += weight * h * mean
            done, a, b, a1, b1, g1 = done + h, new_a, new_b, a4, b4, g4
            excess = max(excess, max(bounds[0, 0] - a, a - bounds[0, 1]) / model.scales[0])
            excess = max(excess, max(bounds[1, 0] - b, b - bounds[1, 1]) / model.scales[1])
            ended |= done >= dt * (1 - 1e-12) or (substep >= patience and done >= shortest)
            ended |= model.entering and excess > SETTINGS.hopeless
            if ended:
                break
        h *= min(0.8 * error ** (-1 / 3), 4.0) if error < 100 else 0.15
    if not (ended and math.isfinite(gain)):  # the model is undefined here
        gain, excess, done = 0.0, 1.0, dt
    moves[k, FIRST], moves[k, SECOND], moves[k, GAIN], moves[k, TIME] = a, b, gain, done
    moves[k, EXCESS] = 0.0 if model.entering and excess <= SLACK else excess
    moves[k, ONWARD] = math.exp(-model.decay * done) if model.decay else onward


@leaf_kernel
def _hold(model: Dynamics, t: float, dt: float, a: float, b: float, moves: Array, state: int) -> None:
    """Find, by false position, the control that brings one state back to its value."""
    n_levels, level = len(moves) - HOLDS, a if state == FIRST else b
    k = n_levels + state
    for c in range(1, n_levels if moves.shape[1] == CONTROLS + 1 else 0):
        low, high = moves[c - 1, CONTROLS], moves[c, CONTROLS]
        bracket = Bracket(high, moves[c, state] - level, low, moves[c - 1, state] - level)
        if bracket.at_old * bracket.at_new < 0:
            for _ in range(3):
                u = moves[k, CONTROLS] = next_point(bracket)
                take_step(model, t, dt, a, b, moves, k)
                miss, (old, at_old, new, at_new) = moves[k, state] - level, bracket
                # Not `narrowed`: its halving pays only over more steps than these.
                bracket = Bracket(old, at_old, u, miss) if miss * at_new > 0 else Bracket(u, miss, new, at_new)
            return


@leaf_kernel
def _mix(moves: Array, k: int, anchor: int, old: float, new: float) -> float:
    """Take the controls of move k from one fraction of their way from the anchor's to another, and return that."""
    for j in range(CONTROLS, moves.shape[1]):
        moves[k, j] = moves[anchor, j] + (moves[k, j] - moves[anchor, j]) * new / old
    return new


@leaf_kernel
def keep_inside(model: Dynamics, t: float, dt: float, a: float, b: float, moves: Array) -> None:
    """Draw each move that crosses a bound towards the safest, until it just touches. If all cross, penalise them."""
    safest = 0
    for k in range(len(moves)):
        safest = k if moves[k, EXCESS] < moves[safest, EXCESS] else safest
    allowed = moves[safest, EXCESS] + model.tolerance**2
    for k in range(len(moves)):
        if moves[k, EXCESS] > allowed:
            # On the bound, the least change of the control often crosses it already, and no bisection is needed.
            inside, outside, fraction = 0.0, 1.0, _mix(moves, k, safest, 1.0, SETTINGS.least_change)
            take_step(model, t, dt, a, b, moves, k)
            for _ in range(model.bisections if moves[k, EXCESS] <= allowed else 0):
                fraction = _mix(moves, k, safest, fraction, (inside + outside) / 2)
                take_step(model, t, dt, a, b, moves, k)
                inside, outside = (fraction, outside) if moves[k, EXCESS] <= allowed else (inside, fraction)
            _mix(moves, k, safest, fraction, inside)
            take_step(model, t, dt, a, b, moves, k)
    for k in range(len(moves)):
        moves[k, GAIN] -= model.penalty * moves[k, EXCESS]


@leaf_kernel
def try_levels(model: Dynamics, t: float, dt: float, a: float, b: float, levels: Array, moves: Array) -> None:
    """Fill `moves` with a row for each level of the controls. The rows of the holds repeat the first."""
    for k in range(len(levels)):
        for j in range(levels.shape[1]):
            moves[k, CONTROLS + j] = levels[k, j]
        take_step(model, t, dt, a, b, moves, k)
    for k in range(len(levels), len(moves)):
        for j in range(moves.shape[1]):
            moves[k, j] = moves[0, j]


@leaf_kernel
def try_bang(model: Dynamics, a: float, b: float, levels: Array, side: int, moves: Array, k: int) -> None:
    """Fill in move k with one of the bangs.

    A long bang often runs along a kink of the value. Interpolating at each step of it would blur that kink.
    """
    for j in range(levels.shape[1]):
        moves[k, CONTROLS + j] = levels[-side, j]
    take_step(model, 0.0, SETTINGS.longest_move * model.period, a, b, moves, k)
    moves[k, GAIN] -= model.penalty * moves[k, EXCESS]


@leaf_kernel
def find_moves(model: Dynamics, t: float, dt: float, a: float, b: float, levels: Array, moves: Array) -> None:
    """Fill `moves` with a row for each level of the controls, and then the holds."""
    try_levels(model, t, dt, a, b, levels, moves)
    _hold(model, t, dt, a, b, moves, FIRST)
    _hold(model, t, dt, a, b, moves, SECOND)
    keep_inside(model, t, dt, a, b, moves)

"""The feedback (15) as a switching law of the state.

The switching curve has no closed form, so it is handed over as two polynomials. They give its height (x + s on the
lean side, s on the rich side) against a reach that is 0 at the anchor and tends to 1 far beyond it. The first passes
through the point where the path from the start switches, so that switch is exact.
"""

import math
from functools import cache, lru_cache
from typing import Any

import casadi as ca
import numpy as np

from chemobench.arrays import Array
from chemobench.core import Feedback, SwitchingLaw, System
from chemobench.growth import Kinetics
from chemobench.numerics.kernels import kernel

from .arcs import Model, next_guess
from .synthesis import Path, extension, lateness
from .theory import ANCHOR_S, ANCHOR_X, HAMILTONIAN, S_IN, singular_surface

# Paths cross the exact curve, but run along the published one, which therefore needs many more digits.
EXACT_DEGREE, PUBLISHED_DEGREE = 4, 16
LAST_NODE = 0.9999  # the path's own switch is a node just short of the corner where the polynomials meet
KNOT_TOLERANCE = 1e-4  # a switch that is off by this much costs its square
# The curve is traced at least to 1/55 of the anchor's biomass on the lean side, and twice its mass on the rich side.
LEAN_REACH, RICH_REACH = 0.8, 0.41
# x + s never grows on the rich side, so an anchor of over three times the start's mass gets no curve: there the
# dynamics are stiff.
OUT_OF_REACH = -0.52


def feedback(system: System, kinetics: Kinetics, model: Model, path: Path) -> Feedback:
    """Return the feedback for the h that the model was last set to."""
    degree = EXACT_DEGREE if model.exact else PUBLISHED_DEGREE
    curve = _trace(model, path, *_interpolation(degree))
    numbers = model.memory[0]
    parameters = np.concatenate([curve, numbers[HAMILTONIAN : S_IN + system.n_parameters]])
    return Feedback(switching_law(system, kinetics, model.lean > 0, degree), parameters)


@lru_cache(maxsize=128)
def switching_law(system: System, kinetics: Kinetics, lean: bool, degree: int) -> SwitchingLaw:
    """Its parameters are the curve's, and then the tapes' inputs from h on."""
    n_curve = 2 * degree + 4

    def surfaces(t: ca.SX, state: ca.SX, y: ca.SX, q: ca.SX) -> list[ca.SX]:
        x, s = ca.vertsplit(state)
        h, anchor_x, anchor_s, _, s_in = ca.vertsplit(q[n_curve : n_curve + 5])
        ratio = anchor_x / (x + 1e-300) if lean else (x + s) / (anchor_x + anchor_s)
        distance = ca.log(ca.fmax(ratio, 1e-300))
        reach = distance / (1 + ca.fabs(distance))
        height = _height(q[:n_curve], reach)
        beyond = x + s - ca.fmax(height, anchor_x + anchor_s) if lean else s - height
        return [singular_surface(kinetics, x, s, h, q[n_curve + 4 :]), beyond / s_in, reach]

    def control(t: ca.SX, state: ca.SX, y: ca.SX, q: ca.SX, above: ca.SX) -> ca.SX:
        return q[n_curve + 3] * (1 - ca.if_else(above[2], above[1], above[0]))

    return SwitchingLaw.build(system, n_curve + 4 + system.n_parameters, control, surfaces)


def switching_curve(control: Feedback, lean: bool, n_points: int) -> tuple[Array, Array]:
    """Return x and s along the traced part of a feedback's switching curve, from the anchor outwards."""
    numbers = np.asarray(control.parameters)
    curve = numbers[: _curve_length(numbers)]
    anchor_x, anchor_s = numbers[len(curve) + 1 : len(curve) + 3]
    reach = np.linspace(0, curve[2], n_points if anchor_x else 0)
    height = np.array([float(_height(ca.DM(curve), each)) for each in reach])
    stretch = np.exp(reach / (1 - reach))
    return (
        (anchor_x / stretch, height - anchor_x / stretch)
        if lean
        else ((anchor_x + anchor_s) * stretch - height, height)
    )


def _curve_length(numbers: Array) -> int:
    return 2 * int(numbers[0]) + 4


def _height(curve: Any, reach: Any) -> Any:
    """Evaluate (degree, joint, end, height at the anchor, rise of each polynomial). It is level past both ends."""
    degree = (curve.numel() - 4) // 2
    height, edges = curve[3], [0, curve[1], curve[2]]
    for piece in range(2):
        z = 2 * ca.fmin(ca.fmax((reach - edges[piece]) / (edges[piece + 1] - edges[piece]), 0), 1) - 1
        rise = 0
        for k in reversed(range(degree)):
            rise = rise * z + curve[4 + piece * degree + k]
        height = height + rise * (z + 1)
    return height


@cache
def _interpolation(degree: int) -> tuple[Array, Array]:
    """Return Chebyshev points on (0, LAST_NODE], and the map from their rises to the coefficients of `_height`."""
    z = LAST_NODE * (1 - np.cos(np.linspace(0, np.pi, degree + 1))[1:]) - 1
    return (z + 1) / 2, np.linalg.inv(np.vander(z, increasing=True) * (z + 1)[:, None])


@kernel
def _trace(model: Model, path: Path, nodes: Array, to_coefficients: Array) -> Array:
    degree, lean = len(nodes), model.lean > 0
    anchor_x, anchor_s = model.memory[0, ANCHOR_X], model.memory[0, ANCHOR_S]
    own = _reach(model, path.switch_x, path.switch_s) if anchor_x else 0.0
    end = max(LEAN_REACH if lean else RICH_REACH, own + 0.3 * (1 - own))
    if anchor_x and not (lean or model.exact):  # the published curve ends where it meets s_in
        last_x, last_s = extension(model, (anchor_x + anchor_s) * math.exp(end / (1 - end)))
        end = _reach(model, last_x, last_s)
    pinned = 1e-9 < own < LAST_NODE * end
    joint = own / LAST_NODE if pinned else end / 2
    curve = np.zeros(2 * degree + 4)
    curve[0], curve[1], curve[2], curve[3] = degree, joint, end, anchor_s + anchor_x * lean
    if not anchor_x or (lean and not model.exact) or (not lean and own < OUT_OF_REACH):
        curve[1], curve[2] = (joint, end) if lean else (1e-9, 2e-9)
        return curve
    last, height, slope = 0.0, curve[3], 0.0
    for piece in range(2):
        base, left, right = curve[3], joint * piece, end if piece else joint
        for k in range(degree):
            base += 2 * curve[4 + k]  # the whole rise of the first polynomial, which is still zero on its own turn
        for k in range(degree):
            reach, before = left + (right - left) * nodes[k], height
            if path.anticipated and piece == 0 and k == degree - 1 and pinned:
                height = path.switch_s + path.switch_x * lean
            else:
                height = _knot(model, reach, height + slope * (reach - last), 0.2 * (reach - last))
            last, slope = reach, (height - before) / (reach - last)
            for row in range(degree):
                curve[4 + piece * degree + row] += to_coefficients[row, k] * (height - base)
    return curve


@kernel
def _reach(model: Model, x: float, s: float) -> float:
    anchor_x, anchor_s = model.memory[0, ANCHOR_X], model.memory[0, ANCHOR_S]
    distance = math.log(anchor_x / x if model.lean > 0 else (x + s) / (anchor_x + anchor_s))
    return distance / (1 + abs(distance))


@kernel
def _knot(model: Model, reach: float, guess: float, spread: float) -> float:
    """Return the height of the switching curve at a reach. `spread` is the likely relative error of the guess."""
    anchor_x, anchor_s = model.memory[0, ANCHOR_X], model.memory[0, ANCHOR_S]
    stretch, mass, lean = math.exp(reach / (1 - reach)), anchor_x + anchor_s, model.lean > 0
    if not model.exact:
        return extension(model, mass * stretch)[1]
    low, high = mass if lean else 0.0, model.s_in
    tolerance = KNOT_TOLERANCE * min(1.0, max(10 * reach**2, 1e-7))  # near the anchor all the curves are tangent
    old = at_old = math.nan
    new = min(max(guess, low + spread**2 * (high - low)), high)
    for count in range(60):
        x = anchor_x / stretch if lean else mass * stretch - new
        at_new = model.lean * lateness(model, x, new - x if lean else new, tolerance)
        low, high = (low, new) if at_new > 0 else (new, high)
        if not math.isfinite(at_new):
            guess = 0.5 * (low + high)
        elif not math.isfinite(at_old):
            guess = new + spread * ((low if at_new > 0 else high) - new) / 4
        else:
            guess = next_guess(low, high, old, at_old, new, at_new, count)
        if high - low <= tolerance * high or (math.isfinite(at_old) and abs(guess - new) <= 30 * tolerance * new):
            break
        old, at_old, new = new, at_new, guess
    return guess

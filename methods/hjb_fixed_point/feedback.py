"""The feedback (15) as a switching law of the state.

The switching curve has no closed form, so it is handed over as two polynomials. They give its height (x + s below
the line x + s = s_in, s above it) against an abscissa that is 0 at the anchor and tends to 1 far beyond it. The first
passes through the point where the path from the start switches, so that switch is exact.
"""

import math
from functools import cache, lru_cache

import casadi as ca
import numpy as np

from chemobench.arrays import Array
from chemobench.compile.kernels import kernel
from chemobench.core import Feedback, SwitchingLaw, System
from chemobench.growth import Kinetics

from .compiled_model import CompiledChemostat, anchor, secant_step
from .settings import SETTINGS
from .synthesis import ClosedLoopRun, extension, switching_residual
from .theory import HAMILTONIAN, singular_surface


def feedback(system: System, kinetics: Kinetics, model: CompiledChemostat, run: ClosedLoopRun) -> Feedback:
    """Return the feedback for the h that the model was last set to."""
    degree, (code, work) = SETTINGS.exact_degree if model.exact else SETTINGS.published_degree, model.tapes.bang
    parameters = np.concatenate([_trace(model, run, *_interpolation(degree)), work[HAMILTONIAN : code[0, 0]]])
    return Feedback(switching_law(system, kinetics, model.sign > 0, degree), parameters)


@lru_cache(maxsize=128)
def switching_law(system: System, kinetics: Kinetics, below: bool, degree: int) -> SwitchingLaw:
    """Its parameters are the curve's, and then the tapes' inputs from h on."""
    n_curve = 2 * degree + 4

    def surfaces(t: ca.SX, state: ca.SX, y: ca.SX, q: ca.SX) -> list[ca.SX]:
        x, s = ca.vertsplit(state)
        h, anchor_x, anchor_s, _, s_in = ca.vertsplit(q[n_curve : n_curve + 5])
        ratio = anchor_x / (x + 1e-300) if below else (x + s) / (anchor_x + anchor_s)
        distance = ca.log(ca.fmax(ratio, 1e-300))
        abscissa = distance / (1 + ca.fabs(distance))
        height = _height(q[:n_curve], abscissa)
        beyond = x + s - ca.fmax(height, anchor_x + anchor_s) if below else s - height
        return [singular_surface(kinetics, x, s, h, q[n_curve + 4 :]), beyond / s_in, abscissa]

    def control(t: ca.SX, state: ca.SX, y: ca.SX, q: ca.SX, above: ca.SX) -> ca.SX:
        return q[n_curve + 3] * (1 - ca.if_else(above[2], above[1], above[0]))

    return SwitchingLaw.build(system, n_curve + 4 + system.n_parameters, control, surfaces)


def switching_curve(control: Feedback, below: bool, n_points: int) -> tuple[Array, Array]:
    """Return x and s along the traced part of a feedback's switching curve, from the anchor outwards."""
    numbers = np.asarray(control.parameters)
    curve = numbers[: 2 * int(numbers[0]) + 4]
    anchor_x, anchor_s = numbers[len(curve) + 1 : len(curve) + 3]
    abscissa = np.linspace(0, curve[2], n_points if anchor_x else 0)
    height = np.array([float(_height(ca.DM(curve), each)) for each in abscissa])
    stretch = np.exp(abscissa / (1 - abscissa))
    x = anchor_x / stretch if below else (anchor_x + anchor_s) * stretch - height
    return x, height - x if below else height


def _height(curve: ca.SX | ca.DM, abscissa: ca.SX | float) -> ca.SX | ca.DM:
    """Evaluate (degree, joint, end, height at the anchor, rise of each polynomial). It is level past both ends."""
    degree = (curve.numel() - 4) // 2
    height, edges = curve[3], [0, curve[1], curve[2]]
    for piece in range(2):
        z = 2 * ca.fmin(ca.fmax((abscissa - edges[piece]) / (edges[piece + 1] - edges[piece]), 0), 1) - 1
        rise = 0
        for k in reversed(range(degree)):
            rise = rise * z + curve[4 + piece * degree + k]
        height = height + rise * (z + 1)
    return height


@cache
def _interpolation(degree: int) -> tuple[Array, Array]:
    """Return Chebyshev points on (0, last_node], and the map from their rises to the coefficients of `_height`."""
    z = SETTINGS.last_node * (1 - np.cos(np.linspace(0, np.pi, degree + 1))[1:]) - 1
    return (z + 1) / 2, np.linalg.inv(np.vander(z, increasing=True) * (z + 1)[:, None])


@kernel
def _trace(model: CompiledChemostat, run: ClosedLoopRun, nodes: Array, to_coefficients: Array) -> Array:
    degree, below, (anchor_x, anchor_s) = len(nodes), model.sign > 0, anchor(model)
    own = _abscissa(model, run.switch_x, run.switch_s) if anchor_x else 0.0
    end = max(SETTINGS.extent_below if below else SETTINGS.extent_above, own + 0.3 * (1 - own))
    if anchor_x and not (below or model.exact):  # the published curve ends where it meets s_in
        last_x, last_s = extension(model, (anchor_x + anchor_s) * math.exp(end / (1 - end)))
        end = _abscissa(model, last_x, last_s)
    pinned = 1e-9 < own < SETTINGS.last_node * end
    joint = own / SETTINGS.last_node if pinned else end / 2
    curve = np.zeros(2 * degree + 4)
    curve[0], curve[1], curve[2], curve[3] = degree, joint, end, anchor_s + anchor_x * below
    if not anchor_x or (below and not model.exact) or (not below and own < SETTINGS.min_abscissa):
        curve[1], curve[2] = (joint, end) if below else (1e-9, 2e-9)
        return curve
    last, height, slope = 0.0, curve[3], 0.0
    for piece in range(2):
        base, left, right = curve[3], joint * piece, end if piece else joint
        for k in range(degree):
            base += 2 * curve[4 + k]  # the whole rise of the first polynomial, which is still zero on its own turn
        for k in range(degree):
            abscissa, before = left + (right - left) * nodes[k], height
            if run.anticipated and piece == 0 and k == degree - 1 and pinned:
                height = run.switch_s + run.switch_x * below
            else:
                height = _knot(model, abscissa, height + slope * (abscissa - last), 0.2 * (abscissa - last))
            last, slope = abscissa, (height - before) / (abscissa - last)
            for row in range(degree):
                curve[4 + piece * degree + row] += to_coefficients[row, k] * (height - base)
    return curve


@kernel
def _abscissa(model: CompiledChemostat, x: float, s: float) -> float:
    anchor_x, anchor_s = anchor(model)
    distance = math.log(anchor_x / x if model.sign > 0 else (x + s) / (anchor_x + anchor_s))
    return distance / (1 + abs(distance))


@kernel
def _knot(model: CompiledChemostat, abscissa: float, guess: float, spread: float) -> float:
    """Return the height of the switching curve at an abscissa. `spread` is the likely relative error of the guess."""
    anchor_x, anchor_s = anchor(model)
    stretch, mass, below = math.exp(abscissa / (1 - abscissa)), anchor_x + anchor_s, model.sign > 0
    if not model.exact:
        return extension(model, mass * stretch)[1]
    low, high = mass if below else 0.0, model.s_in
    tolerance = SETTINGS.knot_tolerance * min(
        1.0, max(10 * abscissa**2, 1e-7)
    )  # near the anchor all curves are tangent
    old = at_old = math.nan
    new = min(max(guess, low + spread**2 * (high - low)), high)
    for count in range(60):
        x = anchor_x / stretch if below else mass * stretch - new
        at_new = model.sign * switching_residual(model, x, new - x if below else new, tolerance)
        low, high = (low, new) if at_new > 0 else (new, high)
        if not math.isfinite(at_new):
            guess = 0.5 * (low + high)
        elif not math.isfinite(at_old):
            guess = new + spread * ((low if at_new > 0 else high) - new) / 4
        else:
            guess = secant_step(low, high, old, at_old, new, at_new, count)
        if high - low <= tolerance * high or (math.isfinite(at_old) and abs(guess - new) <= 30 * tolerance * new):
            break
        old, at_old, new = new, at_new, guess
    return guess

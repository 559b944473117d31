"""The mathematics of the extremals whose Hamiltonian is h, as tapes for the compiled loops.

With H = h the costates drop out, and the switching function phi = h psi obeys one linear equation:

    psi' = mu x / h - c(s) (1 - D psi),        c(s) = mu'(s) (s_in - s) / mu(s).

So psi can vanish together with its derivative only on the singular curve mu x = h c(s), which is (9) of the paper.
An extremal ends where psi = 0 on the level mu x = h. That level meets the singular curve at s*, where c = 1.
"""

from functools import lru_cache
from typing import Any

import casadi as ca
import numpy as np

from chemobench.arrays import Array
from chemobench.core import System
from chemobench.growth import Kinetics
from chemobench.numerics.tape import Code, Tape

# The tapes, in order.
BANG, LOOK_AHEAD, SINGULAR, EVENTS, SATURATION, CURVE = range(6)
# The inputs that they all share, after (t, x, s) and two further states. The law's parameters follow S_IN.
DILUTION, HAMILTONIAN, ANCHOR_X, ANCHOR_S, D_MAX, S_IN = range(5, 11)
# The outputs of EVENTS, and of CURVE.
SIDE, LEVEL, ANCHOR_MASS, ANCHOR_SUBSTRATE, WASHOUT = range(5)
CURVE_X, CURVE_DILUTION, CURVE_FOLD, ELASTICITY = range(4)

WASHED_OUT = 1e-6  # nearer than this share to s_in, s_in - s is too coarse to place the singular curve


def elasticity(kinetics: Kinetics, s: ca.SX, p: ca.SX) -> ca.SX:
    """Return c(s), for the chemostat's parameters p. It is kept finite at s = 0."""
    level = ca.SX.sym("level")
    mu = kinetics(level, 0, p[1:, 0])
    return ca.substitute(ca.jacobian(mu, level) * (p[0] - level) / mu, level, ca.fmax(s, 1e-12 * p[0]))


def singular_surface(kinetics: Kinetics, x: ca.SX, s: ca.SX, h: Any, p: ca.SX) -> ca.SX:
    """Return a function that is zero on the singular curve, and positive on the side where the pump stops."""
    return kinetics(s, 0, p[1:, 0]) * x / h - elasticity(kinetics, s, p)


def singular_biomass(kinetics: Kinetics, s: ca.SX, h: Any, p: ca.SX) -> ca.SX:
    """Return x_h(s)."""
    return h * elasticity(kinetics, s, p) / kinetics(s, 0, p[1:, 0])


@lru_cache(maxsize=64)
def tapes(system: System, kinetics: Kinetics) -> tuple[tuple[Code, ...], Array]:
    """Return the code of each tape, and their memories as the rows of one array."""
    t, state, dilution, p = system.symbols()
    x, s = ca.vertsplit(state)
    fading, psi, h, anchor_x, anchor_s, d_max = ca.vertsplit(ca.SX.sym("input", 6))
    s_in, c = p[0], elasticity(kinetics, s, p)
    rates, biogas = system.rates(t, state, dilution, p), system.running(t, state, dilution, p)
    side = singular_surface(kinetics, x, s, h, p)

    # Equation (10): the dilution that keeps `side` constant.
    drift = ca.jtimes(side, state, rates)
    holding = -ca.substitute(drift, dilution, ca.SX(0)) / ca.jacobian(drift, dilution)
    x_h = singular_biomass(kinetics, s, h, p)
    events = [side, biogas / h - 1, (x + s - anchor_x - anchor_s) / s_in, (s - anchor_s) / s_in]
    outputs = [
        [rates, biogas],
        # psi times its integrating factor, which has the same sign and cannot overflow
        [rates, -c * dilution * fading, side * fading],
        [ca.substitute(rates, dilution, holding), biogas],
        [*events, 1 - WASHED_OUT - s / s_in],
        [holding / d_max, 1 - holding / d_max],
        # The singular control is zero where x_h(s) + s is least.
        [x_h, ca.substitute(holding, x, x_h), 1 + ca.jacobian(x_h, s), c],
    ]
    inputs = [t, state, fading, psi, dilution, h, anchor_x, anchor_s, d_max, p]
    recorded = [Tape.record(inputs, each, native=True) for each in outputs]
    memory = np.zeros((len(recorded), max(len(tape.work) for tape in recorded)))
    for row, tape in zip(memory, recorded, strict=True):
        row[: len(tape.work)] = tape.work
    return tuple(tape.code for tape in recorded), memory

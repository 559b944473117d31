"""The mathematics of the extremals whose Hamiltonian is h, as tapes for the compiled loops.

With H = h the costates drop out, and the switching function phi = h psi obeys one linear equation:

    psi' = mu x / h - c(s) (1 - D psi),        c(s) = mu'(s) (s_in - s) / mu(s).

So psi can vanish together with its derivative only on the singular curve mu x = h c(s), which is (9) of the paper.
An extremal ends where psi = 0 on the level mu x = h. That level meets the singular curve at s*, where c = 1.
"""

from functools import lru_cache
from typing import NamedTuple

import casadi as ca

from chemobench.compile.tape import Tape
from chemobench.core import System
from chemobench.growth import Kinetics

from .settings import SETTINGS

# The inputs that all tapes share, after (t, x, s) and two further states. The chemostat's parameters come last.
DILUTION, HAMILTONIAN, ANCHOR_X, ANCHOR_S = range(5, 9)
# The outputs of the tapes `bang`, `events`, `saturation` and `curve`.
BIOGAS_FLOW = 2
SIDE, LEVEL, ANCHOR_MASS, ANCHOR_SUBSTRATE, WASHOUT = range(5)
OVER_MIN, UNDER_MAX = range(2)
CURVE_X, CURVE_DILUTION, CURVE_FOLD, ELASTICITY = range(4)


class Tapes(NamedTuple):
    bang: Tape  # the rates of (x, s, biogas)
    look_ahead: Tape  # of (x, s, an integrating factor, psi times it), which has psi's sign and cannot overflow
    singular: Tape  # of (x, s, biogas), under the singular control
    events: Tape
    saturation: Tape  # the events of a singular arc, apart because they cost more
    curve: Tape  # functions of s along the singular curve


def elasticity(kinetics: Kinetics, s: ca.SX, p: ca.SX) -> ca.SX:
    """Return c(s), for the chemostat's parameters p. It is kept finite at s = 0."""
    level = ca.SX.sym("level")
    mu = kinetics(level, 0, p[1:, 0])
    return ca.substitute(ca.jacobian(mu, level) * (p[0] - level) / mu, level, ca.fmax(s, 1e-12 * p[0]))


def singular_surface(kinetics: Kinetics, x: ca.SX, s: ca.SX, h: ca.SX | float, p: ca.SX) -> ca.SX:
    """Return a function that is zero on the singular curve, and positive on the side where the pump stops."""
    return kinetics(s, 0, p[1:, 0]) * x / h - elasticity(kinetics, s, p)


def singular_biomass(kinetics: Kinetics, s: ca.SX, h: ca.SX | float, p: ca.SX) -> ca.SX:
    """Return x_h(s)."""
    return h * elasticity(kinetics, s, p) / kinetics(s, 0, p[1:, 0])


@lru_cache(maxsize=64)
def record_tapes(system: System, kinetics: Kinetics) -> Tapes:
    t, state, dilution, p = system.symbols()
    x, s = ca.vertsplit(state)
    factor, psi, h, anchor_x, anchor_s, d_max = ca.vertsplit(ca.SX.sym("input", 6))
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
        [rates, -c * dilution * factor, side * factor],
        [ca.substitute(rates, dilution, holding), biogas],
        [*events, 1 - SETTINGS.washout_margin - s / s_in],
        [holding / d_max, 1 - holding / d_max],
        # The singular control is zero where x_h(s) + s is least.
        [x_h, ca.substitute(holding, x, x_h), 1 + ca.jacobian(x_h, s), c],
    ]
    inputs = [t, state, factor, psi, dilution, h, anchor_x, anchor_s, d_max, p]
    return Tapes(*(Tape.record(inputs, each, native=True) for each in outputs))

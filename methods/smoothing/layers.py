"""Where the smoothed control changes fast.

A switch of the true control becomes a thin layer. Newton's method cannot move such a layer through a fixed mesh, so
each is pinned to a node whose time is unknown, by the condition that the control has a given value there.
"""

from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

import casadi as ca
import numpy as np

from chemobench.arrays import Array
from chemobench.compile.tape import Tape
from chemobench.core import Problem, System
from chemobench.direct.switching_structure import structure_of
from chemobench.direct.transcription.solution import NlpSolution
from chemobench.indirect.extremal import Extremal, ExtremalGuess
from chemobench.indirect.flow import Leg, with_derivatives
from chemobench.indirect.shooting import place_nodes
from chemobench.indirect.smoothed_flow import smoothed_flow

from .settings import LAYERS


class Layer(NamedTuple):
    time: float
    control: int
    level: float  # the control's value there
    rising: bool


def layers_of(coarse: NlpSolution) -> list[Layer]:
    """Return a layer halfway up each jump of a direct solution."""
    layers = []
    for j, arcs in enumerate(structure_of(coarse)):
        for before, after in pairwise(arcs):
            aside = LAYERS.aside * min(before.length, after.length)
            left, right = coarse.sample(before.end + np.array([-aside, aside])).controls[:, j]
            if abs(right - left) > LAYERS.min_jump * coarse.problem.control_scales[j]:
                layers.append(Layer(before.end, j, (left + right) / 2, right > left))
    return sorted(layers)


def found_again(layers: list[Layer], path: Extremal) -> list[Layer]:
    """Move each layer to the nearest sample at which a smoothed control passes its level, if there is one."""
    moved = {}
    for layer in layers:
        past = (path.controls[:, layer.control] > layer.level) == layer.rising
        crossings = 1 + np.flatnonzero(past[1:-1] & ~past[:-2])
        if len(crossings):
            k = crossings[np.abs(path.t[crossings] - layer.time).argmin()]
            moved[k] = layer._replace(time=float(path.t[k]), level=float(path.controls[k, layer.control]))
    return sorted(moved.values())


def thin(layers: list[Layer], leg: Leg, guess: ExtremalGuess) -> list[Layer]:
    """Keep the layers that are much thinner than the arcs beside them. A wide one moves freely, and may fade away."""
    if not layers:
        return []
    gaps = np.diff([0.0, *(layer.time for layer in layers), guess.t[-1]])
    room, times = np.minimum(gaps[:-1], gaps[1:]), np.array([layer.time for layer in layers])
    rates = np.fmax.reduce([leg.stiffness(t, guess.at(t)) for t in times + np.outer([-1, 0, 1], LAYERS.aside * room)])
    return [layer for layer, widths in zip(layers, rates * room, strict=True) if widths > LAYERS.thin]


@lru_cache(maxsize=64)
def pin_tape(system: System, state: str | None) -> Tape:
    """Equation (50) with a given u1, cleared of its square root, for each control."""
    flow, ratio = smoothed_flow(system, state), ca.SX.sym("ratio")
    h = flow.hamiltonian
    halves, epsilon = flow.settings[h.m : 2 * h.m], flow.settings[-1]
    extra = epsilon * (1 if state is None else ca.fabs(h.p[system.states.index(state)]))
    rows = halves * h.switching - ratio * extra
    return Tape.record([h.t, h.y, ratio, flow.settings, h.numbers], [with_derivatives(rows, ca.vertcat(h.t, h.y))])


def pinned_legs(problem: Problem, leg: Leg, state: str | None, layers: list[Layer]) -> list[Leg]:
    legs = [leg]
    for layer in layers:
        low, high = problem.control_bounds[layer.control]
        ratio = (layer.level - (low + high) / 2) / np.sqrt((layer.level - low) * (high - layer.level) + 1e-300)
        pin = pin_tape(problem.system, state).bind(ratio, leg.values)
        legs.append(Leg(leg.flow, leg.values, pin, (layer.control,)))
    return legs


def node_times(leg: Leg, guess: ExtremalGuess, start: float, end: float, stiffer: float) -> Array:
    """Return where the segments of a leg start: as its stiffness asks, and never much longer than a neighbour."""
    times = np.append(start + (end - start) * place_nodes(leg, guess, start, end, stiffer, LAYERS.min_segments), end)
    edges = np.array([start, end])
    rates = stiffer * np.nan_to_num(leg.stiffness(edges, guess.at(edges)))
    graded = [times]
    for edge, rate, room in zip(edges, rates, (times[1] - start, times[-2] - end), strict=True):
        count = int(np.log(max(abs(room) * rate, 1.0)) / np.log(LAYERS.widening))
        graded.append(edge + room / LAYERS.widening ** np.arange(1, count + 1))
    return np.unique(np.concatenate(graded))[:-1]

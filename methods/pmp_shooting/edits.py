"""Ways to add or drop an arc of one control, the likeliest first."""

import math
from collections.abc import Iterator
from itertools import pairwise

from chemobench.direct.arcs import tidy
from chemobench.direct.mesh import Arc, Kind
from chemobench.direct.path import Path

from .checks import Fault, opposite

Arcs = tuple[Arc, ...]
KINDS = (Kind.FREE, Kind.MIN, Kind.MAX)

# A bang arc that bridges a singular control's excursion past a bound must bring H_u and its rate back to zero. That
# makes it 3/2 as long as an excursion that is linear in time, and sqrt(3) as long as a parabolic one.
BRIDGE_AT_END, BRIDGE_WITHIN = 1.5, math.sqrt(3)
SLIVER = 0.05  # of the arc that it is cut from: the first guess for an arc that the coarse mesh did not show
TOUCHING = 1e-9  # of the duration: two times this close are one


def painted(arcs: Arcs, kind: Kind, start: float, end: float) -> Arcs:
    """Return the arcs with another laid over them."""
    start, end = max(start, 0.0), min(end, arcs[-1].end)
    before = [arc._replace(end=min(arc.end, start)) for arc in arcs if arc.start < start]
    after = [arc._replace(start=max(arc.start, end)) for arc in arcs if arc.end > end]
    return tidy([*before, Arc(kind, start, end), *after])


def settled(arcs: Arcs, duration: float) -> Arcs:
    """Drop the arcs whose ends have crossed, or have left the horizon, and stop at its end."""
    kept = list(arcs)
    while len(kept) > 1 and (arc := min(kept, key=lambda arc: arc.end - arc.start)).end <= arc.start:
        kept = list(_without(tuple(kept), kept.index(arc)))
    cut = [Arc(arc.kind, min(arc.start, duration), min(arc.end, duration)) for arc in kept]
    return tidy([*cut[:-1], cut[-1]._replace(end=duration)])


def reread(arcs: Arcs, seed: Path) -> Iterator[Arcs]:
    """A first interval that is off its bounds, before a bang arc, most often hides a switch from the other bound."""
    if len(arcs) > 1 and arcs[0].kind == Kind.FREE and arcs[0].end <= seed.mesh.breaks[1]:
        ((low, high),), kind = seed.problem.control_bounds, opposite(arcs[1].kind)
        share = (seed.controls[0, 0, 0] - low) / (high - low)
        yield painted(_without(arcs, 0), kind, 0.0, arcs[0].end * (share if kind == Kind.MAX else 1 - share))


def mended(arcs: Arcs, fault: Fault, curved: bool) -> Iterator[Arcs]:
    """Answer a fault of a converged solution."""
    start, end, length = fault.start, fault.end, fault.end - fault.start
    arc = next((arc for arc in arcs if arc.end >= (start + end) / 2), arcs[-1])
    first, last = (abs(gap) <= TOUCHING * arcs[-1].end for gap in (start - arc.start, end - arc.end))

    def scaled(kind: Kind, factor: float) -> Arcs:
        """Lay an arc over the fault, keeping the end of it that meets a junction."""
        anchor = start if first and not last else end if last and not first else (start + end) / 2
        edges = anchor + factor * (start - anchor), anchor + factor * (end - anchor)
        return painted(arcs, kind, max(edges[0], arc.start), min(edges[1], arc.end))

    if curved:
        yield scaled(fault.towards if fault.kind == Kind.FREE else Kind.FREE, 1.0)
    elif fault.kind == Kind.FREE:
        for factor in (BRIDGE_AT_END if first or last else BRIDGE_WITHIN, 1.1, 3.0, 1e6):
            yield scaled(fault.towards, factor)
    else:
        if first and last:  # a singular control very near a bound looks like that bound
            yield scaled(Kind.FREE, 1.0)
        bang, singular = scaled(fault.towards, 0.5), scaled(Kind.FREE, 0.5)
        yield from (bang, singular) if first and not start else (singular, bang)
        if first != last:  # the singular arc may straddle a switch
            junction = start if first else end
            yield painted(arcs, Kind.FREE, junction - length / 2, junction + length / 2)
        yield scaled(fault.towards, 0.05)


def turned(arcs: Arcs) -> Iterator[Arcs]:
    """A first or last bang arc that has come out with a negative length may belong on the other bound."""
    duration = arcs[-1].end
    if len(arcs) > 1 and arcs[0].end < 0 and arcs[0].kind != Kind.FREE:
        yield painted(settled(arcs, duration), opposite(arcs[0].kind), 0.0, min(-arcs[0].end, SLIVER * duration))
    if len(arcs) > 1 and arcs[-1].start > duration and arcs[-1].kind != Kind.FREE:
        length = min(arcs[-1].start - duration, SLIVER * duration)
        yield painted(settled(arcs, duration), opposite(arcs[-1].kind), duration - length, duration)


def guessed(arcs: Arcs) -> Iterator[Arcs]:
    """Answer a failure to converge: an arc is missing next to a free one, or a short one is not there."""
    duration, bangs = arcs[-1].end, (Kind.MAX, Kind.MIN)
    shortest = min(arc.end - arc.start for arc in arcs)
    sliver = SLIVER * min(shortest, duration / 4)
    if arcs[0].kind == Kind.FREE:
        yield from (painted(arcs, kind, 0.0, sliver) for kind in bangs)
    if arcs[-1].kind == Kind.FREE:
        yield from (painted(arcs, kind, duration - sliver, duration) for kind in bangs)
    by_length = sorted(range(len(arcs)), key=lambda k: arcs[k].end - arcs[k].start)
    for k in by_length[: min(2, len(arcs) - 1)]:
        yield _without(arcs, k)
        yield from (painted(arcs, kind, *arcs[k][1:]) for kind in KINDS if kind != arcs[k].kind)
    for k in by_length[2:]:  # where the objective is flat, a mesh leaves the control anywhere between its bounds
        if arcs[k].kind == Kind.FREE:
            yield _without(arcs, k)
    for before, after in pairwise(arcs):
        (third,) = set(KINDS) - {before.kind, after.kind}
        yield painted(arcs, third, before.end - 2 * sliver, before.end + 2 * sliver)


def joined(arcs: Arcs, approach: Arc | None) -> Iterator[Arcs]:
    """A singular control very near a bound, as that for a trace of biomass, shows as that bound or in pieces."""
    for last in [arc for arc in arcs[1:] if arc.kind == Kind.FREE][:-3:-1]:
        if approach:
            yield painted(painted(arcs, Kind.FREE, 0.0, last.end), *approach)
        yield painted(arcs, Kind.FREE, arcs[0].end, last.end)


def _without(arcs: Arcs, k: int) -> Arcs:
    """Share an arc's time between its neighbours."""
    gone = arcs[k]
    if k == 0:
        return (arcs[1]._replace(start=gone.start), *arcs[2:])
    if k == len(arcs) - 1:
        return (*arcs[: k - 1], arcs[k - 1]._replace(end=gone.end))
    before, after, middle = arcs[k - 1], arcs[k + 1], (gone.start + gone.end) / 2
    if before.kind == after.kind:
        return (*arcs[: k - 1], before._replace(end=after.end), *arcs[k + 2 :])
    return (*arcs[: k - 1], before._replace(end=middle), after._replace(start=middle), *arcs[k + 2 :])

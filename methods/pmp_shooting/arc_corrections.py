"""Which arcs of one control to try next, the likeliest first. If none will do, a finer coarse solve shows others."""

from collections.abc import Iterator

from chemobench.ocp.arcs import OPPOSITE, Arcs, Kind, fitted, inserted

from .checks import Fault
from .settings import SEARCH


def after_fault(arcs: Arcs, fault: Fault, curved: bool) -> Iterator[Arcs]:
    """Answer a fault of a converged solution."""
    start, end = fault.start, fault.end
    arc = next((arc for arc in arcs if arc.end >= (start + end) / 2), arcs[-1])
    first, last = (abs(gap) <= SEARCH.same_time * arcs[-1].end for gap in (start - arc.start, end - arc.end))

    def scaled(kind: Kind, factor: float) -> Arcs:
        """Lay an arc over the fault, keeping the end of it that meets a junction."""
        anchor = start if first and not last else end if last and not first else (start + end) / 2
        edges = anchor + factor * (start - anchor), anchor + factor * (end - anchor)
        return inserted(arcs, kind, max(edges[0], arc.start), min(edges[1], arc.end))

    if curved:
        yield scaled(fault.towards if fault.kind == Kind.FREE else Kind.FREE, 1.0)
    elif fault.kind == Kind.FREE:
        for factor in (SEARCH.bridge_at_end if first or last else SEARCH.bridge_within, 1.1, 3.0, 1e6):
            yield scaled(fault.towards, factor)
    else:
        if first and last:  # a singular control very near a bound looks like that bound
            yield scaled(Kind.FREE, 1.0)
        bang, singular = scaled(fault.towards, 0.5), scaled(Kind.FREE, 0.5)
        yield from (bang, singular) if first and not start else (singular, bang)


def after_negative_length(arcs: Arcs) -> Iterator[Arcs]:
    """A first or last bang arc that has come out with a negative length may belong on the other bound."""
    duration = arcs[-1].end
    for arc in arcs[0], arcs[-1]:
        if arc.length < 0 and arc.kind != Kind.FREE:
            length = min(-arc.length, SEARCH.new_arc * duration)
            times = (0.0, length) if arc is arcs[0] else (duration - length, duration)
            yield inserted(fitted(arcs, duration), OPPOSITE[arc.kind], *times)


def after_divergence(arcs: Arcs) -> Iterator[Arcs]:
    """Answer a failure to converge."""
    # A singular control very near a bound, as that for a trace of biomass, shows as that bound or in pieces.
    for last in [arc for arc in arcs[1:] if arc.kind == Kind.FREE][:-3:-1]:
        yield inserted(arcs, Kind.FREE, arcs[0].end, last.end)
    # The first and the last arc may each hide a short bang arc.
    duration = arcs[-1].end
    short = SEARCH.new_arc * min(*(arc.length for arc in arcs), duration / 4)
    for arc, start, end in (arcs[0], 0.0, short), (arcs[-1], duration - short, duration):
        yield from (inserted(arcs, kind, start, end) for kind in (Kind.MAX, Kind.MIN) if kind != arc.kind)
    # The two shortest arcs are the likeliest to have been misread.
    for arc in sorted(arcs, key=lambda arc: arc.length)[: min(2, len(arcs) - 1)]:
        yield from (inserted(arcs, kind, *arc[1:]) for kind in (Kind.FREE, Kind.MIN, Kind.MAX) if kind != arc.kind)

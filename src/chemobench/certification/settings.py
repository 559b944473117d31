"""The tuning numbers of the search for a certificate. They decide how soon a bound is tight, never whether it holds."""

import os
from typing import NamedTuple


class ProgrammeSettings(NamedTuple):
    # Each density is a pair: for a region of up to two dimensions, and for one of more.
    grid_density: tuple[float, float] = (3, 1.5)  # first samples for each B-spline; with 1 the programme is unbounded
    scan_density: tuple[int, int] = (12, 6)  # points along each axis of a cell, in the search for broken conditions
    typical_slack: float = 0.3  # of a row's natural size. More makes W wild, and less makes too many rows active
    first_product: float = 0.1  # of slack and multiplier
    correctors: int = 2
    parents: int = 1000  # rows beside which new points are tried in each iteration
    children: int = 4  # points that are tried beside each
    edge_samples: int = 200  # random points, which are moved onto the constraints
    improvement: float = 0.5  # a new point must have less room than its neighbour, by this fraction of the slack
    parts: int = 3  # along each axis of a cell: each part takes one new point in an iteration


class SearchSettings(NamedTuple):
    reduction: float = 0.2  # of the duality gap, that an iteration aims for
    # The wanted gap is shared out, as fractions of it:
    near: float = 0.4  # to the programme's objective,
    calm: float = 0.2  # to the violation between its samples,
    enclosure: float = 0.3  # and to the enclosures
    hopeful: float = 0.6  # of the wanted gap: a spline whose objective exceeds this is too coarse
    patience: int = 15  # iterations with a spline that is known to be too coarse
    max_iterations: int = 150  # before each proof
    max_proofs: int = 8  # with one spline
    next_cost: float = 3.0  # how many times as long the next finer spline takes


class KnotSettings(NamedTuple):
    even: float = 0.25  # the weights of an even spacing,
    occupied: float = 1.0  # of the best paths,
    curved: float = 0.5  # of the curvature of the rates,
    final: float = 0.3  # and of the last instants
    logarithmic: float = 0.2
    adapted: float = 3.0
    smear: float = 0.25
    power: float = 0.5
    least: float = 0.5
    usual: float = 1.6
    spread: float = 0.05  # of a path's extent: the distance over which it draws knots
    first: tuple[int, int, int] = (4, 5, 3)  # cells along t, the state that moves most, and the other
    without_time: tuple[int, int] = (8, 8)
    growth: float = 1.6  # of the number of cells along each axis, from one basis to the next
    max_megabytes: float = 800  # of the band matrix and the rows


PROGRAMME, KNOTS = ProgrammeSettings(**eval(f"dict({os.environ.get('PR','')})")), KnotSettings(**eval(f"dict({os.environ.get('KN','')})"))
SEARCH = SearchSettings(**eval(f"dict({os.environ.get('SE','')})"))

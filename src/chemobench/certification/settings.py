"""The tuning numbers of the search for a certificate. They decide how soon a bound is tight, never whether it holds."""

from typing import NamedTuple


class ProgrammeSettings(NamedTuple):
    # First samples for each B-spline, in a region of up to two dimensions and of more. With 1 there is no optimum.
    flat_density: float = 2.0
    solid_density: float = 1.5
    typical_slack: float = 0.3  # of a row's natural size. More makes W wild, and less makes too many rows active
    large: float = 3.0  # times the objective: where more can be earned, W is larger, and so is the typical slack
    first_product: float = 0.1  # of a row's slack and its multiplier
    correctors: int = 2  # of each Newton step
    parents: int = 1000  # rows beside which new points are tried in each iteration
    children: int = 4  # points that are tried beside each
    edge_samples: int = 200  # random points, which are moved onto the constraints
    improvement: float = 0.5  # a new point must have less room than its neighbour, by this fraction of the slack
    parts: int = 3  # along each axis of a cell: each part takes one new point in an iteration
    least_slack: float = 0.002  # a new row has at least this quantile of the slacks, or it would block the next step
    max_breaches: int = 20_000  # of the points at which a proof failed, the last so many are tried


class PeakSettings(NamedTuple):
    # Points along each axis of a cell, in a region of up to two dimensions, of more, and along a control.
    flat_density: int = 12
    solid_density: int = 6
    control_density: int = 2
    near_faces: float = 0.2  # of a cell. W bends most there, since only few samples hold it
    # Just before a proof the search is thorough: a cell has several peaks, and the highest climb.
    parts: int = 2
    climbers: int = 1000
    trials: int = 6
    steps: tuple[float, ...] = (0.1, 0.1, 0.05, 0.02, 0.01)  # in cells


class KnotSettings(NamedTuple):
    # The weights in the density of the knots:
    even: float = 0.25
    occupied: float = 1.0  # the best paths
    curved: float = 0.1  # the rates, for each unit of the integral of the root of their relative curvature
    logarithmic: float = 0.2  # a positive state, for each factor of e that it spans
    exponential: float = 0.5  # for each factor of e by which the running objective grows, beyond the first three
    final: float = 0.3  # the last instants
    adapted: float = 3.0  # the last spline's knots, moved to where its gap arose, against 1 for all the above
    spread: float = 0.05  # of a path's extent: the distance over which it draws knots
    # Cells of the first spline along t and the states, where the weights add up to `usual`. More weight gives more.
    first: tuple[int, int, int] = (4, 5, 3)
    without_time: tuple[int, int, int] = (1, 8, 8)
    usual: float = 1.6
    growth: float = 1.6  # of the number of cells along each axis, from one spline to the next
    always_proved: int = 4000  # coefficients. A smaller spline is not proved, if it is too coarse and time is ample
    max_megabytes: float = 900  # of the band matrix and the rows


class SearchSettings(NamedTuple):
    # The wanted gap is shared out, as fractions of it,
    near: float = 0.4  # to the programme's objective,
    calm: float = 0.2  # to the violation between its samples,
    enclosure: float = 0.3  # and to the enclosures.
    hopeful: float = 0.6  # of the wanted gap: a spline whose objective exceeds this is too coarse
    rough: float = 0.03  # the gap of a first, quick proof
    milestones: tuple[float, ...] = (1e-4, 1e-5, 1e-6)  # gaps that are proved on the way to a smaller one
    reduction: float = 0.2  # of the duality gap, that an iteration aims for
    least_gain: float = 0.15  # of the gap that is left: less is not worth a proof, or a finer spline
    leaving: float = 0.05  # if more of the best relaxed path leaves the box, the box may be at fault
    stalled_splines: int = 3  # in a row that gain less than that end the search
    patience: int = 15  # iterations with a spline that is known to be too coarse
    max_iterations: int = 150  # before each proof
    max_proofs: int = 8  # with one spline
    next_cost: float = 3.0  # how many times as long the next finer spline takes


PROGRAMME, PEAKS, KNOTS, SEARCH = ProgrammeSettings(), PeakSettings(), KnotSettings(), SearchSettings()

"""The tuning numbers of collocation. Errors and gains are fractions of the objective's size."""

from typing import NamedTuple


class MeshSettings(NamedTuple):
    """The coarse mesh has a constant control on each interval. The fine one follows the arcs."""

    coarse_degree: int = 3  # of order 5
    fine_degree: int = 5
    fine_control_degree: int = 3  # two below, so that the solver cannot hide an oscillation between the nodes
    collapsed: float = 1e-8  # of the duration: the solver has squeezed such an arc out
    crowded: float = 0.3  # a break this near a switch, as a fraction of its shorter interval, gives way to the switch
    max_stretch: float = 4.0  # of one phase among several; more would leave its intervals too long to trust
    contact: float = 1e-6  # a scaled state this near a bound is on it


class CoarseSolveSettings(NamedTuple):
    """The multi-start on the coarse mesh, and which of its optima are refined."""

    intervals: tuple[int, int] = (16, 40)  # for a simple problem, and for any other
    starts: tuple[int, int, int] = (2, 5, 8)  # simple and short; usual; with a target, a free end or several peaks
    trials: int = 6  # controls simulated for each start, of which the solver gets the best
    trials_for_entry: int = 30  # a least time has an optimum for each level worth holding, and few levels are near one
    same: float = 1e-6  # optima whose objectives agree to this are one
    short: float = 4.0  # time scales: a longer horizon needs more intervals, and can reach other steady states
    usual_iterations: int = 50  # of one start; where they take far more, the search makes do with fewer
    persistence: int = 3  # it goes on, to this many times its starts, until it has met its best optimum twice
    candidates: int = 4  # local optima that are refined, at most
    margin: float = 3e-3  # the coarse mesh may underrate an optimum by this much, and by what it is seen to misjudge
    at_limit: float = 1e-4  # of a range of final times: a solution that ends this near its limit would go beyond


class StructureSettings(NamedTuple):
    """How arcs are read from a solution, added and dropped."""

    at_bound: float = 1e-6  # of the control's range: an interior-point solver stops this short of a bound
    abrupt: float = 8.0  # times the steps further in: a first or last step this large hides a bang arc
    mostly: float = 0.9  # of the nodes: where H is strictly concave in a control, that control is continuous
    new_arc: float = 0.2  # the fraction of its interval that a new bang arc starts with
    clear: float = 1e-3  # the scaled distance from a state's bound within which its multipliers blur H_u
    brief: float = 0.25  # of the intervals around it: a shorter free arc may be only a switch
    prunings: int = 6  # solves spent on arcs that may not be real


class RefinementSettings(NamedTuple):
    """Mesh refinement."""

    max_intervals: int = 600
    intervals_per_anchor: int = 4  # more, for each anchor of the forcing
    work: int = 25_000  # iterations times unknowns, for each round allowed: past their sum a feasible solution must do
    usual_iterations: int = 60  # of a hard NLP
    dense_phases: int = 20  # each phase fills a column in the matrices; this many double an iteration's cost
    resolved: float = 1e-3  # the integration error below which the coarse mesh can be trusted to show the arcs
    feasible: float = 2e-7  # a fifth of the violation that the referee allows
    constrained: float = 1e-7  # the least tolerance where a state rests on a bound: the violation allowed is worth more
    min_size: float = 1e-6  # of an objective that tends to zero, as a fraction of its size on the coarse mesh
    cancelled: float = 1e-4  # an objective whose parts cancel is resolved to the tolerance times this fraction of them
    harmless: float = 1e-4  # of the tolerance: an error that the objective does not feel costs only about its square
    noise: float = 1e-13  # of the solver and the integrator
    worst: float = 0.03  # a round refines only the intervals whose loss is at least this fraction of the worst
    trust_radius: float = 0.06  # the fraction of the duration by which one solve may change a phase, at first
    min_trust_radius: float = 1e-3
    patience: int = 2  # rounds without a change of the objective, after which a change of the arcs does not matter
    depleted: float = 1e-3  # of its start: a smaller state needs no relative accuracy
    max_steps: int = 20_000  # of the integrator on one interval; past this it counts as unresolved
    max_replay_error: float = 1e-2  # a solution that is further from its simulation is refused
    warm_start_tolerance: float = 1e-7  # of the simulation for a warm start: Newton's first step removes the rest
    warm_start_steps: int = 500  # between two nodes; past this the old states have to do


class InfiniteHorizonSettings(NamedTuple):
    """The approach to a steady state."""

    spans: tuple[float, ...] = (40.0, 160.0, 640.0, 2560.0, 10240.0)  # time scales, tried in turn
    discount_times: float = 14.0  # after a discount of exp(-14), even a poor control loses less than a millionth
    arrived: float = 1e-4  # the distance at which the holding control takes over; the loss is about its square
    average_tolerance: float = 1e-6  # the approach does not count in an average, so it only has to show its arcs
    reached: float = 1e-7  # by which a replayed average may miss its steady state's
    targets: int = 3  # steady states to try for, the best first


MESH, COARSE, STRUCTURE = MeshSettings(), CoarseSolveSettings(), StructureSettings()
REFINEMENT, INFINITE = RefinementSettings(), InfiniteHorizonSettings()

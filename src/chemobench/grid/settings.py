"""The tuning numbers of the grid. The user's own are the options of `hjb-grid`."""

from typing import NamedTuple


class GridSettings(NamedTuple):
    """The passes, the nodes, the moves, the first entry, the value iteration and the terminal conditions."""

    coarse_passes: tuple[float, ...] = (0.25, 0.4)  # fractions of `points`; they only find where the nodes should go
    multiplier_passes: tuple[float, ...] = (0.3, 0.3, 0.3, 0.4, 0.4, 0.5)  # in their place, with terminal conditions
    steps_per_time_scale: int = 15
    min_steps: int = 150
    min_entry_steps: int = 300  # on a first entry the steps take no memory, and little time
    max_steps: int = 700
    free_time_factor: float = 1.3  # a free final time is sought up to this many times that of the last pass
    entry_time_factor: int = 3  # the plant may take this many times as long to its target as the grid says
    max_value_error: float = 1e-3  # of the objective, between the grid's value and its control's; more gets a warning

    probes: int = 24  # bang-bang controls that explore a plant whose domain is not known
    probe_steps: int = 5_000
    probe_levels: tuple[float, ...] = (0.05, 0.2, 0.5, 0.8)  # of the controls' ranges, for the constant probes
    padding: float = 0.1  # of the explored range, added at both ends
    margins: tuple[float, float] = (0.05, 0.4)  # of a path's range, to an edge; the second if the start's value leaks
    widening: float = 0.5  # of a path's range, added at an edge that it comes near
    max_widenings: int = 4
    inoculum_margin: float = 30.0  # a fed-batch grid reaches a full tank with the inoculum over this factor
    volume_margin: float = 0.5  # and so far below the logarithm of the start's filled fraction
    max_range: float = 100.0  # scales from the start: a probe that goes further has blown up
    even_fraction: float = 0.4  # of the nodes stay as the last grid had them

    node_tolerance: float = 1e-4  # of a step from a node: the interpolation's error is far larger
    path_tolerance: float = 1e-7  # from the plant's own state: a tenth of the violation that the referee allows
    path_substeps: int = 32  # between so many checks, a state bulges past its bound by less than the referee allows
    explicit_substeps: int = 40  # a move that needs more is stiff
    max_substeps: int = 10_000
    least_change: float = 1e-6  # of a control's way from the safest one: if that crosses a bound, all of it does
    zooms: int = 5  # the policy searches ever finer sets of levels around its best so far
    spread: float = 1.0  # cells; under a strong control it goes on until a whole set lands within so many
    max_zooms: int = 20
    splits: int = 3  # the policy may take a quarter of a step, a quarter of that, and so on
    worthwhile: float = 1e-6  # of the objective: what a split must gain

    shortest_move: float = 1.0  # time steps, on a first entry; a cycle of briefer moves would gain from their errors
    longest_move: int = 1000  # time steps: more than the whole way to the target
    patience: tuple[int, int] = (300, 1000)  # substeps of a long bang, from a node and from the plant's state
    reach_margin: float = 0.05  # of two cells: a move that comes so near the next row of nodes ends
    shifts: tuple[float, ...] = (-3.0, -1.0, 1.0, 3.0)  # cells, in the shortest move: a node steers by so many
    hopeless: float = 1e-3  # of a scale: a move ends once it is so far past a bound
    near_best: float = 4.0  # steps' gains: the policy follows a bang to the end if it falls short by less
    max_cycles: int = 60  # of four Gauss-Seidel sweeps
    swept: tuple[float, float] = (2e-4, 5e-6)  # a cycle's relative change that counts as none; the second if careful

    settled: float = 1e-4  # the relative change of the gain of one more step, between two checks, that counts as none
    max_leak: float = 0.01  # a value that draws more on what lies off the grid is unknown
    first_check: int = 16
    max_iterations: int = 2**14

    terminal_weight: float = 10.0  # times the size of the objective, on the squared violation
    bound_weight: float = 100.0  # times the size of the objective, for crossing a state bound by a whole scale
    knots: int = 6  # the last correction's shift of the controls, and its stretch of time, are linear between so many
    terminal_tolerance: float = 1e-9
    difference_step: float = 1e-6
    max_newton_step: float = 0.2
    max_newton_iterations: int = 25


SETTINGS = GridSettings()

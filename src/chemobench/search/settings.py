"""The tuning numbers of the searches."""

from typing import NamedTuple


class GuessSettings(NamedTuple):
    """Initial guesses, from simulations of trial controls."""

    tolerance: float = 1e-5  # of a simulation: it only has to rank the trials
    max_steps: int = 2000  # of one: a feedback that needs more is chattering, and the part so far has to do
    stages: int = 4  # of a trial control, at most
    gain: float = 20.0  # of the feedbacks, per time scale
    unbounded_range: float = 10.0  # times its scale: how far a control ranges on a side where it has no bound
    near: float = 1e-2  # the scaled distance at which a guess counts as meeting a constraint
    penalty: float = 10.0  # in sizes of the objective, for a scaled violation of one
    distinct: float = 0.2  # the mean logarithmic distance between the states of two guesses that both get a solve


class DdpSettings(NamedTuple):
    """Differential dynamic programming (DDP)."""

    starts: tuple[float, ...] = (0.02, 0.3, 0.9)  # constant controls, as fractions of the range
    min_intervals: int = 24
    max_intervals: int = 20_000
    per_time_scale: int = 3  # intervals: enough for a Runge-Kutta step to be accurate unless the model is stiff
    between_anchors: int = 2  # intervals between two anchors of the forcing
    max_step_error: float = 1e-2  # the relative error of a step that still leaves a fair guess
    max_iterations: int = 100
    tolerance: float = 1e-7  # the fraction of the objective still to gain at which the arcs have stopped moving
    first_penalty: float = 0.1  # on a change of control, as a fraction of the objective
    min_penalty: float = 1e-5  # which damps ringing
    same: float = 1e-5  # runs whose objectives agree to this fraction have found one optimum


class SteadyStateSettings(NamedTuple):
    """The best steady states. Distances and sizes are fractions of the states' scales."""

    starts: int = 30  # each is an NLP with a handful of unknowns
    distinct: float = 1e-4  # the distance between two steady states
    floor: float = 1e-2  # the offsets of a smaller state are measured in this
    zero: float = 1e-9  # a state this small is zero but for rounding
    min_decay: float = 1e-2  # per time scale, for which a constant control is enough to hold one


GUESSES, DDP, STEADY = GuessSettings(), DdpSettings(), SteadyStateSettings()

"""The tuning numbers of hjb-fixed-point. The user's own are the method's options."""

from typing import NamedTuple


class FixedPointSettings(NamedTuple):
    """How a path is followed, how h is sought, and how the switching curve is traced."""

    tolerance: float = 1e-11  # of the integration along the path
    switch_tolerance: float = 1e-11  # of the last step on the switching time, in time scales
    max_look_ahead: float = 1e6  # time scales
    max_arcs: int = 32
    max_saturation: float = 1e-4  # of the horizon: a longer unplanned stay on a bound is not rounding
    washout_margin: float = 1e-6  # nearer than this fraction to s_in, s_in - s is too coarse for the singular curve
    scan_intervals: int = 12  # in which to look for the first crossing along the singular curve
    max_log_step: float = 6.0  # in log h, until the fixed point is bracketed
    # Paths cross the exact curve, but run along the published one, which therefore needs many more digits.
    exact_degree: int = 4
    published_degree: int = 16
    last_node: float = 0.9999  # the path's own switch is a node just short of the corner where the polynomials meet
    knot_tolerance: float = 1e-4  # a switch that is off by this much costs its square
    extent_below: float = 0.8  # below x + s = s_in, the curve is traced at least to 1/55 of the anchor's biomass,
    extent_above: float = 0.41  # and above it to twice the anchor's x + s
    # There x + s never grows, so an anchor of over three times the start's gets no curve: the dynamics are stiff.
    min_abscissa: float = -0.52


SETTINGS = FixedPointSettings()

"""How far one value of an objective falls short of another."""

ZERO = 1e-12  # of the objective's scale: a replay cannot tell a smaller value from zero
ZERO_WITHOUT_SCALE = 1e-15  # for a row that was stored with no scale: the rounding of terms of size one


def common_scale(*scales: float | None) -> float | None:
    """Return the objective's scale on a case: the least that its rows know, for a poor control may run away."""
    return min(filter(None, scales), default=None)


def is_zero(value: float, scale: float | None) -> bool:
    """Whether a value is zero to rounding, for an objective whose typical size is `scale`."""
    return abs(value) <= (ZERO * scale if scale else ZERO_WITHOUT_SCALE)


def shortfall(value: float, best: float, sign: float, scale: float | None) -> float:
    """Return by how much `value` is worse than `best`, in the objective's units. Two zeros to rounding are equal."""
    return 0.0 if is_zero(value, scale) and is_zero(best, scale) else sign * best - sign * value


def relative_shortfall(value: float, best: float, sign: float, scale: float | None) -> float:
    """Return the shortfall as a fraction of `best`, or of the objective's scale where `best` is zero to rounding."""
    return shortfall(value, best, sign, scale) / gap_unit(best, scale)


def gap_unit(best: float, scale: float | None) -> float:
    return (scale or 1.0) if is_zero(best, scale) else abs(best)


def reported_gap(value: float, best: float, sign: float, scale: float | None, attained: float | None = None) -> float:
    """Return the gap of results.csv: the relative shortfall, or the absolute one where `best` is zero to rounding.

    A bound on an optimum of zero is only near zero, so the gap from it is absolute too if zero is what is `attained`.
    """
    absolute = is_zero(best, scale) or (attained is not None and is_zero(attained, scale))
    return (shortfall if absolute else relative_shortfall)(value, best, sign, scale)

"""Seeded random cases: a draw's number always gives the same keys."""

import numpy as np

LAWS = ("monod", "haldane", "tessier", "moser", "aiba", "contois")


def _spread(rng, low, high):
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def _law(rng, name, rate, s_in):
    half = s_in * _spread(rng, 0.02, 2)
    shape = {
        "haldane": {"K": half, "Ki": s_in * _spread(rng, 0.2, 10)},
        "aiba": {"K": half, "Ki": s_in * _spread(rng, 0.5, 10)},
        "moser": {"K": half**2, "n": 2},
        "contois": {"K": _spread(rng, 0.1, 3)},
    }
    return {"law": name, "mu_max": rate, **shape.get(name, {"K": half})}


def biogas(number):
    """Any law and units; inocula from a trace to an excess; pumps from weak to strong; horizons from brief to long."""
    rng = np.random.default_rng([1, number])
    s_in, rate = 10 * rng.choice([1e-3, 1, 1, 10, 1e3]), rng.choice([1e-3, 1, 1, 1e3]) * _spread(rng, 0.3, 3)
    s0 = s_in * rng.choice([rng.random(), 0, 1], p=[0.92, 0.04, 0.04])
    on_line = max(s_in - s0, 0.01 * s_in)
    x0 = rng.choice([s_in * _spread(rng, 0.03, 2.5), s_in * _spread(rng, 1e-7, 0.03), on_line], p=[0.8, 0.13, 0.07])
    return {
        "growth": _law(rng, LAWS[number % len(LAWS)], float(rate), float(s_in)),
        "s_in": float(s_in),
        "d_max": float(rate * _spread(rng, 0.3, 4)),
        "x0": float(x0),
        "s0": float(s0),
        "horizon": float(_spread(rng, 0.2, 80) / rate),
    }


def fed_batch(number):
    """No peak, one or two; any start; mostly a pump that can hold the peaks."""
    rng = np.random.default_rng([2, number])
    laws = [
        {"law": "monod", "mu_max": 1.2, "K": _spread(rng, 1, 10)},
        {"law": "haldane", "mu_max": 1.5, "K": _spread(rng, 1, 8), "Ki": _spread(rng, 0.5, 5)},
        "1.2*s/(0.1 + s + 10*s^2) + 1.5*s/(5 + s + 0.5*s^2)",
        "1.2*s/(0.1 + s + 10*s^2) + 1.8*s/(5 + s + 0.5*s^2)",
    ]
    return {
        "growth": laws[number % len(laws)],
        "s_in": 10,
        "s_ref": float(rng.choice([0.1, 0.1, 0.03, 0.5])),
        "v_max": 50,
        "q_max": float(rng.choice([60, 60, 200, 20])),
        "s0": _spread(rng, 0.05, 9.5),
        "v0": _spread(rng, 1, 48),
        "x0": _spread(rng, 0.05, 40),
    }

"""The families of random problems. A seed and a number always give the same case."""

from collections.abc import Callable
from typing import Any

import numpy as np

Keys = dict[str, Any]
Random = np.random.Generator
Family = Callable[[Random, int], Keys]

LAWS = ("monod", "haldane", "tessier", "moser", "aiba", "contois")
SPRINGS = ("k*sin(x)", "x^3 - k*x", "k*(x - x^3/6 + x^5/120)", "k*sin(x) + x/10 + y/20")


def spread(rng: Random, low: float, high: float) -> float:
    """Draw evenly on a logarithmic scale."""
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def product(rng: Random, number: int) -> Keys:
    """The most product from a fed-batch tank. Every third case limits the biomass."""
    feed, volume, horizon, biomass_yield = (
        spread(rng, 50, 400),
        rng.uniform(2, 5),
        rng.uniform(20, 60),
        rng.uniform(0.3, 0.6),
    )
    limit = {"max": rng.uniform(0.3, 0.8) * biomass_yield * feed * (1 - 1 / volume)} if number % 3 == 2 else {}
    return {
        "problem": "custom",
        "horizon": horizon,
        "maximize": {"terminal": "p*v"},
        "controls": {"u": {"min": 0, "max": spread(rng, 2, 10) * (volume - 1) / horizon}},
        "define": {"mu": "mu_max*s/(K + s + s^2/Ki)", "q": "q_max*s/(Kp + s + s^2/Kip)"},
        "states": {
            "x": {"start": spread(rng, 0.1, 2), "rate": "(mu - u/v)*x", **limit},
            "s": {"start": spread(rng, 0.1, 10), "rate": "-mu*x/Y - q*x/Yp + u/v*(s_in - s)"},
            "p": {"start": 0, "rate": "q*x - kd*p - u/v*p"},
            "v": {"start": 1, "rate": "u", "end": {"max": volume}},
        },
        "parameters": {
            **{"mu_max": spread(rng, 0.1, 0.5), "K": spread(rng, 0.05, 1), "Ki": spread(rng, 20, 200)},
            **{"q_max": spread(rng, 0.01, 0.12), "Kp": spread(rng, 0.01, 0.5), "Kip": spread(rng, 0.5, 20)},
            **{"Y": biomass_yield, "Yp": rng.uniform(0.6, 1.3), "kd": spread(rng, 0.001, 0.02), "s_in": feed},
        },
    }


def decay(rng: Random, number: int) -> Keys:
    """The largest harvest from a chemostat whose biomass decays and is inhibited by its substrate."""
    feed, rate, biomass_yield = spread(rng, 2, 20), spread(rng, 0.5, 3), rng.uniform(0.3, 0.6)
    return {
        "problem": "custom",
        "horizon": rng.uniform(10, 60),
        "maximize": {"running": "u*x"},
        "controls": {"u": {"min": 0, "max": spread(rng, 0.5, 2)}},
        "define": {"mu": "mu_max*s/(K + s + s^2/Ki)"},
        "states": {
            "x": {"start": biomass_yield * feed * spread(rng, 0.05, 1), "rate": "(mu - kd - u)*x"},
            "s": {"start": feed * rng.uniform(0, 0.9), "rate": "u*(s_in - s) - mu*x/Y"},
        },
        "parameters": {
            **{"mu_max": rate, "K": feed * spread(rng, 0.01, 0.2), "Ki": feed * spread(rng, 0.015, 2)},
            **{"kd": rate * spread(rng, 0.005, 0.04), "Y": biomass_yield, "s_in": feed},
        },
    }


def oscillator(rng: Random, number: int) -> Keys:
    """Drive a pendulum or a nonlinear spring near a point that is often out of reach. It has many local optima."""
    return {
        "problem": "custom",
        "horizon": rng.uniform(4, 10),
        "minimize": {"terminal": "1 + (x - a)^2 + (y - b)^2"},
        "controls": {"u": {"min": -1, "max": 1}},
        "states": {
            "x": {"start": rng.uniform(2, 5.5), "rate": "y"},
            "y": {"start": 0, "rate": f"u - ({SPRINGS[number % len(SPRINGS)]})"},
        },
        "parameters": {"k": rng.uniform(0.7, 1.6), "a": rng.uniform(-3, 3), "b": rng.uniform(3, 10)},
    }


def competition(rng: Random, number: int) -> Keys:
    """Two species on one substrate: harvest the first, or make it the larger part of the biomass."""
    feed = spread(rng, 2, 20)
    goals = {"running": "u*x1"}, {"terminal": "x1 - x2"}, {"running": "u*(x1 - x2/2)"}
    return {
        "problem": "custom",
        "horizon": rng.uniform(5, 40),
        "maximize": goals[number % len(goals)],
        "controls": {"u": {"min": 0, "max": spread(rng, 0.7, 2)}},
        "define": {"mu1": "m1*s/(K1 + s + s^2/Ki)", "mu2": "m2*s/(K2 + s)"},
        "states": {
            "x1": {"start": feed * spread(rng, 0.01, 0.3), "rate": "(mu1 - u)*x1"},
            "x2": {"start": feed * spread(rng, 0.01, 0.3), "rate": "(mu2 - u)*x2"},
            "s": {"start": feed * rng.uniform(0, 0.9), "rate": "u*(s_in - s) - mu1*x1/Y1 - mu2*x2/Y2"},
        },
        "parameters": {
            **{"m1": spread(rng, 0.6, 2), "K1": feed * spread(rng, 0.01, 0.3), "Ki": feed * spread(rng, 0.3, 10)},
            **{"m2": spread(rng, 0.4, 1.5), "K2": feed * spread(rng, 0.01, 0.3), "s_in": feed},
            **{"Y1": rng.uniform(0.3, 0.6), "Y2": rng.uniform(0.3, 0.6)},
        },
    }


def biogas(rng: Random, number: int) -> Keys:
    """Any law and units; inocula from a trace to an excess; pumps from weak to strong; horizons from brief to long."""
    s_in, rate = 10 * rng.choice([1e-3, 1, 1, 10, 1e3]), rng.choice([1e-3, 1, 1, 1e3]) * spread(rng, 0.3, 3)
    s0 = s_in * rng.choice([rng.random(), 0, 1], p=[0.92, 0.04, 0.04])
    on_line = max(s_in - s0, 0.01 * s_in)
    x0 = rng.choice([s_in * spread(rng, 0.03, 2.5), s_in * spread(rng, 1e-7, 0.03), on_line], p=[0.8, 0.13, 0.07])
    return {
        "problem": "biogas",
        "growth": _law(rng, LAWS[number % len(LAWS)], float(rate), float(s_in)),
        "s_in": float(s_in),
        "d_max": float(rate * spread(rng, 0.3, 4)),
        "x0": float(x0),
        "s0": float(s0),
        "horizon": float(spread(rng, 0.2, 80) / rate),
    }


def _law(rng: Random, name: str, rate: float, s_in: float) -> Keys:
    half = s_in * spread(rng, 0.02, 2)
    shape = {
        "haldane": {"K": half, "Ki": s_in * spread(rng, 0.2, 10)},
        "aiba": {"K": half, "Ki": s_in * spread(rng, 0.5, 10)},
        "moser": {"K": half**2, "n": 2},
        "contois": {"K": spread(rng, 0.1, 3)},
    }
    return {"law": name, "mu_max": rate, **shape.get(name, {"K": half})}


def weak_pump(rng: Random, number: int) -> Keys:
    """`fed-batch` with one to three peaks of growth. The pump often cannot hold the highest until the tank is full."""
    places = sorted(spread(rng, low, high) for low, high in [(1, 6), (0.1, 0.5), (0.5, 9)][: 1 + number % 3])
    terms = [(rng.uniform(0.2, 0.5), place, spread(rng, 0.3, 4)) for place in places]
    haldanes = [
        f"{top * (1 + 2 * sharp):.4g}*s/({sharp * at:.4g} + s + {sharp / at:.4g}*s^2)" for top, at, sharp in terms
    ]
    return {
        "problem": "fed-batch",
        "growth": " + ".join(haldanes),
        "s_in": 10,
        "s_ref": spread(rng, 0.03, 0.5),
        "v_max": 50,
        "q_max": spread(rng, 2, 30),
        "s0": spread(rng, 0.05, 9.5),
        "v0": spread(rng, 1, 40),
        "x0": spread(rng, 0.05, 20),
    }


def narrow_peaks(rng: Random, number: int) -> Keys:
    """`biogas` or `fed-batch` with up to three more peaks in the law, down to a thousandth of s_in wide."""
    keys: Keys = weak_pump(rng, 0) | {"q_max": spread(rng, 20, 200)} if number % 2 else {"growth": "1.2*s/(7.1 + s)"}
    for _ in range(1 + number % 3):
        height, place, width = rng.uniform(0.1, 1), rng.uniform(1, 9), spread(rng, 0.01, 0.5)
        keys["growth"] += f" + {height / place:.4g}*s*exp(-((s - {place:.4g})/{width:.4g})^2)"
    if number % 2:
        return keys
    start = {"x0": spread(rng, 0.5, 10), "s0": rng.uniform(0.5, 9.5)}
    return keys | start | {"problem": "biogas", "s_in": 10, "d_max": spread(rng, 0.5, 3), "horizon": rng.uniform(1, 6)}


def _by_name(*families: Family) -> dict[str, Family]:
    return {family.__name__.replace("_", "-"): family for family in families}


FAMILIES = _by_name(product, decay, oscillator, competition, biogas, weak_pump)
PROVABLE = _by_name(biogas, weak_pump, narrow_peaks, decay, oscillator)  # they have two states


def draw(family: str, seed: int, number: int) -> Keys:
    """Return one case of a family, as a table of a suite file."""
    every = FAMILIES | PROVABLE
    rng = np.random.default_rng([seed, list(every).index(family), number])
    return {"name": f"{family}-{number}", **every[family](rng, number)}

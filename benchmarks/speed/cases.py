"""The cases that are timed. Their optima were computed arc by arc, apart from every solver here."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import chemobench

# The keys that no two solves share, so that nothing which depends on them comes from a cache.
NEW_START = ("x0", "s0", "s1")
NEW_K = (*NEW_START, "K")


@dataclass(frozen=True)
class TimedCase:
    name: str
    problem: str
    keys: Mapping[str, Any]
    optimum: float | None = None

    def build(self) -> chemobench.Problem:
        return chemobench.problem(self.problem, **self.keys).build()


def monod(name: str, x0: float, s0: float, horizon: float, optimum: float | None = None, **other: Any) -> TimedCase:
    reactor = {"growth": {"law": "monod", "mu_max": 1.2, "K": 7.1}, "s_in": 10, "d_max": 0.7}
    return TimedCase(f"monod-{name}", "biogas", reactor | {"x0": x0, "s0": s0, "horizon": horizon} | other, optimum)


def _fed_batch(name: str, growth: object, s0: float, optimum: float) -> TimedCase:
    tank = {"s_in": 10, "s_ref": 0.1, "v_max": 50, "q_max": 60, "v0": 5, "m0": 170}
    return TimedCase(name, "fed-batch", {"growth": growth, "s0": s0, **tank}, optimum)


_OTHER_UNITS = {"growth": {"law": "monod", "mu_max": 0.05, "K": 7100}, "s_in": 10_000, "d_max": 0.7 / 24}
MONOD = (
    monod("3-2", 3, 2, 2.5, 3.223520801294),
    monod("3-6", 3, 6, 2.5, 5.329032020023),
    monod("1-4.5", 1, 4.5, 2.5, 1.872920341765),
    monod("7-8", 7, 8, 1, 4.793335782045),
    monod("2-2", 2, 2, 1, 0.7291370091532),
    monod("1-3", 1, 3, 2.5, 1.495929484866),
    monod("5-1", 5, 1, 2.5, 4.158482171307),
    monod("11-2", 11, 2, 2.5, 7.738950683214),
    monod("15.5-4.5", 15.5, 4.5, 2.5, 11.37346687216),
    monod("1-5.5", 1, 5.5, 2.5, 2.214590940703),
    monod("2-6.5", 2, 6.5, 2.5, 4.37732930886),
    monod("5-7", 5, 7, 2.5, 8.087224446892),
    monod("10-7", 10, 7, 2.5, 11.35444001831),
    monod("long", 1, 4.5, 40, 94.6787609759),
    monod("short", 3, 2, 0.05, 0.0409105917097),
    monod("weak-pump", 3, 2, 6, 9.90875677534, d_max=0.3),
    monod("on-manifold", 8, 2, 3, 7.684427979287),
    monod("mg-per-litre-hours", 3000, 2000, 60, 3223.52080129, **_OTHER_UNITS),
)
TABLE_1 = MONOD[:4]  # of Haddon and Hermosilla
_BASELINE_STARTS = ("3-2", "3-6", "1-4.5", "5-1", "5-7", "10-7")
BASELINE = tuple(case for case in MONOD if case.name.removeprefix("monod-") in _BASELINE_STARTS)

_LOW_PEAK = {"law": "haldane", "mu_max": 1.2, "K": 0.1, "Ki": 0.1}
_HIGH_PEAK = {"law": "haldane", "mu_max": 1.5, "K": 5, "Ki": 2}
FED_BATCH = (
    _fed_batch("no-peak", {"law": "monod", "mu_max": 1.2, "K": 7.1}, 1, 3.53046700073),
    _fed_batch("one-peak", _HIGH_PEAK, 1, 3.65654669113),
    _fed_batch("two-peaks", [_LOW_PEAK, _HIGH_PEAK], 5, 2.88747283463),
)

"""The two problems in plain arithmetic, which works on every peer's symbols."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

Terms = tuple[tuple[float, float, float], ...]  # mu_max, K and 1/Ki of each term of a sum of Haldane laws


@dataclass(frozen=True)
class Biogas:
    """Models that differ only in their start are equal, so a peer can build once for all of them."""

    terms: Terms
    s_in: float
    d_max: float
    horizon: float
    start: tuple[float, float] = field(compare=False)  # x, s

    def rates(self, x: Any, s: Any, dilution: Any) -> tuple[Any, Any, Any]:
        """Return x', s' and the flow of biogas."""
        flow = _growth(self.terms, s) * x
        return flow - dilution * x, dilution * (self.s_in - s) - flow, flow


@dataclass(frozen=True)
class FedBatch:
    terms: Terms
    s_in: float
    s_ref: float
    v_max: float
    q_max: float
    m0: float
    start: tuple[float, float] = field(compare=False)  # s, V
    duration = 3.0  # the guess of the final time: the optimum to within a quarter, on every case

    def rates(self, s: Any, volume: Any, flow: Any) -> tuple[Any, Any]:
        x = self.m0 / volume + self.s_in - s
        return flow / volume * (self.s_in - s) - _growth(self.terms, s) * x, flow

    @property
    def even_flow(self) -> float:
        """The guess of the control, which fills the tank in the guessed time."""
        return (self.v_max - self.start[1]) / self.duration


def model_of(case: Mapping[str, Any]) -> Biogas | FedBatch:
    keys = case["keys"]
    laws = keys["growth"] if isinstance(keys["growth"], list) else [keys["growth"]]
    terms = tuple((law["mu_max"], law["K"], 1 / law["Ki"] if "Ki" in law else 0.0) for law in laws)
    if case["problem"] == "biogas":
        return Biogas(terms, keys["s_in"], keys["d_max"], keys["horizon"], (keys["x0"], keys["s0"]))
    tank = keys["s_in"], keys["s_ref"], keys["v_max"], keys["q_max"], keys["m0"]
    return FedBatch(terms, *tank, (keys["s0"], keys["v0"]))


def _growth(terms: Terms, s: Any) -> Any:
    first, *others = (top * s / (half + s + bend * s**2 if bend else half + s) for top, half, bend in terms)
    return sum(others, first)

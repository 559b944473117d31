"""The two problems in plain arithmetic, which works on every peer's symbols."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Self


@dataclass(frozen=True)
class PeerModel:
    """Models that differ only in their start and in K are equal, so a peer can build once for all of them."""

    terms: tuple[tuple[float, float], ...]  # mu_max and 1/Ki of each term of a sum of Haldane laws
    half_saturations: tuple[Any, ...] = field(compare=False)  # K of each term
    start: tuple[float, float] = field(compare=False)

    def with_symbols(self, half_saturations: Any) -> Self:
        """Return the model with a vector of symbols in place of the values of K."""
        return replace(self, half_saturations=tuple(half_saturations[k] for k in range(len(self.terms))))

    def growth(self, s: Any) -> Any:
        terms = zip(self.terms, self.half_saturations, strict=True)
        first, *others = (top * s / (half + s + bend * s**2 if bend else half + s) for (top, bend), half in terms)
        return sum(others, first)


@dataclass(frozen=True)
class Biogas(PeerModel):
    """The states are x and s."""

    s_in: float
    d_max: float
    horizon: float

    def rates(self, x: Any, s: Any, dilution: Any) -> tuple[Any, Any, Any]:
        """Return x', s' and the flow of biogas."""
        flow = self.growth(s) * x
        return flow - dilution * x, dilution * (self.s_in - s) - flow, flow


@dataclass(frozen=True)
class FedBatch(PeerModel):
    """The states are s and V."""

    s_in: float
    s_ref: float
    v_max: float
    q_max: float
    m0: float
    duration = 3.0  # the guess of the final time: the optimum to within a quarter, on every case

    def rates(self, s: Any, volume: Any, flow: Any) -> tuple[Any, Any]:
        x = self.m0 / volume + self.s_in - s
        return flow / volume * (self.s_in - s) - self.growth(s) * x, flow

    @property
    def even_flow(self) -> float:
        """The guess of the control, which fills the tank in the guessed time."""
        return (self.v_max - self.start[1]) / self.duration


def model_of(case: Mapping[str, Any]) -> Biogas | FedBatch:
    keys = case["keys"]
    laws = keys["growth"] if isinstance(keys["growth"], list) else [keys["growth"]]
    terms = tuple((law["mu_max"], 1 / law["Ki"] if "Ki" in law else 0.0) for law in laws)
    half_saturations = tuple(law["K"] for law in laws)
    if case["problem"] == "biogas":
        return Biogas(terms, half_saturations, (keys["x0"], keys["s0"]), keys["s_in"], keys["d_max"], keys["horizon"])
    tank = keys["s_in"], keys["s_ref"], keys["v_max"], keys["q_max"], keys["m0"]
    return FedBatch(terms, half_saturations, (keys["s0"], keys["v0"]), *tank)

"""What a proof is asked for, what it starts from, and what it gives."""

from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from pydantic import Field

from chemobench.arrays import Array
from chemobench.checker import Certificate
from chemobench.inputs import Inputs, Positive


class ProofOptions(Inputs):
    gap: Positive = Field(default=1e-4, description="the relative gap at which the proof stops")
    time_limit: Positive = Field(
        default=50.0, description="wall seconds, after which the best bound so far is returned"
    )


class Attained(NamedTuple):
    """A refereed control. It shows where W must be fine, and when to stop. No bound depends on it being right."""

    value: float
    t: Array
    x: Array  # (samples, states)
    u: Array  # (samples, controls)
    size: float  # in which a relative gap is measured: the value's own, unless that is zero
    seconds: float = 0.0  # that it took, which count against the time limit


@dataclass(frozen=True)
class ProvedBound:
    """A bound that no measurable control can pass: an upper one when maximising, and a lower one when minimising.

    Attributes:
        bound, sense: in the problem's own sign and units, or None if nothing was proved; "maximize" or "minimize".
        attained, gap: the refereed value of a control, and its distance from the bound as a fraction of that.
            The optimum lies between `attained` and `bound`.
        message: empty if the wanted gap was reached. Otherwise it says why there is no bound, or which gap was proved.
        seconds: the wall time of the proof.
        certificate: all that `check_certificate` needs to prove the bound again.

    >>> print(ProvedBound(None, "maximize", message="a bound is proved only for one or two states"))
    no proved bound: a bound is proved only for one or two states
    """

    bound: float | None
    sense: Literal["maximize", "minimize"]
    attained: float | None = None
    gap: float | None = None
    message: str = ""
    seconds: float = 0.0
    certificate: Certificate | None = field(default=None, repr=False, compare=False)

    def __str__(self) -> str:
        if self.bound is None:
            return f"no proved bound: {self.message}"
        parts = [f"the optimum is at {'most' if self.sense == 'maximize' else 'least'} {self.bound!r}"]
        if self.attained is not None and self.gap is not None:
            parts.append(f"a control attains {self.attained!r}, a proved gap of {self.gap:.1e}")
        return "; ".join(filter(None, [*parts, self.message]))

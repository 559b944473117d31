"""What is kept of a case's proof: plain numbers, text and bytes that can be sent, stored and tabulated."""

from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from chemobench.certification import ProofOptions, ProvedBound


@dataclass(frozen=True)
class ProofOutcome:
    """The fields of a `ProvedBound`, with the options that it answers."""

    wanted_gap: float
    time_limit: float
    message: str = ""  # why there is no bound, or that the wanted gap was not reached
    failed: bool = False  # it crashed or was killed, so it is tried again
    sign: float = 1.0  # 1 for an upper bound, -1 for a lower one
    bound: float | None = None
    attained: float | None = None
    gap: float | None = None
    seconds: float | None = None
    certificate: bytes | None = field(default=None, repr=False)

    @classmethod
    def of(cls, proved: "ProvedBound", options: "ProofOptions") -> "ProofOutcome":
        numbers = (proved.bound, proved.attained, proved.gap, proved.seconds)
        bound, attained, gap, seconds = (None if each is None else float(each) for each in numbers)
        return cls(
            options.gap,
            options.time_limit,
            proved.message,
            sign=1.0 if proved.sense == "maximize" else -1.0,
            bound=bound,
            attained=attained,
            gap=gap,
            seconds=seconds,
            certificate=proved.certificate.to_bytes() if proved.certificate else None,
        )

    @classmethod
    def failure(cls, reason: str, options: "ProofOptions") -> "ProofOutcome":
        return cls(options.gap, options.time_limit, f"the proof failed: {reason}", failed=True)

    def reaches(self, gap: float) -> bool:
        return self.gap is not None and self.gap <= gap

    def answers(self, options: "ProofOptions") -> bool:
        """Whether a new proof with these options has nothing to add."""
        same = (self.wanted_gap, self.time_limit) == (options.gap, options.time_limit)
        return not self.failed and (same or (self.reaches(options.gap) and not self.message))

    def or_tighter(self, earlier: "ProofOutcome") -> "ProofOutcome":
        """Return this outcome, but with an earlier bound on the same problem if that is tighter."""
        if earlier.bound is None or (self.bound is not None and self.sign * self.bound <= self.sign * earlier.bound):
            return self
        settled = earlier.reaches(self.wanted_gap) or not self.message
        return replace(
            earlier,
            wanted_gap=self.wanted_gap,
            time_limit=self.time_limit,
            message="" if settled else f"{self.message}; the tighter bound of an earlier run is kept",
            failed=self.failed and not settled,
        )

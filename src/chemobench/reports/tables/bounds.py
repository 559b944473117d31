"""The proved bounds of a run, and why a case has none or a wider one than was wanted."""

from collections.abc import Mapping

from chemobench.reports.formatting import RoundedDown, RoundedUp, count
from chemobench.runner.proof_outcome import ProofOutcome
from chemobench.runner.rows import grouped

from .table import Cell, Table


def shown_bound(proof: ProofOutcome | None) -> float | None:
    """Return the bound as a number that is still a bound with fewer digits."""
    if proof is None or proof.bound is None:
        return None
    return RoundedUp(proof.bound) if proof.sign > 0 else RoundedDown(proof.bound)


def shown_gap(gap: float | None) -> float | None:
    """Return a proved gap as a number whose size is never understated."""
    return None if gap is None else RoundedUp(gap) if gap > 0 else RoundedDown(gap)


def bounds(proofs: Mapping[str, ProofOutcome], messages: bool = True) -> Table:
    """Tabulate the proofs. A printed page has no room for their `messages`."""
    lines: list[list[Cell]] = []
    for case, proof in proofs.items():
        side = "" if proof.bound is None else "at most" if proof.sign > 0 else "at least"
        seconds = None if proof.bound is None else proof.seconds
        lines.append([case, side, shown_bound(proof), proof.attained, shown_gap(proof.gap), seconds, proof.message])
    header = ["case", "the optimum is", "bound", "attained", "proved gap", "seconds", "message"]
    if not messages:
        header, lines = header[:-1], [line[:-1] for line in lines]
    caption = (
        "Proved bounds, rounded outwards. The optimum lies between the bound and the value that the proof's own "
        "control attains. The seconds are wall-clock time, and no part of any method's."
    )
    return Table("bounds", caption, header, lines, {"proved gap": ".1e", "seconds": ".1f"})


def bound_remarks(proofs: Mapping[str, ProofOutcome]) -> list[str]:
    """Return each message once, with the first of its cases. Failures come first, and then the missing bounds."""
    ordered = sorted(proofs, key=lambda case: (not proofs[case].failed, proofs[case].bound is not None))
    kinds = grouped(ordered, lambda case: (proofs[case].bound is None, proofs[case].message))
    return [
        f"{case}{f' and {len(others):,} more' * bool(others)}{' (no bound)' * missing}: {message}"
        for (missing, message), (case, *others) in kinds.items()
        if message
    ]


def bound_tally(proofs: Mapping[str, ProofOutcome], planned: int) -> str:
    proved = [proof for proof in proofs.values() if proof.bound is not None]
    parts = [f"a bound is proved for {len(proved):,} of {count(planned, 'case')}"]
    if short := sum(bool(proof.message) for proof in proved):
        parts.append(f"the wanted gap is not reached on {short:,}")
    if unfinished := planned - len(proofs):
        parts.append(f"{count(unfinished, 'proof')} still to do")
    return "; ".join(parts)

"""What differs between two runs."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

from chemobench.runner.gaps import common_scale, relative_shortfall
from chemobench.runner.rows import SolveOutcome

TIME_FACTOR = 1.5  # CPU times of the same solve differ by less than this on a quiet machine
TIME_FLOOR = 0.01  # seconds; a smaller change is noise, whatever its ratio


class Change(NamedTuple):
    case: str
    method: str
    what: str
    old: str
    new: str
    verdict: str

    @property
    def regression(self) -> bool:
        return self.verdict.startswith("REGRESSION")


def changes(
    old: Mapping[tuple[str, str], SolveOutcome],
    new: Mapping[tuple[str, str], SolveOutcome],
    tolerance: float,
    slower: float | None = None,
) -> list[Change]:
    """List the changes by case and method, regressions first. A time is one only if it grows by over `slower`."""
    found = [
        Change(*key, *difference)
        for key in {**old, **new}
        for difference in _differences(old.get(key), new.get(key), tolerance, slower)
    ]
    return sorted(found, key=lambda change: not change.regression)


def _differences(
    old: SolveOutcome | None, new: SolveOutcome | None, tolerance: float, slower: float | None
) -> Iterator[tuple[str, str, str, str]]:
    if old is None or new is None:
        yield "row", old.status if old else "", new.status if new else "", "removed" if old else "added"
    elif old.status != new.status:
        worse = old.status == "ok" or (old.acceptable and not new.acceptable)
        yield "status", old.status, new.status, "REGRESSION" if worse else "better" if new.status == "ok" else "changed"
    elif old.objective is not None and new.objective is not None:
        scale = common_scale(old.objective_scale, new.objective_scale)
        loss = relative_shortfall(new.objective, old.objective, new.sign, scale)
        if abs(loss) > tolerance:
            verdict = f"REGRESSION: worse by {loss:.1e}" if loss > 0 else f"better by {-loss:.1e}"
            yield "objective", f"{old.objective:.12g}", f"{new.objective:.12g}", verdict
        if old.arcs != new.arcs:
            yield "arcs", old.arcs, new.arcs, "changed"
        yield from _time_difference(old.solve_s or 0.0, new.solve_s or 0.0, slower)


def _time_difference(old: float, new: float, slower: float | None) -> Iterator[tuple[str, str, str, str]]:
    factor = max(old, new) / max(min(old, new), 1e-6)
    regression = slower is not None and new > old and factor > slower
    if abs(new - old) > TIME_FLOOR and (regression or factor > TIME_FACTOR):
        verdict = f"{factor:.1f} times {'slower' if new > old else 'faster'}"
        yield "solve_s", f"{old:.3g}", f"{new:.3g}", f"REGRESSION: {verdict}" if regression else verdict

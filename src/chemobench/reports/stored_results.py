"""Everything that is shown of one stored run, worked out once for the files, the page and the terminal."""

from functools import cached_property

from chemobench.runner.rows import Row, Trace
from chemobench.runner.store.stored_run import Store

from .tables.cases_by_methods import CasesByMethods
from .tables.standings import Standings


class StoredResults:
    def __init__(self, store: Store, solved_gap: float | None = None) -> None:
        self.store, self.about, self.planned = store, store.about(), store.planned()
        self.rows, self.families, self.exhibits = store.rows(), store.families(), store.exhibits()
        self.proofs, self.planned_proofs = store.proofs.current(), store.proofs.planned()
        self.standings = Standings(self.rows, solved_gap or self.about.solved_gap)

    @property
    def acceptable(self) -> bool:
        return all(row.outcome.acceptable for row in self.rows)

    @property
    def rows_beyond_bound(self) -> int:
        return sum(row.beyond_bound for row in self.rows)

    @cached_property
    def cases_by_methods(self) -> CasesByMethods:
        return CasesByMethods.of_standings(self.standings)

    @cached_property
    def traced_cases(self) -> list[str]:
        """The cases with a stored trajectory. A run that is still going may have stored more than these rows."""
        return list(dict.fromkeys(case for case, _ in self.store.traced() if case in self.standings.by_case))

    def drawn(self, case: str) -> list[Row]:
        """The rows whose replay has ended. The path of one that broke down would dwarf theirs, so it is drawn alone."""
        rows = self.standings.by_case[case]
        ended = [row for row in rows if row.outcome.violation is not None]
        return ended or [row for row in rows if self.store.trace(case, row.heading.method)]

    def traces(self, case: str) -> dict[str, Trace]:
        methods = (row.heading.method for row in self.drawn(case))
        return {method: trace for method in methods if (trace := self.store.trace(case, method))}

"""The many forms in which Python callers may give problems and methods."""

import os
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from chemobench import plugins
from chemobench.core import Method, Problem, ProblemSpec
from chemobench.errors import InputError
from chemobench.runner.rows import Heading
from chemobench.runner.suite import Case, Entrant, own_columns
from chemobench.runner.suite_file import parse_suite, read_suite

ProblemLike = ProblemSpec | Problem | Mapping[str, Any] | str | os.PathLike[str]
MethodLike = Method | type[Method] | Mapping[str, Any] | str
Problems = ProblemLike | Iterable[ProblemLike] | Mapping[str, ProblemLike]
Methods = MethodLike | Iterable[MethodLike] | Mapping[str, MethodLike]


@dataclass(frozen=True)
class Solver:
    label: str
    name: str
    method: Method


@dataclass(frozen=True)
class Subject:
    name: str
    kind: str
    problem: Problem
    columns: Mapping[str, float] = field(default_factory=dict)
    case: Case | None = None  # where it comes from a suite or a table of keys

    @property
    def solvers(self) -> list[Solver]:
        return [Solver(each.label, each.name, each.method()) for each in self.case.entrants] if self.case else []

    def heading(self, solver: Solver) -> Heading:
        if self.case:
            return replace(self.case.heading(Entrant(solver.label, solver.name)), case=self.name)
        return Heading(self.name, self.kind, solver.label, solver.name, self.name)


def subjects_of(given: Any) -> list[Subject]:
    subjects = list(_subjects(given))
    names = _distinct([subject.name for subject in subjects])
    return [replace(subject, name=name) for subject, name in zip(subjects, names, strict=True)]


def solvers_of(given: Any) -> list[Solver]:
    solvers = list(_solvers(given))
    labels = _distinct([solver.label for solver in solvers])
    return [replace(solver, label=label) for solver, label in zip(solvers, labels, strict=True)]


def _subjects(given: Any, name: str | None = None) -> Iterator[Subject]:
    if isinstance(given, Problem):
        yield Subject(name or "problem", "custom", given)
    elif isinstance(given, ProblemSpec):
        kind = getattr(given, "name", type(given).__name__)
        yield Subject(name or kind, kind, given.build(), own_columns(given))
    elif isinstance(given, str) and given in plugins.names("problem"):
        raise InputError(f"the problem '{given}' needs its keys: pass chemobench.problem('{given}', key=value, ...)")
    elif isinstance(given, str | os.PathLike):
        yield from map(_subject, read_suite(os.fspath(given), need_methods=False).cases)
    elif isinstance(given, Mapping) and isinstance(given.get("problem"), str):
        table = {"name": given["problem"], **given, **({"name": name} if name else {})}
        yield from map(_subject, parse_suite({"case": [table]}, "python", need_methods=False).cases)
    elif isinstance(given, Mapping):
        if any(isinstance(value, int | float) for value in given.values()):
            raise InputError(f"key 'problem' is missing; add it (one of {', '.join(plugins.names('problem'))})")
        for key, value in given.items():
            yield from _subjects(value, str(key))
    elif isinstance(given, Iterable):
        for each in given:
            yield from _subjects(each, name)
    else:
        raise InputError(f"{given!r:.60} is not a problem; pass chemobench.problem(name, ...) or the path of a suite")


def _subject(case: Case) -> Subject:
    spec = case.spec()
    return Subject(case.name, case.problem, spec.build(), own_columns(spec), case)


def _solvers(given: Any, label: str | None = None) -> Iterator[Solver]:
    if isinstance(given, type) and issubclass(given, Method):
        given = given()
    if isinstance(given, Method):
        name = getattr(given, "name", type(given).__name__)
        yield Solver(label or name, name, given)
    elif isinstance(given, str) or (isinstance(given, Mapping) and "name" in given):
        entrant = Entrant.read(given)
        yield Solver(label or entrant.label, entrant.name, entrant.method())
    elif isinstance(given, Mapping):
        for key, value in given.items():
            yield from _solvers(value, str(key))
    elif isinstance(given, Iterable):
        for each in given:
            yield from _solvers(each, label)
    else:
        raise InputError(f"{given!r:.60} is not a method; pass a name, or chemobench.method(name, option=value, ...)")


def _distinct(names: list[str]) -> list[str]:
    """Number the names that come more than once."""
    totals, taken, numbers = Counter(names), set(names), Counter[str]()
    distinct = []
    for name in names:
        chosen = name
        while totals[name] > 1 and chosen in taken:
            numbers[name] += 1
            chosen = f"{name}-{numbers[name]}"
        taken.add(chosen)
        distinct.append(chosen)
    return distinct

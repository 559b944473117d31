"""A checked suite: cases, and the methods entered for each."""

import logging
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from pydantic import Field, StrictStr

from chemobench import plugins
from chemobench.core import Method, ProblemSpec
from chemobench.errors import InputError, did_you_mean
from chemobench.inputs import Count, Inputs, Number

from .rows import Heading

SOLVED_GAP = 1e-6  # the referee allows a violation of this size, so a smaller gap does not separate methods


class Reference(Inputs):
    """The best known value of a case. Methods never see it."""

    value: Number = Field(description="the best known objective")
    digits: Count | None = Field(None, le=20, description="how many of its significant digits are trusted")
    source: StrictStr = Field("", description="where it comes from")


@dataclass(frozen=True)
class Entrant:
    """A method with its options, under the label that its rows carry."""

    label: str
    name: str
    options: Mapping[str, Any] = field(default_factory=dict)

    @classmethod
    def read(cls, given: object) -> "Entrant":
        """Check a method's name, or a table of its `name`, `label` and options."""
        if not isinstance(given, str | Mapping):
            raise InputError(f'a method is a name or a table such as {{ name = "smoothing" }}, not {given!r:.60}')
        options = {"name": given} if isinstance(given, str) else dict(given)
        name = take_text(options, "name", "the method's name")
        label = take_text(options, "label", "the method's name in tables") if "label" in options else name
        fields = plugins.load("method", name).model_fields
        with located(f"method '{label}'"):
            if "repeats" in options and "repeats" not in fields:
                raise InputError("key 'repeats' holds for the whole run; move it to the top of the suite file")
            refuse_unknown(options, ["label", *(each.alias or key for key, each in fields.items())])
            entrant = cls(label, name, options)
            entrant.method()
        return entrant

    def method(self) -> Method:
        made: Method = plugins.load("method", self.name)(**self.options)
        return made


@dataclass(frozen=True, slots=True)
class Case:
    """One problem with all of its numbers. A sweep gives one for each point."""

    name: str
    family: str  # the name of its `[[case]]` table
    problem: str
    keys: Mapping[str, Any]  # with data files replaced by the laws fitted to them
    written: Mapping[str, Any]  # the same keys, as the user wrote them
    entrants: tuple[Entrant, ...]
    swept: Mapping[str, Any] = field(default_factory=dict)
    reference: Reference | None = None
    data: tuple[tuple[Path, str], ...] = ()  # each data file, with the digest of its contents

    def spec(self) -> ProblemSpec:
        made: ProblemSpec = plugins.load("problem", self.problem)(**self.keys)
        return made

    def heading(self, entrant: Entrant) -> Heading:
        known = (self.reference.value, self.reference.digits) if self.reference else (None, None)
        return Heading(self.name, self.problem, entrant.label, entrant.name, self.family, self.swept, *known)


@dataclass(frozen=True)
class Suite:
    name: str
    cases: tuple[Case, ...]
    trajectories: bool = True
    repeats: int = 1
    solved_gap: float = SOLVED_GAP
    folder: Path = Path()  # data files are found from here
    path: Path | None = None
    notices: tuple[str, ...] = ()  # what the user should hear before it runs

    @property
    def families(self) -> dict[str, list[Case]]:
        grouped: dict[str, list[Case]] = {}
        for case in self.cases:
            grouped.setdefault(case.family, []).append(case)
        return grouped

    @property
    def files(self) -> set[Path]:
        """The files that it was read from."""
        return {path for case in self.cases for path, _ in case.data} | ({self.path} if self.path else set())


def own_columns(spec: ProblemSpec) -> dict[str, float]:
    """Return a problem's own figures. They are extras, so a fault in them costs no row."""
    try:
        return spec.columns()
    except Exception as error:
        logging.getLogger("chemobench").warning("%s: its own columns are left empty: %r", type(spec).__name__, error)
        return {}


@contextmanager
def located(place: str) -> Iterator[None]:
    """Put the place of a fault before its message."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


def refuse_unknown(table: Mapping[str, Any], known: list[str]) -> None:
    for key in table:
        if key not in known:
            raise InputError(f"unknown key '{key}'; {did_you_mean(str(key), known)}")


def take_text(table: dict[str, Any], key: str, meaning: str) -> str:
    """Remove a key that must hold text from a table, and return the text."""
    if key not in table:
        misspelt = [other for other in table if did_you_mean(str(other), [key]).startswith("did")]
        if misspelt := [other for other in misspelt if isinstance(table[other], str)]:
            raise InputError(f"unknown key '{misspelt[0]}'; did you mean '{key}'?")
        raise InputError(f"key '{key}' is missing; add it ({meaning})")
    value = table.pop(key)
    if not isinstance(value, str) or not value.strip():
        raise InputError(f"key '{key}': must be text in quotes, and not empty ({meaning}), not {value!r:.60}")
    return value

"""Find problems, methods and studies by name, and load each only when it is used."""

from functools import cache
from importlib.metadata import EntryPoint, entry_points
from typing import Any, Literal

from .errors import InputError, did_you_mean

Kind = Literal["problem", "method", "study"]
GROUPS: dict[Kind, str] = {
    "problem": "chemobench.problems",
    "method": "chemobench.methods",
    "study": "chemobench.studies",
}


@cache
def _installed(kind: Kind) -> dict[str, EntryPoint]:
    return {point.name: point for point in entry_points(group=GROUPS[kind])}


def names(kind: Kind) -> list[str]:
    """Return the name of everything of one kind."""
    return list(_installed(kind))


@cache
def load(kind: Kind, name: str) -> Any:
    """Return the `ProblemSpec` class, `Method` class or `Study` of that name."""
    if name not in _installed(kind):
        raise InputError(f"unknown {kind} '{name}'; {did_you_mean(name, names(kind))}")
    return _installed(kind)[name].load()

"""What a reader needs to repeat a run: the machine, the versions, and the suite with every default filled in."""

import os
import platform
import shlex
import sys
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, fields, is_dataclass
from datetime import UTC, datetime
from functools import cache
from importlib.metadata import PackageNotFoundError, version
from itertools import chain
from pathlib import Path
from typing import Any

import psutil
from pydantic import BaseModel

from chemobench.core import Assumption
from chemobench.growth import GrowthLaw
from chemobench.runner.suite.cases import Case, keys_of

ENGINE_LIBRARIES = ("casadi", "numpy", "scipy", "numba")  # every row depends on these
METHOD_LIBRARIES = {"pyomo": ("pyomo",), "cyipopt": ("cyipopt", "cyipopt-wheels")}  # what may provide each import
MAX_CORNERS = 16  # of a sweep, at which the assumptions are checked
SEED = 0  # the global random generators are reset to this before every row


@dataclass(frozen=True)
class CaseFamily:
    """One `[[case]]` table, resolved. For a sweep, the keys are those of its first point."""

    name: str
    problem: str
    cases: int
    keys: Mapping[str, Any]
    sweep: Mapping[str, Sequence[Any]]
    methods: Mapping[str, Mapping[str, Any]]  # by label: the name and every option, seeds included
    reference: Mapping[str, Any] | None
    data_files: Mapping[str, str]  # the SHA-256 of each
    assumptions: Sequence[Assumption]

    @classmethod
    def of(cls, cases: Sequence[Case]) -> "CaseFamily":
        first, spec = cases[0], cases[0].spec()
        axes = {key: list({repr(case.swept[key]): case.swept[key] for case in cases}.values()) for key in first.swept}
        return cls(
            name=first.family,
            problem=first.problem,
            cases=len(cases),
            keys=plain_data(spec),
            sweep=plain_data(axes),
            methods={each.label: {"name": each.name, **plain_data(each.method())} for each in first.entries},
            reference=plain_data(next((case.reference for case in cases if case.reference), None)),
            data_files={each.path.name: each.digest for case in cases for each in case.data},
            assumptions=_assumptions(_corners(cases, axes)),
        )


def _corners(cases: Sequence[Case], axes: Mapping[str, Sequence[Any]]) -> list[Case]:
    """Return the points of a sweep at which every key has its first or its last value."""
    ends = {key: (values[0], values[-1]) for key, values in axes.items()}
    return [case for case in cases if all(value in ends[key] for key, value in case.swept.items())][:MAX_CORNERS]


def _assumptions(cases: Sequence[Case]) -> list[Assumption]:
    """Return each assumption as it stands on the first case that fails it, or else on the first of all."""
    found: dict[tuple[str, str], Assumption] = {}
    for case in cases:
        try:
            checked = tuple(case.spec().assumptions())
        except Exception as error:  # the methods may still solve the case
            checked = (Assumption(case.problem, "the check of the assumptions", False, f"it broke down: {error}"),)
        for each in checked:
            earlier = found.get((each.paper, each.name))
            if earlier is None or (earlier.holds and not each.holds):
                place = f" (at {case.name})" if case.swept else ""
                found[each.paper, each.name] = Assumption(each.paper, each.name, bool(each.holds), each.detail + place)
    return list(found.values())


def describe_environment() -> dict[str, str]:
    """Describe this process, under headings for people to read."""
    libraries = ("chemobench", *ENGINE_LIBRARIES, *chain(*METHOD_LIBRARIES.values()), "distributed")
    versions = {"python": platform.python_version()} | {name: version_of(name) for name in libraries}
    return {
        "started": datetime.now(UTC).strftime("%Y-%m-%d %H:%M:%S UTC"),
        "command": shlex.join([Path(sys.argv[0]).name, *sys.argv[1:]]),
        "CPU": machine(),
        "system": platform.platform(),
        "versions": ", ".join(f"{name} {number}" for name, number in versions.items() if number),
        "threads": "one BLAS and OpenMP thread for each worker",
        "seeds": f"{SEED} for the global generators before each row; a method's own seed is among its options",
    }


@cache
def machine() -> str:
    name = platform.machine()
    with suppress(OSError, StopIteration):
        lines = Path("/proc/cpuinfo").read_text().splitlines()
        name = next(line.partition(":")[2].strip() for line in lines if line.startswith("model name"))
    name = name if sys.platform == "linux" else platform.processor() or name
    return f"{name}, {usable_cores()} cores, {psutil.virtual_memory().total / 2**30:.0f} GiB"


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@cache
def version_of(distribution: str) -> str | None:
    try:
        return version(distribution)
    except PackageNotFoundError:
        return None


def plain_data(value: object) -> Any:
    """Return a value as JSON can hold it, under the keys that a suite file uses."""
    if isinstance(value, GrowthLaw):
        return {"formula": value.kinetics.formula, **value.parameters}
    if isinstance(value, BaseModel):
        value = {key: getattr(value, name) for key, name in keys_of(type(value)).items()}
    elif is_dataclass(value):
        value = {field.name: getattr(value, field.name) for field in fields(value)}
    if isinstance(value, Mapping):
        return {str(key): plain_data(each) for key, each in value.items() if each is not None}
    if isinstance(value, list | tuple):
        return [plain_data(each) for each in value]
    if isinstance(value, float) and abs(value) == float("inf"):
        return str(value)
    return value if value is None or isinstance(value, str | int | float) else str(value)

"""Digests that tell whether a stored row would come out the same today."""

import ast
import json
import sys
from collections.abc import Iterator
from functools import cache
from hashlib import sha256
from pathlib import Path

import chemobench
from chemobench import plugins
from chemobench.inputs import Inputs

from .provenance import SOLVER_LIBRARIES, version_of
from .suite import Case, Entrant

_NOT_ENGINE = ("api", "cli", "reports", "benchmarks", "methods", "problems")  # no row depends on these as a whole


def row_fingerprint(case: Case, entrant: Entrant, repeats: int) -> str:
    data = [digest for _, digest in case.data]
    code = code_digest(case.problem, entrant.name)
    question = (case.problem, case.keys, data, entrant.name, entrant.options, repeats, code)
    return _digest(json.dumps(question, sort_keys=True, default=repr).encode())


def code_digest(problem: str, method: str) -> str:
    """Cover the engine, the libraries that it solves with, and the source of the two plug-ins."""
    return _code_digest(plugins.load("problem", problem), plugins.load("method", method))


@cache
def engine_digest() -> str:
    root = Path(chemobench.__file__).parent
    files = [file for file in _python_files(root) if file.relative_to(root).parts[0] not in _NOT_ENGINE]
    versions = [f"{name} {version_of(name)}".encode() for name in SOLVER_LIBRARIES]
    return _digest(*versions, *(file.read_bytes() for file in files))


@cache
def _code_digest(*classes: type) -> str:
    modules = sorted({base.__module__ for each in classes for base in each.__mro__ if issubclass(base, Inputs)})
    sources = sorted(_digest(source) for module in modules for source in _sources(module))
    return _digest(engine_digest().encode(), *map(str.encode, sources))


def _sources(module: str) -> Iterator[bytes]:
    """Yield the code of the plug-in that a module belongs to."""
    if file := plugins.file_of(module):
        yield file.source.encode()
        yield from (path.read_bytes() for path in _neighbours(file.source, file.path.parent, set()))
        return
    parts = module.split(".")
    if parts[0] == "chemobench" and parts[1] not in _NOT_ENGINE:
        return
    owner = sys.modules[".".join(parts[:3]) if parts[0] == "chemobench" else parts[0]]
    for place in getattr(owner, "__path__", None) or [owner.__file__]:
        yield from (file.read_bytes() for file in _python_files(Path(place)))


def _neighbours(source: str | bytes, folder: Path, found: set[Path]) -> set[Path]:
    """Return the files in a plug-in file's folder that it imports, directly or not."""
    for node in ast.walk(ast.parse(source)):
        names = [alias.name for alias in node.names] if isinstance(node, ast.Import) else []
        names += [node.module] if isinstance(node, ast.ImportFrom) and node.module else []
        for top in {name.partition(".")[0] for name in names} - {"chemobench"}:
            for file in {*_python_files(folder / top), *_python_files(folder / f"{top}.py")} - found:
                found.add(file)
                _neighbours(file.read_bytes(), folder, found)
    return found


def _python_files(place: Path) -> list[Path]:
    return [place] if place.is_file() else sorted(place.rglob("*.py"))


def _digest(*parts: bytes) -> str:
    return sha256(b"\0".join(parts)).hexdigest()[:32]

"""Digests that tell whether a stored row would come out the same today, or on another machine.

They cover its case, its code, its libraries, and the files that its problem and its method say they read.
"""

import ast
import json
import os
import sys
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, cached_property, lru_cache
from hashlib import file_digest, sha256
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import chemobench
from chemobench import plugins
from chemobench.errors import InputError
from chemobench.fitting.measured_input import MeasuredInput
from chemobench.inputs import Inputs
from chemobench.plugin_imports import imported_names, sent_package, syntax_nodes
from chemobench.runner.suite.cases import Case, MethodEntry

from .provenance import ENGINE_LIBRARIES, METHOD_LIBRARIES, version_of

MAX_NAMED = 3  # files in one message; another release differs in dozens
_NOT_ENGINE = ("api", "cli", "reports", "benchmarks", "methods", "problems")  # no row depends on these as a whole
_NOT_SENT = "such files are not sent to a cluster, so each of its machines needs the same file at that path"

PROOF_GUIDE = MethodEntry("the proof", "casadi-collocation")  # its control shows a proof where to be fine


@dataclass(frozen=True)
class Code:
    """The libraries and the source that a row is solved with."""

    libraries: Mapping[str, str | None]  # the version of each, or None if it is not installed
    sources: Mapping[str, str]  # the digest of each file

    @cached_property
    def digest(self) -> str:
        return _digest(json.dumps([self.libraries, self.sources], sort_keys=True).encode())

    def differences(self, worker: "Code") -> list[str]:
        """Say how a worker's code differs from this, the run's."""
        found = [
            f"{name} is {version or 'absent'} in the run and {worker.libraries[name] or 'absent'} on the worker"
            for name, version in self.libraries.items()
            if worker.libraries.get(name, version) != version
        ]
        files = sorted({name for name, _ in self.sources.items() ^ worker.sources.items()})
        more = f" and {len(files) - MAX_NAMED} more" if len(files) > MAX_NAMED else ""
        return found + ([f"the source differs in {', '.join(files[:MAX_NAMED])}{more}"] if files else [])


def row_fingerprint(case: Case, entry: MethodEntry, repeats: int, files: Sequence[str] = ()) -> str:
    """`files` holds the digests of those that the problem and the method require."""
    data = [*(each.digest for each in case.data), *files]
    code = code_of(case.problem, entry.name).digest
    question = (case.problem, case.keys, data, entry.name, entry.options, repeats, code)
    return _digest(json.dumps(question, sort_keys=True, default=_spelt).encode())


def proof_fingerprint(case: Case, files: Sequence[str] = ()) -> str:
    """Cover the problem and the code of a proof, but not its options: a bound holds whatever they were."""
    return row_fingerprint(case, PROOF_GUIDE, 0, files)


def _spelt(value: object) -> str:
    return f"{value.hold} {value.digest()}" if isinstance(value, MeasuredInput) else repr(value)


def code_of(problem: str, method: str) -> Code:
    """Cover the engine, the two plug-ins, and only the libraries that these use."""
    return _code_of(plugins.load("problem", problem), plugins.load("method", method))


@cache
def engine_code() -> Code:
    files = _files("chemobench", chemobench.__path__)
    sources = {name: _digest(file.read_bytes()) for name, file in files if name.split("/")[1] not in _NOT_ENGINE}
    return Code({name: version_of(name) for name in ENGINE_LIBRARIES}, sources)


@cache
def _code_of(*classes: type) -> Code:
    libraries, sources = dict(engine_code().libraries), dict(engine_code().sources)
    unread = {base.__module__ for each in classes for base in each.__mro__ if issubclass(base, Inputs)}
    seen: set[str] = set()
    found: set[tuple[str, str]] = set()
    while unread := unread - seen:
        seen.add(module := unread.pop())
        for name, source in _sources(module):
            found.add((name, _digest(source)))
            words = _words(source)
            libraries |= {each: version_of(each) for word in words for each in METHOD_LIBRARIES.get(word, ())}
            unread |= _our_plugins(words)
    for name, digest in sorted(found):  # the files of two plug-ins may have one name
        sources[name] = sources.get(name, "") + digest
    return Code(libraries, sources)


def _sources(module: str) -> Iterator[tuple[str, bytes]]:
    """Yield the name and the text of each file of the plug-in that a module belongs to."""
    if file := plugins.file_of(module):
        yield "the plug-in file", file.source.encode()  # its name does not change a result
        yield from ((each.module, each.source) for each in file.imported_modules)
    elif package := sent_package(module):
        yield from ((each.module, each.source) for each in package)
    elif (parts := module.split("."))[0] != "chemobench" or parts[1] in _NOT_ENGINE:
        owner = ".".join(parts[:3]) if parts[0] == "chemobench" else parts[0]
        yield from ((name, path.read_bytes()) for name, path in _files(owner, _places(owner)))


def _places(module: str) -> Iterable[str]:
    """Return the folders of a package or the file of a module, without importing it."""
    if loaded := sys.modules.get(module):
        return getattr(loaded, "__path__", None) or [str(loaded.__file__)]
    spec = find_spec(module)
    return (spec.submodule_search_locations or [str(spec.origin)]) if spec else []


def _files(module: str, places: Iterable[str]) -> Iterator[tuple[str, Path]]:
    """Yield each Python file under a name that is the same wherever it is installed."""
    stem = module.replace(".", "/")
    for place in map(Path, places):
        if place.is_file():
            yield f"{stem}.py", place
        else:
            yield from ((f"{stem}/{file.relative_to(place).as_posix()}", file) for file in place.rglob("*.py"))


@cache
def _words(source: bytes) -> frozenset[str]:
    """Return what code imports, and its strings, for `SolverFactory("cyipopt")` uses a library too."""
    if not any(name.encode() in source for name in ("chemobench", *METHOD_LIBRARIES)):
        return frozenset()  # most files of a large package need no parsing
    nodes = syntax_nodes(source)
    imported = list(imported_names(nodes))
    strings = (node.value for node in nodes if isinstance(node, ast.Constant) and isinstance(node.value, str))
    return frozenset({*imported, *(name.partition(".")[0] for name in imported), *strings})


def _our_plugins(words: frozenset[str]) -> set[str]:
    """Return the modules of our methods and problems that code imports, and of our methods that it names."""
    named = {*words, *(plugins.module_of("method", name) for name in words.intersection(plugins.names("method")))}
    ours = (name.split(".") for name in named if name.startswith(("chemobench.methods.", "chemobench.problems.")))
    return {".".join(parts[:3]) for parts in ours if parts[2].isidentifier()}


def _digest(content: bytes) -> str:
    return sha256(content.replace(b"\r\n", b"\n")).hexdigest()[:32]  # git may change the ends of lines


def file_digests(problem: str, keys: Mapping[str, Any], entry: MethodEntry) -> tuple[str, ...]:
    """Return the digest of each file of a row. Paths are left out, so that a folder may move."""
    return tuple(
        _required_digest(path, owner, "correct the path") for owner, path in _required_files(problem, keys, entry)
    )


def check_files(problem: str, keys: Mapping[str, Any], entry: MethodEntry, expected: Sequence[str]) -> None:
    """Raise `InputError` unless this worker finds the contents that the run found as it began."""
    files = _required_files(problem, keys, entry)
    if len(files) != len(expected):
        raise InputError(f"required_files() names {len(files)} here, and {len(expected)} in the run; {_NOT_SENT}")
    for (owner, path), digest in zip(files, expected, strict=True):
        if _required_digest(path, owner, _NOT_SENT) != digest:
            raise InputError(
                f"{owner} needs {path.absolute()}, which differs from the file that the run began with; "
                f"if you have changed it, run again; {_NOT_SENT}"
            )


def _required_files(problem: str, keys: Mapping[str, Any], entry: MethodEntry) -> list[tuple[str, Path]]:
    return [*_named_by("problem", problem, keys), *_named_by("method", entry.name, entry.options)]


def _named_by(kind: plugins.PluginKind, name: str, values: Mapping[str, Any]) -> list[tuple[str, Path]]:
    plugin, owner = plugins.load(kind, name), f"the {kind} '{name}'"
    if getattr(plugin, "required_files", None) is Inputs.required_files:  # spare a sweep the checking of its keys
        return []
    try:
        named = plugin(**values).required_files()
        paths = [named] if isinstance(named, str | os.PathLike) else named
        return [(owner, path) for path in sorted(map(Path, paths), key=Path.as_posix)]
    except Exception as error:  # a plug-in's code may raise anything
        raise InputError(
            f"{owner}: required_files() must return a list of paths ({type(error).__name__}: {error})"
        ) from error


def _required_digest(path: Path, owner: str, remedy: str) -> str:
    try:
        if path.exists() and not path.is_file():
            raise InputError(f"{owner} needs {path.absolute()}, which is not a file; for a folder, name each file")
        stat = path.stat()
        return _contents_digest(path.absolute(), (stat.st_ino, stat.st_size, stat.st_mtime_ns, stat.st_ctime_ns))
    except OSError as error:
        raise InputError(
            f"{owner} needs {path.absolute()}, which cannot be read ({error.strerror}); {remedy}"
        ) from None


@lru_cache(maxsize=4096)
def _contents_digest(path: Path, version: tuple[int, ...]) -> str:
    """All the rows of a sweep may share one large file, so it is read again only when it has been written to."""
    with path.open("rb") as file:
        return file_digest(file, "sha256").hexdigest()

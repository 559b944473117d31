"""Compile loops with numba, and keep the machine code between processes."""

import os
import sys
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache
from hashlib import sha256
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

F = TypeVar("F", bound=Callable[..., Any])

_callee_files: dict[str, set[str]] = {}  # for each file with kernels, the other files whose kernels it can call


def kernel(function: F) -> F:
    """Compile a function on its first call. Division by zero gives inf or NaN, as in NumPy."""
    return _compile(function)


def leaf_kernel(function: F) -> F:
    """Compile a function that creates no array. It counts no references, which halves the cost of a short call."""
    return _compile(function, _nrt=False)


def _compile(function: F, **options: bool) -> F:
    compiled = numba.njit(nogil=True, error_model="numpy", no_cfunc_wrapper=True, **options)(function)
    # Left alone, numba compiles a kernel anew for each constant that another kernel passes to it.
    resolve = compiled.get_call_template
    compiled.get_call_template = lambda given, named: resolve(tuple(map(numba.types.unliteral, given)), named)
    # numba notices a change in a kernel's own file only, so the folder is named after the files that it calls into.
    digest = sha256(b"".join(Path(file).read_bytes() for file in sorted(_callees(function)))).hexdigest()[:12]
    if root := _cache_root():
        theirs, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(root / digest)
        with suppress(RuntimeError):  # nowhere to write: compile in every process
            compiled.enable_caching()
        numba.config.CACHE_DIR = theirs
    return cast(F, compiled)


def _callees(function: Callable[..., Any]) -> set[str]:
    own = function.__code__.co_filename
    files = _callee_files.setdefault(own, set())
    for value in function.__globals__.values():
        if isinstance(value, numba.core.dispatcher.Dispatcher):
            other = value.py_func.__code__.co_filename
            files |= {other, *_callee_files.get(other, ())} - {own}
    return files


@cache
def _cache_root() -> Path | None:
    for folder in _cache_candidates():
        with suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            if os.access(folder, os.W_OK):
                return folder
    return None


def _cache_candidates() -> Iterator[Path]:
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        yield Path(chosen) / "chemobench"
    yield Path(__file__).parent / "__pycache__" / "kernels"
    users = os.environ.get("LOCALAPPDATA" if sys.platform == "win32" else "XDG_CACHE_HOME")
    yield Path(users or os.path.expanduser("~/.cache")) / "chemobench"

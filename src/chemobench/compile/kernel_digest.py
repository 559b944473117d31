"""A digest of all that numba builds into a kernel's machine code.

numba freezes the value of each global that a kernel names, and links in the kernels that it calls. So the digest is
taken from those values in memory. It does not matter in which file they are written, or how they were computed.
"""

import sys
from collections.abc import Mapping
from enum import Enum
from hashlib import sha256
from types import CodeType, FunctionType, ModuleType
from typing import Any

import llvmlite
import numba
import numpy as np

# What comes from these is known by its name and the library's version.
_LIBRARIES = {"numba", "llvmlite", "numpy", *sys.stdlib_module_names}
_SETTINGS = ("BOUNDSCHECK", "DEBUGINFO_DEFAULT", "OPT")  # those of numba's that change the machine code
_PLAIN = (int, float, complex, str, bytes, range, slice, np.dtype, type(None))


def kernel_digest(compiled: Any, signature: Any) -> str:
    """Return the key to a kernel's machine code, for these types of arguments and this processor."""
    versions = sys.version, numba.__version__, llvmlite.__version__, np.__version__
    settings = [getattr(numba.config, name) for name in _SETTINGS]
    processor = compiled.targetctx.codegen().magic_tuple()
    facts = versions, settings, processor, _describe(compiled, set()), _describe(signature, set())
    return sha256(repr(facts).encode()).hexdigest()


def _describe(value: Any, seen: set[object]) -> object:
    """Return plain data whose `repr` is the same in every process. A function in `seen` is only named."""
    if isinstance(value, Enum):
        return value.name, _describe(value.value, seen)
    if isinstance(value, np.ndarray | np.generic):
        return value.dtype.descr, value.shape, value.strides, sha256(value.tobytes()).digest()
    if isinstance(value, _PLAIN):
        return value
    if isinstance(value, tuple):
        return getattr(value, "_fields", ()), [_describe(each, seen) for each in value]
    if isinstance(value, frozenset):
        return sorted(map(repr, value))
    if isinstance(value, numba.types.BaseTuple):  # the name of such a type leaves out the names of the fields
        return _describe((getattr(value, "instance_class", None), *value.types), seen)
    if isinstance(value, numba.types.Type):
        return str(value)
    if isinstance(value, CodeType):
        return value.co_code, value.co_names, value.co_varnames, _describe(value.co_consts, seen)
    name = getattr(value, "__module__", None), getattr(value, "__qualname__", getattr(value, "__name__", None))
    if isinstance(value, type):
        tables = tuple(tuple(getattr(value, table, {}).items()) for table in ("_field_defaults", "__members__"))
        return name, getattr(value, "_fields", ()), _describe(tables, seen)
    function = getattr(value, "__wrapped__", value)  # of a kernel or an intrinsic
    if not isinstance(function, FunctionType) or function in seen or _in_library(function.__module__):
        return name
    seen.add(function)
    cells = tuple(cell.cell_contents for cell in function.__closure__ or ())
    used = _named(function.__globals__, _names(function.__code__))
    parts = function.__code__, function.__defaults__, cells, used
    return name, sorted(getattr(value, "targetoptions", {}).items()), _describe(parts, seen)


def _names(code: CodeType) -> list[str]:
    """Return the names of the globals and attributes in some code, and in the functions inside it."""
    return [*code.co_names, *(name for each in code.co_consts if isinstance(each, CodeType) for name in _names(each))]


def _named(space: Mapping[str, Any], names: list[str]) -> tuple[tuple[str, Any], ...]:
    """Return what the names can mean in a module, and in the modules that they lead to, as in `tableau.NODES`."""
    spaces, found = [space], []
    for each in spaces:
        for name in filter(each.__contains__, names):
            found.append((name, value := each[name]))
            ours = isinstance(value, ModuleType) and not _in_library(value.__name__)
            if ours and all(vars(value) is not other for other in spaces):
                spaces.append(vars(value))
    return tuple(found)


def _in_library(module: str | None) -> bool:
    return (module or "").partition(".")[0] in _LIBRARIES

"""Compile loops with numba, and keep the machine code between processes.

This module and `kernel_cache` use parts of numba that are not public, so pyproject.toml bounds its version.
"""

from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import boxing, cgutils, pythonapi
from numba.extending import register_jitable

from chemobench.roots import narrowed, next_point

from .kernel_cache import KernelCache

F = TypeVar("F", bound=Callable[..., Any])

for _plain in (next_point, narrowed):  # kernels may call these too
    register_jitable(error_model="numpy", _nrt=False)(_plain)


def kernel(function: F) -> F:
    """Compile a function on its first call. Division by zero gives inf or NaN, as in NumPy."""
    return _compile(function)


def leaf_kernel(function: F) -> F:
    """Compile a function that creates no array. It counts no references, which halves the cost of a short call."""
    return _compile(function, _nrt=False)


def _compile(function: F, **options: bool) -> F:
    if numba.config.DISABLE_JIT:
        return _interpreted(function)
    compiled = numba.njit(nogil=True, error_model="numpy", no_cfunc_wrapper=True, **options)(function)
    # Left alone, numba compiles a kernel anew for each constant that another kernel passes to it.
    resolve = compiled.get_call_template
    compiled.get_call_template = lambda given, named: resolve(tuple(map(numba.types.unliteral, given)), named)
    compiled._cache = KernelCache(compiled)
    return cast(F, compiled)


def _interpreted(function: F) -> F:
    """Leave a kernel to Python, for a debugger. Its arguments become NumPy's numbers, which may be divided by zero."""

    @wraps(function)
    def call(*arguments: Any, **named: Any) -> Any:
        with np.errstate(all="ignore"):
            return function(*(np.float64(each) if type(each) is float else each for each in arguments), **named)

    return cast(F, call)


def _box_named_tuple(kind: Any, value: Any, c: Any) -> Any:
    """Hand a named result to Python. That runs Python code, which Ctrl-C may stop; numba's own way then crashes."""
    result = cgutils.alloca_once_value(c.builder, c.pyapi.get_null_object())
    cls = c.pyapi.unserialize(c.pyapi.serialize_object(kind.instance_class))
    with c.pyapi.if_object_ok(cls):
        fields = boxing.box_tuple(kind, value, c)
        with c.builder.if_then(c.builder.not_(c.pyapi.c_api_error())):
            c.builder.store(c.pyapi.call(cls, fields), result)
        c.pyapi.decref(fields)
        c.pyapi.decref(cls)
    return c.builder.load(result)


pythonapi._boxers.functions |= dict.fromkeys((numba.types.NamedTuple, numba.types.NamedUniTuple), _box_named_tuple)

"""Machine code on disk: one file for each kernel and types of arguments, named after the kernel's digest.

numba's own cache notices a change in a kernel's own file only, and raises an error if it cannot read or write.
"""

import os
import pickle
import sys
from contextlib import suppress
from functools import cache
from hashlib import sha256
from pathlib import Path
from typing import Any
from uuid import uuid4

from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.serialize import dumps

from .kernel_digest import kernel_digest

MAX_BYTES = 100_000_000  # room for about ten versions of all the kernels
_SUFFIX = ".kernel"
_CHECKSUM_BYTES = sha256().digest_size  # each file starts with one, since damaged machine code would crash the process


class KernelCache(NullCache):  # type: ignore[misc]
    """What numba asks before it compiles a kernel, and tells afterwards. If the disk fails, the kernel is compiled."""

    def __init__(self, compiled: Any) -> None:
        self._compiled = compiled

    def load_overload(self, signature: Any, context: Any) -> Any:
        context.refresh()  # loads the run-time functions that the machine code calls
        if not (path := self._path(signature)):
            return None
        try:
            content = path.read_bytes()
            checksum, payload = content[:_CHECKSUM_BYTES], content[_CHECKSUM_BYTES:]
            if checksum != sha256(payload).digest():
                return None
            loaded = CompileResult._rebuild(context, *pickle.loads(payload))
        except Exception:  # unpickling raises whatever an import does
            return None
        with suppress(OSError):
            os.utime(path)  # marks it as in use
        return loaded

    def save_overload(self, signature: Any, result: Any) -> None:
        if result.library.has_dynamic_globals or result.lifted:  # it holds addresses in this process
            return
        if not (path := self._path(signature)):
            return
        payload, unfinished = dumps(result._reduce()), path.with_stem(uuid4().hex)
        with suppress(OSError):
            try:
                path.parent.mkdir(parents=True, exist_ok=True)
                _make_room(path.parent)
                unfinished.write_bytes(sha256(payload).digest() + payload)
                unfinished.replace(path)
            finally:
                unfinished.unlink(missing_ok=True)

    def _path(self, signature: Any) -> Path | None:
        root = _cache_root()
        return root and root / f"{self._compiled.__name__}-{kernel_digest(self._compiled, signature)[:32]}{_SUFFIX}"


def _make_room(folder: Path) -> None:
    """Delete the files that were used longest ago, until the rest fit in `MAX_BYTES`."""
    files, total = {}, 0
    for path in folder.glob(f"*{_SUFFIX}"):
        with suppress(OSError):  # another process may be doing the same
            files[path] = path.stat()
    for path in sorted(files, key=lambda each: files[each].st_mtime, reverse=True):
        total += files[path].st_size
        if total > MAX_BYTES:
            with suppress(OSError):
                path.unlink()


@cache
def _cache_root() -> Path | None:
    chosen, installed = os.environ.get("NUMBA_CACHE_DIR"), Path(__file__).parent / "__pycache__" / "kernels"
    users = os.environ.get("LOCALAPPDATA" if sys.platform == "win32" else "XDG_CACHE_HOME")
    usual = [installed, Path(users or os.path.expanduser("~/.cache"), "chemobench")]
    for folder in [Path(chosen, "chemobench"), *usual] if chosen else usual:
        with suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            if os.access(folder, os.W_OK):
                return folder
    return None

"""How kernels are compiled and cached."""

import hashlib
import pickle
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import caching

_Function = TypeVar("_Function", bound=Callable[..., Any])

# numba watches only a kernel's own file, and would miss edits to the routines that it calls.
_SOURCES = hashlib.sha256(
    b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
).hexdigest()[:8]
_OPTIONS = {"error_model": "numpy", "fastmath": {"contract"}, "no_cfunc_wrapper": True}
_INTERNAL = {**_OPTIONS, "no_cpython_wrapper": True}


class _CheckedFiles(caching.IndexDataCacheFile):  # type: ignore[misc]
    """Cache files that end in a checksum, since damaged machine code would crash or mislead."""

    def _save_data(self, name: str, data: Any) -> None:
        content = self._dump(data)
        with self._open_for_write(self._data_path(name)) as file:
            file.write(content + hashlib.sha256(content).digest())

    def _load_data(self, name: str) -> Any:
        stored = Path(self._data_path(name)).read_bytes()
        content, checksum = stored[:-32], stored[-32:]
        return pickle.loads(content) if hashlib.sha256(content).digest() == checksum else None


class _OptionalCache(caching.FunctionCache):  # type: ignore[misc]
    """A cache that is full or damaged costs only the time to compile."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        self._cache_file.__class__ = _CheckedFiles

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            return super().load_overload(signature, context)
        except Exception:  # unpickling a damaged index can raise anything
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with suppress(Exception):
            super().save_overload(signature, compiled)


def kernel(function: _Function) -> _Function:
    """Compile a function that Python calls. The machine code is kept on disk."""
    function.__qualname__ += f"_{_SOURCES}"
    dispatcher = numba.njit(function, nogil=True, **_OPTIONS)
    with suppress(RuntimeError):  # neither the install folder nor the user's cache is writable
        dispatcher._cache = _OptionalCache(function)
    return cast(_Function, dispatcher)


def routine(function: _Function) -> _Function:
    """Compile a function that kernels call. It cannot allocate, so it counts no references."""
    return cast(_Function, numba.njit(function, _nrt=False, **_INTERNAL))


def allocator(function: _Function) -> _Function:
    """Compile a function that kernels call for their work arrays."""
    return cast(_Function, numba.njit(function, **_INTERNAL))


def inlined(function: _Function) -> _Function:
    """For a step called from one place. Each level of real calls repeats LLVM's whole work."""
    return cast(_Function, numba.njit(function, inline="always", **_INTERNAL))

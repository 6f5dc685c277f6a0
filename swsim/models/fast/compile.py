"""How kernels are compiled and cached."""

import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

_Function = TypeVar("_Function", bound=Callable[..., Any])

# numba watches only a kernel's own file, and would miss edits to the routines that it calls.
_SOURCES = hashlib.sha256(
    b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
).hexdigest()[:8]
_OPTIONS = {"error_model": "numpy", "fastmath": {"contract"}, "no_cfunc_wrapper": True}
_INTERNAL = {**_OPTIONS, "no_cpython_wrapper": True}


def kernel(function: _Function) -> _Function:
    """Compile a function that Python calls. The machine code is kept on disk."""
    function.__qualname__ += f"_{_SOURCES}"
    try:
        return cast(_Function, numba.njit(function, cache=True, nogil=True, **_OPTIONS))
    except RuntimeError:  # neither the install folder nor the user's cache is writable
        return cast(_Function, numba.njit(function, nogil=True, **_OPTIONS))


def routine(function: _Function) -> _Function:
    """Compile a function that kernels call. It cannot allocate, so it counts no references."""
    return cast(_Function, numba.njit(function, _nrt=False, **_INTERNAL))


def allocator(function: _Function) -> _Function:
    """Compile a function that kernels call for their work arrays."""
    return cast(_Function, numba.njit(function, **_INTERNAL))


def inlined(function: _Function) -> _Function:
    """For a step called from one place. Each level of real calls repeats LLVM's whole work."""
    return cast(_Function, numba.njit(function, inline="always", **_INTERNAL))

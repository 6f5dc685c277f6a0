"""How kernels are compiled and cached."""

import gc
import hashlib
import pickle
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from llvmlite import binding as llvm
from numba.core import caching
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import cpu_target
from numba.core.runtime import rtsys

from swsim.models import person_effect

_Function = TypeVar("_Function", bound=Callable[..., Any])

# numba watches only a kernel's own file, and would miss edits to the routines that it calls.
_FILES = [*sorted(Path(__file__).parents[1].rglob("*.py")), Path(person_effect.__file__)]
_SOURCES = hashlib.sha256(b"".join(path.read_bytes() for path in _FILES)).hexdigest()[:8]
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
        content = stored[:-32]
        checksum = stored[-32:]
        return pickle.loads(content) if hashlib.sha256(content).digest() == checksum else None


class _OptionalCache(caching.FunctionCache):  # type: ignore[misc]
    """A cache that is full or damaged costs only the time to compile."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        self._cache_file.__class__ = _CheckedFiles

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            # numba would first load all that it can compile, which takes a third of a second.
            # Code that is compiled already needs only its runtime.
            rtsys.initialize(context)
            return self._load_overload(signature, context)
        except Exception:  # unpickling a damaged index can raise anything
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with suppress(Exception):
            super().save_overload(signature, compiled)


@contextmanager
def _quickly() -> Iterator[None]:
    """Kernels are vectorised by hand, so LLVM's unrolling and vectorising only cost it time."""

    def pass_builder(**_: Any) -> Any:
        tuning = llvm.create_pipeline_tuning_options(speed_level=2)
        tuning.loop_unrolling = tuning.loop_vectorization = tuning.loop_interleaving = False
        return llvm.create_pass_builder(codegen._tm, tuning)

    def leave_to_the_module(_: Any, module: Any) -> None:
        module.data_layout = codegen._data_layout

    with global_compiler_lock, ExitStack() as undo:
        codegen = cpu_target.target_context.codegen()
        library = type(
            "Library", (codegen._library_class,), {"_optimize_functions": leave_to_the_module}
        )
        if hasattr(codegen, "_pass_builder"):
            vars(codegen).update(_pass_builder=pass_builder, _library_class=library)
            undo.callback(vars(codegen).pop, "_pass_builder")
            undo.callback(vars(codegen).pop, "_library_class")
        if gc.isenabled():
            gc.disable()
            undo.callback(gc.enable)
        yield


def is_compiled(function: Any) -> bool:
    """Whether a kernel is in memory or in the cache."""
    with suppress(Exception):
        return bool(function.signatures or function._cache._cache_file._load_index())
    return False


def kernel(function: _Function) -> _Function:
    """Compile a function that Python calls. The machine code is kept on disk."""
    function.__qualname__ += f"_{_SOURCES}"
    dispatcher = numba.njit(function, nogil=True, **_OPTIONS)
    dispatcher._compiler.compile = _quickly()(dispatcher._compiler.compile)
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

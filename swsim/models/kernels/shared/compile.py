"""The decorators that compile kernels and their parts."""

import gc
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar, cast

import numba
from numba.core.compiler_lock import global_compiler_lock

from swsim.models.kernels.shared.cache import KernelCache
from swsim.models.kernels.shared.llvm_passes import fewer_passes

_Function = TypeVar("_Function", bound=Callable[..., Any])

_OPTIONS = {"error_model": "numpy", "fastmath": {"contract"}, "no_cfunc_wrapper": True}
_INTERNAL = {**_OPTIONS, "no_cpython_wrapper": True}


def kernel(function: _Function) -> _Function:
    """Compile a function that Python calls. The machine code is kept on disk."""
    if numba.config.DISABLE_JIT:
        raise ImportError("NUMBA_DISABLE_JIT is set")
    dispatcher = numba.njit(function, nogil=True, **_OPTIONS)
    cache = dispatcher.kernel_cache = KernelCache(dispatcher)
    compile_afresh = dispatcher.compile

    def try_to_load(signature: tuple[Any, ...]) -> bool:
        if signature not in dispatcher.overloads and (compiled := cache.load(signature)):
            dispatcher.add_overload(compiled)
        return signature in dispatcher.overloads

    def compile_and_save(signature: tuple[Any, ...]) -> None:
        with _without_garbage_collection(), fewer_passes(dispatcher.targetctx.codegen()):
            compile_afresh(signature)
        cache.save(signature, dispatcher.overloads[signature])

    def load_or_compile(signature: tuple[Any, ...]) -> Any:
        with global_compiler_lock:
            if not try_to_load(signature):
                with cache.compiling(signature):
                    if not try_to_load(signature):  # another process may have compiled it meanwhile
                        compile_and_save(signature)
            return dispatcher.overloads[signature].entry_point

    dispatcher.compile = load_or_compile
    return cast(_Function, dispatcher)


def routine(function: _Function) -> _Function:
    """Compile a function that kernels call. It cannot allocate, so it counts no references."""
    return cast(_Function, numba.njit(function, _nrt=False, **_INTERNAL))


def allocator(function: _Function) -> _Function:
    """Compile a function that kernels call for their work arrays."""
    return cast(_Function, numba.njit(function, **_INTERNAL))


def inlined(function: _Function) -> _Function:
    """Compile a step into its one caller. Each level of real calls repeats LLVM's whole work."""
    return cast(_Function, numba.njit(function, inline="always", **_INTERNAL))


def is_compiled(function: Any) -> bool:
    """Whether a kernel is in memory or in the cache."""
    return bool(function.signatures or function.kernel_cache.has_files())


@contextmanager
def _without_garbage_collection() -> Iterator[None]:
    """Suspend the collector, which would search the compiler's many objects again and again."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()

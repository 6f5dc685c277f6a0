"""Fewer optimising passes for kernels, which saves a fifth of the time to compile them.

Kernels are vectorised by hand, so LLVM's unrolling and vectorising only cost it time. numba has no
public way to leave them out. Nothing relies on this file: where numba lacks one of the private
names below, kernels are compiled with its usual passes.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from llvmlite import binding as llvm

_PRIVATE_NAMES = ("_pass_builder", "_library_class", "_tm", "_data_layout")


@contextmanager
def fewer_passes(codegen: Any) -> Iterator[None]:
    """Change numba's code generator for the block. The caller holds the compiler's lock."""
    if not all(hasattr(codegen, name) for name in _PRIVATE_NAMES):
        yield
        return

    def pass_builder(**_: Any) -> Any:
        tuning = llvm.create_pipeline_tuning_options(speed_level=2)
        tuning.loop_unrolling = tuning.loop_vectorization = tuning.loop_interleaving = False
        return llvm.create_pass_builder(codegen._tm, tuning)

    def leave_to_the_module(_: Any, module: Any) -> None:
        module.data_layout = codegen._data_layout

    methods = {"_optimize_functions": leave_to_the_module}
    codegen._library_class = type("Library", (codegen._library_class,), methods)
    codegen._pass_builder = pass_builder
    try:
        yield
    finally:
        del codegen._pass_builder, codegen._library_class

"""Compile the kernels that the cache lacks, two at a time: `python -m tests.compile_kernels`.

Left to the tests, one worker would often wait while another compiles the kernel that both need.
"""

from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

from swsim.models.kernels.warmup import compile_kernel, uncompiled

if __name__ == "__main__" and (names := uncompiled()):
    print("Compiling", ", ".join(names), flush=True)
    with ProcessPoolExecutor(2, get_context("spawn")) as workers:
        list(workers.map(compile_kernel, names))

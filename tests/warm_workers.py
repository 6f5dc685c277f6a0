"""Workers that start in a few milliseconds, for tests that are not about how workers start.

A run's own workers are new interpreters, and each takes over a second to import the libraries.
These are forked from a server that has imported them, and that has run nothing else.
"""

import gc
import multiprocessing
import os

import numpy as np
from joblib.externals.loky import ProcessPoolExecutor

LIBRARIES = [
    "pandas",
    "scipy.special",
    "swsim.models.kernels.warmup",
    "swsim.study.user_code.preflight",
    "swsim.study.user_code.replay",
]


def executor(count, initializer, initargs, env):
    """Take the place of the executor in `swsim.study.execution.pool`."""
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload(LIBRARIES)
    _, logs = initargs
    return ProcessPoolExecutor(
        count, context=context, initializer=start, initargs=(initializer, logs)
    )


def start(initializer, logs):
    np.random.seed()  # noqa: NPY002  (a fork's copy of it would hide a generator left unseeded)
    gc.freeze()  # loky collects garbage after a worker's first task
    initializer(os.getppid(), logs)

"""Workers, apart from any run."""

import os
import warnings

from joblib.externals.loky import process_executor

from swsim.study.execution.workers import Workers


class Growing:
    """A task after which loky takes its worker to have grown too large."""

    def run(self):
        process_executor._MAX_MEMORY_LEAK_SIZE = -(2**40)
        process_executor._MEMORY_LEAK_CHECK_DELAY = 0
        return os.getpid()


def test_a_worker_that_has_grown_is_replaced_without_a_word():
    with (
        warnings.catch_warnings(record=True, action="always") as said,
        Workers(1, isolated=True) as workers,
    ):
        processes = [process for _, process in workers.results([Growing() for _ in range(4)])]
    assert len(processes) == 4
    assert len(set(processes)) == 2
    assert not said

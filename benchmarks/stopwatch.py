"""Time, on request, the paths of whichever swsim is first on the path. See `release.py`.

Each line of input names a path and a count, and is answered with the CPU seconds for one.
"""

import sys
import time
import warnings
from collections.abc import Callable
from functools import cache

from benchmarks import cases, replicates, resample


@cache
def work(label: str, count: int) -> Callable[[], object]:
    if label.startswith("resample"):
        _, name, third = label.split(", ")
        return resample._resampling(resample._scenario(name, third), trials=1, resamples=count)
    return replicates.batch_of((cases.every_model() | cases.AGAINST_PEERS)[label], count).run


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for line in sys.stdin:
        label, count = line.rsplit(maxsplit=1)
        function = work(label, int(count))
        started = time.process_time()
        function()
        print((time.process_time() - started) / int(count), flush=True)

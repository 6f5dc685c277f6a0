"""Resamples of the trial with two optima, and their dense fits from many starts.

The fits take half a minute, so they are stored. `python -m tests.models.two_optima` writes them.
"""

import numpy as np
import pandas as pd

from swsim.models.kernels.resampling import Resamples
from swsim.models.model import Model
from tests.dense import dense_fits
from tests.support import REFERENCE, reference_trial

FILE = REFERENCE / "two_optima_resamples.csv"
COUNTS = {"C-cell": 400, "C": 100, "A": 100}


def resamples(count):
    return Resamples(reference_trial("two_optima.csv"), np.random.SeedSequence(1), range(count))


def dense_estimates(name, count):
    drawn = resamples(count)
    fits = dense_fits(drawn.trial.layout, Model.of(name), drawn.outcomes())
    return np.array([estimates for _, estimates in fits])


if __name__ == "__main__":
    frames = {name: pd.DataFrame(dense_estimates(name, count)) for name, count in COUNTS.items()}
    table = pd.concat(frames).droplevel(1).set_axis(["x1", "x2"], axis=1)
    table.to_csv(FILE, index_label="model", float_format="%.8f")

"""Normal outcomes."""

import numpy as np

from swsim.arrays import Floats
from swsim.outcomes.family import Family
from swsim.outcomes.links import IDENTITY


class Gaussian(Family):
    name = "gaussian"
    link = IDENTITY
    measure = "mean"
    weight = "size"
    has_residual = True

    def variance(self, mean: Floats) -> Floats:
        return np.ones_like(mean)


GAUSSIAN = Gaussian()

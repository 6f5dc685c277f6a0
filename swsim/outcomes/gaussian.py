"""Normal outcomes."""

from typing import ClassVar

import numpy as np

from swsim.arrays import Floats
from swsim.outcomes.family import Drawn, Family, Noise
from swsim.outcomes.links import IDENTITY, Link


class Gaussian(Family):
    name = "gaussian"
    link: ClassVar[Link] = IDENTITY
    measure = "mean"
    distribution = "gaussian"
    required: ClassVar[tuple[str, ...]] = ()
    optional: ClassVar[tuple[str, ...]] = ("baseline", "marginal", "link")
    has_residual = True
    methods = ("linear", "gee", "fixed_clusters")
    summaries: ClassVar[tuple[str, ...]] = ("trials", "size")
    has_formula = True

    def draw_people(self, rng: np.random.Generator, predictor: Floats, noise: Noise) -> Drawn:
        errors = rng.standard_normal(len(predictor))
        errors *= np.sqrt(noise.residual)
        predictor += errors
        return Drawn(predictor)


GAUSSIAN = Gaussian()

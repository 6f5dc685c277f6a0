"""The exact mean and variance of GLS estimates, from a scenario's own covariance."""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from swsim.arrays import Floats
from swsim.models.model import Model
from swsim.models.terms import Terms, terms_of
from swsim.planning.gls import Gls
from swsim.trial.effects import Effects
from swsim.trial.layout import Layout
from swsim.trial.variance import Variance


@dataclass(frozen=True, eq=False)
class Estimator:
    """Model A or B, fitted by GLS with the variances known."""

    terms: Terms
    variance: Variance

    def expected(self, contrasts: Floats, effects: Effects) -> Floats:
        """Period effects are fitted, so only the treatment effects contribute."""
        return self._cell_weights(contrasts) @ effects.by_cell(self.terms.layout)

    def se(self, contrasts: Floats) -> Floats:
        variances = self._gls.variances(contrasts)
        if self.variance.exposure:
            # Neither model weights by this variance, but their estimates carry it.
            weights = np.hstack(self.exposure_weights(contrasts))
            variances = variances + self.variance.exposure * np.square(weights).sum(axis=1)
        return np.sqrt(variances)

    def exposure_weights(self, contrasts: Floats) -> list[Floats]:
        """Theorem 1's H: for each intervention, the weights (contrasts, exposure times)."""
        layout, weights = self.terms.layout, self._cell_weights(contrasts)
        return [
            weights @ np.equal.outer(exposure, np.arange(1, longest + 1))
            for exposure, longest in zip(
                layout.cell_exposure.T, layout.longest_exposure, strict=True
            )
        ]

    @cached_property
    def _gls(self) -> Gls:
        return Gls(
            self.terms,
            self.variance.blocks(self.terms.layout)
            + self.terms.layout.diagonal(self.variance.residual / self.terms.layout.cell_sizes),
        )

    def _cell_weights(self, contrasts: Floats) -> Floats:
        return self._gls.weights(contrasts)[self.terms.layout.observed].T


@lru_cache(maxsize=4)
def estimator_for(layout: Layout, model: Model, variance: Variance) -> Estimator:
    return Estimator(terms_of(layout, model), variance)


def without_noise(values: Floats, scale: float) -> Floats:
    """With rounding error set to zero, so that it cannot pass for a sign."""
    return np.where(np.abs(values) < 1e-11 * scale, 0.0, values)

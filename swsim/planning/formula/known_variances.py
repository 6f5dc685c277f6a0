"""The analysis with known variances: GLS under a scenario's own covariance.

It is exact for a linear outcome. For a binary or count outcome it is that of the working linear
model, on the scale of the model's own link.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from swsim.arrays import Floats
from swsim.design.layout import Layout
from swsim.models.model import Model
from swsim.models.terms import ModelTerms, terms_of
from swsim.outcomes.links import Scale
from swsim.planning.formula.cell_means import CellMeans
from swsim.planning.formula.gls import Gls
from swsim.simulation.mechanism import Mechanism
from swsim.simulation.variance import Variance


@dataclass(frozen=True, eq=False)
class KnownVariances:
    mechanism: Mechanism
    model: Model
    cell_noise: Floats | None = None  # in place of the mechanism's, whose random effects are zero

    @cached_property
    def terms(self) -> ModelTerms:
        return terms_of(self.mechanism.layout, self.model)

    def cell_weights(self, contrasts: Floats) -> Floats:
        """Return each estimate's weights on the cell means, (contrasts, cells)."""
        return self._gls.weights(contrasts)[self.terms.layout.observed].T

    def expected(self, contrasts: Floats) -> Floats:
        return self.cell_weights(contrasts) @ unabsorbed_means(self.mechanism, self.model)

    def se(self, contrasts: Floats) -> Floats:
        # No model with a formula weights by effects that cross clusters, but its estimates vary
        # with them.
        variances = self._gls.variances(contrasts)
        if (shared_root := self._covariance[1]).size:
            shared = self.cell_weights(contrasts) @ shared_root
            variances = variances + np.square(shared).sum(axis=1)
        return np.sqrt(variances)

    @cached_property
    def _covariance(self) -> tuple[Floats, Floats]:
        return covariance_on(self.model.scale, self.mechanism)

    @cached_property
    def _gls(self) -> Gls:
        mechanism = self.mechanism
        if self.model.scale != mechanism.scale_of_random_effects:
            return Gls(self.terms, self._covariance[0])
        noise = mechanism.cell_noise if self.cell_noise is None else self.cell_noise
        return _gls(self.terms, mechanism.variance, noise.tobytes())


def covariance_on(scale: Scale, mechanism: Mechanism) -> tuple[Floats, Floats]:
    """Return the covariance of the cell means on this scale: each cluster's block, (clusters,
    periods, periods), and F (cells, effects), where F F' is the part that crosses clusters."""
    if scale != mechanism.scale_of_random_effects:
        return CellMeans(mechanism).on(scale)
    layout = mechanism.layout
    variance = mechanism.variance
    blocks = true_blocks(layout, variance, mechanism.cell_noise.tobytes())
    return blocks, variance.shared_root(layout)


@lru_cache(maxsize=4)
def _gls(terms: ModelTerms, variance: Variance, noise: bytes) -> Gls:
    """Return the GLS analysis.

    It is cached, as a grid repeats one covariance under many effects.
    """
    return Gls(terms, true_blocks(terms.layout, variance, noise))


@lru_cache(maxsize=4)
def true_blocks(layout: Layout, variance: Variance, noise: bytes) -> Floats:
    """Return each cluster's covariance of its cell means.

    `noise` holds their sampling variances.
    """
    return (variance.blocks(layout) + layout.diagonal(np.frombuffer(noise))) * layout.observed_pairs


@lru_cache(maxsize=2)  # a plan asks for those of its mechanism and of its null, several times
def unabsorbed_means(mechanism: Mechanism, model: Model) -> Floats:
    """Return the true cell means on the model's scale, less what its own terms for time fit
    exactly, which would only cost digits."""
    if model.scale != mechanism.scale:
        return mechanism.predictor_on(model.scale)
    cells = mechanism.layout.cells
    effects = mechanism.effects.total(cells)
    strata_are_alike = not np.ptp(mechanism.period_effects, axis=0).any()
    if model.time.any_curve and (model.stratified or strata_are_alike):
        return effects
    return np.asarray(effects + (mechanism.under_control(cells) - mechanism.period_effects[0, 0]))


def without_noise(values: Floats, scale: float) -> Floats:
    """Return the values with rounding error set to zero, so that it cannot pass for a sign."""
    return np.where(np.abs(values) < 1e-11 * scale, 0.0, values)

"""The moments of a scenario's cell means, as a fitted model sees them."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from swsim.arrays import Floats
from swsim.models.terms import Terms
from swsim.planning.ideal import true_blocks, unabsorbed_means
from swsim.trial import binary
from swsim.trial.families import BINOMIAL
from swsim.trial.generator import Mechanism
from swsim.trial.variance import Variance

_ATTENUATION = 0.346  # a normal effect of variance v flattens log odds by √(1 + 0.346 v)


class Cohorts(NamedTuple):
    """The contrasts between people, by how often they are seen. Each is (clusters, periods)."""

    visits: Floats
    people: Floats
    squares: Floats  # their expected sum


@dataclass(frozen=True)
class Truth:
    """Equal for scenarios that differ only in effects that the model fits exactly."""

    terms: Terms
    variance: Variance
    fingerprint: bytes
    noise: Floats = field(compare=False)  # (cells,) the model's own sampling variances
    misfit: Floats = field(compare=False)  # (cells,) the part of the means that it cannot fit

    @cached_property
    def blocks(self) -> Floats:
        scale = self.variance.residual if self.terms.model.is_linear_mixed else 1
        return true_blocks(self.terms.layout, self.variance, (scale * self.noise).tobytes())

    @cached_property
    def departures(self) -> Floats:
        """(clusters, periods, columns): `misfit`, then a root of the covariance that ties
        clusters together."""
        layout = self.terms.layout
        return layout.on_grid(np.column_stack([self.misfit, self.variance.shared_root(layout)]))

    @cached_property
    def within_squares(self) -> float:
        layout = self.terms.layout
        freedom = layout.observations - len(layout.cell_sizes)
        return freedom * (self.variance.residual + self.variance["individual"])

    @cached_property
    def cohorts(self) -> Cohorts:
        """Someone seen m times is in their cluster's m largest cells."""
        layout, variance = self.terms.layout, self.variance
        order = np.argsort(-layout.sizes, axis=1, kind="stable")
        contrasts = np.maximum(np.take_along_axis(layout.sizes, order, axis=1) - 1.0, 0)
        count, visits = -np.diff(contrasts, append=0), np.arange(1.0, layout.periods + 1)
        correlation = variance["individual_decay"] ** np.abs(order[:, :, None] - order[:, None, :])
        summed = np.diagonal(correlation.cumsum(axis=1).cumsum(axis=2), axis1=1, axis2=2)
        squares = count * (variance.residual + variance["individual"] * summed / visits)
        return Cohorts(visits + 0 * count, count, squares)


def truth_for(terms: Terms, mechanism: Mechanism) -> tuple[Truth, Floats]:
    """With the coefficients that the rest of the true means amounts to."""
    means, variance = unabsorbed_means(mechanism, terms.model), mechanism.variance
    noise = 1 / mechanism.cell_weights if mechanism.family.has_residual else mechanism.cell_noise
    if variance["individual"] and mechanism.family.counts_events:
        means, noise, variance = _over_people(mechanism, means, terms.model.follows_people)
    coefficients = terms.least_squares @ means
    misfit = means - terms.fixed @ coefficients
    misfit *= np.abs(misfit).max() > 1e-10 * np.abs(means).max()
    fingerprint = noise.tobytes() + (misfit + 0.0).tobytes()
    return Truth(terms, variance, fingerprint, noise, misfit), coefficients


def _over_people(
    mechanism: Mechanism, means: Floats, followed: bool
) -> tuple[Floats, Floats, Variance]:
    """A cell's mean averages over its people's effects, which a link does not pass through."""
    variance, predictor = mechanism.variance, mechanism.expected_cell_means
    if mechanism.family != BINOMIAL:
        noise = mechanism.cell_noise * np.exp(-variance["individual"] / 2)
        return means, noise, variance.changed(individual=float(np.expm1(variance["individual"])))
    flattening = (1 + _ATTENUATION * variance["individual"]) ** -0.5
    each = 1 / BINOMIAL.link.slope(flattening * predictor)
    alike = binary.correlation(
        float(predictor.mean()), variance["individual"], variance["individual"]
    )
    noise, person = each / mechanism.cell_weights, alike * float(each.mean())
    if followed:
        noise, person = (1 - alike) * noise / flattening**2, person / flattening**2
        return means, noise, variance.changed(individual=person)
    flattened = {s.key: flattening**2 * s.variance for s in variance.components}
    # The people's part in one cell's variance is already in its noise.
    flattened["cluster_period"] -= person / float(mechanism.cell_weights.mean())
    return flattening * means, noise, variance.changed(**flattened | {"individual": person})

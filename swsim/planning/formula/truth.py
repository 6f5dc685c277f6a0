"""The moments of a scenario's cell means, as a fitted model sees them."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from swsim.arrays import Floats
from swsim.design.layout import Layout
from swsim.models.terms import ModelTerms, terms_of
from swsim.outcomes.correlations import binary_correlation
from swsim.outcomes.links import LOGIT
from swsim.planning.formula.cell_means import CellMeans
from swsim.planning.formula.known_variances import true_blocks, unabsorbed_means
from swsim.planning.formula.open_cohorts import linked_noise
from swsim.simulation.mechanism import Mechanism
from swsim.simulation.variance import Variance

_ATTENUATION = 0.346  # a normal effect of variance v flattens log odds by √(1 + 0.346 v)


class Cohorts(NamedTuple):
    """The contrasts between people, by how often they are seen. Each is (clusters, periods)."""

    visits: Floats
    contrasts: Floats  # how many there are
    squares: Floats  # their expected sum


@dataclass(frozen=True)
class Truth:
    """Equal for scenarios that differ only in effects that the model fits exactly."""

    terms: ModelTerms
    variance: Variance  # on the model's scale
    fingerprint: bytes  # of the fields below
    noise: Floats = field(compare=False)  # (cells,) the model's own sampling variances
    misfit: Floats = field(compare=False)  # (cells,) the part of the means that it cannot fit
    # `blocks` and the root in `departures`, where `variance` only approximates them
    exact: tuple[Floats, Floats] | None = field(compare=False)
    linked_noise: Floats | None = field(compare=False)  # in place of `noise`, in an open cohort

    @property
    def residual(self) -> float:
        """The unit of the model's variance parameters."""
        return self.variance.residual or 1.0

    @cached_property
    def noise_blocks(self) -> Floats:
        """(clusters, periods, periods): the model's covariance without its random effects."""
        if self.linked_noise is not None:
            return self.linked_noise
        return self.terms.layout.diagonal(self.noise)

    @cached_property
    def blocks(self) -> Floats:
        """(clusters, periods, periods): the true covariance of each cluster's cell means."""
        if self.exact:
            return self.exact[0]
        return true_blocks(self.terms.layout, self.variance, (self.residual * self.noise).tobytes())

    @cached_property
    def departures(self) -> Floats:
        """(clusters, periods, 1 + shared effects): `misfit`, then a root of the covariance that
        ties clusters together."""
        layout = self.terms.layout
        shared_root = self.exact[1] if self.exact else self.variance.shared_root(layout)
        return layout.on_grid(np.column_stack([self.misfit, shared_root]))

    @cached_property
    def first_parameters(self) -> Floats:
        """The model's parameters, at the data's own value of each."""
        random = self.terms.random
        sources = {source.kind.name: source for source in self.variance.components}
        own = [sources[term.name] for term in random.terms]
        variances = [source.variance / self.residual for source in own]
        others = [own[index].decay for index in random.decaying]
        if random.correlated:
            others.append((1 + self.variance.treatment_correlation) / 2)
        return np.array([*variances, *others])

    @cached_property
    def within_squares(self) -> float:
        """The expected sum of squares within cells."""
        layout = self.terms.layout
        degrees_of_freedom = layout.observations - len(layout.cell_sizes)
        return degrees_of_freedom * (self.variance.residual + self.variance["individual"])

    @cached_property
    def cohorts(self) -> Cohorts:
        """Someone seen m times is in their cluster's m largest cells."""
        layout = self.terms.layout
        variance = self.variance
        largest_first = np.argsort(-layout.sizes, axis=1, kind="stable")
        sizes = np.take_along_axis(layout.sizes, largest_first, axis=1)
        contrasts = -np.diff(np.maximum(sizes - 1.0, 0), append=0)
        visits = np.broadcast_to(np.arange(1.0, layout.periods + 1), sizes.shape)

        gaps = np.abs(largest_first[:, :, None] - largest_first[:, None, :])
        running_sums = (variance["individual_decay"] ** gaps).cumsum(axis=1).cumsum(axis=2)
        correlation_sum = np.diagonal(running_sums, axis1=1, axis2=2)  # over the first m visits
        each = variance.residual + variance["individual"] * correlation_sum / visits
        return Cohorts(visits, contrasts, contrasts * each)


class _Cells(NamedTuple):
    """The cell means on the model's scale."""

    means: Floats  # (cells,)
    noise: Floats  # (cells,) their sampling variances, per unit of any residual variance
    variance: Variance
    exact: tuple[Floats, Floats] | None = None  # as in a Truth
    linked_noise: Floats | None = None


def truth_for(
    terms: ModelTerms, mechanism: Mechanism, cell_noise: Floats | None = None
) -> tuple[Truth, Floats]:
    """Return the truth, and the coefficients that the rest of the true means amounts to."""
    means = unabsorbed_means(mechanism, terms.model)
    if mechanism.family.has_residual:
        cells = _Cells(means, 1 / mechanism.cell_weights, mechanism.variance)
    elif terms.model.family.has_residual:
        cells = _events_as_numbers(mechanism, means)
    elif not mechanism.variance["individual"]:
        noise = mechanism.cell_noise if cell_noise is None else cell_noise
        cells = _Cells(means, noise, mechanism.variance)
    elif mechanism.family.is_binary:
        cells = _binary_cohort(mechanism, means, terms.model.follows_people)
    else:
        cells = _count_cohort(mechanism, means)
    if terms.model.family.has_residual and terms.model.follows_people and mechanism.variance.churn:
        cells = _with_people_absorbed(cells, terms.layout)
        terms = terms_of(terms.layout, terms.model.without("individual"))
    coefficients = terms.least_squares @ cells.means
    misfit = cells.means - terms.fixed @ coefficients
    if np.abs(misfit).max() <= 1e-10 * np.abs(cells.means).max():
        misfit = np.zeros_like(misfit)
    fingerprint = cells.noise.tobytes() + misfit.tobytes()
    if cells.exact:
        fingerprint += cells.exact[0].tobytes()
    parts = cells.noise, misfit, cells.exact, cells.linked_noise
    return Truth(terms, cells.variance, fingerprint, *parts), coefficients


def _with_people_absorbed(cells: _Cells, layout: Layout) -> _Cells:
    """Return the cells with each person's effect taken into their noise.

    For a linear model of an open cohort. A decay loses a person's effect much as churn does.
    """
    variance = cells.variance
    stays = variance["individual_decay"] * (1 - variance.churn)
    noise = linked_noise(layout, variance["individual"] / variance.residual, stays)
    variance = variance.changed(individual=0.0)
    blocks = variance.blocks(layout) * layout.observed_pairs + variance.residual * noise
    return _Cells(cells.means, cells.noise, variance, (blocks, variance.shared_root(layout)), noise)


def _events_as_numbers(mechanism: Mechanism, means: Floats) -> _Cells:
    """Return the cells of a binary or count outcome as a linear model sees them, with their
    variances averaged."""
    true = CellMeans(mechanism)
    sizes = mechanism.layout.cell_sizes
    squared_slope = float(np.average(true.slopes**2, weights=sizes))
    settings = {s.key: squared_slope * s.variance for s in mechanism.variance.sources}
    within = float(np.average(true.within_variances, weights=sizes))
    variance = mechanism.variance.changed(**settings)
    variance = variance.changed(residual=within - variance["individual"])
    return _Cells(means, 1 / sizes, variance, (true.blocks, true.shared_root))


def _count_cohort(mechanism: Mechanism, means: Floats) -> _Cells:
    """Return the cells of a cohort of counts, as log rates.

    A person effect of variance v multiplies a rate by a lognormal, whose mean is exp(v/2) and
    whose squared coefficient of variation is exp(v) − 1.
    """
    variance = mechanism.variance["individual"]
    noise = mechanism.cell_noise * np.exp(-variance / 2)
    return _Cells(means, noise, mechanism.variance.changed(individual=float(np.expm1(variance))))


def _binary_cohort(mechanism: Mechanism, means: Floats, followed: bool) -> _Cells:
    """Return the cells of a binary cohort, as log odds.

    A cell's risk averages over its people's effects, which flattens its log odds.
    """
    variance = mechanism.variance
    predictor = mechanism.cell_predictor
    of_person = variance["individual"]
    flattening = (1 + _ATTENUATION * of_person) ** -0.5
    per_person = 1 / LOGIT.slope(flattening * predictor)  # one outcome's working variance
    correlation = binary_correlation(float(predictor.mean()), of_person, of_person)
    noise = per_person / mechanism.cell_weights
    covariance = correlation * float(per_person.mean())  # of one person's two working outcomes
    if followed:  # the model's person effect undoes the flattening
        noise = (1 - correlation) * noise / flattening**2
        return _Cells(means, noise, variance.changed(individual=covariance / flattening**2))
    flattened = {source.key: flattening**2 * source.variance for source in variance.components}
    flattened["individual"] = covariance
    # The people's part in one cell's variance is already in its noise.
    flattened["cluster_period"] -= covariance / float(mechanism.cell_weights.mean())
    return _Cells(flattening * means, noise, variance.changed(**flattened))

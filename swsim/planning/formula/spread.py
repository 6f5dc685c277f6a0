"""How a sandwich's variance estimate varies from trial to trial.

Cluster i's score is sᵢ = aᵢ'(yᵢ − Xᵢβ̂), with β̂ = ΣHⱼ'yⱼ and Hⱼ = Vⱼ⁻¹XⱼM: see
`models/sandwich.py`.
The scores are linear in the cell means, so Σsᵢ² has a known mean and variance.
"""

from typing import NamedTuple

import numpy as np

from swsim.arrays import Floats, cross
from swsim.models.sandwich import Clusters, Correction, ScoreMoments


class VarianceEstimate(NamedTuple):
    """An interval's variance estimate, as a scaled chi-square. Each is (contrasts,)."""

    mean: Floats
    df: Floats  # of that chi-square
    reference_df: Floats  # of the t distribution that the interval uses


class _Scores(NamedTuple):
    """The scores' distribution. Their covariance is diag(`separate`) + `left` `right`'."""

    mean: Floats  # (contrasts, clusters)
    separate: Floats  # (contrasts, clusters)
    left: Floats  # (contrasts, clusters, rank)
    right: Floats  # (contrasts, clusters, rank)


def robust_spread(
    clusters: Clusters,
    covariance: Floats,
    contrasts: Floats,
    true_blocks: Floats,
    departures: Floats,
    correction: Correction,
) -> VarianceEstimate:
    """Return a sandwich's spread, when the rows of `clusters` have the covariance `true_blocks`.

    `covariance` is M. `departures` is (clusters, rows, 1 + shared effects): the rows' means, and
    then a root of the covariance that crosses clusters.
    """
    adjusted = clusters.adjusted_weights(covariance, contrasts, correction)
    mean, df = _matched_chi_square(_scores(clusters, covariance, adjusted, true_blocks, departures))
    working_moments = ScoreMoments(covariance, contrasts, correction)
    working_moments.add(clusters, adjusted)
    return VarianceEstimate(mean, df, working_moments.df)


def _scores(
    clusters: Clusters,
    covariance: Floats,
    adjusted: Floats,
    true_blocks: Floats,
    departures: Floats,
) -> _Scores:
    """Return the distribution of the clusters' scores.

    With Σᵢ the true covariance, fᵢ = Xᵢ'aᵢ and gᵢ = Hᵢ'Σᵢaᵢ,

    Cov(sᵢ, sⱼ) = δᵢⱼ aᵢ'Σᵢaᵢ + fᵢ' Cov(β̂) fⱼ − gᵢ'fⱼ − fᵢ'gⱼ + (what the shared effects add).
    """

    def by_contrast(weights: Floats, columns: Floats) -> Floats:
        """Return each cluster's weights' columns, as (contrasts, clusters, columns)."""
        return (weights.mT @ columns).swapaxes(0, 1)

    hat = np.linalg.solve(clusters.blocks, clusters.fixed) @ covariance
    unfitted = departures - clusters.fixed @ cross(hat, departures)
    mean, shared = np.split(by_contrast(adjusted, unfitted), [1], axis=2)

    covaried = true_blocks @ adjusted
    f = by_contrast(adjusted, clusters.fixed)
    g = by_contrast(covaried, hat)
    of_coefficients = cross(hat, true_blocks @ hat)
    return _Scores(
        mean=mean[..., 0],
        separate=(adjusted * covaried).sum(axis=1).T,
        left=np.concatenate([f, g, shared], axis=2),
        right=np.concatenate([f @ of_coefficients - g, -f, shared], axis=2),
    )


def _matched_chi_square(scores: _Scores) -> tuple[Floats, Floats]:
    """Return the mean of Σsᵢ², and the degrees of freedom 2 mean² / variance.

    For normal scores with mean m and covariance Ω, that sum has the mean tr Ω + m'm and the
    variance 2 tr Ω² + 4 m'Ωm.
    """
    mean, separate, left, right = scores
    low_rank_diagonal = (left * right).sum(axis=2)
    trace = (separate + low_rank_diagonal).sum(axis=1)

    product = right.mT @ left
    trace_of_square = (separate * (separate + 2 * low_rank_diagonal)).sum(axis=1)
    trace_of_square += (product * product.mT).sum(axis=(1, 2))

    quadratic_form = (separate * mean**2).sum(axis=1)
    quadratic_form += ((mean[:, None] @ left) * (mean[:, None] @ right)).sum(axis=(1, 2))

    expectation = trace + np.square(mean).sum(axis=1)
    variance = 2 * trace_of_square + 4 * quadratic_form
    return expectation, 2 * expectation**2 / variance


def variances_of(weights: Floats, blocks: Floats, departures: Floats) -> Floats:
    """Return w'Σw for weights (clusters, rows, contrasts).

    Σ has the diagonal `blocks`, plus FF', where F is all but the first column of `departures`.
    """
    within_clusters = (weights * (blocks @ weights)).sum(axis=(0, 1))
    across_clusters = np.square(cross(departures[..., 1:], weights)).sum(axis=0)
    return np.asarray(within_clusters + across_clusters)

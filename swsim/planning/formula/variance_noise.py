"""What the noise in estimated variances does to an estimate that is biased.

A biased estimate moves with the variances, and they are noisy and cut off at zero. One scoring
step from where they settle follows that closely, on a fixed set of draws of the cell means.
"""

from functools import lru_cache

import numpy as np

from swsim.arrays import Floats, cross
from swsim.models.fits import Fit
from swsim.planning.formula.gls import Gls
from swsim.planning.formula.truth import Truth

_PAIRS = 200  # of opposite draws
_MOST_CELLS = 3_000  # beyond it the variances are as good as known
_SWEEPS = 8


def effect_of_variance_noise(
    truth: Truth, gls: Gls, fit: Fit, contrasts: Floats
) -> tuple[Floats, Floats]:
    """Return the changes in the estimates' means and variances. `gls` is the model at `fit`.

    Only the variances of the cells' random effects move. Any other parameter is held where it is.
    """
    random = truth.terms.random
    if not (truth.misfit.any() and random.own) or truth.terms.layout.sizes.size > _MOST_CELLS:
        return np.zeros(len(contrasts)), np.zeros(len(contrasts))
    slopes = np.array(list(random.block_slopes(fit.parameters)))[random.own]
    noise = _noise(truth)
    projected = gls.project(np.concatenate([truth.departures[..., :1], noise], axis=2))
    steps = _scoring_steps(gls, slopes, projected, fit.parameters[random.own], float(fit.scale))

    weights = gls.weights(contrasts)
    changes = _changes(gls, slopes, weights, projected, steps)
    errors = _paired(cross(weights, noise))
    return changes.mean(axis=1), changes.var(axis=1) + 2 * (changes * errors).mean(axis=1)


def _scoring_steps(
    gls: Gls, slopes: Floats, projected: Floats, variances: Floats, scale: float
) -> Floats:
    """Return each draw's step in the variances, (terms, draws).

    It minimises g'd + d'Id/2, with gₖ = tr(P Vₖ) − y'P Vₖ P y / σ² and no variance below zero.
    `slopes` holds the Vₖ, and `projected` holds Pμ and then P times each draw of the noise.
    """
    traces, information = _information(gls, slopes, gls.terms.model.reml)
    squares = [_paired_squares(projected, slope @ projected) for slope in slopes]
    gradients = traces[:, None] - np.array(squares) / scale
    curvatures = np.diag(information)
    steps = np.zeros_like(gradients)
    for _ in range(_SWEEPS if len(steps) > 1 else 1):
        for k in np.flatnonzero(curvatures > 1e-9 * curvatures.max()):
            unbounded = steps[k] - (gradients[k] + information[k] @ steps) / curvatures[k]
            steps[k] = np.maximum(unbounded, -variances[k])
    return steps


def _changes(gls: Gls, slopes: Floats, weights: Floats, projected: Floats, steps: Floats) -> Floats:
    """Return each estimate's change in each draw, (contrasts, draws).

    A step dₖ moves w'y by −dₖ w'Vₖ P y at first. That levels off as 1 / (1 + Σ dₗ λₖₗ), where
    λₖₗ = u'Vₗu / u'Vₖw and u = P Vₖ w.
    """
    changes = np.zeros((weights.shape[2], steps.shape[1]))
    for step, moved_weights in zip(steps, slopes @ weights, strict=True):
        direction = gls.project(moved_weights)
        length = np.maximum((direction * moved_weights).sum(axis=(0, 1)), 1e-300)
        levelling = ((slopes @ direction) * direction).sum(axis=(1, 2)) / length
        of_mean, of_noise = np.split(cross(moved_weights, projected), [1], axis=1)
        rate = of_mean + _paired(of_noise)
        changes -= step * rate / np.maximum(1 + levelling.T @ steps, 1e-3)
    return changes


def _paired(draws: Floats) -> Floats:
    return np.concatenate([draws, -draws], axis=-1)


def _paired_squares(values: Floats, applied: Floats) -> Floats:
    """Return (m ± z)' S (m ± z) for each draw z.

    `values` holds m and then the draws, and `applied` holds S times them.
    """
    squares = np.einsum("ctd,ctd->d", values, applied)
    with_mean = cross(values[..., :1], applied)[0]
    return np.asarray(squares[0] + np.tile(squares[1:], 2) + 2 * _paired(with_mean[1:]))


def _noise(truth: Truth) -> Floats:
    """Return draws of the cell means less their expectation, (clusters, periods, draws)."""
    shape = truth.terms.layout.sizes.shape
    shared_root = truth.departures[..., 1:]
    cells = shape[0] * shape[1]
    of_cells, of_shared = np.split(_normals(cells + shared_root.shape[2]), [cells])
    root = np.linalg.cholesky(Gls(truth.terms, truth.blocks).filled_blocks)
    return np.asarray(root @ of_cells.reshape(*shape, -1) + shared_root @ of_shared)


@lru_cache(maxsize=2)
def _normals(count: int) -> Floats:
    return np.random.default_rng(0).standard_normal((count, _PAIRS))


def _information(gls: Gls, slopes: Floats, reml: bool) -> tuple[Floats, Floats]:
    """Return tr(P Vₖ) and tr(P Vₖ P Vₗ), with V⁻¹ for P under ML."""
    products = gls.precision @ slopes
    traces = np.einsum("kctt->k", products)
    information = np.einsum("kcst,lcts->kl", products, products)
    if reml:
        # P = V⁻¹ − W M W', with W = V⁻¹X.
        moved = slopes @ gls.weighted  # Vₖ W
        fitted = np.array([gls.covariance @ cross(gls.weighted, each) for each in moved])
        weighted = (gls.precision @ moved @ gls.covariance).reshape(len(slopes), -1)
        traces -= np.einsum("kpp->k", fitted)
        information += np.einsum("kpq,lqp->kl", fitted, fitted)
        information -= 2 * weighted @ moved.reshape(len(slopes), -1).T
    return traces, information

"""What the noise in estimated variances does to an estimate that is biased.

A biased estimate moves with the variances, and they are noisy and cut off at zero. One scoring
step from where they settle follows that closely, on a fixed set of draws of the cell means.
"""

from functools import lru_cache

import numpy as np

from swsim.arrays import Floats, cross
from swsim.planning.gls import Gls
from swsim.planning.truth import Truth

_PAIRS = 200  # of opposite draws
_MOST_CELLS = 3_000  # beyond it the variances are as good as known
_SWEEPS = 8


def effect_of_variance_noise(
    truth: Truth, gls: Gls, values: Floats, scale: float, contrasts: Floats
) -> tuple[Floats, Floats]:
    """The changes in the estimates' means and variances. `gls` is the model at `values`.

    A person's variance and a decay are held where they are.
    """
    terms, layout = truth.terms, truth.terms.layout
    if not truth.misfit.any() or layout.sizes.size > _MOST_CELLS:
        return np.zeros(len(contrasts)), np.zeros(len(contrasts))
    random = terms.random.terms
    slopes = [s for k, s in terms.random.slopes(values)][: len(random) - terms.model.follows_people]
    shapes = np.array([term.blocks(slope) for term, slope in zip(random, slopes, strict=False)])

    noise = _noise(truth)
    pulled = gls.project(np.concatenate([truth.departures[..., :1], noise], axis=2))
    traces, information = _information(gls, shapes, terms.model.reml)
    squares = [_paired_squares(pulled, shape @ pulled) for shape in shapes]
    gradients = traces[:, None] - np.array(squares) / scale
    steps = np.zeros_like(gradients)  # (terms, draws)
    for _ in range(_SWEEPS if len(steps) > 1 else 1):
        for k in np.flatnonzero(np.diag(information) > 1e-9 * np.diag(information).max()):
            free = steps[k] - (gradients[k] + information[k] @ steps) / information[k, k]
            steps[k] = np.maximum(free, -values[k])

    # An estimate's change is linear in a step at first, and then levels off.
    weights, changes = gls.weights(contrasts), np.zeros((len(contrasts), steps.shape[1]))
    for step, leverage in zip(steps, shapes @ weights, strict=True):
        direction = gls.project(leverage)
        length = np.maximum((direction * leverage).sum(axis=(0, 1)), 1e-300)
        levelling = ((shapes @ direction) * direction).sum(axis=(1, 2)) / length
        along = cross(leverage, pulled)
        along = along[:, :1] + _paired(along[:, 1:])
        changes -= step * along / np.maximum(1 + levelling.T @ steps, 1e-3)
    errors = _paired(cross(weights, noise))
    return changes.mean(axis=1), changes.var(axis=1) + 2 * (changes * errors).mean(axis=1)


def _paired(draws: Floats) -> Floats:
    return np.concatenate([draws, -draws], axis=-1)


def _paired_squares(values: Floats, applied: Floats) -> Floats:
    """(m ± z)' S (m ± z) for each draw z. `values` holds m and then the draws; `applied`, S times
    them."""
    own, mixed = np.einsum("ctd,ctd->d", values, applied), cross(values[..., :1], applied)[0]
    return np.asarray(own[0] + np.tile(own[1:], 2) + 2 * _paired(mixed[1:]))


def _noise(truth: Truth) -> Floats:
    """(clusters, periods, draws) about the cell means."""
    layout, shared = truth.terms.layout, truth.departures[..., 1:]
    normals = _normals(layout.sizes.size + shared.shape[2])
    own = normals[: layout.sizes.size].reshape(*layout.sizes.shape, -1)
    noise = np.linalg.cholesky(Gls(truth.terms, truth.blocks).filled_blocks) @ own
    return noise + shared @ normals[layout.sizes.size :] if shared.size else noise


@lru_cache(maxsize=2)
def _normals(count: int) -> Floats:
    return np.random.default_rng(0).standard_normal((count, _PAIRS))


def _information(gls: Gls, shapes: Floats, reml: bool) -> tuple[Floats, Floats]:
    """tr(P V_k) and tr(P V_k P V_l), with V⁻¹ for P under ML."""
    products = gls.precision @ shapes
    traces, information = (
        np.einsum("kctt->k", products),
        np.einsum("kcst,lcts->kl", products, products),
    )
    if reml:
        applied = shapes @ gls.weighted
        small = np.array([gls.covariance @ cross(gls.weighted, each) for each in applied])
        mixed = (gls.precision @ applied @ gls.covariance).reshape(len(shapes), -1)
        traces -= np.einsum("kpp->k", small)
        information += (
            np.einsum("kpq,lqp->kl", small, small) - 2 * mixed @ applied.reshape(len(shapes), -1).T
        )
    return traces, information

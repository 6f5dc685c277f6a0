"""Kenward and Roger's (1997) covariance and degrees of freedom, as the R package pbkrtest has them.

The rows' covariance is linear in the variances: V = Σ σₖ Gₖ, of which the last is the residual's.
With Φ = (X'V⁻¹X)⁻¹, Pₖ = X'V⁻¹GₖV⁻¹X and Qₖₗ = X'V⁻¹GₖV⁻¹GₗV⁻¹X, the variances have the covariance
W = 2 [tr(V⁻¹GₖV⁻¹Gₗ) − 2 tr(ΦQₖₗ) + tr(ΦPₖΦPₗ)]⁻¹, and the adjusted covariance is

    Φ + 2 Φ [Σ Wₖₗ (Qₖₗ − PₖΦPₗ)] Φ.

Each cluster is rotated into few rows, as for a sandwich. The rows that are left out hold only
noise, and add only to the first trace.
"""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from swsim.arrays import Floats
from swsim.models.core.rotation import rotated, rows_of_clusters
from swsim.models.fits import Fit, contrast_variances
from swsim.models.inference.jackknife import core_of

_MOST_ROWS = 3_000  # in the one block that effects across clusters make


class _Block(NamedTuple):
    """Rows that are independent of all others."""

    fixed: Floats  # (rows, columns)
    slopes: Floats  # (variances, rows, rows) the Gₖ
    slots: Floats  # (rows, slots)


def kenward_roger(fit: Fit, contrasts: Floats) -> tuple[Floats, Floats]:
    """Return each contrast's adjusted SE and degrees of freedom."""
    variances = _variances(fit)
    blocks, left_out = _blocks(fit)
    count = len(variances)
    information = np.zeros((contrasts.shape[1], contrasts.shape[1]))
    p = np.zeros((count, *information.shape))
    q = np.zeros((count, *p.shape))
    traces = np.zeros((count, count))
    for fixed, slopes, _ in blocks:
        precision = np.linalg.inv(np.tensordot(variances, slopes, 1))
        weighted = precision @ fixed
        moved = slopes @ weighted
        products = precision @ slopes
        information += fixed.T @ weighted
        p += weighted.T @ moved
        q += moved.mT[:, None] @ (precision @ moved)[None]
        traces += np.einsum("kab,lba->kl", products, products)
    for slope, rows in left_out:
        traces += rows * np.outer(slope, slope) / (slope @ variances) ** 2

    covariance = np.linalg.inv(information)
    excess = q - (p @ covariance)[:, None] @ p[None]
    expected = traces - np.einsum("ab,klba->kl", covariance, q + excess)
    scales = np.outer(*2 * [1 / np.sqrt(np.diag(traces))])
    of_variances = 2 * scales * np.linalg.pinv(scales * expected, rcond=1e-10, hermitian=True)
    pulled = contrasts @ covariance
    plain = (pulled * contrasts).sum(axis=1)
    added = 2 * contrast_variances(np.tensordot(of_variances, excess, 2), pulled)
    relative = np.einsum("ca,kab,cb->ck", pulled, p, pulled) / plain[:, None]
    return np.sqrt(plain + added), 2 / contrast_variances(of_variances, relative)


def _variances(fit: Fit) -> Floats:
    """Return the σₖ: each term's, then the covariances of any correlated ones, then the
    residual's."""
    random = fit.terms.random
    cross = random.linked_covariances(fit.parameters)
    return np.asarray(
        fit.scale * np.concatenate([fit.parameters[: len(random.terms)], cross, [1.0]])
    )


def _blocks(fit: Fit) -> tuple[list[_Block], list[tuple[Floats, int]]]:
    """Return the blocks; and for the rows left out, their entry in each Gₖ, and their number."""
    rows = core_of(fit).rows
    random = fit.terms.random
    of_slots = random.linear_slopes()
    count = len(of_slots) + 1
    blocks = []
    left_out: Counter[float] = Counter({0.0: rows.trial.observations - len(rows.cell)})
    for cluster, own in rows_of_clusters(rows):
        few = rotated(rows, cluster, own, rows.weights, np.zeros(len(rows.cell)))
        slopes = np.zeros((count, len(few.fixed), len(few.fixed)))
        slopes[:-1] = few.slots @ of_slots[:, cluster] @ few.slots.T
        slopes[-1] = np.eye(len(few.fixed))
        totals: list[float] = []
        if rows.person is not None:
            slopes[random.person_index] = np.diag(few.person_weights)
            person = np.unique(rows.person[own], return_inverse=True)[1]
            totals = np.bincount(person, rows.weights[own]).round(10).tolist()
        left_out.update(totals)
        left_out[0.0] += own.stop - own.start - len(totals)
        # A rotated row that stands for no dimension makes a count negative, which cancels it.
        left_out.subtract(few.person_weights.tolist())
        blocks.append(_Block(few.fixed, slopes, few.slots))

    def entries(weight: float) -> Floats:
        slope: Floats = np.eye(count)[-1]
        slope[random.person_index] += weight
        return slope

    joined = [_joined(fit, blocks)] if random.shared else blocks
    return joined, [(entries(weight), number) for weight, number in left_out.items()]


def _joined(fit: Fit, blocks: Sequence[_Block]) -> _Block:
    """Return the clusters as one block, with the effects that cross them."""
    random, layout = fit.terms.random, fit.terms.layout
    if sum(len(block.fixed) for block in blocks) > _MOST_ROWS:
        raise np.linalg.LinAlgError("too many rows are tied together")
    slopes = np.array([block_diag(*each) for each in zip(*(b.slopes for b in blocks), strict=True)])
    for index in random.shared:
        receives = np.tile(layout.on_grid(random.terms[index].root(0.0)), (1, random.wards, 1))
        effects = np.vstack([b.slots @ own for b, own in zip(blocks, receives, strict=True)])
        slopes[index] = effects @ effects.T
    return _Block(np.vstack([block.fixed for block in blocks]), slopes, np.empty(0))

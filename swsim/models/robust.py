"""Cluster-robust CR2 standard errors with Satterthwaite degrees of freedom, as in clubSandwich."""

import numpy as np

from swsim.arrays import Floats
from swsim.models.gls import Gls
from swsim.trial.layout import Trial


def robust_se_and_df(trial: Trial, gls: Gls, contrasts: Floats) -> tuple[Floats, Floats]:
    """One of each per contrast. The model's clusters must be independent.

    CR2 depends on the scale of the rows. Cell means times √n are an orthogonal rotation of the
    person-level data, less contrasts within cells that no estimate uses, so they give the
    person-level result.
    """
    layout = trial.layout
    root = np.sqrt(np.maximum(layout.sizes, 1))[:, :, None]
    means = layout.on_grid(trial.cell_means[:, None])
    residuals = root * (gls.filled_blocks @ gls.project(means))
    fixed, blocks = root * gls.fixed, root * gls.filled_blocks * root.mT

    adjusted = _adjustment(blocks, fixed @ gls.covariance @ fixed.mT) @ (
        gls.weights(contrasts) / root
    )
    se = np.sqrt(np.square(residuals.mT @ adjusted).sum(axis=(0, 1)))

    # Clusters' scores have covariance diag(own) - shared shared'.
    own = (adjusted * (blocks @ adjusted)).sum(axis=1).T
    shared = (adjusted.mT @ fixed @ np.linalg.cholesky(gls.covariance)).swapaxes(0, 1)
    leverage = np.square(shared).sum(axis=2)
    squares = (own * (own - 2 * leverage)).sum(axis=1)
    squares += np.square(shared.mT @ shared).sum(axis=(1, 2))
    expected = (own - leverage).sum(axis=1)
    informative = expected > 1e-8 * gls.variances(contrasts)  # else `se` is only rounding error
    return np.where(informative, se, np.nan), expected**2 / squares


def _adjustment(blocks: Floats, fitted: Floats) -> Floats:
    """Bell and McCaffrey's A, for which A (V - `fitted`) A = V wherever that can hold."""
    lower = np.linalg.cholesky(blocks)
    values, vectors = np.linalg.eigh(lower.mT @ (blocks - fitted) @ lower)
    # A cluster that alone informs an effect leaves no residual in that direction. Each value is
    # compared with what it would be without fitting, so the test does not depend on the ratios.
    directions = lower @ vectors
    unfitted = (directions * (blocks @ directions)).sum(axis=1)
    inverse_root = np.where(values > 1e-9 * unfitted, values, np.inf) ** -0.5
    return np.asarray((directions * inverse_root[:, None, :]) @ directions.mT)

"""Correlated cluster and treatment effects, whose likelihood often has several optima."""

import itertools

import numpy as np
import pytest
from scipy.optimize import minimize

from swsim.models.model import Model
from tests import dense
from tests.models.support import Fitted
from tests.support import scenario

FAINT_CLUSTERS = {
    "design": {"type": "concurrent", "periods": 7, "n": 30},
    "effect": {"average": 0.3},
    "variance": {"cluster": 0.005, "treatment": 0.05, "residual": 1},
}


def best_dense_loglik(trial):
    """REML on cell means, in the three SDs and the correlation, from eight starts."""
    rows = dense.rows_of(trial.layout, per_person=False)
    fixed, _, (same_cluster,) = dense.matrices(rows, "A")
    received = np.column_stack([np.ones(len(rows)), fixed[:, -2:]])
    sizes = rows["n"].to_numpy()
    degrees_of_freedom = sizes.sum() - fixed.shape[1]
    columns = np.column_stack([fixed, trial.cell_means])

    def deviance(point):
        *sds, rho = point
        correlation = np.array([[1, rho, rho], [rho, 1, rho**2], [rho, rho**2, 1]])
        effects = received @ (np.outer(sds, sds) * correlation) @ received.T
        covariance = np.diag(1 / sizes) + same_cluster * effects
        products = columns.T @ np.linalg.solve(covariance, columns)
        pivots = np.diag(np.linalg.cholesky(products)) ** 2
        squares = trial.within_squares + pivots[-1]
        total = np.linalg.slogdet(covariance)[1] + np.log(sizes).sum() + np.log(pivots[:-1]).sum()
        return total + degrees_of_freedom * (1 + np.log(2 * np.pi * squares / degrees_of_freedom))

    starts = itertools.product((0.1,), (0.01, 0.3), (0.01, 0.3), (-0.9, 0.9))
    bounds = [(0, None)] * 3 + [(-1, 1)]
    return -min(minimize(deviance, start, bounds=bounds, tol=1e-12).fun for start in starts) / 2


@pytest.mark.parametrize("replicate", [12, 25, 61])  # each has a rival, 0.6 to 1.8 below
def test_the_best_of_several_optima_is_found(replicate):
    trial = scenario(FAINT_CLUSTERS).trial(replicate)
    model = Model.of("A", random=["cluster", "treatment"], correlated=True)
    expected = best_dense_loglik(trial)
    for way in ("core", "kernel"):
        assert Fitted(trial, model, way).loglik == pytest.approx(expected, abs=1e-5)

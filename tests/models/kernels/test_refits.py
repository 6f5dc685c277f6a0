"""A jackknife's quick refits, against fitting the other clusters afresh."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from swsim.models.engines import Engine, fit_one
from swsim.models.inference.jackknife import fit_without, without_each_cluster
from tests.models.kernels.test_wards_drop_out_and_decay import (
    AGE,
    BINARY,
    CASES,
    COUNTS,
    DESIGN,
    FOLLOWED,
    mixed,
    trials_of,
)
from tests.models.support import averages

CELLS = {"design": DESIGN, "variance": {"cluster": 0.3, "cluster_period": 0.1}}
CELLS |= mixed("cluster,cluster_period")
COHORT = {"variance": CELLS["variance"] | {"individual": 1}, "missing.rate": 0.2} | FOLLOWED
COX = {"design": DESIGN, "variance": {"icc": 0.1}, "outcome": {"family": "survival", "median": 5}}
COX |= AGE | {"models": {"name": "B", "covariates": "age"}}
REFITTED = {
    "normal cohort": CASES["drop-out"],
    "binary": CELLS | {"outcome": BINARY},
    "counts, Model C": CELLS | {"outcome": COUNTS} | mixed("cluster", "C"),
    "binary cohort": CELLS | COHORT | {"outcome": BINARY},
    "wards, covariate": CASES["wards, covariate"],
}


def quick_refit(fit, cluster):
    known = fit.estimator.refits(fit)
    return known[cluster] if known else fit.estimator.quick_refit(fit, cluster)


def fitted_singly(terms, trial):
    ((_, fit),) = Engine(terms, "fast", singly=True).fits([trial])
    return fit


@pytest.mark.parametrize("case", REFITTED.values(), ids=REFITTED)
def test_a_kernels_refit_is_the_cores(case):
    terms, (trial,) = trials_of(case, [1])
    fit = fitted_singly(terms, trial)
    contrasts = averages(terms)
    ours, theirs = quick_refit(fit, 4), fit_without(fit, 4)
    assert_allclose(
        fit.padded(contrasts) @ ours.coefficients, theirs.estimates(contrasts), atol=1e-5
    )
    assert_allclose(ours.variances, theirs.person_variances, atol=1e-4)


def test_a_refit_that_is_separated_is_left_to_the_core():
    terms, (trial,) = trials_of(REFITTED["binary"], [1])
    trial.outcome[np.isin(trial.cell, [3, 7])] = 0  # only cell 11 has events at the last exposure
    fit = fitted_singly(terms, trial)
    assert [k for k in range(9) if quick_refit(fit, k) is None] == [2]
    assert np.flatnonzero(np.isnan(without_each_cluster(fit, averages(terms)))).tolist() == [2]


@pytest.mark.parametrize("decimals", [0, 8], ids=["tied", "untied"])
def test_cox_refits_are_fits_afresh(decimals):
    terms, (trial,) = trials_of(COX, [1])
    fit = fit_one(terms, replace(trial, outcome=trial.outcome.round(decimals) + 1))
    for cluster in range(9):
        afresh = fit_without(fit, cluster).coefficients
        assert_allclose(quick_refit(fit, cluster).coefficients, afresh, atol=1e-6)


@pytest.mark.parametrize("loses", ["a column", "its events"])
def test_a_cox_refit_that_loses_a_coefficient_is_made_afresh(loses):
    terms, (trial,) = trials_of(COX, [1])
    cluster = trial.layout.cell_cluster[trial.cell]
    is_rare = np.arange(len(cluster)) % 7 == 0
    status = trial.status.copy()
    if loses == "a column":
        is_rare &= cluster == 3
    else:
        status[is_rare & (cluster != 3)] = 0
    fit = fit_one(terms, replace(trial, status=status, covariates={"age": is_rare.astype(float)}))
    assert [k for k in range(9) if quick_refit(fit, k) is None] == [3]

"""Multilevel imputation, against closed forms and the distributions that made the data."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse, stats

from swsim.models.imputation.chained import imputations_of
from swsim.models.imputation.pooling import pooled
from swsim.models.imputation.posterior import Design, normal_posterior
from swsim.models.model import Model
from swsim.scenario.loading import load

DESIGN = {"type": "single", "periods": 5, "clusters_per_sequence": 3, "n": 40}
OUTCOMES = [
    {"family": "gaussian"},
    {"family": "lognormal", "baseline": 3},
    {"family": "binomial", "baseline": 0.3},
    {"family": "poisson", "baseline": 0.8, "person_time": 2},
    {"family": "negative_binomial", "baseline": 2, "theta": 1},
    {"family": "ordinal", "probabilities": [0.5, 0.1, 0.4]},
]


def drawn(outcome, **more):
    variance = {"cluster": 0.3} | (
        {} if outcome["family"] not in ("gaussian", "lognormal") else {"residual": 1}
    )
    settings = {
        "design": DESIGN,
        "outcome": outcome,
        "variance": variance,
        "effect": {"average": 0.7},
    }
    (scenario,) = load(settings | more)
    return scenario.mechanism.draw_people(
        np.random.default_rng(1)
    ), scenario.mechanism.family.unstated


def test_draws_have_the_mean_and_covariance_of_hendersons_equations():
    rng = np.random.default_rng(1)
    random = 0.8 * np.eye(4)[np.repeat([0, 1, 2], 40)]  # nobody is observed in the last cluster
    fixed = np.column_stack([np.ones(120), rng.normal(size=120)])
    response = rng.normal(size=120) + random[:, 0]
    posterior = normal_posterior(Design(sparse.csr_array(random), fixed), response, np.zeros(2))
    both = np.hstack([random, fixed])
    covariance = np.linalg.inv(both.T @ both + np.diag([1.0] * 4 + [0] * 2))
    mode = covariance @ both.T @ response
    np.testing.assert_allclose(np.concatenate(posterior.mode), mode, atol=1e-10)

    draws = [posterior.draw(rng) for _ in range(4000)]
    standard = np.array([(np.concatenate(effects) - mode) / sd for effects, sd in draws])
    whitened = np.linalg.solve(np.linalg.cholesky(covariance), standard.T)
    np.testing.assert_allclose(np.cov(whitened), np.eye(6), atol=0.08)
    squares = response @ (response - both @ mode)
    assert stats.kstest([squares / sd**2 for _, sd in draws], "chi2", [118]).pvalue > 0.001


def test_rubins_rules_are_the_textbooks():
    found = pooled(np.array([1.0, 2, 3]), np.array([1.0, 1, 2]), np.full(3, 10.0))
    between, within = 4 / 3, 2
    share = between / (between + within)
    df = 1 / (share**2 / 2 + 13 / (10 * 11 * (1 - share)))
    np.testing.assert_allclose(found, [2, np.sqrt(between + within), df, share])


@pytest.mark.parametrize("outcome", OUTCOMES, ids=lambda outcome: outcome["family"])
def test_imputed_outcomes_are_like_those_that_were_removed(outcome):
    trial, family = drawn(outcome)
    is_missing = np.random.default_rng(2).random(len(trial.outcome)) < 0.4
    gaps = replace(trial, outcome=np.where(is_missing, np.nan, trial.outcome))
    model = Model.of("A", family=family, random=["cluster"], impute=10)
    imputations = imputations_of(gaps, model, "y", np.random.default_rng(3))
    copies = np.array([copy.outcome for copy in imputations.copies(0)])
    assert (copies[:, ~is_missing] == trial.outcome[~is_missing]).all()
    assert not family.impossible((copies * trial.weights).ravel()).rows.any()

    true, imputed = (family.as_fitted(each[..., is_missing]) for each in (trial.outcome, copies))
    assert imputed.mean() == pytest.approx(true.mean(), abs=4 * true.std() / np.sqrt(len(true)))
    assert imputed.std() == pytest.approx(true.std(), rel=0.2)
    # Each cluster's imputed outcomes follow its observed ones.
    cluster = trial.layout.cell_cluster[trial.cell]
    everybody = family.as_fitted(copies).mean(axis=0)
    means = [
        np.bincount(cluster[rows], everybody[rows]) / np.bincount(cluster[rows])
        for rows in (is_missing, ~is_missing)
    ]
    assert np.corrcoef(means)[0, 1] > 0.9

    shifted = np.array([copy.outcome for copy in imputations.copies(-1)])
    is_moved = is_missing & trial.layout.cells.treated[trial.cell, 0]
    assert (shifted[:, ~is_moved] == copies[:, ~is_moved]).all()
    assert (shifted <= copies).all() and shifted.sum() < copies.sum()


@pytest.mark.parametrize("level", ["cluster", "person"])
def test_a_column_is_imputed_at_its_own_level(level):
    variance = {"cluster": 0.1, "individual": 0.5, "residual": 1}
    trial, _ = drawn(OUTCOMES[0], variance=variance)
    unit = trial.person if level == "person" else trial.layout.cell_cluster[trial.cell]
    rng = np.random.default_rng(2)
    values = rng.normal(size=unit.max() + 1)[unit]
    is_unknown = unit % 6 == 0
    is_missing = is_unknown | (rng.random(len(unit)) < 0.1)
    gaps = replace(trial, covariates={"z": np.where(is_missing, np.nan, values)})
    model = Model.of("A", random=["cluster", "individual"], covariates=["z"], impute=2)
    first, second = (k.covariates["z"] for k in imputations_of(gaps, model, "y", rng).copies(0))
    assert len(set(zip(unit, first, strict=True))) == unit.max() + 1
    np.testing.assert_array_equal(first[~is_unknown], values[~is_unknown])
    assert (first[is_unknown] != second[is_unknown]).all()

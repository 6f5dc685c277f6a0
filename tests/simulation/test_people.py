"""Covariates, missing outcomes and wards, against closed forms."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special
from scipy.special import expit, logit
from scipy.stats import norm

import swsim
from swsim.design.estimands import Estimand, Target
from swsim.scenario.loading import load

LARGE = {
    "design": {"type": "single", "periods": 3, "clusters_per_sequence": 1000, "n": 20},
    "variance": {"residual": 1},
    "effect": {"average": 0.5},
    "models": "A",
}
FEW = {"design.clusters_per_sequence": 3, "variance.cluster": 0.05}


def share_between(frame, column, groups):
    """Return the share of a column's variance that lies between groups of equal size."""
    grouped = frame.groupby(groups)[column]
    within = grouped.var().mean()
    between = grouped.mean().var() - within / grouped.size().mean()
    return between / (between + within)


def test_covariates_have_their_stated_moments_and_coefficients():
    covariates = {
        "age": {"mean": 65, "sd": 12, "icc": 0.2, "effect": 0.02},
        "frail": {"probability": 0.3, "effect": 0.5, "modifies": -0.4},
        "teaching": {"probability": 0.6, "level": "cluster", "effect": 0.3},
        "season": {"level": "cell"},
    }
    trial = swsim.simulate(LARGE | {"covariates": covariates})
    assert_allclose([trial["age"].mean(), trial["age"].std()], [65, 12], atol=0.4)
    assert share_between(trial, "age", "cluster") == pytest.approx(0.2, abs=0.02)
    assert_allclose(trial[["frail", "teaching"]].mean(), [0.3, 0.6], atol=0.035)
    assert (trial.groupby("cluster")["teaching"].nunique() == 1).all()
    assert (trial.groupby(["cluster", "period"])["season"].nunique() == 1).all()
    frail = trial["frail"] - 0.3
    columns = [
        np.ones(len(trial)),
        trial["x1"],
        trial["age"] - 65,
        frail,
        frail * trial["x1"],
        trial["teaching"] - 0.6,
    ]
    coefficients = np.linalg.lstsq(np.column_stack(columns), trial["y"])[0]
    assert_allclose(coefficients, [0, 0.5, 0.02, 0.5, -0.4, 0.3], atol=0.04)


def test_the_icc_of_a_binary_covariate_is_that_of_its_hidden_value():
    trial = swsim.simulate(LARGE | {"covariates": {"frail": {"probability": 0.5, "icc": 0.3}}})
    assert share_between(trial, "frail", "cluster") == pytest.approx(
        2 / np.pi * np.arcsin(0.3), abs=0.02
    )


def test_a_person_of_a_cohort_keeps_their_covariate_and_their_ward():
    overrides = FEW | {"variance.individual": 1, "design.subclusters": 3, "design.churn": 0.3}
    trial = swsim.simulate(LARGE | {"covariates": {"age": {}}}, overrides=overrides)
    assert (trial.groupby("person")[["age", "subcluster"]].nunique() == 1).all(axis=None)


def test_marginal_means_are_averaged_over_the_covariates():
    settings = LARGE | {
        "outcome": {"family": "binomial", "baseline": 0.2, "link": "log"},
        "variance": {"cluster": 0.2},
        "covariates": {
            "age": {"effect": 1},
            "frail": {"probability": 0.2, "effect": 2, "modifies": 1, "modifies_on": "predictor"},
        },
    }
    means = swsim.simulate(settings).groupby("x1")["y"].mean()
    assert_allclose(means, [0.2, 0.2 * np.exp(0.5)], atol=0.008)


def test_a_logistic_truth_is_averaged_over_the_covariates_that_the_model_leaves_out():
    settings = {
        "outcome": {"family": "binomial", "baseline": 0.3},
        "variance": {"cluster": 0},
        "covariates": {"frail": {"probability": 0.4, "effect": 2}},
        "models": [{"name": "A"}, {"name": "A", "covariates": "frail"}],
    }
    (chosen,) = load(LARGE | settings)
    risks = expit(logit(0.3) + np.array([[0], [0.5]]) + 2 * np.array([-0.4, 0.6])) @ [0.6, 0.4]
    truths = [chosen.truth(label, Target((0,), Estimand())) for label in chosen.labels]
    assert_allclose(truths, [np.diff(logit(risks))[0], 0.5])


def test_missing_outcomes_follow_their_log_odds():
    missing = {"rate": 0.1, "depends_on": {"treated": 0.5, "frail": 1}}
    trial = swsim.simulate(
        LARGE | {"missing": missing, "covariates": {"frail": {"probability": 0.5}}}
    )
    shares = trial["y"].isna().groupby([trial["x1"], trial["frail"]]).mean()
    assert_allclose(shares, expit(logit(0.1) + np.array([-0.5, 0.5, 0, 1])), atol=0.008)


def test_missing_by_the_outcome_shifts_what_is_recorded():
    trial = swsim.simulate(
        LARGE | {"missing": {"rate": 0.3, "depends_on": {"outcome": 1}}, "period_effects": 5}
    )
    z = np.linspace(-8, 8, 801)
    kept = norm.pdf(z) * expit(-logit(0.3) - z)
    assert trial.query("x1 == 0")["y"].mean() == pytest.approx(5 + z @ kept / kept.sum(), abs=0.015)


def test_nobody_returns_from_permanent_drop_out():
    missing = {"rate": 0.2, "permanent": True}
    trial = swsim.simulate(LARGE | {"missing": missing}, overrides={"variance.individual": 1})
    assert_allclose(
        trial["y"].notna().groupby(trial["period"]).mean(), 0.8 ** np.arange(1, 4), atol=0.008
    )


def test_wards_have_their_two_variances():
    variance = {"subcluster": 0.3, "subcluster_period": 0.2, "residual": 1}
    trial = swsim.simulate(
        LARGE | {"variance": variance}, overrides={"design.subclusters": 2, "design.n": 5}
    )
    means = trial.pivot_table("y", ["cluster", "period"], "subcluster")
    covariance = (means[1] - means[2]).unstack().cov().to_numpy() / 2
    assert_allclose(covariance, 0.3 + (0.2 + 1 / 5) * np.eye(3), atol=0.06)


def test_sizes_are_drawn_for_each_cell():
    trial = swsim.simulate(LARGE, overrides={"design.n": {"mean": 20, "cv": 0.4, "by": "cell"}})
    sizes = trial.groupby(["cluster", "period"]).size().unstack()
    assert_allclose(sizes.std() / sizes.mean(), 0.4, atol=0.025)
    assert abs(sizes[1].corr(sizes[2])) < 0.07


def test_the_truth_under_informative_sizes_is_that_of_a_large_sample():
    """For gamma sizes of shape k, E log(n / mean) is ψ(k) − log k, or ψ(k + 1) − log k by
    person."""
    sizes = {"mean": 200, "cv": 0.5, "redraw": True}
    (chosen,) = load(
        LARGE | {"covariates": {"log_size": {"modifies": 1}}}, FEW | {"design.n": sizes}
    )
    names = [
        "horizontal_individual",
        "horizontal_cluster",
        "vertical_individual",
        "vertical_cluster",
    ]
    truths = [chosen.truth("A", Target((0,), Estimand.parse(name))) for name in names]
    assert_allclose(truths, 0.5 + special.digamma([5, 4, 5, 4]) - np.log(4), atol=1e-3)


def test_the_published_example_with_wards():
    """Davis-Plourde, Taljaard and Li's LIRE trial."""
    settings = {
        "design": {
            "type": "single",
            "periods": 6,
            "clusters_per_sequence": 20,
            "n": 77,
            "subclusters": 17,
        },
        "variance": {
            "cluster": 0.05,
            "cluster_period": 0.05,
            "subcluster": 0.0075,
            "subcluster_period": 0.0075,
            "residual": 2.385,
        },
        "effect": {"average": -0.1},
        "models": {
            "name": "A",
            "random": ["cluster", "cluster_period", "subcluster", "subcluster_period"],
        },
    }
    row = swsim.power(settings, df=98).iloc[0]
    assert row["se"] == pytest.approx(0.031833, abs=1e-6)
    assert row["power"] == pytest.approx(0.875, abs=5e-4)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        (
            {"models": {"name": "A", "covariates": "agee"}, "covariates": {"age": {}}},
            "no covariate 'agee'; did you mean 'age'",
        ),
        (
            {"models": {"name": "A", "subgroup": "age"}, "covariates": {"age": {}}},
            "not a 0/1 covariate",
        ),
        ({"covariates": {"treated": {}}}, "rename the covariate"),
        ({"covariates": {"age": {"means": 3}}}, "did you mean 'mean'"),
        ({"covariates": {"age": {"mean": 3, "probability": 0.2}}}, "keep one kind"),
        ({"covariates": {"age": {"modifies": [1, 2]}}}, "give one number, or 1"),
        ({"missing": {"rate": 0.1, "depends_on": {"age": 1}}}, "'age', which does not exist"),
        ({"missing": {"rate": 0.1, "permanent": True}}, "nobody is seen twice"),
        ({"variance": {"residual": 1, "subcluster": 0.1}}, "needs wards"),
        ({"variance": {"total": 1, "icc": 0.1, "subcluster": 0.1}}, "not with icc"),
    ],
)
def test_mistakes(changes, words):
    with pytest.raises(swsim.InputError, match=words):
        load(LARGE | changes)

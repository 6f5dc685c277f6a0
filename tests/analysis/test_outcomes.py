"""Times, skewed, overdispersed and ordinal outcomes, and non-inferiority, in real trials."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import swsim
from swsim.analysis.tables import fits_of
from tests.support import REFERENCE, SMALL

KINDS = REFERENCE / "outcomes" / "kinds.csv"
ROLES = {"cluster": "cluster", "period": "period", "treatments": "x1", "models": "A"}
TIMES = {"outcome": "days", "family": "survival", "status": "discharged"}
GRADES = {"outcome": "grade", "family": "ordinal"}
FALLS = {"outcome": "falls", "family": "negative_binomial"}
WORDS = ["none", "mild", "moderate", "severe", "dead"]


@pytest.fixture
def trial():
    return pd.read_csv(KINDS)


@pytest.mark.parametrize(
    ("options", "column", "value", "words"),
    [
        (TIMES, "days", -1, "row 4: '-1' is a negative time"),
        (TIMES, "discharged", 2, "row 4: '2' is neither an event nor a censoring"),
        ({"outcome": "days", "family": "lognormal"}, "days", -1, "row 4: '-1' is not above zero"),
        (FALLS, "falls", -1, "row 4: '-1' is not a number of events"),
        (
            GRADES,
            "grade",
            "bad",
            "row 4: 'bad' is not a number; its categories then have no known order",
        ),
    ],
)
def test_an_impossible_value_is_named_by_its_row(trial, options, column, value, words):
    trial[column] = trial[column].astype(object)
    trial.loc[3, column] = value
    with pytest.raises(swsim.InputError, match=words):
        swsim.analyze(trial, **ROLES, **options)


def test_categories_are_ordered_by_a_list_a_factor_or_their_numbers(trial):
    labels = np.array(WORDS)[trial["grade"]]
    expected = swsim.analyze(trial, **ROLES, **GRADES)
    listed = swsim.Reading(outcome_order=[WORDS[0], "unseen", *WORDS[1:]])
    for grades, reading in (
        (labels, listed),
        (pd.Categorical(labels, WORDS, ordered=True), None),
        (trial["grade"] ** 3 / 2, None),
    ):
        found = swsim.analyze(trial.assign(grade=grades), **ROLES, **GRADES, reading=reading)
        # An unseen category moves the search's start, so the two agree as far as it converges.
        pd.testing.assert_frame_equal(found, expected, rtol=0, atol=1e-5)


def test_two_categories_give_the_logistic_model(trial):
    options = ROLES | {"outcome": "died", "intervals": "wald,robust"}
    ordinal, logistic = (swsim.analyze(trial, **options, family=f) for f in ("ordinal", "binomial"))
    pd.testing.assert_frame_equal(ordinal, logistic, rtol=1e-3, atol=1e-5)


def test_shares_are_near_those_observed_and_differ_by_the_odds_ratio(trial):
    found = swsim.analyze(trial, **ROLES, **GRADES, table="all")
    shares = found.shares
    assert_allclose(shares[["control", "treated"]].sum(), 1)
    observed = trial["grade"].value_counts(normalize=True).sort_index()
    assert_allclose(shares[["control", "treated"]].mean(axis=1), observed, atol=0.02)
    assert np.sign(shares["difference"].iloc[-1]) == np.sign(found.estimates["estimate"][0])


def test_an_infinite_theta_is_a_boundary_fit_and_equals_poissons(trial):
    trial["falls"] = 2 + trial["died"] + trial["cluster"] % 3  # less varied than Poisson counts
    options = ROLES | {"outcome": "falls", "intervals": "wald", "random": "cluster"}
    poisson = swsim.analyze(trial, **options, family="poisson")
    found = swsim.analyze(trial, **options, family="negative_binomial", table="all")
    columns = ["estimate", "se", "loglik"]
    assert_allclose(found.estimates[columns], poisson[columns], atol=1e-5)
    assert found.estimates["status"][0] == "boundary"
    assert found.variances.set_index("component")["value"]["theta"] == np.inf


@pytest.mark.parametrize("options", [FALLS, GRADES], ids=["counts", "grades"])
def test_frequencies_give_the_fit_of_the_rows_that_they_stand_for(trial, options):
    keys = ["cluster", "period", "x1", "female", options["outcome"]]
    tally = trial.groupby(keys, as_index=False).size()
    options = ROLES | options | {"covariates": "female", "intervals": "wald,robust"}
    found = swsim.analyze(tally, **options, frequency="size")
    pd.testing.assert_frame_equal(found, swsim.analyze(trial, **options), rtol=1e-4, atol=1e-5)


@pytest.mark.parametrize(("options", "column"), [(TIMES, "discharged"), (FALLS, "falls")])
def test_a_period_with_no_event_does_not_stop_the_fit(trial, options, column):
    trial.loc[trial["period"] == 3, column] = 0
    options = ROLES | options | {"intervals": "wald"}
    without = swsim.analyze(trial.query("period != 3"), **options)
    assert_allclose(
        swsim.analyze(trial, **options)[["estimate", "se"]], without[["estimate", "se"]], atol=1e-4
    )


def test_no_event_under_treatment_has_no_finite_hazard_ratio(trial):
    trial.loc[trial["x1"] == 1, "discharged"] = 0
    with pytest.raises(swsim.NotEstimableError, match="no finite estimate"):
        swsim.analyze(trial, **ROLES, **TIMES)


def test_a_log_binomial_fit_on_the_edge_fails_with_the_remedy():
    file = REFERENCE / "misleading" / "statistics" / "log_link.csv"
    options = ROLES | {"treatments": "x", "outcome": "y", "family": "binomial", "link": "log"}
    with pytest.warns(
        swsim.ModelWarning, match="left its range under the log link; fit link='logit'"
    ):
        assert swsim.analyze(file, **options)["status"][0] == "failed"


def test_kaplan_meier_curves_are_scipys(trial):
    curves = swsim.analyze(trial, **ROLES, **TIMES, table="survival")
    for name, treated in (("Control", 0), ("x1", 1)):
        own, ours = trial[trial["x1"] == treated], curves[curves["condition"] == name]
        data = stats.CensoredData.right_censored(own["days"], own["discharged"] == 0)
        assert_allclose(ours["survival"], stats.ecdf(data).sf.evaluate(ours["time"]))


def test_hazards_that_cross_are_warned_of(trial):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        swsim.analyze(trial, **ROLES, **TIMES)
    shapes = np.where(trial["x1"] == 1, 3, 0.7)
    trial["days"] = np.random.default_rng(1).weibull(shapes)
    with pytest.warns(swsim.ModelWarning, match="hazards are not proportional"):
        swsim.analyze(trial, **ROLES, **TIMES)


@pytest.mark.parametrize(("better", "limit"), [("lower", "ratio_upper"), ("higher", "ratio_lower")])
def test_a_margin_at_the_intervals_limit_has_half_of_alpha(trial, better, limit):
    options = ROLES | {"outcome": "days", "family": "lognormal"}
    margin = swsim.analyze(trial, **options)[limit][0]
    found = swsim.analyze(trial, **options, margin=margin, better=better)
    assert found["p_margin"][0] == pytest.approx(0.025)
    assert list(found.columns[-2:]) == ["p_margin", "people"]


def test_power_against_a_margin_is_one_tail_of_the_shifted_effect():
    settings = SMALL | {
        "intervals": "satterthwaite",
        "models": "A",
        "design": SMALL["design"] | {"n": 60},
    }
    plain = swsim.power(settings, overrides={"effect.average": 0.8})
    margin = {"hypothesis": {"margin": -0.5, "better": "higher"}, "effect.average": 0.3}
    shifted = swsim.power(settings, overrides=margin)
    assert_allclose(
        shifted[["power", "power_analysed"]], plain[["power", "power_analysed"]], atol=1e-4
    )
    assert_allclose(shifted["type_1_error"], plain["type_1_error"] / 2, atol=1e-6)


def dense_kenward_roger(fitted, slopes):
    """Return the SE and the df from matrices of all the people."""
    fit = fitted.fit
    x = fitted.core.rows.fixed.toarray()
    x = x[fitted.trial.cell] if fitted.core.rows.by_cell else x
    slopes = [*slopes, np.eye(len(x))]
    precision = np.linalg.inv(np.tensordot(fit.scale * np.append(fit.parameters, 1), slopes, 1))
    phi = np.linalg.inv(x.T @ precision @ x)
    projection = precision - precision @ x @ phi @ x.T @ precision
    w = 2 * np.linalg.inv(
        [[np.sum(projection @ a * (projection @ b).T) for a in slopes] for b in slopes]
    )
    weights = precision @ x @ phi @ fit.padded(fitted.contrasts(fitted.targets))[0]
    moved = np.array([slope @ weights for slope in slopes])
    plain = weights @ np.linalg.solve(precision, weights)
    relative = moved @ weights / plain
    return np.sqrt(plain + 2 * np.sum(w * (moved @ projection @ moved.T))), 2 / (
        relative @ w @ relative
    )


@pytest.mark.parametrize(
    "options",
    [
        {"models": "C"},
        {"models": "A", "person": "person", "random": "treatment"},
        {"models": "B", "subcluster": "subcluster", "random": "subcluster,subcluster_period"},
    ],
    ids=str,
)
def test_kenward_roger_against_dense_matrices(options):
    design = {
        "type": "single",
        "periods": 4,
        "clusters_per_sequence": 2,
        "n": 3,
        "subclusters": 2,
        "churn": 0.4,
    }
    variance = dict.fromkeys(["cluster", "subcluster", "individual", "treatment", "residual"], 0.5)
    trial = swsim.simulate(
        {"design": design, "variance": variance, "effect": {"average": 1, "pattern": "B2"}}
    )
    found = swsim.analyze(
        trial, **ROLES | options, outcome="y", intervals="kenward_roger", table="all"
    )
    (fitted,) = fits_of(found)
    effects = [term.effect_of_rows(fitted.trial) for term in fitted.terms.random.terms]
    slopes = [np.equal.outer(effect, effect) * (effect >= 0) for effect in effects]
    assert_allclose(
        found.estimates.loc[0, ["se", "df"]].astype(float),
        dense_kenward_roger(fitted, slopes),
        rtol=1e-6,
    )


def test_a_lognormal_analysis_does_not_trust_its_random_terms_by_default(trial):
    found = swsim.analyze(trial, **ROLES, outcome="days", family="lognormal")
    assert list(found["interval"]) == ["robust"]


@pytest.mark.filterwarnings("ignore::swsim.SwsimWarning")
def test_a_cohorts_correlations_never_halve_the_variance_of_a_clusters_total():
    design = {"type": "single", "periods": 4, "clusters_per_sequence": 2, "n": 30}
    settings = {
        "design": design,
        "variance": {"individual": 0.1, "residual": 1},
        "effect": {"average": 0.3},
    }
    statuses = set()
    for replicate in range(1, 13):
        data = swsim.simulate(settings, replicate=replicate)
        found = swsim.analyze(
            data, **ROLES, outcome="y", person="person", gee="cohort", table="all"
        )
        within, between, own = found.variances["value"][:3]
        assert 1 + 29 * within + 87 * between + 3 * own >= 0.5
        statuses.add(found.estimates["status"][0])
    assert statuses == {"ok", "boundary"}

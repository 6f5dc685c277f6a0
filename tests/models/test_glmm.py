"""Logistic and Poisson models against R, and their kernel against the core."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import optimize, special

import swsim
from swsim.models.model import Model
from swsim.outcomes.binomial import BINOMIAL
from swsim.outcomes.families import FAMILIES
from tests import dense
from tests.models.kernels.support import VARIED, assert_batches_do_not_matter, assert_same_fit
from tests.models.support import CP, UNTIDY, Fitted
from tests.models.test_against_r import analysed, assert_close, assert_same_estimates, cases
from tests.support import CASES, ROLES, SMALL, scenario

SEPARATED = {"outcome": "events", "trials": "trials", "cluster": "cluster", "period": "period"}
SEPARATED |= {"treatments": "x1", "family": "binomial", "random": "cluster", "intervals": "wald"}


@pytest.mark.parametrize("expected", cases("glmm", ["family"]))
def test_against_r(expected):
    case = expected.iloc[0]
    roles = {"outcome": "events", "trials": "trials"}
    if case["family"] == "poisson":
        roles = {"outcome": "events", "person_time": "time"}
    elif "people" in case["file"]:
        roles = {"outcome": "y"}
    found = analysed("glmm", case, **roles, family=case["family"], intervals="wald,robust")
    usual = assert_same_estimates(found.estimates, expected)
    assert_allclose(
        usual["ratio_upper"], np.exp(usual["estimate"] + 1.959964 * usual["se"]), rtol=1e-6
    )
    cluster = found.variances.query("component == 'cluster'")["value"]
    assert_close(cluster, expected["cluster_variance"][:1])


def events(family="binomial", **overrides):
    outcome = {"family": family, "baseline": 0.3}
    return UNTIDY | {"outcome": outcome, "variance": VARIED, "design.n": 25} | overrides


@settings(max_examples=20)
@given(
    st.sampled_from(["binomial", "poisson"]),
    st.sampled_from(["A", "B", "C", "C-cell", "spline_3", "delayed_1"]),
    st.sets(st.sampled_from(["cluster_period", "cluster_decay", "treatment"]), max_size=2),
    st.sampled_from(["categorical", "linear"]),
    st.integers(1, 1000),
)
def test_the_kernel_matches_the_core(family, name, random, time, replicate):
    trial = scenario(events(family)).trial(replicate)
    model = Model.of(name, None, ["cluster", *random], time=time, family=FAMILIES[family])
    assume(not Fitted(trial, model).fit.estimator.separation.cause)
    assert_same_fit(trial, model)


def test_a_trials_fit_does_not_depend_on_its_batch():
    assert_batches_do_not_matter(scenario(events()), Model.of("A", random=CP, family=BINOMIAL))


def test_a_person_effect_matches_a_dense_laplace_fit():
    variance = {"cluster": 0.5, "individual": 2}
    overrides = {"outcome": {"family": "binomial", "baseline": 0.4}, "variance": variance}
    trial = swsim.simulate(SMALL, overrides=overrides | {"design.n": 8}).sample(
        frac=0.9, random_state=1
    )
    options = {"family": "binomial", "random": "cluster", "person": "person", "models": "A"}
    found = swsim.analyze(trial, **ROLES, **options, table="all")
    fixed, contrasts, _ = dense.matrices(trial, "A")
    groups, y = (
        [dense.dummies(trial[name]) for name in ("cluster", "person")],
        trial["y"].to_numpy(),
    )

    def laplace(point):
        random = np.hstack([sd * group for sd, group in zip(point[-2:], groups, strict=True)])
        mode = np.zeros(random.shape[1])
        for _ in range(12):
            risk = special.expit(predictor := fixed @ point[:-2] + random @ mode)
            curvature = np.eye(len(mode)) + random.T * (risk * (1 - risk)) @ random
            mode += np.linalg.solve(curvature, random.T @ (y - risk) - mode)
        fit = y @ predictor - np.logaddexp(0, predictor).sum()
        return (mode @ mode + np.linalg.slogdet(curvature)[1]) / 2 - fit, predictor, random

    best = optimize.minimize(
        lambda x: laplace(x)[0], np.append(np.zeros(6), [0.7, 1]), jac="3-point", tol=1e-7
    )
    assert_allclose(found.estimates["loglik"], -best.fun, atol=1e-6)
    assert_allclose(found.estimates["estimate"], contrasts @ best.x[:-2], atol=1e-5)
    _, predictor, random = laplace(best.x)
    root = np.sqrt(special.expit(predictor) * special.expit(-predictor))[:, None]
    response = root[:, 0] * predictor + (y - special.expit(predictor)) / root[:, 0]
    covariance = np.eye(len(y)) + (root * random) @ (root * random).T
    expected = dense.cr2(root * fixed, contrasts, covariance, trial["cluster"], response)
    assert_allclose(found.estimates[["se", "df"]].T, expected, rtol=1e-4)


def test_separation_is_reported_with_its_cause():
    with pytest.warns(swsim.ModelWarning, match="no events in intervention 1 at exposure 5"):
        found = swsim.analyze(CASES / "separated.csv", **SEPARATED)
    assert list(found["model"]) == ["A", "C"]
    assert found[["estimate", "se"]].iloc[0].tolist() == pytest.approx(
        [0.989274, 0.280799], abs=1e-5
    )


def test_separation_that_no_single_column_shows():
    frame = pd.read_csv(CASES / "separated.csv").assign(events=5)
    frame.loc[(frame["x1"] == 0) & (frame["period"] > 1), "events"] = 0
    with pytest.raises(swsim.NotEstimableError, match="no events in the control cells of period 2"):
        swsim.analyze(frame, **SEPARATED, models="A")


def test_a_variance_that_either_intervention_could_take_goes_to_the_better():
    model = Model.of("C-cell", random=["cluster"], family=BINOMIAL)
    assert_same_fit(scenario(events()).trial(243), model)

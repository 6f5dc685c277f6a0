from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import swsim
from tests import dense
from tests.support import CONFIGS, REFERENCE, ROLES, ROOT, SMALL, cli, cli_frame, custom

COLUMNS = ["--outcome", "y", "--cluster", "cluster", "--period", "period"]
COLUMNS += ["--treatment", "x1", "--treatment", "x2"]
EXAMPLE = ROOT / "examples" / "simulated_icu_trial.csv"


def saved(frame):
    frame.to_csv("trial.csv", index=False)
    return "trial.csv"


def test_the_default_analysis_is_lmertests():
    found = cli_frame("analyze", REFERENCE / "fits" / "concurrent_T5.csv", *COLUMNS)
    expected = pd.read_csv(REFERENCE / "fits" / "expected.csv")[:6].rename(
        columns={"satterthwaite_df": "df"}
    )
    header = "model interval intervention estimand estimate se df ci_lower ci_upper p_value"
    assert list(found) == [*header.split(), "loglik", "status", "scale", "subgroup", "people"]
    assert list(found["intervention"]) == ["x1", "x2"] * 3
    numbers = ["estimate", "se", "df", "loglik"]
    assert_allclose(found[numbers], expected[numbers], rtol=1e-5)


def cohort():
    overrides = {
        "variance.individual": 2,
        "variance.cluster": 1,
        "design.n": 6,
        "effect.pattern": "B2",
    }
    trial, rng = swsim.simulate(SMALL, overrides=overrides), np.random.default_rng(1)
    trial = trial.assign(
        age=rng.normal(60, 9, len(trial)), ward=rng.choice(list("abc"), len(trial))
    )
    return trial.assign(y=trial["y"] + 0.1 * trial["age"] + (trial["ward"] == "b"))


@pytest.mark.parametrize("name", ["A", "B", "C"])
@pytest.mark.parametrize("person", [None, "person"])
def test_covariates_and_a_person_effect_match_the_dense_fit(name, person):
    trial = cohort()
    found = swsim.analyze(trial, **ROLES, models=name, covariates=["age", "ward"], person=person)
    fixed, contrasts, terms = dense.matrices(trial, name)
    fixed = np.column_stack([fixed, trial["age"], dense.dummies(trial["ward"])[:, 1:]])
    terms = np.array([*terms, *[dense.same(trial["person"])] * bool(person)])
    loglik, coefficients = dense.many_start_fit(
        fixed, terms, np.ones(len(trial)), trial["y"].to_numpy(), 0, True
    )
    assert_allclose(found["estimate"], contrasts @ coefficients[:-3], atol=1e-5)
    assert_allclose(found["loglik"], loglik, rtol=0, atol=1e-6)


def test_people_numbered_within_clusters_are_told_apart():
    trial = cohort()
    renumbered = trial.assign(person=trial["person"] % 6)
    fits = [
        swsim.analyze(data, **ROLES, models="A", person="person") for data in (trial, renumbered)
    ]
    pd.testing.assert_frame_equal(*fits, rtol=1e-4)


def test_an_interval_that_does_not_apply_gives_way_to_the_default():
    options = ["--covariate", "age", "--model", "A", "--interval", "bootstrap"]
    result = cli("analyze", saved(cohort()), *COLUMNS, *options)
    assert "bootstrap does not apply with covariates" in result.stderr
    assert "satterthwaite intervals" in result.stdout
    found = swsim.analyze(cohort(), **ROLES, models="C", intervals="robust")
    assert set(found["interval"]) == {"satterthwaite"}


@pytest.mark.parametrize(
    ("copied", "message"), [("x1", "confounded with copy"), ("cluster", "cluster variance")]
)
def test_a_covariate_that_is_confounded(copied, message):
    trial = cohort().assign(copy=lambda frame: "v" + frame[copied].astype(str))
    with pytest.raises(swsim.NotEstimableError, match=message):
        swsim.analyze(trial, **ROLES, models="A", covariates="copy")


def test_one_inestimable_model_does_not_stop_the_others():
    file = saved(
        swsim.simulate(SMALL, overrides={"design.type": "supplementation", "design.periods": 5})
    )
    assert (
        "Model B: average of intervention 1 is not estimable"
        in cli("analyze", file, *COLUMNS).stderr
    )
    assert list(cli_frame("analyze", file, *COLUMNS)["model"].unique()) == ["A", "C"]
    assert "not estimable" in cli("analyze", file, *COLUMNS, "--model", "B", status=2).stderr


def test_model_bs_curve_averages_to_its_estimands_and_the_icc_follows_the_variances():
    options = ROLES | {"models": "B", "random": "cluster,cluster_period"}
    curve = swsim.analyze(EXAMPLE, **options, table="exposure").query("intervention == 'x1'")
    found = swsim.analyze(EXAMPLE, **options, estimands=["average", "exposure_2_4"])
    assert_allclose(
        found["estimate"][:2], [curve["estimate"].mean(), curve["estimate"][1:4].mean()]
    )
    parts = swsim.analyze(EXAMPLE, **options, table="variances").set_index("component")["value"]
    assert parts["icc"] == pytest.approx(1 - parts["residual"] / parts.drop("icc").sum())


def test_what_deserves_a_note_gets_one():
    trial = swsim.simulate(SMALL, overrides=custom(["1 1 1", "0 1 1", "0 2 2", "0 0 2", "0 0 0"]))
    notes = cli("analyze", saved(trial.assign(y=trial["y"] > 0)), *COLUMNS).stderr
    assert "Periods, in order: 1, 2, 3" in notes
    assert "Already treated when first seen: 1. Their exposure time is assumed to be 1" in notes
    assert "risk differences" in notes
    notes = cli(
        "analyze", REFERENCE / "fits" / "two_optima.csv", *COLUMNS, "--model", "c-cell"
    ).stderr
    assert "rival optimum" in notes
    assert "estimated as zero" in notes


def test_the_bootstrap_follows_the_seed():
    first, again, other = (
        swsim.analyze(EXAMPLE, **ROLES, models="A", intervals="bootstrap", seed=seed)
        for seed in (1, 1, 2)
    )
    assert first.equals(again)
    assert (first["se"] != other["se"]).all()


def test_the_example_is_what_its_scenario_file_makes():
    made = swsim.simulate(CONFIGS / "simulated_icu_trial.yaml")
    pd.testing.assert_frame_equal(pd.read_csv(EXAMPLE), made)
    assert (made["cluster"].nunique(), made["period"].nunique()) == (10, 10)


def test_the_plot():
    cli("analyze", EXAMPLE, *COLUMNS, "--interaction", "--plot", "new folder/plot.svg")
    drawn = Path("new folder/plot.svg").read_text(encoding="utf-8")
    assert all(
        title in drawn
        for title in ("Cluster-period means", "effect curves", "x1 × x2 interaction: Model A")
    )

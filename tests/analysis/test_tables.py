"""Contrasts, curves, tests, covariates and warnings, against R and dense fits."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import swsim
from swsim import ModelWarning
from swsim.models.core.linear import LinearModel
from tests import dense
from tests.analysis.test_fitting import COLUMNS, EXAMPLE, cohort, saved
from tests.support import CASES, ROLES, SMALL, cli, cli_frame

SITES = {"outcome": "y", "cluster": "site", "period": "period", "treatments": "trt"}
ONE = ROLES | {"treatments": "x1"}


@pytest.mark.parametrize(
    ("option", "se", "df"),
    [({"person": "id"}, 0.276438, 6.457), ({"covariates": "age"}, 0.265595, 6.430)],
)
def test_the_robust_interval_with_people_and_covariates(option, se, df):
    found = swsim.analyze(CASES / "base.csv", **SITES, models="A", intervals="robust", **option)
    assert found[["interval", "se", "df"]].iloc[0].tolist() == [
        "robust",
        pytest.approx(se, abs=2e-6),
        pytest.approx(df, abs=1e-3),
    ]


def dense_model(trial, name, variances):
    fixed, contrasts, terms = dense.matrices(trial, name)
    parts = variances.set_index("component")["value"].drop("icc")
    terms = [*terms, *[dense.same(trial["person"])] * ("person" in parts), np.eye(len(trial))]
    return fixed, contrasts, np.tensordot(parts, terms, 1), terms


def test_an_open_cohort_with_a_covariate_has_the_dense_robust_interval():
    trial = cohort().sample(frac=0.75, random_state=1)
    options = {"person": "person", "covariates": "age", "intervals": "robust", "table": "all"}
    found = swsim.analyze(trial, **ROLES, models="A", **options)
    fixed, _, covariance, _ = dense_model(trial, "A", found.variances)
    fixed, last = np.column_stack([fixed, trial["age"]]), np.eye(fixed.shape[1] + 1)[-3:]
    se, df = dense.cr2(fixed, last, covariance, trial["cluster"], trial["y"].to_numpy())
    both = pd.concat([found.estimates, found.covariates])
    assert_allclose([both["se"], both["df"]], [se, df], rtol=1e-6)
    weighted = np.linalg.solve(covariance, fixed)
    assert_allclose(
        both["estimate"], np.linalg.solve(fixed.T @ weighted, trial["y"] @ weighted)[-3:]
    )


@pytest.mark.parametrize("engine", ["fast", "statsmodels"])
def test_people_who_move_between_clusters(engine):
    trial = cohort()
    trial["person"] = np.where(trial["period"] > 2, trial["person"] % 36 + 1, trial["person"])
    found = swsim.analyze(
        trial, **ROLES, models="A", person="person", intervals="robust", engine=engine
    )
    fixed, contrasts, terms = dense.matrices(trial, "A")
    terms, ones = np.array([*terms, dense.same(trial["person"])]), np.ones(len(trial))
    loglik, coefficients = dense.many_start_fit(fixed, terms, ones, trial["y"].to_numpy(), 0, True)
    assert_allclose(found["estimate"], contrasts @ coefficients, atol=1e-5)
    assert_allclose(found["loglik"], loglik, rtol=0, atol=1e-6)
    assert set(found["interval"]) == {"satterthwaite"}


def test_contrasts_are_the_same_as_a_recoded_fit():
    trial, options = (
        pd.read_csv(EXAMPLE),
        ROLES | {"models": "A", "intervals": "satterthwaite,robust"},
    )
    found = swsim.analyze(trial, **options, contrasts=["x2-x1", "1+2"], interaction=True)
    rows = found.set_index(["intervention", "interval"])["estimate"].unstack()["robust"]
    assert rows["x1 and x2"] == pytest.approx(rows[["x1", "x2", "x1+x2"]].sum())
    # Where the arms never overlap, x2's coefficient beside "either" is x2 against x1.
    trial = swsim.simulate(SMALL)
    found = swsim.analyze(trial, **options, contrasts="2 vs 1").query("intervention == 'x2 vs x1'")
    recoded = swsim.analyze(trial.assign(x1=trial["x1"] + trial["x2"]), **options)
    numbers = ["estimate", "se", "df"]
    assert_allclose(found[numbers], recoded.query("intervention == 'x2'")[numbers], rtol=1e-5)
    assert "among x1, x2" in cli("analyze", EXAMPLE, *COLUMNS, "--contrast", "1-3", status=2).stderr


def test_model_cs_curve_is_its_best_linear_prediction():
    trial = swsim.simulate(SMALL, overrides={"effect.pattern": "B2", "effect.average": 3})
    found = swsim.analyze(trial, **ROLES, models="C", table="all")
    fixed, _, covariance, _ = dense_model(trial, "C", found.variances)
    weighted = np.linalg.solve(covariance, fixed)
    coefficients = np.linalg.solve(fixed.T @ weighted, trial["y"] @ weighted)
    scores = np.linalg.solve(covariance, trial["y"] - fixed @ coefficients)
    variance = found.variances.set_index("component")["value"]["exposure: x1"]
    expected = coefficients[-2] + variance * scores @ dense.dummies(trial["e1"])[:, 1:]
    assert variance > 0
    assert_allclose(found.exposure.query("intervention == 'x1'")["estimate"], expected)


def test_a_spline_runs_from_a_line_to_model_b():
    found = swsim.analyze(EXAMPLE, **ONE, models="B,spline_2,spline_9,delayed_2", table="exposure")
    curves = found.pivot(index="exposure", columns="model", values="estimate").dropna()
    assert_allclose(curves["spline_9"], curves["B"], atol=1e-6)
    assert_allclose(np.diff(curves["spline_2"], 2), 0, atol=1e-12)
    assert list(np.abs(np.diff(curves["delayed_2"])) > 1e-12)[:4] == [True, True, False, False]


def test_the_estimable_part_of_a_curve_is_given():
    file, options = CASES / "curve_withheld.csv", [*COLUMNS[:-2], "--model", "B"]
    curve = cli_frame("analyze", file, *options, "--table", "exposure")
    assert list(curve["exposure"]) == [1, 2, 3, 4]
    assert "--table exposure" in cli("analyze", file, *options, status=2).stderr


def test_one_fit_gives_every_table(monkeypatch):
    fits, maximise = [], LinearModel.maximise
    monkeypatch.setattr(LinearModel, "maximise", lambda self: fits.append(1) or maximise(self))
    found = swsim.analyze(
        cohort(), **ROLES, covariates="ward", models="B", intervals="robust", table="all"
    )
    assert list(found.tests)[:6] == ["model", "intervention", "f", "df_numerator", "df", "p_value"]
    assert list(found.covariates["covariate"]) == ["ward = b", "ward = c"]
    assert all(len(table) for table in (found.estimates, found.variances, found.curves))
    assert len(fits) == 1


def test_the_constancy_test_carries_its_caution():
    assert (
        "Do not choose the primary model"
        in cli("analyze", EXAMPLE, *COLUMNS, "--table", "tests").stdout
    )


def test_variation_that_the_model_leaves_out_is_pointed_out():
    trial = swsim.simulate(SMALL, overrides={"variance.cluster_period": 1, "design.n": 30})
    result = cli("analyze", saved(trial), *COLUMNS)
    assert "Use --random cluster,cluster_period and --interval robust" in result.stderr
    assert "robust  " in result.stdout
    assert set(cli_frame("analyze", "trial.csv", *COLUMNS)["interval"]) == {"satterthwaite"}
    assert (
        "too narrow"
        not in cli("analyze", "trial.csv", *COLUMNS, "--random", "cluster_period").stderr
    )
    with pytest.warns(ModelWarning, match="random='cluster,cluster_period' and intervals=") as got:
        swsim.analyze(trial, **ROLES)
    assert all("--" not in str(w.message) and w.filename == __file__ for w in got)

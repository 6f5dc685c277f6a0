"""Each replicate's degrees of freedom, p-value, variances and likelihood."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import swsim
from tests.support import ROLES, SMALL, cli, quick_run, write_scenario

RECORDED = SMALL | {"record_fits": True, "intervals": ["wald"]}


def quantities(folder="run"):
    fits = pd.read_csv(f"{folder}/fits.csv")
    return fits.pivot(index=["model", "replicate"], columns="quantity", values="value")


def test_df_and_p_are_those_of_the_interval():
    quick_run(write_scenario(models=["A"], intervals=["satterthwaite", "wald", "bootstrap"]))
    rows = pd.read_csv("results/study/replicates.csv").set_index("interval")
    assert list(rows.columns[-2:]) == ["df", "p_value"]
    assert rows.loc["bootstrap", ["df", "p_value"]].isna().all(axis=None)
    rows = rows.drop("bootstrap")
    t = stats.t(rows["df"])
    np.testing.assert_allclose(rows["ci_upper"] - rows["estimate"], t.ppf(0.975) * rows["se"])
    np.testing.assert_allclose(rows["p_value"], 2 * t.sf(abs(rows["estimate"] / rows["se"])))


@pytest.mark.parametrize(
    "options", [{"random": ["cluster", "cluster_period", "treatment"]}, {"gee": "nested"}]
)
def test_variances_are_those_of_analyze(options):
    study = RECORDED | {"models": [{"name": "A", "label": "A", **options}]}
    swsim.run(study, "run", jobs=1, check=False)
    trial = swsim.simulate(study, replicate=2)
    theirs = swsim.analyze(trial, **ROLES, models="A", table="variances", **options)
    ours = quantities().loc["A", 2][theirs["component"]]
    np.testing.assert_allclose(ours, theirs["value"], atol=1e-4)


@pytest.mark.parametrize(
    "outcome",
    [
        {"family": "binomial", "baseline": 0.3},
        {"family": "poisson", "baseline": 2},
        {"family": "poisson", "baseline": 2, "person_time": 0.5},
    ],
)
def test_a_fit_of_totals_has_the_likelihood_of_the_people(outcome):
    study = RECORDED | {"outcome": outcome, "variance": {"cluster": 0.2}, "models": "A"}
    swsim.run(study, "run", jobs=1, check=False)
    time = {"person_time": "person_time"} if "person_time" in outcome else {}
    trial = swsim.simulate(study)
    fitted = swsim.analyze(trial, **ROLES, **time, models="A", family=outcome["family"])
    ours = quantities().loc["A", 1]
    assert ours["loglik"] == pytest.approx(fitted["loglik"][0], abs=1e-4)
    assert ours["bic"] - ours["aic"] == pytest.approx(8 * (np.log(len(trial)) - 2))


def test_the_summary_compares_each_with_what_the_scenario_states():
    swsim.run(RECORDED | {"models": ["A"]}, "run", jobs=1, check=False)
    summary = swsim.summarize("run", fits=True).set_index("quantity")
    assert summary["truth"].dropna().to_dict() == pytest.approx(
        {"cluster": 0.15, "residual": 2.85, "icc": 0.05}
    )
    icc = quantities()["icc"]
    expected = [icc.mean() - 0.05, icc.std(), icc.sem()]
    assert summary.loc["icc", ["bias", "sd", "bias_mcse"]].tolist() == pytest.approx(expected)


@pytest.mark.slow
def test_a_methods_further_numbers_are_kept():
    def method(trial):
        shared = {"estimate": 1.0, "se": 1.0, "rows": len(trial), "note": "text"}
        return [{"intervention": k, "own": 10 * k, **shared} for k in (1, 2)]

    swsim.run(RECORDED | {"models": {"function": "f"}}, "run", jobs=1, methods={"f": method})
    assert quantities().loc["f", 1].to_dict() == {"own: x1": 10, "own: x2": 20, "rows": 120}


def test_fits_are_kept_only_on_request_and_replace_no_other_file():
    quick_run(write_scenario(models=["A"], intervals=["wald"]), "--out", "run")
    assert "record_fits: true" in cli("summarize", "run", "--fits", status=2).stderr
    Path("run/fits.csv").write_text("mine")
    again = ["study.yaml", "--out", "run", "--set", "record_fits=true", "--overwrite"]
    assert "not written by swsim" in quick_run(*again, status=2).stderr


IN_R = """
answer <- function(fit, df = Inf) {
  row <- coef(summary(fit))["x1", ]
  list(intervention = 1, estimate = row[[1]], se = row[[2]], p_value = row[[length(row)]],
       df = if ("df" %in% names(row)) row[["df"]] else Inf,
       loglik = as.numeric(logLik(fit)), aic = AIC(fit), bic = BIC(fit))
}
terms <- y ~ x1 + factor(period) + age + (1 | cluster) + (1 | cluster:period)
gaussian_fit <- function(trial, reml) answer(lmerTest::lmer(terms, trial, REML = reml))
exact <- lme4::glmerControl("bobyqa", tolPwrss = 1e-13)
other_fit <- function(trial, family) answer(lme4::glmer(terms, trial, family, control = exact))
"""


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("Rscript"), reason="needs R")
@pytest.mark.parametrize("kind", ["reml", "ml", "binomial", "poisson"])
def test_against_lme4(kind):
    Path("peer.R").write_text(IN_R)
    model = {"name": "A", "random": ["cluster", "cluster_period"], "covariates": "age"}
    study = RECORDED | {
        "replicates": 2,
        "design": {"type": "single", "periods": 4, "clusters_per_sequence": 4, "n": 15},
        "effect": {"average": 0.3},
        "variance": {"cluster": 0.3, "cluster_period": 0.3},
        "covariates": {"age": {"sd": 1, "effect": 0.2}},
        "missing": {"rate": 0.1},
    }
    if kind in ("reml", "ml"):
        model["likelihood"] = kind
        study["variance"]["residual"] = 1
        study["intervals"] = "satterthwaite"
        peer = {"function": "gaussian_fit", "arguments": {"reml": kind == "reml"}}
    else:
        study["outcome"] = {"family": kind, "baseline": 0.4}
        peer = {"function": "other_fit", "arguments": {"family": kind}}
    study["models"] = [model, peer | {"label": "R"}]
    swsim.run(study, "run", jobs=1, check=False, methods="peer.R")
    found = quantities()[["loglik", "aic", "bic"]]
    np.testing.assert_allclose(found.loc["A"], found.loc["R"], atol=1e-4, rtol=0)
    rows = pd.read_csv("run/replicates.csv").set_index("model")
    np.testing.assert_allclose(rows.loc["A", "df"], rows.loc["R", "df"], rtol=2e-3)
    np.testing.assert_allclose(rows.loc["A", "p_value"], rows.loc["R", "p_value"], atol=1e-3)

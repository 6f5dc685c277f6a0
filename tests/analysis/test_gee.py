"""GEE, fixed clusters and the sandwiches, against geepack, glm and clubSandwich."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import swsim
from tests.support import REFERENCE, cli

FOLDER = REFERENCE / "gee"
EXPECTED = pd.read_csv(FOLDER / "expected.csv").fillna({"gee": "", "covariates": ""})
OTHER = pd.read_csv(FOLDER / "other.csv")
FITS = ["file", "family", "link", "model", "gee", "fixed_clusters", "covariates"]


def analysed(file, **options):
    data = pd.read_csv(FOLDER / file)
    roles = {"outcome": "y" if "y" in data else "events", "cluster": "cluster", "period": "period"}
    roles["treatments"] = [name for name in data if name.startswith("x")]
    roles |= {"trials": "trials"} if "trials" in data else {}
    roles |= {"person_time": "time"} if "time" in data else {}
    return swsim.analyze(data, **roles, table="all", **options)


@pytest.mark.parametrize("file", EXPECTED["file"].unique())
def test_every_reference_fit(file):
    for key, rows in EXPECTED[EXPECTED["file"] == file].groupby(FITS):
        _, family, link, model, gee, fixed, covariates = key
        analysis = analysed(
            file,
            family=family,
            link=link,
            models=model,
            gee=gee or None,
            fixed_clusters=bool(fixed),
            covariates=covariates.split(),
            intervals="wald,cr0,cr3,robust",
        )
        ours = dict(list(analysis.estimates.groupby("interval")))
        found = {f"{name}_se": ours[name]["se"] for name in ("cr0", "cr3", "robust")}
        found |= {"estimate": ours["wald"]["estimate"], "se": ours["wald"]["se"]}
        found |= {row.component: row.value for row in analysis.variances.itertuples()}
        wanted = ["estimate", "se", "cr0_se", "cr3_se", "robust_se"]
        if gee:
            wanted += ["correlation", "within_period", "between_periods", "dispersion"]
        for name in rows[wanted].dropna(axis=1):
            assert_allclose(found[name], rows[name], atol=1e-6, err_msg=f"{key} {name}")
        assert_allclose(ours["robust"]["df"], rows["robust_df"], atol=1e-3)
        assert (ours["cr0"]["df"] == np.inf).all()
        assert (ours["cr3"]["df"] == analysis.data["cluster"].max() - 2).all()


@pytest.mark.parametrize(
    "row", list(OTHER.query("kind == 'mixed'").astype(object).fillna("").itertuples())
)
def test_the_sandwiches_of_mixed_models(row):
    options = {"models": row.model, "random": row.random, "covariates": row.covariates.split()}
    ours = analysed(row.file, **options, intervals="cr0,cr3,robust").estimates
    assert_allclose(ours["se"], [row.cr0_se, row.cr3_se, row.robust_se], atol=1e-5)


@pytest.mark.parametrize(
    ("file", "options"),
    [
        ("normal_people.csv", {"gee": "nested", "covariates": "age"}),
        ("binary_two.csv", {"gee": "exchangeable", "family": "binomial", "link": "log"}),
        ("count_people.csv", {"gee": "nested", "family": "poisson", "link": "identity"}),
    ],
)
def test_statsmodels_is_an_engine(file, options):
    ours, theirs = (analysed(file, engine=e, **options).estimates for e in ("fast", "statsmodels"))
    assert list(ours["model"].unique()) == ["A", "B"]
    assert_allclose(ours[["estimate", "se"]], theirs[["estimate", "se"]], atol=1e-6)


def test_standardised_risks():
    expected = OTHER.query("kind == 'risks'")
    options = {"family": "binomial", "models": "A", "gee": "independence", "covariates": "age"}
    ours = analysed("binary_people.csv", **options).risks
    assert list(ours.columns.drop("subgroup")) == [
        *("model", "interval", "intervention", "estimand", "measure"),
        *("estimate", "se", "df", "ci_lower", "ci_upper"),
    ]
    assert list(ours["measure"]) == list(expected["measure"])
    theirs = expected[["estimate", "robust_se", "robust_df"]]
    assert_allclose(ours[["estimate", "se", "df"]], theirs, atol=1e-6)


@pytest.mark.parametrize("link", ["identity", "log"])
def test_risks_repeat_a_model_of_their_own_scale(link):
    analysis = analysed("binary_two.csv", family="binomial", gee="nested", link=link, models="A")
    measure = "difference" if link == "identity" else "ratio"
    ours = analysis.risks.query(f"measure == {measure!r}")[["estimate", "ci_lower", "ci_upper"]]
    direct = analysis.estimates[["estimate", "ci_lower", "ci_upper"]]
    assert_allclose(ours, direct if link == "identity" else np.exp(direct))


@pytest.mark.parametrize(
    "options", [{"family": "binomial"}, {}, {"family": "binomial", "models": "B"}]
)
def test_a_mixed_model_gives_the_populations_risks(options):
    """A typical cluster's would be 0.07 and 0.11."""
    trial = swsim.simulate(
        {
            "outcome": {"family": "binomial", "baseline": 0.1, "link": "identity"},
            "design": {"type": "single", "periods": 3, "clusters_per_sequence": 500, "n": 100},
            "variance": {"icc": 0.1, "cac": 0.9},
            "effect": {"difference": 0.05},
        }
    )
    cells = trial.groupby(["cluster", "period", "x1"], as_index=False)["y"].sum().assign(n=100)
    roles = {"outcome": "y", "cluster": "cluster", "period": "period", "treatments": "x1"}
    options = {"models": "A", "trials": "n", "intervals": "robust"} | options
    risks = swsim.analyze(cells, **roles, **options, table="risks")
    assert (np.abs(risks["estimate"] - [0.1, 0.15, 0.05, 1.5]) < 3 * risks["se"]).all()
    assert risks["se"][0] < 0.005


def test_a_binary_trial_shows_its_risks_unasked():
    roles = "--outcome y --cluster cluster --period period --treatment x1 --family binomial"
    arguments = ["analyze", FOLDER / "binary_people.csv", *roles.split(), "--gee", "nested"]
    output = cli(*arguments, "--report", "page.html").stdout
    assert "Population risks" in output
    assert "log odds ratio, in the population" in output
    assert "Population risks" in Path("page.html").read_text()


def test_a_fit_that_leaves_its_range_fails_with_a_remedy():
    data = pd.read_csv(FOLDER / "binary_rare.csv")
    data.loc[data["period"] == 1, "events"] = 0
    roles = {"outcome": "events", "trials": "trials", "cluster": "cluster", "period": "period"}
    options = {"treatments": "x1", "family": "binomial", "gee": "exchangeable", "models": "A"}
    with pytest.warns(swsim.ModelWarning, match="left its range.*link='logit'.*table='risks'"):
        ours = swsim.analyze(data, **roles, **options, link="identity")
    assert list(ours["status"]) == ["failed"]
    risks = swsim.analyze(data, **roles, **options, table="risks")
    assert 0 < risks["estimate"][0] < 0.1


def test_a_correlation_that_is_not_positive_definite_is_refitted():
    """Small clusters with no spread between them make α too negative for the one large cluster."""
    rows = [
        {"cluster": c, "period": t, "x": int(t > c % 2), "n": 400 if c == 0 else 4}
        for c in range(60)
        for t in range(3)
    ]
    data = pd.DataFrame(rows).eval("y = n // 2")
    roles = {"outcome": "y", "trials": "n", "cluster": "cluster", "period": "period"}
    data.loc[data["x"] == 1, "y"] //= 2
    options = {"treatments": "x", "family": "binomial", "models": "A", "intervals": "wald"}
    with pytest.warns(swsim.ModelWarning, match="not positive definite"):
        ours = swsim.analyze(data, **roles, **options, gee="exchangeable")
    assert list(ours["status"]) == ["boundary"]
    assert ours["estimate"][0] == pytest.approx(-np.log(3))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"gee": "nested", "models": "C"}, "Model C has random effects"),
        ({"gee": "nested", "fixed_clusters": True}, "keep one"),
        ({"gee": "nested", "random": "treatment"}, "no random effects"),
        ({"link": "log"}, "choose gee too"),
        ({"gee": "nestled"}, "did you mean 'nested'"),
    ],
)
def test_options_that_do_not_go_together(options, message):
    with pytest.raises(swsim.InputError, match=message):
        analysed("normal_people.csv", **options)


def test_a_varying_effect_raises_the_populations_rate_ratio():
    trial = swsim.simulate(
        {
            "outcome": {"family": "poisson", "baseline": 1},
            "design": {"type": "single", "periods": 4, "clusters_per_sequence": 5, "n": 20},
            "variance": {"cluster": 0.1, "treatment": 0.5},
            "effect": {"average": 0.3},
        }
    )
    roles = {"outcome": "y", "cluster": "cluster", "period": "period", "treatments": "x1"}
    found = swsim.analyze(
        trial, **roles, family="poisson", models="A", random="cluster,treatment", table="all"
    )
    (variance,) = found.variances.query("component.str.startswith('treatment')")["value"]
    (ratio,) = found.risks.query("measure == 'ratio'")["estimate"]
    assert variance > 0.1
    assert ratio == pytest.approx(np.exp(found.estimates["estimate"][0] + variance / 2))

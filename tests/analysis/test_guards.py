"""Every guard, crossed with every family and estimator to which it applies."""

import shlex
import warnings

import numpy as np
import pandas as pd
import pytest

import swsim
from tests.cases import HANDOVER, SEPSIS, SITES, SITES_X, analyze, analyzed, refusal

ROLES = {"outcome": "y", "cluster": "site", "period": "period", "treatments": "x", "models": "A"}
METHODS = {
    "mixed": {"random": "cluster"},
    "gee": {"gee": "exchangeable"},
    "fixed": {"fixed_clusters": True},
}
ANALYSES = [
    *((family, method) for family in ("gaussian", "binomial", "poisson") for method in METHODS),
    *((family, "mixed") for family in ("lognormal", "negative_binomial", "ordinal")),
    ("survival", "cox"),
]
every_analysis = pytest.mark.parametrize(("family", "method"), ANALYSES)


def trial_of(family, cell_sd=0.0):
    """Eight sites of two wards, each with six people who are seen in all three periods."""
    rng = np.random.default_rng(5)
    places = [range(8), ["A", "B"], range(6), range(1, 4)]
    trial = pd.MultiIndex.from_product(places, names=["site", "ward", "bed", "period"]).to_frame(
        False
    )
    trial["x"] = (trial["period"] > 1 + trial["site"] % 2).astype(int)
    trial["age"] = rng.integers(40, 80, len(trial))
    of_cells = rng.normal(0, cell_sd, (8, 4))[trial["site"], trial["period"]]
    latent = of_cells + rng.normal(size=len(trial))
    trial["y"] = {
        "gaussian": latent,
        "binomial": (latent > 0).astype(int),
        "ordinal": np.digitize(latent, [-0.7, 0, 0.7]),
        "poisson": rng.poisson(np.exp(of_cells + 0.5)),
        "negative_binomial": rng.poisson(np.exp(latent / 2 + 0.5)),
    }.get(family, np.exp(latent / 2))
    return trial.assign(status=1)


def warned(trial, family, method, **options):
    options = ROLES | {"family": family} | METHODS.get(method, {"status": "status"}) | options
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        swsim.analyze(trial, **options)
    return " ".join(str(each.message) for each in caught)


@every_analysis
def test_a_missing_code(family, method):
    trial = trial_of(family)
    trial.loc[:2, "age"] = 999
    if family != "binomial":  # which refuses it
        trial.loc[3:5, "y"] = 999
    messages = warned(trial, family, method, covariates="age", intervals="wald")
    assert "Column 'age' holds 999" in messages
    assert ("Column 'y' holds 999" in messages) == (family != "binomial")


@every_analysis
@pytest.mark.parametrize("covariates", [[], ["age"]])
def test_an_omitted_variance(family, method, covariates):
    trial = trial_of(family, cell_sd=1.0)
    assert "too narrow" in warned(trial, family, method, covariates=covariates, intervals="wald")


@pytest.mark.parametrize(("family", "method"), [each for each in ANALYSES if each[1] != "cox"])
def test_identifiers_that_are_reused(family, method):
    options = {"person": "bed", "subcluster": "ward", "intervals": "wald"}
    messages = warned(trial_of(family), family, method, **options)
    assert "numbered within their clusters" in messages
    assert "numbered within their wards" in messages


@every_analysis
def test_one_treated_cluster(family, method):
    trial = trial_of(family)
    trial["x"] *= trial["site"] == 0
    assert "One cluster carries" in warned(trial, family, method, intervals="cr1")


@every_analysis
def test_a_subgroup_of_few_clusters(family, method):
    trial = trial_of(family)
    messages = warned(
        trial.assign(teaching=trial["site"] < 4),
        family,
        method,
        subgroup="teaching",
        intervals="cr1",
    )
    assert "Only 4 clusters can show" in messages


def test_a_covariate_does_not_silence_the_warning_of_an_omitted_variance():
    options = f"{SITES_X} --outcome y --family binomial --interval wald --covariate age"
    _, messages = analyzed("data/lost_warning.csv", f"{options} --random cluster")
    assert "wald intervals are too narrow" in messages
    table, _ = analyzed("data/lost_warning.csv", f"{options} --random cluster,cluster_period")
    assert table[["estimate", "se"]].iloc[0].tolist() == pytest.approx([-0.497, 0.400], abs=1e-3)


def test_analyze_warns_of_the_small_subgroup_that_power_warns_of():
    plan = HANDOVER / "combined" / "teaching.yaml"
    roles = {"outcome": "y", "cluster": "cluster", "period": "period", "treatments": "x1"}
    trial = swsim.simulate(plan)
    trial["teaching"] = trial["cluster"] % 4 == 0  # one in each sequence
    with pytest.warns(swsim.ModelWarning, match="Only 4 clusters can show the effect"):
        swsim.analyze(trial, **roles, subgroup="teaching", plan=plan)


def test_a_level_with_too_few_clusters_for_the_jackknife_says_so(tmp_path):
    options = f"{SITES} --outcome days --status st --family survival --subgroup type"
    messages = analyze("combined/two_teaching.csv", f"{options} --report r.html").stderr
    assert "'teaching' is in only 2 clusters, too few for the jackknife" in " ".join(
        messages.split()
    )
    assert "= nan" not in (tmp_path / "r.html").read_text(encoding="utf-8")


@pytest.mark.parametrize("model", ["", "--family binomial --gee nested --link identity"])
def test_a_margin_that_no_risk_difference_can_reach_is_refused(model):
    options = f"{SITES} --outcome dead {model} --margin 5 --better lower"
    assert "give 0.05" in refusal("combined/deaths.csv", options)


def test_a_transition_that_the_plan_has_is_no_departure():
    plan = shlex.quote(str(HANDOVER / "plans" / "sap.yaml"))
    options = f"{SEPSIS} --outcome dead90 --plan {plan} --covariate apache --covariate lactate"
    assert "leaves out the transition" not in analyzed("plans/sepsis.csv", options)[1]


def test_a_table_that_cannot_apply_is_refused_before_any_work():
    message = refusal("combined/deaths.csv", f"{SITES} --outcome dead --table survival")
    assert "--table survival needs a time to an event" in message
    assert "Read" not in message

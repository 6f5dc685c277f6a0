"""Wards, subgroups, the saturated model and standardisation, against R."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import swsim
from tests.cases import HANDOVER, SITES_X, analyzed
from tests.support import REFERENCE, SMALL, cli_frame, quick_run

PEOPLE = REFERENCE / "people"
ROLES = {"outcome": "y", "cluster": "cluster", "period": "period", "treatments": "x1"}


def reference_cases(folder):
    expected = pd.read_csv(REFERENCE / folder / "expected.csv")
    groups = expected.groupby(["file", "options"], sort=False)
    return [
        pytest.param(folder, rows, id=f"{file} {options[50:]}") for (file, options), rows in groups
    ]


@pytest.mark.parametrize(
    ("folder", "expected"), [*reference_cases("people"), *reference_cases("outcomes")]
)
def test_reference_fits(folder, expected):
    first = expected.iloc[0]
    intervals = ",".join(expected["interval"].unique())
    file = REFERENCE / folder / first["file"]
    found = cli_frame("analyze", file, *first["options"].split(), "--interval", intervals)
    keys = ["interval", "intervention", "estimand", "subgroup"]
    expected, found = (each.astype({"subgroup": object}) for each in (expected, found))
    both = expected.merge(found, on=keys, suffixes=("", "_ours"))
    assert len(both) == len(expected)
    for column in ("estimate", "se"):
        assert (abs(both[f"{column}_ours"] - both[column]) <= both["tolerance"]).all(), both[
            [column, f"{column}_ours"]
        ]
    assert_allclose(both["df_ours"], both["df"], rtol=1e-3)


def test_wards_may_be_numbered_within_clusters_or_not():
    trial = pd.read_csv(PEOPLE / "wards.csv")
    apart = trial.assign(ward=100 * trial["cluster"] + trial["ward"])
    first, second = (
        swsim.analyze(t, **ROLES, subcluster="ward", models="A") for t in (trial, apart)
    )
    pd.testing.assert_frame_equal(first, second)


def test_one_ward_in_each_cluster_is_dropped_with_a_note():
    trial = pd.read_csv(PEOPLE / "wards.csv").assign(ward=1)
    with pytest.warns(swsim.ModelWarning, match="every cluster has one ward"):
        found = swsim.analyze(trial, **ROLES, subcluster="ward", models="A")
    pd.testing.assert_frame_equal(found, swsim.analyze(trial, **ROLES, models="A"))


def test_a_ward_in_two_conditions_is_named():
    trial = pd.read_csv(PEOPLE / "wards.csv")
    trial.loc[0, "x1"] = 1
    with pytest.raises(swsim.InputError, match="ward '1', which is in two conditions at once"):
        swsim.analyze(trial, **ROLES, subcluster="ward")


def test_a_subgroup_that_is_never_treated_is_named():
    trial = pd.read_csv(PEOPLE / "subgroups.csv").query("not (severity == 'low' and x1 == 1)")
    with pytest.raises(swsim.InputError, match="'low' is never treated"):
        swsim.analyze(trial, **ROLES, subgroup="severity")


@pytest.mark.parametrize("family", ["gaussian", "binomial"])
def test_each_subgroups_results_are_those_of_its_own_rows_under_independence(family):
    trial = pd.read_csv(PEOPLE / "subgroups.csv")
    options = ROLES | {"outcome": "died", "family": family, "gee": "independence", "models": "A"}
    options |= {"intervals": "cr0", "table": "risks"}
    together = swsim.analyze(trial, **options, subgroup="severity")
    for level, rows in trial.groupby("severity"):
        own = together[together["subgroup"] == level]
        assert_allclose(
            own[["estimate", "se"]], swsim.analyze(rows, **options)[["estimate", "se"]], atol=1e-6
        )


def test_the_joint_test_of_two_levels_is_the_test_of_their_difference():
    found = swsim.analyze(
        PEOPLE / "subgroups.csv", **ROLES, subgroup="female", models="A", table="all"
    )
    difference = found.estimates.set_index("subgroup").loc["1 vs 0"]
    assert found.tests["test"].tolist() == ["subgroups"]
    assert found.tests["p_value"][0] == pytest.approx(difference["p_value"], rel=1e-4)


def test_a_jackknife_that_loses_its_comparison_is_refused():
    trial = swsim.simulate(SMALL, overrides={"design.type": "single", "effect.average": 0.3})
    one_treated = trial.assign(x1=trial["x1"] * (trial["cluster"] == 1))
    with pytest.raises(swsim.NotEstimableError, match="without cluster 1 no period has both"):
        swsim.analyze(one_treated, **ROLES, models="A", standardise=True)
    with pytest.raises(swsim.NotEstimableError, match="without cluster 1 it is not estimable"):
        swsim.analyze(trial, **ROLES, models="B", intervals="jackknife")


@pytest.mark.parametrize(
    "options",
    [
        {"models": "B", "covariates": "age"},
        {"models": "A", "subgroup": "female", "subcluster": "ward"},
        {"models": "A", "outcome": "died", "family": "binomial", "random": "cluster"},
        {"models": "A", "fixed_clusters": True},
        {"models": "A", "gee": "nested", "time": "linear"},
    ],
    ids=str,
)
def test_the_jackknife_is_that_of_analyses_without_each_cluster(options):
    trial = pd.read_csv(PEOPLE / "wards.csv")
    options = ROLES | options
    found = swsim.analyze(trial, **options, intervals="jackknife")
    clusters = trial["cluster"].unique()
    refits = [
        swsim.analyze(trial[trial["cluster"] != c], **options, intervals="wald") for c in clusters
    ]
    variances = np.var([each["estimate"] for each in refits], axis=0)
    assert_allclose(found["se"], np.sqrt((len(clusters) - 1) * variances), rtol=1e-3)


def test_no_period_effects_come_with_a_warning():
    trial = pd.read_csv(PEOPLE / "sizes.csv")
    with pytest.warns(swsim.ModelWarning, match="no period effects"):
        found = swsim.analyze(trial, **ROLES, models="A", time="none", gee="independence")
    assert found["estimate"][0] == pytest.approx(trial.groupby("x1")["y"].mean().diff()[1])


def test_a_standardised_refit_leaves_out_a_period_that_loses_its_comparison():
    options = f"{SITES_X} --outcome y --covariate age --standardise"
    table, messages = analyzed("data/standardise_lone.csv", options)
    assert table[["estimate", "se"]].iloc[0].tolist() == pytest.approx([0.5813, 0.7005], abs=1e-4)
    assert "leaves the period out" in messages


def test_an_estimand_that_weights_by_size_is_the_same_in_a_study_and_in_an_analysis():
    """Outcomes are missing, so the sizes that are seen are not those that were planned."""
    plan = HANDOVER / "combined" / "weights.yaml"
    quick_run(plan, "--out", "run", "--set", "replicates=1")
    analysed = swsim.analyze(swsim.simulate(plan), **ROLES, person="person", plan=plan)
    in_the_study = pd.read_csv("run/replicates.csv")
    assert_allclose(in_the_study[["estimate", "se"]], analysed[["estimate", "se"]], atol=1e-5)

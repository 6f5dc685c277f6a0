"""Missing values in a real trial: imputation, pooling, the tipping point and the indicator."""

import numpy as np
import pandas as pd
import pytest

import swsim
from tests.cases import analyzed, refusal, saved
from tests.support import REFERENCE

GAPS = REFERENCE / "incomplete" / "gaps.csv"
IMPUTED = REFERENCE / "incomplete" / "imputed.csv"
PLAIN = "--outcome y --cluster cluster --period period --treatment x1 --model A"
IMPUTE = f"{PLAIN} --impute 4 --auxiliary early"
POOL = f"{PLAIN} --imputed imputation"
ROLES = {
    "outcome": "y",
    "cluster": "cluster",
    "period": "period",
    "treatments": "x1",
    "models": "A",
}
NUMBERS = ["estimate", "se", "df", "p_value", "fmi"]


def test_imputation_is_seeded_and_keeps_everybody():
    first, messages = analyzed(GAPS, IMPUTE)
    pd.testing.assert_frame_equal(first, analyzed(GAPS, IMPUTE)[0])
    assert first["estimate"].item() != analyzed(GAPS, f"{IMPUTE} --seed 2")[0]["estimate"].item()
    trial = pd.read_csv(GAPS)
    assert first["people"].item() == len(trial)
    assert f"y in {trial['y'].isna().sum()} rows" in messages
    assert ("4 imputations are too few" in messages) == (first["fmi"].item() > 0.04)


def test_tables_of_what_was_observed_have_no_imputed_value():
    expected = pd.read_csv(GAPS).groupby("x1")["y"].agg(["count", "mean"])
    for file, options in ((GAPS, IMPUTE), (IMPUTED, POOL)):
        found = analyzed(file, f"{options} --table outcomes")[0]
        np.testing.assert_allclose(found[["people", "mean"]], expected)


@pytest.mark.parametrize(
    "options",
    [
        {"covariates": ["bmi", "smoker"], "splines": "bmi=2"},
        {"gee": "nested", "subgroup": "older", "derived": "older=age > 70"},
        {"standardise": True},
        {"models": "B", "fixed_clusters": True, "intervals": "cr3"},
    ],
    ids=str,
)
def test_its_own_copies_pool_as_a_users_do(options):
    ours = swsim.analyze(GAPS, **ROLES | options, impute=2, auxiliary="early", table="all")
    rows = ours.data
    assert not rows.isna().any().any()
    same = {key: value for key, value in options.items() if key not in ("splines", "derived")}
    same["covariates"] = list(rows.filter(regex=r"^z\d"))
    if "subgroup" in same:
        same["subgroup"] = "subgroup"
    theirs = swsim.analyze(rows, **ROLES | same, imputed="imputation")
    np.testing.assert_allclose(ours.estimates[NUMBERS], theirs[NUMBERS], rtol=1e-4)


def test_a_pooled_test_of_one_constraint_is_the_pooled_interval():
    options = {"subgroup": "older", "derived": "older=age > 70", "intervals": "robust"}
    found = swsim.analyze(GAPS, **ROLES, **options, impute=4, auxiliary="early", table="all")
    assert found.tests["p_value"].item() == pytest.approx(found.estimates["p_value"].iloc[-1])


def test_risks_are_pooled_as_the_estimate_is():
    found = swsim.analyze(IMPUTED, **ROLES, imputed="imputation", table="all")
    difference = found.risks.set_index("measure").loc["difference"]
    columns = ["estimate", "se", "df"]
    np.testing.assert_allclose(
        difference[columns].astype(float), found.estimates.loc[0, columns].astype(float)
    )


@pytest.mark.parametrize(
    ("more", "limit", "value"),
    [("", "ci_lower", 0), ("--margin -0.2 --better higher", "ci_lower", -0.2)],
)
def test_at_the_tipping_point_the_interval_meets_what_is_tested(more, limit, value):
    options = f"{IMPUTE} --interval wald {more}"
    table = analyzed(GAPS, f"{options} --table tipping")[0]
    point = table["tipping_point"].iloc[0]
    assert table["shift"].min() < point < 0
    assert analyzed(GAPS, f"{options} --shift {point}")[0][limit].item() == pytest.approx(
        value, abs=1e-3
    )
    at_random = table.query("shift == 0")["estimate"].item()
    assert at_random == pytest.approx(analyzed(GAPS, options)[0]["estimate"].item())


def test_without_an_auxiliary_column_a_note_says_that_nothing_is_gained():
    assert "adds nothing" in analyzed(GAPS, f"{PLAIN} --impute 2")[1]
    assert "adds nothing" not in analyzed(GAPS, IMPUTE)[1]


def test_complete_data_give_the_plain_fit(tmp_path):
    file = saved(pd.read_csv(GAPS).dropna(), tmp_path)
    found, messages = analyzed(file, IMPUTE)
    assert "nothing is imputed" in messages
    pd.testing.assert_frame_equal(found.drop(columns="fmi"), analyzed(file, PLAIN)[0])
    assert found["fmi"].item() == 0


def test_a_cohorts_visits_that_have_no_row_are_counted(tmp_path):
    scenario = {"design": {"type": "single", "periods": 4, "n": 5}, "effect": {"average": 0.3}}
    trial = swsim.simulate(
        scenario | {"variance": {"cluster": 0.1, "individual": 1, "residual": 1}}
    )
    file = saved(trial.drop([6, 7, 30]), tmp_path)
    assert "3 times in all" in analyzed(file, f"{PLAIN} --person person --impute 2")[1]


def test_only_the_covariates_of_a_time_to_an_event_are_imputed():
    trial = pd.read_csv(REFERENCE / "incomplete" / "competing.csv")
    options = {"family": "survival", "status": "ending", "event": "discharged", "competing": "died"}
    options |= {"outcome": "days", "covariates": "age", "intervals": "cr0"}
    whole = swsim.analyze(trial, **ROLES | options, table="covariates")
    trial["age"] = trial["age"].mask(trial.index % 3 == 0)
    trial.loc[:9, "days"] = np.nan
    found = swsim.analyze(trial, **ROLES | options, impute=5, table="all")
    assert found.estimates["people"].item() == len(trial) - 10
    assert found.covariates["estimate"].item() == pytest.approx(
        whole["estimate"].item(), abs=1.5 * whole["se"].item()
    )


def test_the_order_of_the_copies_rows_does_not_matter(tmp_path):
    shuffled = pd.read_csv(IMPUTED).query("imputation > 0").sample(frac=1, random_state=1)
    found = analyzed(saved(shuffled, tmp_path), POOL)[0]
    np.testing.assert_allclose(found[NUMBERS], analyzed(IMPUTED, POOL)[0][NUMBERS], rtol=1e-6)


def changed(frame, rows, column, value):
    frame.loc[frame.eval(rows), column] = value
    return frame


@pytest.mark.parametrize(
    ("file", "change", "options", "words"),
    [
        (GAPS, ("age > 0", "early", np.nan), IMPUTE, "column 'early' is empty"),
        (GAPS, ("period == 2", "y", np.nan), IMPUTE, "the imputation model for 'y' failed"),
        (GAPS, ("x1 == 1", "bmi", np.nan), f"{IMPUTE} --covariate bmi", "model for 'bmi' failed"),
        (GAPS, None, f"{PLAIN} --auxiliary early", "give impute too"),
        (GAPS, None, f"{PLAIN} --shift 1", "give impute too"),
        (GAPS, None, f"{PLAIN} --impute 1", "impute 20 times or more"),
        (GAPS, None, f"{IMPUTE} --missing-indicator", "keep one"),
        (GAPS, None, f"{IMPUTE} --permutations 99", "cannot be kept under another"),
        (GAPS, None, f"{PLAIN} --table tipping", "needs imputed outcomes"),
        (IMPUTED, ("imputation == 3 and y == 0.252", "y", 9), POOL, "copy 3 differs from copy 0"),
        (IMPUTED, ("imputation == 3 and cluster == 1", "imputation", 4), POOL, "give every row"),
        (IMPUTED, ("imputation > 1", "imputation", 1), POOL, "two or more completed copies"),
        (IMPUTED, None, f"{POOL} --interval bootstrap", "Rubin's rules need a variance"),
    ],
)
def test_bad_input_is_refused(tmp_path, file, change, options, words):
    if change:
        file = saved(changed(pd.read_csv(file), *change), tmp_path)
    assert words in refusal(file, options)


def test_a_study_gives_the_same_on_any_number_of_jobs(tmp_path):
    scenario = {
        "design": {"type": "single", "periods": 4, "clusters_per_sequence": 2, "n": 10},
        "covariates": {"early": {"effect": 1}},
        "missing": {"rate": 0.3},
        "models": [{"name": "A", "impute": 3, "auxiliary": "early"}],
        "effect": {"average": 0.5},
        "variance": {"cluster": 0.1, "residual": 1},
        "replicates": 4,
    }
    whole = swsim.run(scenario, tmp_path / "whole", jobs=1, check=False)
    for shard in ("2/2", "1/2"):
        parts = swsim.run(scenario, tmp_path / "parts", jobs=1, check=False, shard=shard)
    pd.testing.assert_frame_equal(whole, parts)
    assert whole["bias"].notna().all()

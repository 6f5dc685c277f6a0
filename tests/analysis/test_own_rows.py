"""Each model has its own rows, and tables say whom they count."""

import shlex

import pytest

from tests.cases import CLUSTERS, HANDOVER, SEPSIS, SITES, analyzed

PLAN = shlex.quote(str(HANDOVER / "plans" / "sap.yaml"))
PLANNED = f"{SEPSIS} --outcome dead90 --plan {PLAN} --covariate apache --covariate lactate"


def test_an_unadjusted_model_keeps_the_rows_that_the_adjusted_one_loses():
    table, messages = analyzed("plans/sepsis.csv", PLANNED)
    adjusted, unadjusted = table.to_dict("records")
    assert unadjusted["ratio"] == pytest.approx(0.71, abs=0.005)
    assert unadjusted["p_value"] == pytest.approx(0.097, abs=5e-4)
    assert unadjusted["people"] == 3766 > adjusted["people"]
    assert "Model Unadjusted: fitted to 3,766 rows" in messages


def test_the_exported_rows_are_each_models_own():
    people = analyzed("plans/sepsis.csv", PLANNED)[0].set_index("model")["people"]
    rows, _ = analyzed("plans/sepsis.csv", f"{PLANNED} --table data")
    assert rows["model"].value_counts().to_dict() == people.to_dict()


@pytest.mark.parametrize(
    ("table", "column"), [("characteristics", "people"), ("outcomes", "persons")]
)
def test_a_cohorts_tables_tell_people_from_observations(table, column):
    options = f"{SITES} --outcome y --person id --covariate age --table {table}"
    found, _ = analyzed("combined/wards.csv", options)
    assert found[column].tolist() == [192, 192]
    assert found["observations"].tolist() == [480, 480]


def test_an_intervention_called_control_keeps_its_own_row():
    options = "--outcome dead --family binomial --cluster site --period period --model A"
    found, _ = analyzed("combined/deaths.csv", f"{options} --treatment Control --table outcomes")
    usual, _ = analyzed("combined/deaths.csv", f"{options} --treatment trt --table outcomes")
    assert found["condition"].tolist() == ["Untreated", "Control"]
    assert found.drop(columns="condition").equals(usual.drop(columns="condition"))


@pytest.mark.parametrize("options", ["", "--family survival --status status --interval cr0"])
def test_the_median_of_an_even_count_is_rs(options):
    table, _ = analyzed(
        "libraries/medians.csv", f"{CLUSTERS} --outcome y {options} --table outcomes"
    )
    assert table["median"].tolist() == [6, 6]

"""Times to an event and their status, against coxph."""

import pandas as pd
import pytest

from tests.cases import HANDOVER, SEPSIS, SITES_X, analyzed, refusal, saved

COX = f"{SITES_X} --family survival --interval cr0"


@pytest.mark.parametrize(
    ("file", "options", "estimate", "se"),
    [
        ("day_zero", "--outcome days --status event", -0.4973, 0.2211),
        ("near_ties", "--outcome years --status event", -0.5904, 0.1576),
        ("censor_flag", "--outcome days --status censored --event no", -0.4094, 0.1322),
    ],
)
def test_cox_agrees_with_coxph(file, options, estimate, se):
    table, messages = analyzed(f"data/{file}.csv", f"{COX} {options}")
    assert table[["estimate", "se"]].iloc[0].tolist() == pytest.approx([estimate, se], abs=1e-4)
    assert "competing" not in messages


@pytest.mark.parametrize("name", ["censored", "CNSR", "is_censored"])
def test_a_flag_of_censoring_is_not_taken_for_the_event(name, tmp_path):
    trial = pd.read_csv(HANDOVER / "data/censor_flag.csv").rename(columns={"censored": name})
    message = refusal(saved(trial, tmp_path), f"{COX} --outcome days --status {name}")
    assert "seems to mark censoring" in message
    assert "--event no" in message


@pytest.mark.parametrize(
    ("file", "options", "label"),
    [
        ("data/competing.csv", f"{SITES_X} --outcome days --status ending", "died"),
        ("plans/sepsis.csv", f"{SEPSIS} --model A --outcome los --status discharge", "Died"),
    ],
)
def test_a_status_that_may_hide_a_competing_event_gets_a_warning(file, options, label):
    _, messages = analyzed(file, f"{options} --family survival --event discharged")
    assert f"{label} is treated as censoring" in messages

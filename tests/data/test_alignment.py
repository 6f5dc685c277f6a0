"""An allocation's periods, lined up with the data's."""

import shlex

import pandas as pd
import pytest

from tests.cases import HANDOVER, analyzed, refusal, saved

FOLDER = HANDOVER / "combined"
ROBUST = "--outcome y --cluster site --model A --interval robust"
ALLOCATED = f"{ROBUST} --allocation {shlex.quote(str(FOLDER / 'alloc.csv'))}"
MONTHS = "--period date --period-length month"


def estimate(file, options):
    table, messages = analyzed(file, f"{ALLOCATED} {options}")
    return table["estimate"].item(), messages


def test_as_many_months_as_the_allocation_has_periods_are_those_periods():
    found, messages = estimate("combined/months.csv", "--period month")
    assert found == pytest.approx(0.699, abs=5e-4)
    assert "The allocation's first period is the data's period 3." in messages
    assert "If that is wrong, give --allocation-start" in messages


@pytest.mark.parametrize(("prefix", "first"), [("", 2), ("P", 2), ("P", 3)])
def test_labels_that_could_be_its_own_numbers_are_refused_until_settled(prefix, first, tmp_path):
    trial = pd.read_csv(FOLDER / "months.csv")
    file = saved(trial.assign(label=prefix + (trial["period"] + first - 1).astype(str)), tmp_path)
    message = refusal(file, f"{ALLOCATED} --period label")
    assert "more than one way" in message
    assert f"--allocation-start {prefix}{first}" in message
    for settled in (f"--allocation-start {prefix}{first}", "--treatment trt"):
        assert estimate(file, f"--period label {settled}")[0] == pytest.approx(0.699, abs=5e-4)


def test_a_run_in_does_not_shift_the_schedule(tmp_path):
    trial = pd.read_csv(FOLDER / "months.csv")
    run_in = trial[trial["period"] == 1].assign(period=0)
    file = saved(pd.concat([run_in, trial]), tmp_path)
    assert estimate(file, "--period period --where period>0")[0] == pytest.approx(0.699, abs=5e-4)
    found, messages = estimate(file, "--period period")
    as_recorded = analyzed(file, f"{ROBUST} --period period --treatment trt")[0]
    assert found == pytest.approx(as_recorded["estimate"].item())
    assert "Period 0 lies before the allocation's 5" in messages


@pytest.mark.parametrize("settled", ["--period-origin 2024-01-01", "--allocation-start 2024-01"])
def test_a_first_period_without_rows_still_counts(settled):
    found, messages = estimate("combined/late_start.csv", f"{MONTHS} {settled}")
    assert found == pytest.approx(0.710, abs=5e-4)
    assert "the data's period 2024-02 is its period 2" in messages


def test_labels_that_start_at_p2_are_never_shifted(tmp_path):
    trial = pd.read_csv(FOLDER / "late_start.csv")
    file = saved(trial.assign(label="P" + trial["date"].str[6]), tmp_path)
    found, _ = estimate(file, "--period label")
    assert found == pytest.approx(0.710, abs=5e-4)


def test_fewer_dated_periods_than_the_allocation_has_are_refused(tmp_path):
    options = f"{ALLOCATED} {MONTHS} --where date<2024-05-01 --period-origin 2024-01-01"
    assert "is its period 2" in analyzed("combined/late_start.csv", options)[1]
    early = pd.read_csv(FOLDER / "late_start.csv").query("date < '2024-05-01'")
    assert "more than one way" in refusal(saved(early, tmp_path), f"{ALLOCATED} {MONTHS}")


def test_rows_in_the_allocations_transition_periods_are_left_out_and_counted():
    options = f"{ROBUST} --period period --allocation {shlex.quote(str(FOLDER / 'alloc_gap.csv'))}"
    table, messages = analyzed("combined/training.csv", options)
    assert table["estimate"].item() == pytest.approx(0.784, abs=5e-4)
    assert "Left out 180 rows with a transition period in the allocation" in messages
    flow, _ = analyzed("combined/training.csv", f"{options} --table flow")
    assert flow["rows_excluded"].sum() == 180

"""A time to an event that another event can prevent."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from tests.cases import analyzed, refusal, saved
from tests.support import REFERENCE

FILE = REFERENCE / "incomplete" / "competing.csv"
TIMES = (
    "--outcome days --cluster cluster --period period --treatment x1 --model A --family survival"
)
DISCHARGE = f"{TIMES} --status ending --event discharged"
COMPETING = f"{DISCHARGE} --competing died"


def test_each_hazard_ratio_is_named():
    specific = analyzed(FILE, f"{COMPETING} --table outcomes")[0]
    assert specific["relative"].iloc[1] == "cause-specific hazard ratio"
    assert analyzed(FILE, COMPETING)[0]["scale"].item() == "log_hazard_ratio"
    fine_gray = analyzed(FILE, f"{COMPETING} --subdistribution")[0]
    assert fine_gray["scale"].item() == "log_subdistribution_hazard_ratio"


def test_without_censoring_the_reports_cumulative_incidences_are_shares(tmp_path):
    frame = pd.read_csv(FILE).query("ending in ['discharged', 'died']")
    analyzed(saved(frame, tmp_path), f"{COMPETING} --report report.html")
    shares = (frame["ending"] == "discharged").groupby(frame["x1"]).mean()
    text = Path("report.html").read_text(encoding="utf-8")
    assert f"by time {frame['days'].max()} was {shares[1]:.1%} with x1 and {shares[0]:.1%}" in text
    assert f"the competing event was {1 - shares[1]:.1%} and {1 - shares[0]:.1%}" in text


def test_the_warning_names_the_option_that_ends_it():
    assert "--competing died" in analyzed(FILE, DISCHARGE)[1]
    assert "treated as censoring" not in analyzed(FILE, COMPETING)[1]


def test_without_censoring_fine_gray_is_cox_with_the_competitors_at_risk_for_ever(tmp_path):
    trial = pd.read_csv(FILE).query("ending in ['discharged', 'died']")
    fine_gray = analyzed(saved(trial, tmp_path), f"{COMPETING} --subdistribution --interval cr0")[0]
    trial["days"] = trial["days"].mask(trial["ending"] == "died", 1e4)
    cox = analyzed(saved(trial, tmp_path), f"{DISCHARGE} --interval cr0")[0]
    np.testing.assert_allclose(fine_gray[["estimate", "se"]], cox[["estimate", "se"]], rtol=1e-8)


def test_numbered_endings_need_no_event(tmp_path):
    trial = pd.read_csv(FILE)
    trial["ending"] = trial["ending"].map({"discharged": 1, "died": 2}).fillna(0)
    options = f"{TIMES} --status ending --competing 2 --subdistribution"
    numbered = analyzed(saved(trial, tmp_path), options)[0]
    pd.testing.assert_frame_equal(numbered, analyzed(FILE, f"{COMPETING} --subdistribution")[0])


def test_the_median_is_when_half_have_had_the_event():
    curves = analyzed(FILE, f"{COMPETING} --table survival")[0].query("condition == 'Control'")
    medians = analyzed(FILE, f"{COMPETING} --table outcomes")[0]["median"]
    assert medians[0] == curves.query("incidence >= 0.5")["time"].min()


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (f"{DISCHARGE} --competing Discharged", "cannot compete with itself"),
        (f"{DISCHARGE} --competing dead", "no row has it"),
        (f"{DISCHARGE} --subdistribution", "name that one with --competing"),
        (f"{TIMES.replace('survival', 'gaussian')} --competing died", "--family survival"),
    ],
)
def test_what_has_no_meaning_is_refused(options, words):
    assert words in refusal(FILE, options)

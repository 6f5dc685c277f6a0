"""The scenario file that `calibrate` writes describes the data, or a warning says how not."""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml

import swsim
from swsim.planning import testing
from swsim.planning.grids import Execution
from swsim.planning.sizing import Question, sizing_of
from swsim.report.planning.protocol import analysis_paragraph, paragraph
from swsim.report.references import References
from swsim.scenario.loading import load
from tests.support import REFERENCE

CASES = REFERENCE / "handover"
SITES = {"cluster": "site", "period": "period"}
EVENTS = {"outcome": "events", "trials": "n", "family": "binomial", **SITES}
STAYS = {"outcome": "days", "status": "infected", "family": "survival", **SITES}
ROLES = {"outcome": "y", "cluster": "cluster", "period": "period"}
NO_EFFECT = {"effect.average": 0}
ICC = {"icc": 0.05, "cac": 0.8}
ORDINARY = {
    "gaussian": ({"baseline": 3}, {"total": 2, **ICC}),
    "lognormal": ({"baseline": 6}, {"total": 0.6, **ICC}),
    "binomial": ({"baseline": 0.2}, ICC),
    "poisson": ({"baseline": 0.8}, {"cluster": 0.1, "cluster_period": 0.02}),
    "negative_binomial": ({"baseline": 2, "theta": 2}, {"cluster": 0.1}),
    "ordinal": ({"probabilities": [0.2, 0.5, 0.3]}, {"cluster": 0.2}),
    "survival": ({"median": 12, "shape": 1.2, "follow_up": 10, "lost": 0.2}, ICC),
}


def calibrated(data, **options):
    """Return the estimates, the written scenario, and the warnings about that file."""
    Path("plan.yaml").unlink(missing_ok=True)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        found = swsim.calibrate(data, **options, out="plan.yaml").set_index("quantity")
    about = [str(each.message) for each in caught if "scenario file" in str(each.message)]
    return found["estimate"], load("plan.yaml", NO_EFFECT)[0], about


def routine(family, replicate=1, n=None, **settings):
    outcome, variance = ORDINARY[family]
    design = {"type": "single", "periods": 5, "clusters_per_sequence": 3}
    scenario = {
        "design": design | {"n": n or {"mean": 20, "cv": 0.3}},
        "outcome": {"family": family, **outcome},
        "variance": variance,
        "effect": {"average": 0},
        "period_effects": {"from": -0.2, "to": 0.2},
    }
    options = ROLES | {"family": family} | ({"status": "status"} if family == "survival" else {})
    return swsim.simulate(scenario | settings, replicate=replicate), options


def share_with_the_event(scenario):
    return np.mean([scenario.trial(replicate).status.mean() for replicate in range(1, 51)])


def test_follow_up_that_ends_at_discharge_keeps_the_datas_events():
    _, scenario, about = calibrated(CASES / "combined" / "stay.csv", **STAYS)
    assert share_with_the_event(scenario) == pytest.approx(0.096, abs=0.005)
    assert not about


@pytest.mark.slow
def test_follow_up_that_ends_at_discharge_has_the_power_of_its_events():
    calibrated(CASES / "combined" / "stay.csv", **STAYS)
    powers = swsim.power("plan.yaml", overrides={"effect.ratio": 0.7}, jobs=1)
    assert powers["power_analysed"][0] == pytest.approx(0.35, abs=0.06)


@pytest.mark.slow
def test_staggered_entry_keeps_the_datas_events():
    data, options = routine("survival", outcome={"family": "survival", "median": 12})
    ends = np.random.default_rng(1).uniform(4, 12, len(data))
    data = data.assign(status=(data["y"] <= ends).astype(int), y=np.minimum(data["y"], ends))
    _, scenario, _ = calibrated(data, **options)
    assert share_with_the_event(scenario) == pytest.approx(data["status"].mean(), rel=0.04)


def test_a_renamed_ward_is_not_another():
    data = CASES / "combined" / "renamed.csv"
    _, scenario, about = calibrated(data, outcome="y", subcluster="ward", **SITES)
    assert scenario.layout.observations == 1440
    assert not about


def test_empty_periods_count_in_the_size():
    data, options = routine("gaussian", n=20)
    data = data[data["period"] != 2 + data["cluster"] % 3]
    _, scenario, _ = calibrated(data, **options)
    assert scenario.layout.observations == len(data)


@pytest.mark.parametrize("keeps_empty_rows", [True, pytest.param(False, marks=pytest.mark.slow)])
def test_missed_visits_are_not_churn(keeps_empty_rows):
    data = pd.read_csv(CASES / "combined" / "closed.csv")
    data = data if keeps_empty_rows else data.dropna()
    found, scenario, about = calibrated(data, **ROLES, person="person")
    assert found["churn"] == 0
    assert found["missing"] == pytest.approx(0.3, abs=0.04)
    assert found["n_mean"] == pytest.approx(20, abs=1)
    assert scenario.settings.missing.rate == pytest.approx(found["missing"], rel=1e-3)
    assert not about


@pytest.mark.slow
def test_with_two_periods_the_empty_rows_show_the_missed_visits():
    data = pd.read_csv(CASES / "combined" / "closed.csv").query("period < 3")
    found = swsim.calibrate(data, **ROLES, person="person").set_index("quantity")["estimate"]
    assert found[["churn", "n_mean"]].tolist() == pytest.approx([0, 20])


@pytest.mark.slow
def test_small_clusters_may_be_empty_by_chance_in_their_first_and_last_periods():
    data, options = routine("gaussian", n=20)
    data = data.sample(frac=0.1, random_state=1)
    found = swsim.calibrate(data, **options).set_index("quantity")["estimate"]
    assert found["n_mean"] == pytest.approx(len(data) / 60, rel=0.05)


@pytest.mark.slow
def test_churn_and_missed_visits_are_told_apart():
    design = {"type": "single", "periods": 6, "clusters_per_sequence": 3, "n": 50, "churn": 0.2}
    variance = {"total": 1, "iac": 0.5, **ICC}
    data, _ = routine("gaussian", design=design, variance=variance, missing={"rate": 0.2})
    found = swsim.calibrate(data, **ROLES, person="person").set_index("quantity")["estimate"]
    assert found[["churn", "missing"]].tolist() == pytest.approx([0.2, 0.2], abs=0.04)


def test_the_trend_passes_through_the_untreated_periods():
    _, scenario, about = calibrated(
        CASES / "data" / "calibrate_centre.csv", **EVENTS, treatments="x"
    )
    assert scenario.mechanism.cell_means[0] == pytest.approx(0.203, abs=0.002)
    assert not about


def test_clusters_that_enter_late_make_no_trend():
    found, _, about = calibrated(CASES / "data" / "calibrate_trend.csv", **EVENTS)
    assert found["trend"] == pytest.approx(0, abs=1e-8)
    assert not about


@pytest.mark.slow
def test_a_steep_trend_keeps_the_datas_rate():
    data, options = routine("poisson", n=20, period_effects={"from": -1, "to": 1})
    _, scenario, _ = calibrated(data, **options)
    assert scenario.mechanism.cell_means.mean() == pytest.approx(data["y"].mean(), rel=0.002)


@pytest.mark.parametrize(
    "family",
    [
        name if name == "binomial" else pytest.param(name, marks=pytest.mark.slow)
        for name in ORDINARY
    ],
)
def test_a_period_off_the_trend_is_warned_of(family):
    design = {"type": "single", "periods": 5, "clusters_per_sequence": 8, "n": 40}
    data, options = routine(family, design=design, period_effects=[0, 0, 1.5, 0, 0])
    (message,) = calibrated(data, **options)[2]
    assert "straight trend does not give the data's" in message
    assert "period 3 has" in message


def test_a_season_that_no_one_period_shows_is_warned_of():
    site, period = np.divmod(np.arange(14 * 12), 12)
    risk = 0.13 + 0.025 * np.cos(2 * np.pi * (period + 0.5) / 12) + 0.002 * (site - 7)
    events = np.random.default_rng(1).binomial(120, risk)
    data = pd.DataFrame({"site": site, "period": period + 1, "n": 120, "events": events})
    (warning,) = calibrated(data, **EVENTS)[2]
    assert "straight trend does not give the data's risk" in warning


def test_the_protocol_says_that_the_variances_are_adjusted():
    data, options = routine("gaussian", covariates={"age": {"effect": 1}})
    calibrated(data, **options, covariates="age")
    overrides = {"effect.average": 0.5, "design.n": 20}
    sizing = sizing_of("plan.yaml", overrides, Question(testing.Testing()), Execution(1))
    answer = sizing, *next(sizing.answers)
    assert "left after adjustment for age" in paragraph(*answer)
    assert "adjusted for age" in analysis_paragraph(*answer, References())


def test_people_that_the_file_cannot_give_are_warned_of():
    data, options = routine("gaussian", n=20)
    shrinking = data[data.groupby(["cluster", "period"]).cumcount() < 24 - 4 * data["period"]]
    (message,) = calibrated(shrinking, **options)[2]
    assert "period 5 has 48 against 144" in message


def test_a_file_with_other_events_than_the_data_is_warned_of(monkeypatch):
    monkeypatch.setattr("swsim.calibration.outcomes._censoring", lambda *data: (1.0, 1.0))
    (message,) = calibrated(CASES / "combined" / "stay.csv", **STAYS)[2]
    assert "share with the event is 0.5" in message
    assert yaml.safe_load(Path("plan.yaml").read_text(encoding="utf-8"))["outcome"]["lost"] == 1


@pytest.mark.slow
@pytest.mark.parametrize("family", ORDINARY)
def test_ordinary_data_are_seldom_warned_of(family):
    trials = 30 if family in ("gaussian", "lognormal", "binomial", "survival") else 12
    warned = 0
    for replicate in range(1, trials + 1):
        data, options = routine(family, replicate)
        warned += bool(calibrated(data, **options)[2])
    print(f"{family}: {warned} of {trials}")
    assert warned / trials < 0.02


@pytest.mark.slow
@pytest.mark.parametrize("family", ["gaussian", "binomial"])
def test_a_straight_trend_over_a_year_is_seldom_taken_for_a_season(family):
    design = {"type": "single", "periods": 12, "n": {"mean": 25, "cv": 0.5}}
    warned = 0
    for replicate in range(1, 31):
        data, options = routine(family, replicate, design=design)
        warned += any("straight trend" in text for text in calibrated(data, **options)[2])
    assert warned / 30 < 0.02

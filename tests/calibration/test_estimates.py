"""From routine data to a scenario file."""

from collections import Counter
from dataclasses import replace
from pathlib import Path

import pandas as pd
import pytest
from numpy.testing import assert_allclose

import swsim
from swsim.models.engines import fit_one
from swsim.models.inference.profiles import correlations_of
from swsim.models.model import Model
from swsim.models.terms import terms_of
from swsim.scenario.loading import load
from tests.support import REFERENCE, SMALL, cli, cli_frame

BASELINE = REFERENCE / "baseline"
ROLES = {"outcome": "y", "cluster": "cluster", "period": "period"}
DATED = ["--outcome", "score", "--cluster", "site", "--period", "admitted"]


def routine(clusters=30, replicate=1, **settings):
    design = {"type": "parallel", "periods": 6, "clusters_per_sequence": clusters // 2, "n": 25}
    design |= settings.pop("design", {})
    return swsim.simulate(
        {"design": design, "effect": {"average": 0}, "models": "A"} | settings, replicate=replicate
    )


def test_lmers_estimates():
    expected = pd.read_csv(BASELINE / "expected.csv")
    found = cli_frame("calibrate", BASELINE / "routine.csv", *expected["options"][0].split())
    assert list(found) == ["quantity", "estimate", "ci_lower", "ci_upper"]
    assert_allclose(
        found.set_index("quantity")["estimate"][expected["quantity"]],
        expected["estimate"],
        rtol=1e-5,
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("settings", "options"),
    [
        (
            {
                "variance": {"total": 4, "icc": 0.1, "cac": 0.7, "iac": 0.4},
                "design": {"churn": 0.2},
            },
            {"person": "person"},
        ),
        (
            {
                "outcome": {"family": "lognormal", "baseline": 6},
                "variance": {"total": 0.6, "icc": 0.1, "cac": 0.7},
            },
            {},
        ),
        (
            {
                "outcome": {"family": "binomial", "baseline": 0.3, "marginal": True},
                "variance": {"icc": 0.05, "cac": 0.7},
            },
            {},
        ),
        (
            {
                "outcome": {"family": "poisson", "baseline": 2, "marginal": True},
                "variance": {"cluster": 0.1, "cluster_period": 0.05},
            },
            {},
        ),
        (
            {
                "outcome": {
                    "family": "negative_binomial",
                    "baseline": 2,
                    "theta": 2,
                    "marginal": True,
                },
                "variance": {"cluster": 0.1},
            },
            {},
        ),
        (
            {
                "outcome": {"family": "ordinal", "probabilities": [0.2, 0.5, 0.3]},
                "variance": {"cluster": 0.2},
            },
            {},
        ),
        (
            {
                "outcome": {
                    "family": "survival",
                    "median": 6,
                    "shape": 1.3,
                    "follow_up": 10,
                    "lost": 0.2,
                },
                "variance": {"icc": 0.1, "cac": 0.7},
            },
            {"status": "status"},
        ),
        (
            {
                "variance": {
                    "cluster": 0.2,
                    "subcluster": 0.1,
                    "subcluster_period": 0.1,
                    "residual": 1,
                },
                "design": {"subclusters": 2, "n": 12},
            },
            {"subcluster": "subcluster"},
        ),
    ],
    ids=[
        "cohort",
        "lognormal",
        "binomial",
        "poisson",
        "negative binomial",
        "ordinal",
        "survival",
        "wards",
    ],
)
def test_a_scenario_is_recovered_and_its_file_runs(settings, options):
    outcome = settings.get("outcome", {"family": "gaussian"})
    trial = routine(period_effects={"from": -0.25, "to": 0.25}, **settings)
    found = swsim.calibrate(
        trial, **ROLES, **options, family=outcome["family"], out="plan.yaml"
    ).set_index("quantity")
    # Four times the half-width of a 95% interval is beyond any chance.
    for key, truth in (settings["variance"] | {"trend": 0.1}).items():
        assert (
            abs(found["estimate"][key] - truth) < found["ci_upper"][key] - found["ci_lower"][key]
        ), key
    for key, truth in (outcome | settings.get("design", {})).items():
        if key in found.index:
            assert found["estimate"][key] == pytest.approx(truth, rel=0.25), key
    powers = swsim.power("plan.yaml", overrides={"effect.average": 0.1, "replicates": 3}, jobs=1)
    assert powers["clusters"][0] == 30
    assert powers["power_analysed"].notna().all()


@pytest.mark.parametrize(
    ("variance", "words"),
    [({"cluster_decay": 0.6}, "fits better"), ({"cluster_period": 0.2}, "fits worse")],
)
def test_it_says_whether_a_decay_fits_better(variance, words):
    routine(variance={"cluster": 0.4, "residual": 1} | variance).to_csv("routine.csv")
    assert (
        words
        in cli(
            "calibrate",
            "routine.csv",
            "--outcome",
            "y",
            "--cluster",
            "cluster",
            "--period",
            "period",
        ).stderr
    )


@pytest.mark.slow
@pytest.mark.parametrize("clusters", [10, 30])
def test_the_intervals_cover(clusters):
    truths = {"icc": 0.05, "cac": 0.7}
    design = {"type": "parallel", "periods": 6, "clusters_per_sequence": clusters // 2, "n": 25}
    (chosen,) = load(
        {"design": design, "variance": {"total": 1} | truths, "effect": {"average": 0}}
    )
    layout = replace(chosen.layout, exposure=chosen.layout.exposure[..., :0])
    terms = terms_of(layout, Model.of("A", random=["cluster", "cluster_period"]))
    covered = Counter()
    for replicate in range(1, 501):
        found = correlations_of(
            fit_one(terms, replace(chosen.trial(replicate), layout=layout)), 0.05
        )
        covered.update(
            key for key, truth in truths.items() if found[key].lower <= truth <= found[key].upper
        )
    print(covered)
    assert all(0.92 <= covered[key] / 500 <= 0.98 for key in truths), covered


@pytest.mark.parametrize(
    ("options", "first"),
    [
        ("--period-length week", "2024-01-08, 2024-01-15"),
        ("--period-length quarter", "2024-01-01, 2024-04-01"),
        ("--period-length 30", "2024-01-10, 2024-02-09"),
        ("--period-length month --period-origin 2023-12-15", "2023-12-15, 2024-01-15"),
    ],
)
def test_dates_become_periods(options, first):
    assert (
        f"in order: {first}"
        in cli("calibrate", BASELINE / "routine.csv", *DATED, *options.split()).stderr
    )


def test_dates_give_the_analysis_of_their_periods():
    trial = swsim.simulate(SMALL)
    first = pd.Timestamp("2024-11-01")
    months = [first + pd.DateOffset(months=period - 1) for period in trial["period"]]
    trial["date"] = pd.Series(months) + pd.to_timedelta(trial["person"] % 28, "D")
    for k in "12":
        trial[f"start{k}"] = (
            pd.Series(months).where(trial[f"x{k}"] == 1).groupby(trial["cluster"]).transform("min")
        )
    options = {"outcome": "y", "cluster": "cluster", "treatments": ["x1", "x2"], "models": "B"}
    by_month = swsim.Reading(period_length="month")
    found = swsim.analyze(
        trial, **options, period="date", start=["start1", "start2"], reading=by_month
    )
    pd.testing.assert_frame_equal(found, swsim.analyze(trial, **options, period="period"))


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ("--period-length year", "give no CAC"),
        ("--period-length fortnight", "give week, month, quarter, year or a number of days"),
        ("--period-length month --period-origin 2024-02-01", "is before --period-origin"),
        ("--period-length month --period-origin 01/02/2024", "is ambiguous"),
        ("--period-length month --out taken.yaml", "already exists"),
    ],
)
def test_refusals(options, words):
    Path("taken.yaml").write_text("mine")
    assert (
        words
        in cli("calibrate", BASELINE / "routine.csv", *DATED, *options.split(), status=2).stderr
    )
    assert Path("taken.yaml").read_text() == "mine"


def test_a_period_that_is_covered_in_part_is_warned_of():
    notes = cli("calibrate", BASELINE / "routine.csv", *DATED, "--period-length", "month").stderr
    assert "22 of the 31 days of the first period" in notes


def test_dates_taken_for_periods_are_warned_of():
    days = pd.read_csv(BASELINE / "routine.csv")
    days = days[days["admitted"] < "2024-03-20"]
    days.to_csv("days.csv", index=False)
    assert "gather dates with --period-length" in cli("calibrate", "days.csv", *DATED).stderr

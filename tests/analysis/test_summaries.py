"""Rows that summarise several people, against R and against the people themselves."""

from pathlib import Path

import pandas as pd
import pytest
from numpy.testing import assert_allclose

import swsim
from swsim import InputError
from tests.analysis.test_fitting import COLUMNS, cohort, saved
from tests.data.test_schedule import SITES
from tests.support import CASES, ROLES, cli

NAMES = {"cluster": "site", "period": "period", "treatments": "trt", "models": "A"}
EVENTS = {"outcome": "events", "trials": "total"}
NUMBERS = ["estimate", "se", "df", "loglik"]


@pytest.mark.parametrize(
    ("file", "options", "right", "digits"),
    [
        ("counts.csv", EVENTS, [-0.129322, 0.040416], 6),
        (
            "counts.csv",
            EVENTS | {"family": "binomial", "random": "cluster", "intervals": "wald"},
            [-0.6211, 0.197],
            3,
        ),
        ("means.csv", {"outcome": "y", "size": "n"}, [0.263882, 0.180224], 6),
    ],
)
def test_against_r(file, options, right, digits):
    found = swsim.analyze(CASES / file, **NAMES, **options)
    assert found[["estimate", "se"]].iloc[0].tolist() == pytest.approx(right, abs=10**-digits)


@pytest.mark.parametrize("covariates", [[], ["ward"]])
@pytest.mark.parametrize("kind", ["means", "events"])
def test_summaries_give_the_fit_of_their_people(kind, covariates):
    people = cohort() if kind == "means" else cohort().assign(y=lambda f: 1 * (f["y"] > 7))
    groups = people.groupby(["cluster", "period", "x1", "x2", *covariates])["y"]
    rows = groups.agg(y="mean" if kind == "means" else "sum", n="size", sd="std").reset_index()
    options = ROLES | {"covariates": covariates, "intervals": "satterthwaite,robust"}
    options["random"] = "cluster_period"
    roles = {"size": "n", "sd": "sd"} if kind == "means" else {"trials": "n"}
    found = swsim.analyze(rows, **options, **roles)
    assert_allclose(found[NUMBERS], swsim.analyze(people, **options)[NUMBERS], rtol=1e-5)


def test_rows_that_may_be_summaries_are_questioned():
    options = SITES.replace(" y ", " events ").split()
    notes = cli("analyze", CASES / "counts.csv", *options, "--treatment", "trt").stderr
    assert "Are they summaries?" in notes
    assert "people" not in notes


def test_the_safe_defaults_for_events_and_their_plot():
    file = saved(cohort().assign(y=lambda frame: frame["y"] > 7))
    assert "--family binomial" in cli("analyze", file, *COLUMNS).stderr
    found = swsim.analyze(file, **ROLES, family="binomial", models="A,C", table="all")
    assert list(found.estimates["interval"]) == ["robust", "robust", "wald", "wald"]
    assert "cluster_period" in set(found.variances["component"])
    options = ["--family", "binomial", "--model", "A", "--interval", "satterthwaite"]
    result = cli("analyze", file, *COLUMNS, *options, "--plot", "plot.svg")
    assert "odds ratio" in result.stdout
    assert "no residual variance; robust is given instead" in result.stderr
    assert "Odds ratio, with 95% interval" in Path("plot.svg").read_text()


COUNTS = {"outcome": "events", "person_time": "total", "family": "poisson"}


@pytest.mark.parametrize(
    ("options", "row", "message"),
    [
        (EVENTS, (30, 29), "row 3: '30' is more events than 'total' has people"),
        (EVENTS, (-1, 29), "row 3: '-1' is not a number of events"),
        (EVENTS, (1, 2.5), "row 3: '2.5' is not a number of people"),
        (COUNTS, (0.5, 29), "row 3: '0.5' is not a number of events"),
        (COUNTS, (1, 0), "row 3: '1' counts events in no time at risk"),
        (COUNTS, (1, -2), "row 3: '-2' is a negative time"),
        (COUNTS | {"family": "gaussian"}, (1, 2), "give family='poisson'"),
        ({"outcome": "events", "family": "binomial"}, (1, 2), "row 1.*trials="),
    ],
)
def test_impossible_rows_are_refused(options, row, message):
    frame = pd.read_csv(CASES / "counts.csv", dtype=float)
    frame.loc[2, ["events", "total"]] = row
    with pytest.raises(InputError, match=message):
        swsim.analyze(frame, **NAMES, **options)


def test_a_row_with_nobody_at_risk_shows_only_the_schedule():
    frame, options = pd.read_csv(CASES / "counts.csv"), NAMES | EVENTS | {"models": "B"}
    empty, lost = frame.copy(), frame.astype({"events": float})
    empty.loc[1, ["events", "total"]], lost.loc[1, "events"] = 0, None
    pd.testing.assert_frame_equal(swsim.analyze(empty, **options), swsim.analyze(lost, **options))

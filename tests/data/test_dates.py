"""Dates and timestamps that are gathered into periods."""

import pandas as pd
import pytest

import swsim
from tests.cases import HANDOVER
from tests.support import cli

DATED = HANDOVER / "libraries" / "placeholder_date.csv"
ROLES = {"outcome": "y", "cluster": "site", "period": "t"}
QUARTERS = swsim.Reading(period_length="quarter")


@pytest.mark.parametrize("date", ["1900-01-01", "2099-12-31", "2003-02-02"])
def test_a_date_far_from_the_rest_is_refused_with_its_row(date):
    pd.read_csv(DATED).replace("1900-01-01", date).to_csv("dated.csv", index=False)
    options = ["--outcome", "y", "--cluster", "site", "--period", "t", "--period-length", "quarter"]
    message = " ".join(cli("calibrate", "dated.csv", *options, status=2).stderr.split())
    assert f"row 2: '{date}' is far from the other dates" in message
    assert f"--missing t={date}" in message


@pytest.mark.parametrize(
    "form",
    [
        "%Y-%m-%d 23:40:57+00",
        "%Y-%m-%dT23:40:57.123+01:00",
        "%d%b%Y:23:40:57",
        "%Y-%m-%d 23:40:57 GMT",
        "%d %b %Y 11:40 PM CEST",
        "%Y-%m",
        "%b %Y",
    ],
)
def test_timestamps_and_months_give_the_quarters_of_their_dates(form):
    plain = pd.read_csv(DATED).iloc[1:]
    plain["x"] = (plain["t"] >= "2023-04") & (plain["site"] % 2 == 0)
    written = plain.assign(t=pd.to_datetime(plain["t"]).dt.strftime(form))
    flows = [
        swsim.analyze(frame, **ROLES, treatments="x", models="A", reading=QUARTERS, table="flow")
        for frame in (plain, written)
    ]
    pd.testing.assert_frame_equal(*flows)

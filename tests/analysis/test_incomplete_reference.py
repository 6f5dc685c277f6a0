"""R's values for trials with competing events, non-adherence and missing values."""

import numpy as np
import pandas as pd
import pytest

from tests.cases import analyzed
from tests.support import REFERENCE

FOLDER = REFERENCE / "incomplete"
EXPECTED = pd.read_csv(FOLDER / "expected.csv")


def cases():
    for number, ((file, options, interval), rows) in enumerate(
        EXPECTED.groupby(["file", "options", "interval"], sort=False)
    ):
        marks = [pytest.mark.slow] if "--impute 200" in options else []
        yield pytest.param(
            file, f"{options} --interval {interval}", rows, id=f"{file}-{number}", marks=marks
        )


@pytest.mark.parametrize(("file", "options", "rows"), list(cases()))
def test_estimates_are_rs(file, options, rows):
    found = analyzed(FOLDER / file, options)[0].set_index(["intervention", "estimand"])
    for row in rows.itertuples():
        ours = found.loc[row.intervention, row.estimand]
        assert ours["estimate"] == pytest.approx(row.estimate, abs=row.tolerance)
        assert ours["se"] == pytest.approx(row.se, abs=row.tolerance)
        if np.isfinite(row.df):
            assert ours["df"] == pytest.approx(row.df, rel=row.tolerance)


def test_cumulative_incidence_is_survfits():
    options = f"{EXPECTED['options'].iloc[0]} --table survival"
    curves = analyzed(FOLDER / "competing.csv", options)[0]
    expected = pd.read_csv(FOLDER / "expected_control_incidence.csv").set_index("time")
    control = curves[curves["condition"] == "Control"].set_index("time")
    steps = control.reindex(expected.index, method="ffill")
    for name in ("incidence", "competing_incidence"):
        np.testing.assert_allclose(steps[name], expected[name], rtol=1e-10)
    assert list(control.loc[[3, 10], "at_risk"]) == list(expected.loc[[3, 10], "at_risk"])
    total = curves[["survival", "incidence", "competing_incidence"]].sum(axis=1)
    np.testing.assert_allclose(total, 1)

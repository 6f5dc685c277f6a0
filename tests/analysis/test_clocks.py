"""Calendar time, anticipation, carry-over, strata and correlated effects, against R's fits."""

import shlex

import numpy as np
import pandas as pd
import pytest

import swsim
from tests.support import REFERENCE, cli, cli_frame

FOLDER = REFERENCE / "clocks"
EXPECTED = pd.read_csv(FOLDER / "expected.csv", dtype={"intervention": str})
FITS = list(EXPECTED.groupby(["file", "options", "estimand"], sort=False))
ROLES = {"outcome": "y", "cluster": "cluster", "period": "period", "treatments": "x1"}


@pytest.mark.parametrize(
    ("key", "rows"), FITS, ids=[f"{i}-{k[0]}" for i, (k, _) in enumerate(FITS)]
)
def test_every_reference_fit(key, rows):
    file, options, estimand = key
    command = ["analyze", FOLDER / file, *shlex.split(options), "--estimand", estimand]
    if not rows["estimable"].all():
        assert "not estimable" in cli(*command, status=2).stderr
        return
    is_linear = rows["satterthwaite_df"].notna().all()
    own = "satterthwaite" if is_linear else "wald"
    ours = cli_frame(*command, "--interval", own, "--interval", "robust")
    model, robust = (ours[ours["interval"] == name] for name in (own, "robust"))
    for found, name in ((model["estimate"], "estimate"), (model["se"], "se")):
        assert list(found) == pytest.approx(list(rows[name]), abs=1e-4)
    assert list(model["loglik"]) == pytest.approx(list(rows["loglik"]), abs=1e-4)
    if is_linear:
        assert list(model["df"]) == pytest.approx(list(rows["satterthwaite_df"]), rel=0.01)
    if rows["robust_se"].notna().all():
        assert list(robust["se"]) == pytest.approx(list(rows["robust_se"]), abs=1e-4)
        assert list(robust["df"]) == pytest.approx(list(rows["robust_df"]), abs=0.02)
    if rows["correlation"].notna().all():
        variances = cli_frame(*command, "--table", "variances").set_index("component")["value"]
        assert variances["treatment_correlation"] == pytest.approx(
            rows["correlation"].iloc[0], abs=1e-4
        )


def test_an_intervention_that_stops_is_read_only_when_asked():
    with pytest.raises(swsim.InputError, match="stops"):
        swsim.analyze(FOLDER / "stop_restart.csv", **ROLES)
    ours = swsim.analyze(FOLDER / "stop_restart.csv", **ROLES, stops=True, table="data")
    cells = ours.drop_duplicates(["cluster", "period"])
    for _, cluster in cells.groupby("cluster"):
        running = 0
        for treated, exposure in zip(cluster["x1"], cluster["e1"], strict=True):
            running = running + 1 if treated else 0
            assert exposure == running


def test_the_calendar_curve_is_each_periods_difference_under_least_squares():
    data = pd.read_csv(FOLDER / "calendar_one.csv")
    ours = swsim.analyze(data, **ROLES, models="calendar", gee="independence", table="curves")
    means = data.groupby(["period", "x1"])["y"].mean().unstack().dropna()
    known = ours.dropna(subset="estimate")
    assert set(ours["clock"]) == {"calendar"}
    assert list(known["period"].astype(int)) == list(means.index)
    assert np.allclose(known["estimate"], means[1] - means[0])
    roles = ["--outcome", "y", "--cluster", "cluster", "--period", "period", "--treatment", "x1"]
    outputs = ["--plot", "fit.png", "--report", "a.html"]
    cli("analyze", FOLDER / "calendar_one.csv", *roles, "--model", "calendar,B", *outputs)


def test_permutations_stay_within_strata():
    """Two strata of three clusters have 3! × 3! deals, so p is a multiple of 1/36."""
    settings = {
        "design": {"type": "single", "periods": 4, "n": 5, "strata": 2},
        "variance": {"cluster": 0.1, "residual": 1},
        "effect": {"average": 0.2},
    }
    trial = swsim.simulate(settings)
    options = {"models": "A", "gee": "independence", "stratum": "stratum", "permutations": 1000}
    (p_value,) = swsim.analyze(trial, **ROLES, **options)["p_permutation"]
    y = trial.groupby(["cluster", "period"])["y"].mean().to_numpy().reshape(2, 3, 4)
    x = np.triu(np.ones((3, 4)), 1)
    x -= x.mean(axis=0)
    orders = [[0, 1, 2], [0, 2, 1], [1, 0, 2], [1, 2, 0], [2, 0, 1], [2, 1, 0]]
    sums = np.abs([np.sum(x[a] * y[0] + x[b] * y[1]) for a in orders for b in orders])
    assert p_value == pytest.approx(np.mean(sums >= sums[0] - 1e-12))

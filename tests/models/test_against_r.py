"""The core, the kernels and MixedLM against lme4, lmerTest, clubSandwich and glmmTMB."""

import pandas as pd
import pytest
from numpy.testing import assert_allclose

import swsim
from swsim.models.fits import BOUNDARY, OK
from swsim.models.model import Model
from tests.models.support import WAYS, Fitted
from tests.support import REFERENCE, reference_trial

EXPECTED = dict(
    iter(
        pd.read_csv(REFERENCE / "fits" / "expected.csv").groupby(
            ["file", "model", "random", "likelihood"]
        )
    )
)


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize("case", EXPECTED, ids=" ".join)
def test_reference_fit(case, way):
    (file, name, random, likelihood), expected = case, EXPECTED[case]
    fitted = Fitted(reference_trial(file), Model.of(name, likelihood, random.split("+")), way)
    assert_allclose(fitted.estimates, expected["estimate"], rtol=0, atol=1e-5)
    assert_allclose(fitted.se, expected["se"], rtol=0, atol=1e-5)
    assert_allclose(fitted.loglik, expected["loglik"], rtol=0, atol=1e-6)
    assert fitted.status == (BOUNDARY if expected["singular"].all() else OK)
    if expected["satterthwaite_df"].notna().all():
        df = fitted.interval("satterthwaite").df
        assert_allclose(df, expected["satterthwaite_df"], rtol=1e-3)
    if expected["robust_se"].notna().all():
        robust = fitted.interval("robust")
        assert_allclose(robust.se, expected["robust_se"], rtol=0, atol=1e-5)
        assert_allclose(robust.df, expected["robust_df"], rtol=0, atol=1e-3)


@pytest.mark.parametrize("way", WAYS)
def test_the_rival_optimum_is_noticed(way):
    def gap(file):
        return Fitted(reference_trial(file), Model.of("C-cell"), way).fit.rival_gap.item()

    assert gap("two_optima.csv") == pytest.approx(0.1, abs=0.01)
    assert gap("concurrent_T5.csv") == float("inf")


def cases(folder, keys):
    expected = pd.read_csv(REFERENCE / folder / "expected.csv").fillna({"covariates": ""})
    groups = expected.groupby(["file", "model", "random", "covariates", *keys], sort=False)
    return [pytest.param(rows, id=" ".join(key)) for key, rows in groups]


def analysed(folder, case, **options):
    frame = pd.read_csv(REFERENCE / folder / case["file"])
    return swsim.analyze(
        frame,
        cluster="cluster",
        period="period",
        treatments=[column for column in frame if column.startswith("x")],
        exposure=[column for column in frame if column in ("e1", "e2")],
        covariates=[name for name in case["covariates"].split("+") if name],
        person="person" if "individual" in case["random"] else None,
        models=case["model"],
        random=case["random"],
        table="all",
        **options,
    )


def assert_close(found, expected, **tolerance):
    """Where there is a reference."""
    if expected.notna().all():
        assert_allclose(found, expected, **({"rtol": 0, "atol": 1e-4} | tolerance))


def assert_same_estimates(estimates, expected):
    usual, robust = (
        estimates[estimates["interval"].eq("robust") == is_it] for is_it in (False, True)
    )
    for column in ("estimate", "se", "loglik"):
        assert_close(usual[column], expected[column])
    assert_close(robust["se"], expected["robust_se"])
    assert_close(robust["df"], expected["robust_df"], atol=0.01)
    assert list(usual["status"] == "boundary") == list(expected["singular"])
    return usual


@pytest.mark.parametrize("expected", cases("linear", ["time", "likelihood"]))
def test_cohorts_covariates_decay_and_curves(expected):
    case = expected.iloc[0]
    options = {"time": case["time"], "likelihood": case["likelihood"]}
    found = analysed("linear", case, outcome="y", intervals="satterthwaite,robust", **options)
    usual = assert_same_estimates(found.estimates, expected)
    assert_close(usual["df"], expected["satterthwaite_df"], rtol=1e-3)
    assert_close(
        found.variances.query("component == 'cluster_decay'")["value"],
        expected["decay"][:1],
        atol=1e-3,
    )
    for ours, theirs in (("f", "constant_f"), ("df", "constant_df"), ("p_value", "constant_p")):
        assert_close(found.tests.get(ours), expected[theirs], rtol=1e-3)

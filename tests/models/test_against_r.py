"""The core, the kernels and MixedLM against lme4, lmerTest, clubSandwich and glmmTMB."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import swsim
from swsim.models.fits import BOUNDARY, OK
from swsim.models.model import Model
from tests.models.support import WAYS, Fitted
from tests.support import REFERENCE, reference_trial

COMPARED = {
    "fits": {
        "estimate": 121,
        "se": 121,
        "loglik": 121,
        "satterthwaite_df": 77,
        "robust_se": 44,
        "robust_df": 44,
    },
    "linear": {
        "estimate": 47,
        "se": 47,
        "loglik": 41,
        "decay": 8,
        "satterthwaite_df": 37,
        "robust_se": 33,
        "robust_df": 33,
        "constant_f": 12,
    },
    "glmm": {"estimate": 54, "se": 54, "loglik": 54, "robust_se": 28, "robust_df": 28},
}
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
    assert_close(
        fitted.interval("satterthwaite").df, expected["satterthwaite_df"], rtol=1e-3, atol=0
    )
    if expected["robust_se"].notna().any():
        robust = fitted.interval("robust")
        assert_close(robust.se, expected["robust_se"], atol=1e-5)
        assert_close(robust.df, expected["robust_df"], atol=1e-3)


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
    """Compare every value that R gives. A test below counts those, so that none goes missing."""
    has_reference = expected.notna().to_numpy()
    if has_reference.any():
        assert len(found) == len(expected)
        tolerance = {"rtol": 0, "atol": 1e-4} | tolerance
        assert_allclose(np.asarray(found)[has_reference], expected[has_reference], **tolerance)


@pytest.mark.parametrize("folder", ["fits", "linear", "glmm"])
def test_no_reference_has_gone_missing(folder):
    """R has no robust SE for Model C or a decay, and its REML log-likelihood of a spline is on
    another basis."""
    counts = pd.read_csv(REFERENCE / folder / "expected.csv").count()
    assert counts[list(COMPARED[folder])].to_dict() == COMPARED[folder]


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

"""Both engines against lme4, lmerTest and clubSandwich."""

import pandas as pd
import pytest
from numpy.testing import assert_allclose

from swsim.models.fits import BOUNDARY, OK
from swsim.models.model import Model
from swsim.study.replicate import fitter_for
from swsim.trial.estimands import Estimand
from tests.support import REFERENCE, reference_trial

EXPECTED = dict(
    iter(
        pd.read_csv(REFERENCE / "fits" / "expected.csv").groupby(
            ["file", "model", "random", "likelihood"]
        )
    )
)


def fit(file, model, engine):
    trial = reference_trial(file)
    return fitter_for(trial.layout, model, (Estimand(),), engine).fit([trial])[0]


@pytest.mark.parametrize("engine", ["fast", "statsmodels"])
@pytest.mark.parametrize("case", EXPECTED, ids=" ".join)
def test_reference_fit(case, engine):
    (file, name, random, likelihood), expected = case, EXPECTED[case]
    fitted = fit(file, Model.of(name, likelihood, random.split("+"), False), engine)
    assert_allclose(fitted.fit.estimates, expected["estimate"], rtol=0, atol=1e-5)
    assert_allclose(fitted.se, expected["se"], rtol=0, atol=1e-5)
    assert_allclose(fitted.fit.loglik, expected["loglik"], rtol=0, atol=1e-6)
    assert fitted.fit.status == (BOUNDARY if expected["singular"].all() else OK)
    if expected["satterthwaite_df"].notna().all():
        df = fitted.interval("satterthwaite", 0.05).df
        assert_allclose(df, expected["satterthwaite_df"], rtol=1e-3)
    if expected["robust_se"].notna().all():
        robust = fitted.interval("robust", 0.05)
        assert_allclose(robust.se, expected["robust_se"], rtol=0, atol=1e-5)
        assert_allclose(robust.df, expected["robust_df"], rtol=0, atol=1e-3)


@pytest.mark.parametrize("engine", ["fast", "statsmodels"])
def test_the_rival_optimum_is_noticed(engine):
    assert fit("two_optima.csv", Model("C-cell"), engine).fit.rival_gap == pytest.approx(
        0.1, abs=0.01
    )
    assert fit("concurrent_T5.csv", Model("C-cell"), engine).fit.rival_gap == float("inf")

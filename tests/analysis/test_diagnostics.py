"""The tables of period effects, information criteria and influence."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import swsim
from tests.support import REFERENCE

TRIAL = pd.read_csv(REFERENCE / "incomplete" / "adherence.csv")
OPTIONS = {
    "outcome": "y",
    "cluster": "cluster",
    "period": "period",
    "treatments": "x1",
    "models": "A",
}


def test_period_effects_are_those_of_least_squares():
    found = swsim.analyze(TRIAL, **OPTIONS, fixed_clusters=True, table="periods")
    fit = smf.ols("y ~ C(period) + C(cluster) + x1", TRIAL).fit()
    np.testing.assert_allclose(found["estimate"], fit.params.filter(like="period"))
    np.testing.assert_allclose(found["se"], fit.bse.filter(like="period"))


def test_information_criteria_are_mixedlms():
    found = swsim.analyze(TRIAL, **OPTIONS, likelihood="ml", table="comparison")
    fit = smf.mixedlm("y ~ C(period) + x1", TRIAL, groups="cluster").fit(reml=False)
    np.testing.assert_allclose(found[["aic", "bic"]].iloc[0], [fit.aic, fit.bic], atol=1e-3)


def test_influence_is_the_estimate_without_the_cluster():
    found = swsim.analyze(TRIAL, **OPTIONS, table="influence").set_index("cluster")
    without = swsim.analyze(TRIAL.query("cluster != 3"), **OPTIONS)
    assert found.loc["3", "estimate"] == pytest.approx(without["estimate"].item(), abs=1e-6)

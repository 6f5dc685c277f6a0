"""Calibration after adjusting for covariates, and from a single period."""

import pandas as pd
import pytest
import statsmodels.formula.api as smf

import swsim
from tests.support import REFERENCE

DATA = pd.read_csv(REFERENCE / "incomplete" / "gaps.csv").dropna().query("x1 == 0")


@pytest.mark.parametrize("covariates", [[], ["early", "smoker"]])
def test_one_period_gives_mixedlms_icc_alone(covariates):
    found = swsim.calibrate(
        DATA, outcome="y", cluster="cluster", covariates=covariates, out="plan.yaml"
    )
    found = found.set_index("quantity")["estimate"]
    fit = smf.mixedlm(f"y ~ {' + '.join(['1', *covariates])}", DATA, groups="cluster").fit()
    total = fit.cov_re.iloc[0, 0] + fit.scale
    assert found["total"] == pytest.approx(total, rel=1e-3)
    assert found["icc"] == pytest.approx(1 - fit.scale / total, abs=1e-3)
    assert not {"cac", "trend"} & set(found.index)
    assert len(swsim.simulate("plan.yaml", overrides={"effect.average": 0.3}))


def test_adjusted_correlations_are_those_of_the_adjusted_model():
    found = swsim.calibrate(
        DATA, outcome="y", cluster="cluster", period="period", covariates="early"
    )
    found = found.set_index("quantity")["estimate"]
    cells = {"cell": "0 + C(period)"}
    fit = smf.mixedlm(
        "y ~ C(period) + early", DATA, groups="cluster", re_formula="1", vc_formula=cells
    ).fit()
    between = fit.cov_re.iloc[0, 0] + fit.vcomp[0]
    assert found["icc"] == pytest.approx(between / (between + fit.scale), abs=2e-3)

"""The test of proportional hazards."""

import numpy as np
import pytest

import swsim
from swsim.analysis.tables import fits_of
from swsim.models.inference.proportional_hazards import hazard_trend
from tests.cases import CLUSTERS, HANDOVER, analyzed

FILE = "libraries/early_harm.csv"


def test_early_harm_gets_a_warning():
    _, messages = analyzed(FILE, f"{CLUSTERS} --outcome y --status status --family survival")
    assert "The hazards are not proportional" in messages


def test_without_the_clusters_it_is_cox_zphs_test():
    roles = {"cluster": "cluster", "period": "period", "treatments": "x", "status": "status"}
    analysis = swsim.analyze(
        HANDOVER / FILE, outcome="y", **roles, family="survival", models="A", table="all"
    )
    (fitted,) = fits_of(analysis)
    trend = hazard_trend(fitted.core, fitted.fit, int(np.argmax(fitted.contrasts(fitted.targets))))
    assert trend.model_based_p == pytest.approx(0.0001858991, rel=1e-3)

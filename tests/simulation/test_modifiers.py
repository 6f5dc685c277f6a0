"""`modifies` is on the scale on which a file states its effects."""

import numpy as np
import pytest

import swsim
from swsim.design.estimands import Estimand, Target
from swsim.scenario.loading import load, restore
from tests.support import REFERENCE

FILE = REFERENCE / "handover" / "data" / "modifies_scale.yaml"


def truths(overrides):
    (scenario,) = load(FILE, overrides)
    (label,) = scenario.labels
    targets = (Target((0,), Estimand(), levels=levels) for levels in [(0,), (1,), (1, 0)])
    return [scenario.truth(label, target) for target in targets]


def test_risk_differences_by_subgroup():
    assert truths({}) == pytest.approx([0.05, 0.15, 0.1])


@pytest.mark.parametrize("link", ["identity", "log", "logit"])
def test_on_every_link_beside_other_covariates_and_a_trend(link):
    changes = {
        "outcome": {"family": "binomial", "baseline": 0.3, "link": link, "marginal": True},
        "effect": {"average": 0.1},
        "period_effects": {"from": 0, "to": 0.05},
        "covariates.frail.effect": 0.5,
        "covariates.age": {"sd": 10, "effect": 0.03, "modifies": 0.002},
    }
    assert truths(changes)[2] == pytest.approx(0.1)


def test_the_simulated_people_have_those_risks():
    changes = {"design.n": 5000, "variance": {"cluster": 0}, "covariates.frail.effect": 0.6}
    trial = swsim.simulate(FILE, overrides=changes)
    risks = trial.pivot_table("y", "frail", "x1")
    assert (risks[1] - risks[0]).tolist() == pytest.approx([0.05, 0.15], abs=0.012)  # 3 SEs
    assert np.mean(trial["y"][trial["x1"] == 1]) == pytest.approx(0.4, abs=0.006)


def test_a_run_stored_before_the_scale_was_recorded_keeps_its_truth():
    (scenario,) = load(FILE)
    stored = scenario.settings.as_data()
    difference = Target((0,), Estimand(), levels=(1, 0))
    assert restore([stored], [])[0].truth(scenario.labels[0], difference) == pytest.approx(0.1)
    del stored["covariates"]["frail"]["modifies_on"]
    (earlier,) = restore([stored], [])
    assert earlier.truth(scenario.labels[0], difference) == pytest.approx(0.0235, abs=5e-5)


def test_a_modification_that_no_risk_can_have_is_refused():
    with pytest.raises(swsim.InputError, match="impossible risk at some value of a covariate"):
        load(FILE, {"covariates.frail.modifies": 0.9})


def test_a_covariates_own_effect_is_said_to_be_on_another_scale():
    with pytest.warns(swsim.ModelWarning, match="`effect` of frail is read as a log odds ratio"):
        load(FILE, {"covariates.frail.effect": 0.1})

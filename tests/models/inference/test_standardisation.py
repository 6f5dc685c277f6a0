"""Standardisation against the generator's truth, in a trial so large that noise cannot hide."""

import numpy as np
from numpy.testing import assert_allclose

from swsim.design.weighting import WEIGHTINGS
from swsim.models.engines import fit_one
from swsim.models.inference.standardisation import standardised
from swsim.models.terms import terms_of
from swsim.scenario.loading import load


def test_a_wrong_model_still_gives_each_estimand_of_two_changing_effects():
    sizes = {"mean": 20, "cv": 0.7, "by": "cell", "redraw": True}
    (scenario,) = load(
        {
            "design": {
                "type": "concurrent",
                "periods": 5,
                "clusters_per_sequence": 125,
                "n": sizes,
            },
            "variance": {"cluster": 0.005, "residual": 0.05},
            "effect": {"pattern": "B2", "average": [0.3, 0.6]},
            "covariates": {"log_size": {"modifies": 0.3}},
            "models": {"name": "A", "standardise": True},
            "estimands": list(WEIGHTINGS),
        }
    )
    (label, model), trial = next(iter(scenario.models.items())), scenario.trial(1).adjusted_for([])
    terms = terms_of(trial.layout, model)
    targets = terms.targets(scenario.estimands_of(label), ())
    truths = np.array([scenario.truth(label, target) for target in targets])
    fit = fit_one(terms, trial)
    assert_allclose(standardised(fit, targets, jackknife=False)[0], truths, atol=0.03)
    assert np.ptp(truths[::2]) > 2 * 0.03  # so that no one estimate could pass for every estimand
    assert np.abs(fit.estimates(terms.contrasts(targets)) - truths).max() > 0.1

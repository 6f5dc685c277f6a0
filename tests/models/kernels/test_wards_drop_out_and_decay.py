"""The kernels on trials whose power has no formula: wards, drop-out, and GEE with a decay."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from swsim.models.engines import Engine, fit_one
from swsim.models.imputation.chained import imputations_of
from swsim.models.inference.intervals import applicable, interval_of
from swsim.models.terms import terms_for, terms_of
from swsim.study.trials import Simulated
from tests.models.support import averages
from tests.support import scenario

DESIGN = {"type": "single", "periods": 4, "clusters_per_sequence": 3, "n": 12}
BINARY = {"family": "binomial", "baseline": 0.35}
COUNTS = {"family": "poisson", "baseline": 1.2, "person_time": 2}
AGE = {"covariates": {"age": {"effect": 0.4}}}
WARDS = {
    "design": DESIGN | {"subclusters": 3, "n": 6},
    "outcome": BINARY,
    "variance": {"cluster": 0.3, "cluster_period": 0.1, "subcluster": 0.3},
}
DROP_OUT = {
    "design": DESIGN,
    "variance": {"cluster": 0.3, "cluster_period": 0.1, "individual": 1, "residual": 1},
    "missing": {"rate": 0.2, "permanent": True},
}
DECAY = {"design": DESIGN, "variance": {"cluster": 0.5, "cluster_decay": 0.6}}


def mixed(random, name="B", **more):
    return {"models": {"name": name, "random": random, **more}}


IN_WARDS = "cluster,cluster_period,subcluster"
FOLLOWED = mixed("cluster,cluster_period,individual")
GEE = {"models": {"name": "B", "gee": "decay"}}
CASES = {
    "wards": WARDS | mixed(IN_WARDS),
    "wards, counts, Model C": WARDS | mixed("cluster,subcluster", "C") | {"outcome": COUNTS},
    "wards, treatment": WARDS | mixed("cluster,subcluster,treatment", "A"),
    "wards, decay": WARDS | mixed("cluster_decay,subcluster", "A"),
    "wards, covariate": WARDS | AGE | mixed(IN_WARDS, covariates="age") | {"missing.rate": 0.2},
    "wards, some empty": WARDS | mixed(IN_WARDS) | {"missing.rate": 0.6},
    "drop-out": DROP_OUT | FOLLOWED,
    "drop-out, decay": DROP_OUT | mixed("cluster_decay,individual"),
    "missed visits": DROP_OUT | FOLLOWED | {"missing": {"rate": 0.2}},
    "GEE, binary": DECAY | GEE | {"outcome": BINARY},
    "GEE, counts": DECAY | GEE | {"outcome": COUNTS},
    "GEE, unequal cells": GEE
    | {"design": DESIGN | {"n": {"mean": 12, "cv": 0.6}}}
    | {"variance": DECAY["variance"] | {"residual": 1}},
}


def trials_of(case, replicates):
    chosen = scenario({"effect.average": 0.3} | case)
    (model,) = chosen.models.values()
    trials = [each.trial(model) for each in Simulated.together(chosen, replicates)]
    return terms_for(trials[0], model, chosen.layout), trials


def compiled_fit(terms, trials):
    for kernel in Engine(terms, "fast").kernels:
        taken, fit = kernel.fit(trials)
        if len(taken) == len(trials):
            return fit
    raise AssertionError("no kernel takes all these trials")


def assert_is_the_cores(fit, trial):
    model = fit.terms.model
    core = fit_one(terms_of(trial.layout, model), trial)
    contrasts = averages(fit.terms)
    assert_allclose(fit.loglik[0], core.loglik, atol=1e-6)
    assert_allclose(fit.estimates(contrasts)[0], core.estimates(contrasts), atol=1e-5)
    for name in applicable(["wald", "robust", "cr0", "cr3"], model, trial):
        ours, theirs = (interval_of(each, name, contrasts, 0.05) for each in (fit, core))
        assert_allclose([ours.se[0], ours.df[0]], [theirs.se, theirs.df], rtol=1e-4, err_msg=name)


@pytest.mark.parametrize("case", CASES.values(), ids=CASES)
def test_a_kernel_gives_the_cores_fit(case):
    terms, trials = trials_of(case, [1])
    assert_is_the_cores(compiled_fit(terms, trials), trials[0])


def test_a_separated_period_in_wards():
    terms, (trial,) = trials_of(CASES["wards"], [1])
    trial.outcome[trial.layout.cell_period[trial.cell] == 0] = 0
    assert_is_the_cores(compiled_fit(terms, [trial]), trial)


@pytest.mark.parametrize("name", ["wards", "wards, covariate", "drop-out", "GEE, binary"])
def test_a_trials_interval_does_not_depend_on_its_batch(name):
    terms, trials = trials_of(CASES[name], range(1, 19))
    whole, part = (
        np.array(interval_of(compiled_fit(terms, batch), "robust", averages(terms), 0.05))
        for batch in (trials, trials[15:17])
    )
    assert_array_equal(whole[:, 15:17], part)


def test_trials_that_lose_different_people_share_their_terms():
    design = DESIGN | {"clusters_per_sequence": 6, "n": 30}
    chosen = scenario({"effect.average": 0.3} | CASES["drop-out"] | {"design": design})
    (model,) = chosen.models.values()
    trials = [chosen.trial(replicate) for replicate in range(1, 6)]
    assert not any(trial.layout.has_like_sizes for trial in trials)
    (terms,) = {terms_for(trial, model, chosen.layout) for trial in trials}
    assert terms.random.has_one_optimum

    is_kept = (trials[0].layout.cell_cluster[trials[0].cell] > 0) | (trials[0].person % 6 == 0)
    sizes = np.bincount(trials[0].cell, is_kept).reshape(-1, 4).astype(int)
    uneven = trials[0].only(is_kept, chosen.layout.with_sizes(sizes))
    terms = terms_for(uneven, model, chosen.layout)
    assert terms.layout == chosen.layout
    assert not terms.random.has_one_optimum


def test_imputations_are_the_same_from_a_kernels_variances():
    settings = {"design": DESIGN, "effect.average": 0.3, "missing.rate": 0.2} | AGE
    settings["variance"] = {"cluster": 0.3, "cluster_period": 0.2, "residual": 1}
    chosen = scenario(settings | mixed("cluster,cluster_period", impute=3, auxiliary="age"))
    (model,) = chosen.models.values()
    (people,) = chosen.mechanism.tables([np.random.default_rng(1)])
    trial = people.trial(keeps_missing=True)
    ours, theirs = (
        imputations_of(trial, model, "y", np.random.default_rng(2), compiled).copies(0.0)[-1]
        for compiled in (True, False)
    )
    assert np.isfinite(ours.outcome).all()
    assert_allclose(ours.outcome, theirs.outcome, atol=1e-5)

"""Whole replicates by the kernels for people, against the same replicates by the core."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from swsim.models import engines
from swsim.models.engines import Engine
from swsim.models.inference.jackknife import refits_of
from swsim.models.kernels.cox.engine import CoxKernel
from swsim.models.terms import terms_of
from swsim.scenario.loading import load
from swsim.study.execution.tasks import Batch

WEDGE = {"type": "concurrent", "periods": 4, "clusters_per_sequence": 2, "n": 8}
UNEQUAL_WARDS = WEDGE | {"subclusters": [1, 2, 3, 2, 4, 1, 2, 2, 3, 1, 2, 3], "n": 3}
OF_CELLS = {"cluster": 0.2, "cluster_period": 0.1}
LINEAR = OF_CELLS | {"residual": 1}
OF_WARDS = LINEAR | {"subcluster": 0.2, "subcluster_period": 0.1}
ALL_FOUR = "cluster,cluster_period,subcluster,subcluster_period"
CELLS = "cluster,cluster_period"
PEOPLE = {
    "covariates": {
        "age": {"effect": 0.4},
        "frail": {"probability": 0.4, "effect": -0.3},
        "urban": {"level": "cluster", "effect": 0.2},
    },
    "missing": {"rate": 0.1},
}
ADJUSTED = {"name": "B", "covariates": ["age", "urban"]}
BY_FRAILTY = {"name": "A", "subgroup": "frail"}
COUNTS = {"family": "negative_binomial", "baseline": 2, "theta": 1.5}
GRADES = {"family": "ordinal", "probabilities": [0.2, 0.02, 0.38, 0.4]}
TIMES = {"family": "survival", "median": 5, "follow_up": 9, "lost": 0.1}
SANDWICHES = "wald,robust,cr0,cr3"

CASES = {
    "covariates": PEOPLE
    | {"models": [ADJUSTED | {"random": CELLS}, BY_FRAILTY], "intervals": SANDWICHES},
    "equal wards": {
        "design": WEDGE | {"subclusters": 3, "n": 3},
        "variance": OF_WARDS,
        "models": [
            {"name": "B", "random": ALL_FOUR},
            {"name": "A", "random": "cluster,subcluster"},
        ],
        "intervals": "satterthwaite,robust",
    },
    "unequal wards": PEOPLE
    | {
        "design": UNEQUAL_WARDS,
        "variance": OF_WARDS,
        "models": [
            ADJUSTED | {"random": ALL_FOUR},
            {"name": "A", "random": "cluster,subcluster_period,treatment", "likelihood": "ml"},
        ],
        "intervals": "satterthwaite,robust",
    },
    "wards and exposure effects": {
        "design": UNEQUAL_WARDS,
        "variance": OF_WARDS,
        "models": {"name": "C", "random": "cluster,subcluster"},
        "intervals": "wald",
    },
    "linear jackknife": PEOPLE
    | {"models": [ADJUSTED | {"random": CELLS}, "A"], "intervals": "jackknife"},
    "linear jackknife, many like clusters": {
        "design": WEDGE | {"clusters_per_sequence": 6},
        "covariates": {"age": {"effect": 0.4}},
        "models": [
            {"name": "spline_3", "random": CELLS, "covariates": "age", "likelihood": "ml"},
            {"name": "A", "random": "cluster,treatment"},
        ],
        "intervals": "jackknife",
    },
    "standardised wards": PEOPLE
    | {
        "design": UNEQUAL_WARDS,
        "variance": OF_WARDS,
        "models": {
            "name": "A",
            "random": "cluster,subcluster",
            "covariates": "age",
            "standardise": True,
        },
        "estimands": "horizontal_individual",
        "intervals": "jackknife",
    },
    "negative binomial": {
        "outcome": COUNTS | {"person_time": 2},
        "variance": OF_CELLS,
        "models": [{"name": "B", "random": CELLS}, {"name": "A", "random": "cluster"}],
        "intervals": "wald,robust",
    },
    "negative binomial, adjusted": PEOPLE
    | {"outcome": COUNTS, "variance": OF_CELLS, "models": ADJUSTED, "intervals": "wald,robust"},
    "ordinal": PEOPLE
    | {
        "outcome": GRADES,
        "variance": OF_CELLS,
        "models": [{"name": "B", "random": CELLS}, BY_FRAILTY],
        "intervals": "wald,robust",
    },
    "Cox": PEOPLE
    | {
        "outcome": TIMES,
        "variance": {"icc": 0.05},
        "design": WEDGE | {"clusters_per_sequence": 3},
        "models": ["B", ADJUSTED, BY_FRAILTY],
        "intervals": "jackknife,cr0",
    },
    **{
        f"GEE, {family}": PEOPLE
        | {
            "outcome": {"family": family, "baseline": 0.4},
            "variance": OF_CELLS,
            "design": WEDGE | {"n": 25},
            "models": [
                ADJUSTED | {"gee": "nested", "label": "nested"},
                ADJUSTED | {"gee": "independence", "label": "independence"},
                BY_FRAILTY | {"gee": "exchangeable"},
            ],
            "intervals": SANDWICHES,
        }
        for family in ("binomial", "poisson")
    },
}


def replicates(settings, count=2):
    base = {"design": WEDGE, "effect": {"pattern": "B2", "average": [0.3, 0.4]}, "variance": LINEAR}
    (scenario,) = load(base | settings)
    return Batch(scenario, np.arange(count) + 1, 0).run()


@pytest.mark.parametrize("settings", CASES.values(), ids=CASES)
def test_replicates_are_the_cores(settings, monkeypatch):
    with monkeypatch.context() as patched:
        patched.setattr(engines, "fit_one", lambda *_: pytest.fail("the core was asked"))
        by_kernels = replicates(settings)
    monkeypatch.setattr(Engine, "kernels", property(lambda _: []))
    monkeypatch.setattr(engines, "_single_kernels", lambda *_: [])
    by_the_core = replicates(settings)
    assert not by_the_core.failures
    assert_allclose(by_kernels.values, by_the_core.values, rtol=1e-4, atol=1e-5)


def test_coxs_kernel_breaks_ties_as_the_core_does():
    settings = {"design": WEDGE, "effect": {"average": [0.3, 0.4]}, "outcome": TIMES}
    (scenario,) = load(settings | {"variance": {"icc": 0.05}, "models": "A"})
    trial = scenario.trial(1)
    trial = replace(trial, outcome=np.ceil(trial.outcome))
    terms = terms_of(trial.layout, scenario.models["A"])
    ours, theirs = CoxKernel(terms).fit_one(trial), engines.fit_one(terms, trial)
    assert ours.loglik == pytest.approx(theirs.loglik, abs=1e-8)
    for one, other in zip(refits_of(ours), refits_of(theirs), strict=True):
        assert_allclose(one.coefficients, other.coefficients, atol=1e-6)

    untreated_only = trial.status * trial.layout.cells.control[trial.cell]
    assert CoxKernel(terms).fit_one(replace(trial, status=untreated_only)) is None


def test_coxs_kernel_reaches_a_refit_that_lies_far_from_the_whole_fit():
    settings = {"design": WEDGE | {"n": 40}, "effect": {"average": [0.3, 0.4]}, "outcome": TIMES}
    (scenario,) = load(settings | {"variance": {"icc": 0.05}, "models": "B"})
    trial = scenario.trial(1)
    in_the_first = trial.layout.cell_cluster[trial.cell] == 0
    trial = replace(trial, outcome=np.where(in_the_first, 0.1, 1) * trial.outcome)
    terms = terms_of(trial.layout, scenario.models["B"])
    ours, theirs = CoxKernel(terms).fit_one(trial), engines.fit_one(terms, trial)
    for one, other in zip(refits_of(ours), refits_of(theirs), strict=True):
        assert_allclose(one.coefficients, other.coefficients, atol=1e-5)


@pytest.mark.parametrize("only_in", [0, 5])
def test_coxs_kernel_leaves_a_refit_with_no_treated_event_to_the_core(only_in):
    settings = {"design": WEDGE, "effect": {"average": [0.3, 0.4]}, "outcome": TIMES}
    (scenario,) = load(settings | {"variance": {"icc": 0.05}, "models": "A"})
    trial = scenario.trial(1)
    cells = trial.layout.cells
    keeps_events = ~cells.treated[:, 0] | (cells.cluster == only_in)
    trial = replace(trial, status=trial.status * keeps_events[trial.cell])
    assert CoxKernel(terms_of(trial.layout, scenario.models["A"])).fit_one(trial) is None

"""The kernels for GEE, covariates and open cohorts, against the core."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from swsim.models.engines import Engine
from swsim.models.fits import FAILED
from swsim.models.inference.intervals import applicable, interval_of
from swsim.models.model import Model
from swsim.models.terms import terms_for
from swsim.outcomes.binomial import BINOMIAL
from swsim.outcomes.families import FAMILIES
from swsim.study.trials import Simulated
from tests.models.kernels.support import FORMULAS, VARIED, assert_same_fit
from tests.models.support import CP, UNTIDY, Fitted, averages
from tests.support import scenario

LINKS_OF = {
    "gaussian": ["identity"],
    "binomial": ["logit", "log", "identity"],
    "poisson": ["log", "identity"],
}


def untidy(family, **changes):
    if family == "gaussian":
        return scenario(UNTIDY | {"variance": VARIED | {"residual": 1}} | changes)
    settings = {
        "outcome": {"family": family, "baseline": 0.3 if family == "binomial" else 2},
        "variance": {"cluster": 0.1, "cluster_period": 0.05},
        "effect.average": 0.3,
        "design.n": {"mean": 25, "cv": 0.3},
    }
    return scenario(UNTIDY | settings | changes)


def with_covariates(trial, count, seed):
    values = np.random.default_rng(seed).normal(size=(count, len(trial.outcome)))
    return replace(
        trial, covariates={f"z{k}": z + 0.1 * trial.outcome for k, z in enumerate(values)}
    )


def people(family, count, churn, replicate, **model):
    """Return a trial with `count` covariates, in a cohort unless `churn` is None; and its model."""
    changes = {}
    if churn is not None:
        changes = {"variance.individual": 1, "design.churn": churn}
        model["random"] = [*model["random"], "individual"]
    trial = with_covariates(untidy(family, **changes).trial(replicate), count, replicate)
    return trial, Model.of(**model, family=FAMILIES[family], covariates=list(trial.covariates))


@settings(max_examples=40)
@given(
    st.sampled_from([(family, link) for family, links in LINKS_OF.items() for link in links]),
    st.sampled_from(["independence", "exchangeable", "nested", "fixed clusters"]),
    st.sampled_from(["A", "B", "spline_3"]),
    st.integers(1, 1000),
)
def test_any_gee(outcome, working, name, replicate):
    family, link = outcome
    estimator = {"gee": working, "link": link}
    if working == "fixed clusters":
        estimator = {"fixed_clusters": True}
    model = Model.of(name, family=FAMILIES[family], **estimator)
    trial = Simulated(untidy(family), replicate).trial(model)
    core = Fitted(trial, model)
    assume(not core.fit.failure and not core.fit.estimator.separation.cause)
    compiled = Fitted(trial, model, "kernel")
    assume(compiled.status != FAILED)  # the core takes a fit whose steps leave the range
    assert_allclose(compiled.estimates, core.estimates, rtol=0, atol=1e-7)
    assert_allclose(np.ravel(compiled.fit.parameters), core.fit.parameters, rtol=0, atol=1e-7)
    for interval in applicable(FORMULAS, model, trial):
        ours, theirs = compiled.interval(interval), core.interval(interval)
        assert_allclose([ours.se, ours.df], [theirs.se, theirs.df], rtol=1e-6)


@settings(max_examples=25)
@given(
    st.sampled_from(["A", "B", "C", "C-cell", "spline_3"]),
    st.sets(st.sampled_from(["cluster_period", "cluster_decay", "treatment"]), max_size=2),
    st.sampled_from(["reml", "ml"]),
    st.sampled_from([(1, None), (2, None), (0, 0.3), (1, 0.3), (2, 0)]),
    st.integers(1, 1000),
)
def test_any_linear_model_of_people(name, random, likelihood, kind, replicate):
    model = {"name": name, "likelihood": likelihood, "random": ["cluster", *random]}
    assert_same_fit(*people("gaussian", *kind, replicate, **model))


@settings(max_examples=10)
@given(
    st.sampled_from(["binomial", "poisson"]),
    st.sampled_from(["A", "spline_2"]),
    st.sets(st.sampled_from(["cluster_period", "cluster_decay"]), max_size=1),
    st.sampled_from([(1, None), (0, 0), (0, 0.3), (1, 0.3)]),
    st.integers(1, 1000),
)
def test_any_model_of_peoples_events(family, name, random, kind, replicate):
    assert_same_fit(*people(family, *kind, replicate, name=name, random=["cluster", *random]))


@pytest.mark.parametrize(("family", "kind"), [("binomial", (0, 0.3)), ("poisson", (1, None))])
def test_model_c_of_peoples_events(family, kind):
    trial, model = people(family, *kind, 1, name="C", random=["cluster"])
    assert Fitted(trial, model, "kernel").fit.parameters[0, 1:3].max() > 0.01
    assert_same_fit(trial, model)


@pytest.mark.parametrize(
    ("family", "kind"),
    [
        ("gaussian", (0, None)),
        ("gaussian", (0, 0)),
        ("gaussian", (1, 0.3)),
        ("binomial", (0, None)),
        ("poisson", (1, None)),
    ],
)
def test_correlated_effects(family, kind):
    model = {"name": "A", "random": ["cluster", "treatment"], "correlated": True}
    assert_same_fit(*people(family, *kind, 1, **model))


@pytest.mark.parametrize("family", ["gaussian", "binomial", "gee"])
def test_a_fit_does_not_depend_on_its_batch(family):
    numbers = range(1, 21)
    if family == "gee":
        trials = [untidy("binomial").trial(number) for number in numbers]
        model = Model.of("A", family=BINOMIAL, gee="nested")
    else:
        pairs = [people(family, 1, 0.3, number, name="A", random=CP) for number in numbers]
        trials, (model, *_) = zip(*pairs, strict=True)
    terms = terms_for(trials[0], model)
    kernel = Engine(terms, "fast").kernels[-1]
    together, apart = (kernel.fit(batch)[1] for batch in (trials, trials[15:18]))
    whole, part = (interval_of(fit, "robust", averages(terms), 0.05) for fit in (together, apart))
    assert np.isfinite(whole.se).all()
    assert_array_equal(np.array(whole)[:, 15:18], part)

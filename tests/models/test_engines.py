"""The engines against a plain dense implementation, and their invariances."""

from functools import cache

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from swsim.models.fast.resampling import Resamples
from swsim.models.fits import FAILED, Trials
from swsim.models.model import MODELS, Model
from swsim.study.replicate import fitter_for
from swsim.trial.estimands import Estimand
from swsim.trial.layout import Trial
from tests import dense
from tests.support import custom, reference_trial, scenario

UNTIDY = custom(
    ["0 1 1+2 1+2 1+2", "0 . 2 2 1+2", ". 0 1 1 1", "0 0 0 2 .", "1 1 1 1+2 1+2", "0 0 0 0 0"],
    {
        "design.clusters_per_sequence": 2,
        "design.n": {"mean": 6, "cv": 0.6},
        "effect.pattern": "B2",
        "effect.average": 1,
        "variance.cluster_period": 0.3,
    },
)
ALL_MODELS = [
    Model(name, reml, cluster_period)
    for name in MODELS
    for reml in (True, False)
    for cluster_period in (False, True)
] + [Model("A", interaction=True), Model("A", False, True, True)]


def fitter(layout, model, engine="fast"):
    return fitter_for(layout, model, (Estimand(),), engine)


def dense_fits(layout, model, samples, starts=None):
    rows = dense.rows_of(layout, per_person=False)
    fixed, contrasts, terms = dense.matrices(
        rows, model.name, model.cluster_period, model.interaction
    )
    sizes, cell = rows["n"].to_numpy(), np.repeat(np.arange(len(rows)), rows["n"])
    for outcome in samples.outcomes():
        means = np.bincount(cell, outcome) / sizes
        within = np.square(outcome - means[cell]).sum()
        loglik, coefficients = dense.many_start_fit(
            fixed, terms, sizes, means, within, model.reml, starts
        )
        yield loglik, contrasts @ coefficients


@pytest.mark.parametrize("engine", ["fast", "statsmodels"])
@pytest.mark.parametrize("model", ALL_MODELS, ids=str)
def test_an_untidy_trial_matches_the_dense_fit(model, engine):
    samples = Trials([scenario(UNTIDY).trial(1)])
    layout = samples.trials[0].layout
    (ours,) = fitter(layout, model, engine).engine.fit(samples)
    ((loglik, estimates),) = dense_fits(layout, model, samples)
    assert ours.loglik == pytest.approx(loglik, abs=1e-7)
    assert_allclose(ours.estimates, estimates, rtol=0, atol=1e-5)


@pytest.mark.parametrize("name", ["C-cell", "C", "A"])
def test_resamples_of_the_trial_with_two_optima_reach_the_best(name):
    trial, model = reference_trial("two_optima.csv"), Model(name)
    resamples = Resamples(trial, np.random.SeedSequence(1), range(400 if name == "C-cell" else 100))
    ours = fitter(trial.layout, model).engine.estimate(resamples)
    best = np.array([estimates for _, estimates in dense_fits(trial.layout, model, resamples)])
    assert (np.abs(ours - best).max(axis=1) < 1e-4).mean() >= 0.995


def test_many_clusters_match_the_dense_fit():
    design = custom(["0 1", "0 0"], {"design.clusters_per_sequence": 255, "design.n": 2})
    samples = Trials([scenario(design).trial(1)])
    layout = samples.trials[0].layout
    (ours,) = fitter(layout, Model("A")).engine.fit(samples)
    ((loglik, estimates),) = dense_fits(layout, Model("A"), samples, [ours.ratios * 1.01])
    assert ours.loglik == pytest.approx(loglik, abs=1e-7)
    assert_allclose(ours.estimates, estimates, rtol=0, atol=1e-6)


@cache
def untidy_trial():
    return scenario(UNTIDY).trial(2)


@given(st.sampled_from(ALL_MODELS), st.integers(-6, 6), st.sampled_from([0, -3, 1e8]))
def test_fits_follow_a_shift_and_rescaling(model, exponent, shift):
    trial, scale = untidy_trial(), 10.0**exponent
    moved = Trial(trial.layout, (trial.outcome + shift) * scale)
    before, after = fitter(trial.layout, model).fit([trial, moved])
    assert_allclose(after.fit.estimates / scale, before.fit.estimates, rtol=0, atol=1e-6)
    assert_allclose(after.se / scale, before.se, rtol=1e-6)
    change = -before.terms.degrees_of_freedom * np.log(scale)
    assert after.fit.loglik == pytest.approx(before.fit.loglik + change, abs=1e-5)
    assert after.fit.status == before.fit.status
    for name in ("satterthwaite", "robust")[: 1 + (model.name != "C")]:
        assert_allclose(after.interval(name, 0.05).df, before.interval(name, 0.05).df, rtol=1e-5)


@pytest.mark.parametrize(("scale", "shift"), [(1e-6, 0), (1e6, 0), (1, 1e8)])
def test_mixedlm_follows_a_shift_and_rescaling(scale, shift):
    trial = untidy_trial()
    moved = Trial(trial.layout, trial.outcome * scale + shift)
    before, after = fitter(trial.layout, Model("C"), "statsmodels").fit([trial, moved])
    assert_allclose(after.fit.estimates / scale, before.fit.estimates, rtol=0, atol=1e-5)


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize("ratio", [1e2, 1e4, 1e6])
def test_a_dominant_cluster_variance_is_fitted(name, ratio):
    chosen = scenario({"variance": {"cluster": ratio, "residual": 1}})
    samples = Trials([chosen.trial(replicate) for replicate in range(1, 201)])
    fits = fitter(chosen.layout, Model(name)).engine.fit(samples)
    assert all(fit.status != FAILED for fit in fits)
    # Six clusters give a mean ratio a relative Monte Carlo error of about 0.045.
    assert np.mean([fit.ratios[0] for fit in fits]) == pytest.approx(ratio, rel=0.2)


@pytest.mark.parametrize("name", MODELS)
def test_a_samples_fit_does_not_depend_on_its_batch(name):
    trial, seed = untidy_trial(), np.random.SeedSequence(3)
    engine = fitter(trial.layout, Model(name)).engine
    together = engine.estimate(Resamples(trial, seed, range(40)))
    assert_array_equal(engine.estimate(Resamples(trial, seed, range(21, 24))), together[21:24])


@pytest.mark.parametrize("engine", ["fast", "statsmodels"])
def test_a_degenerate_sample_fails_without_spoiling_its_neighbours(engine):
    trial = untidy_trial()
    constant = Trial(trial.layout, np.ones(trial.layout.observations))
    failed, sound = fitter(trial.layout, Model("C"), engine).fit([constant, trial])
    assert failed.fit.status == FAILED
    assert np.isnan(failed.interval("wald", 0.05).lower).all()
    assert sound.fit.status != FAILED

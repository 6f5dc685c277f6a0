"""Every way of fitting against a plain dense implementation, and their invariances."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from swsim.design.trial import Trial
from swsim.models.engines import Engine
from swsim.models.fits import FAILED
from swsim.models.kernels.resampling import Resamples
from swsim.models.model import Model
from swsim.models.terms import terms_of
from tests.dense import dense_fits
from tests.models import two_optima
from tests.models.support import ALL_MODELS, NAMES, UNTIDY, WAYS, Fitted, averages, untidy_trial
from tests.support import custom, scenario


def resampled(resamples, model):
    terms = terms_of(resamples.trial.layout, model)
    return Engine(terms, "fast").estimate(resamples, averages(terms))


@pytest.mark.parametrize("model", ALL_MODELS, ids=str)
def test_an_untidy_trial_matches_the_dense_fit(model):
    trial = scenario(UNTIDY).trial(1)
    ((loglik, estimates),) = dense_fits(trial.layout, model, [trial.centred])
    for way in WAYS:
        ours = Fitted(trial, model, way)
        assert ours.loglik == pytest.approx(loglik, abs=1e-7)
        assert_allclose(ours.estimates, estimates, rtol=0, atol=1e-5)


@pytest.mark.parametrize("name", ["C-cell", "C", "A"])
def test_resamples_of_the_trial_with_two_optima_reach_the_best(name):
    best = pd.read_csv(two_optima.FILE, index_col="model").loc[name].to_numpy()
    assert_allclose(two_optima.dense_estimates(name, 5), best[:5], rtol=0, atol=1e-6)
    found = resampled(two_optima.resamples(len(best)), Model.of(name))
    assert (np.abs(found - best).max(axis=1) < 1e-4).mean() >= 0.995


@pytest.mark.parametrize("way", WAYS[:2])
def test_many_clusters_match_the_dense_fit(way):
    design = custom(["0 1", "0 0"], {"design.clusters_per_sequence": 255, "design.n": 2})
    trial, model = scenario(design).trial(1), Model.of("A")
    ours = Fitted(trial, model, way)
    starts = [ours.fit.parameters.ravel() * 1.01]
    ((loglik, estimates),) = dense_fits(trial.layout, model, [trial.centred], starts)
    assert ours.loglik == pytest.approx(loglik, abs=1e-7)
    assert_allclose(ours.estimates, estimates, rtol=0, atol=1e-6)


@given(
    st.sampled_from(ALL_MODELS),
    st.sampled_from(WAYS[:2]),
    st.integers(-6, 6),
    st.sampled_from([0, -3, 1e8]),
)
def test_fits_follow_a_shift_and_rescaling(model, way, exponent, shift):
    trial, scale = untidy_trial(), 10.0**exponent
    moved = Trial(trial.layout, (trial.outcome + shift) * scale)
    before, after = Fitted(trial, model, way), Fitted(moved, model, way)
    assert_allclose(after.estimates / scale, before.estimates, rtol=0, atol=1e-6)
    assert_allclose(after.se / scale, before.se, rtol=1e-6)
    change = -before.fit.estimator.degrees_of_freedom * np.log(scale)
    assert after.loglik == pytest.approx(before.loglik + change, abs=1e-5)
    assert after.status == before.status
    for name in ("satterthwaite", "robust")[: 1 + (model.name != "C")]:
        assert_allclose(after.interval(name).df, before.interval(name).df, rtol=1e-5)


@pytest.mark.parametrize(("scale", "shift"), [(1e-6, 0), (1e6, 0), (1, 1e8)])
def test_mixedlm_follows_a_shift_and_rescaling(scale, shift):
    trial = untidy_trial()
    moved = Trial(trial.layout, trial.outcome * scale + shift)
    before, after = (Fitted(data, Model.of("C"), "statsmodels") for data in (trial, moved))
    assert_allclose(after.estimates / scale, before.estimates, rtol=0, atol=1e-5)


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("ratio", [1e2, 1e4, 1e6])
def test_a_dominant_cluster_variance_is_fitted(name, ratio):
    chosen, model = scenario({"variance": {"cluster": ratio, "residual": 1}}), Model.of(name)
    trials = [chosen.trial(replicate) for replicate in range(1, 201)]
    _, fit = Engine(terms_of(chosen.layout, model), "fast").kernels[0].fit(trials)
    assert (fit.status != FAILED).all()
    # Six clusters give a mean ratio a relative Monte Carlo error of about 0.045.
    assert fit.parameters[:, 0].mean() == pytest.approx(ratio, rel=0.2)
    assert Fitted(trials[0], model).loglik == pytest.approx(fit.loglik[0], abs=1e-6)


@pytest.mark.parametrize(
    ("name", "ratio", "replicate"),
    [("C", 1e4, 21), ("C", 1e4, 27), ("C-cell", 1e5, 1), ("C-cell", 1e5, 8), ("C-cell", 1e6, 2)],
)
def test_a_search_that_strays_into_rounding_error_does_not_fail_the_fit(name, ratio, replicate):
    trial = scenario({"variance": {"cluster": ratio, "residual": 1}}).trial(replicate)
    core, kernel = (Fitted(trial, Model.of(name), way) for way in ("core", "kernel"))
    assert core.loglik == pytest.approx(kernel.loglik, abs=1e-5)


@pytest.mark.parametrize("ratio", [1e3, 1e4, 1e5, 1e6])
def test_a_dominant_variance_that_never_decays_keeps_the_likelihoods_digits(ratio):
    """With a decay of 1, the model is that of a cluster effect alone."""
    trial = scenario({"variance": {"cluster": ratio, "residual": 1}}).trial(1)
    plain = Fitted(trial, Model.of("A"))
    decaying = Fitted(trial, Model.of("A", random=["cluster_decay"]))
    expected = plain.fit.estimator.deviance(plain.fit.parameters)[0]
    found = decaying.fit.estimator.deviance(np.append(plain.fit.parameters, 1.0))[0]
    assert found == pytest.approx(expected, abs=1e-5)
    assert decaying.loglik >= plain.loglik - 1e-5


@pytest.mark.parametrize("name", NAMES)
def test_a_samples_fit_does_not_depend_on_its_batch(name):
    trial, seed, model = untidy_trial(), np.random.SeedSequence(3), Model.of(name)
    together = resampled(Resamples(trial, seed, range(40)), model)
    assert_array_equal(resampled(Resamples(trial, seed, range(21, 24)), model), together[21:24])


@pytest.mark.parametrize("engine", ["fast", "statsmodels"])
def test_a_degenerate_sample_fails_with_a_reason_and_spares_its_neighbours(engine):
    trial = untidy_trial()
    constant = Trial(trial.layout, np.ones(trial.layout.observations))
    status, reasons = np.empty(2), []
    for taken, fit in Engine(terms_of(trial.layout, Model.of("C")), engine).fits([constant, trial]):
        status[taken] = fit.status
        reasons += filter(None, [fit.failure])
    assert list(status == FAILED) == [True, False]
    assert reasons == ["the fixed effects leave no variation"]

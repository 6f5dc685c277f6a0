import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from swsim.design.layout import Layout
from swsim.design.trial import Trial
from swsim.models.inference.bootstrap import percentile_interval
from swsim.models.inference.intervals import t_interval
from swsim.models.kernels.resampling import Resamples
from swsim.models.model import Model
from tests import dense
from tests.models.support import ALL_MODELS, CP, WAYS, Fitted, untidy_trial


def numbered_people(sizes):
    layout = Layout(np.zeros((1, len(sizes), 1), dtype=int), np.array([sizes]))
    return Trial(layout, np.arange(float(sum(sizes))))


def picks(trial, count):
    outcomes = Resamples(trial, np.random.SeedSequence(1), range(count)).outcomes()
    return np.rint(np.array(list(outcomes)) + trial.outcome.mean()).astype(int)


def test_resampling_is_uniform_and_stays_within_cells():
    sizes = [1, 2, 7, 30, 300]
    rows, cell = picks(numbered_people(sizes), 2000), np.repeat(range(5), sizes)
    assert (cell[rows] == cell).all()
    assert stats.chisquare(np.bincount(rows.ravel()), ddof=4).pvalue > 1e-3


def test_draws_from_one_word_are_independent():
    rows = picks(numbered_people([6]), 20_000)
    for first, second in [(0, 1), (0, 5), (4, 5)]:
        assert stats.chisquare(np.bincount(6 * rows[:, first] + rows[:, second])).pvalue > 1e-3


def test_both_engines_get_the_same_resamples():
    trial = untidy_trial()
    resamples = Resamples(trial, np.random.SeedSequence(5), range(3, 900))
    cell = np.repeat(np.arange(len(trial.layout.cell_sizes)), trial.layout.cell_sizes)
    for outcome, means, within in zip(resamples.outcomes(), *resamples.summaries, strict=True):
        assert_allclose(means, np.bincount(cell, outcome) / np.bincount(cell), atol=1e-12)
        assert within == pytest.approx(np.square(outcome - means[cell]).sum())


def test_percentiles_follow_rs_default_rule():
    interval = percentile_interval(np.arange(1.0, 11)[:, None] ** 2, 0.05)
    # quantile((1:10)^2, c(0.025, 0.975)) and sd((1:10)^2)
    assert_allclose(
        [interval.lower, interval.upper, interval.se], [[1.675], [95.725], [34.17358]], rtol=1e-6
    )


@pytest.mark.parametrize(("failures", "usable"), [(5, True), (6, False)])
def test_too_many_failed_resamples_fail_the_interval(failures, usable):
    estimates = np.arange(100.0)[:, None]
    estimates[:failures] = np.nan
    assert np.isfinite(percentile_interval(estimates, 0.05).lower).all() == usable


def test_t_and_normal_limits():
    interval = t_interval(np.array([2.0, 2.0]), np.ones(2), np.array([5, np.inf]), 0.05)
    assert_allclose(interval.upper, [2 + 2.570582, 2 + 1.959964], rtol=1e-6)  # qt and qnorm
    assert_allclose(interval.p_value, [0.1019395, 0.04550026], rtol=1e-6)


def person_level(trial, model):
    rows = dense.rows_of(trial.layout, per_person=True)
    return rows, *dense.matrices(
        rows, model.name, "cluster_period" in model.random, model.interaction
    )


@pytest.mark.parametrize("model", ALL_MODELS, ids=str)
def test_satterthwaite_df_match_exact_person_level_ones(model):
    trial, fitted = untidy_trial(), Fitted(untidy_trial(), model)
    _, fixed, contrasts, terms = person_level(trial, model)
    parts = np.array([np.eye(len(fixed)), *terms[fitted.fit.parameters > 1e-8]])
    ratios = np.append(1, fitted.fit.parameters[fitted.fit.parameters > 1e-8])
    se, df = dense.satterthwaite(
        fixed, contrasts, parts, fitted.fit.scale * ratios, trial.centred, model.reml
    )
    for way in WAYS[:2]:
        found = Fitted(trial, model, way).interval("satterthwaite")
        assert_allclose([found.se, found.df], [se, df], rtol=1e-5)


@pytest.mark.parametrize("way", WAYS[:2])
@pytest.mark.parametrize(
    "model", [Model.of("A", interaction=True), Model.of("B", "ml", CP), Model.of("C-cell")], ids=str
)
def test_cr2_on_cells_matches_its_person_level_definition(model, way):
    trial, fitted = untidy_trial(), Fitted(untidy_trial(), model, way)
    rows, fixed, contrasts, terms = person_level(trial, model)
    covariance = np.eye(len(rows)) + np.tensordot(fitted.fit.parameters.ravel(), terms, 1)
    expected = dense.cr2(fixed, contrasts, covariance, rows["cluster"], trial.centred)
    assert_allclose(fitted.interval("robust")[:2], expected, rtol=1e-6)


def test_the_bootstraps_p_value_is_two_sided():
    """Resamples that are normal, 1.5 SDs from zero, should give about the normal p-value."""
    estimates = 1.5 + stats.norm.ppf(np.arange(1, 10_000) / 10_000)
    found = percentile_interval(np.column_stack([estimates, -estimates]), 0.05)
    assert_allclose(found.p_value, 2 * stats.norm.sf(1.5), atol=3e-4)

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import linalg, stats

from swsim.models.bootstrap import percentile_interval
from swsim.models.fast.resampling import Resamples
from swsim.models.intervals import t_interval
from swsim.models.model import Model
from swsim.models.person_level import Equations, PersonModel
from swsim.trial.layout import Layout, Trial
from tests import dense
from tests.models.test_engines import ALL_MODELS, fitter, untidy_trial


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


@pytest.mark.parametrize("model", ALL_MODELS, ids=str)
def test_exact_satterthwaite_df_match_numerical_person_level_ones(model):
    trial = untidy_trial()
    (fitted,) = fitter(trial.layout, model).fit([trial])
    equations = Equations(PersonModel.of(fitted.terms), trial.centred)
    assert_allclose(fitted.se, equations.se(fitted.fit, fitted.contrasts), rtol=1e-9)
    numerical = equations.satterthwaite_df(fitted.fit, fitted.contrasts)
    assert_allclose(fitted.interval("satterthwaite", 0.05).df, numerical, rtol=1e-3)


@pytest.mark.parametrize(
    "model", [Model("A", interaction=True), Model("B", False, True), Model("C-cell")], ids=str
)
def test_cr2_on_cells_matches_its_person_level_definition(model):
    trial = untidy_trial()
    (fitted,) = fitter(trial.layout, model).fit([trial])
    rows = dense.rows_of(trial.layout, per_person=True)
    fixed, contrasts, terms = dense.matrices(
        rows, model.name, model.cluster_period, model.interaction
    )
    covariance = np.eye(len(rows)) + np.tensordot(fitted.fit.ratios, terms, 1)
    weighted = np.linalg.solve(covariance, fixed)
    hat = np.linalg.solve(fixed.T @ weighted, weighted.T)
    residual_maker = np.eye(len(rows)) - fixed @ hat
    scores = []
    for own in dense.dummies(rows["cluster"]).T > 0:
        root = linalg.cholesky(covariance[own][:, own])
        middle = root @ (residual_maker @ covariance)[own][:, own] @ root.T
        values, vectors = np.linalg.eigh(middle)
        inverse_root = (vectors * np.where(values > 1e-8, values, np.inf) ** -0.5) @ vectors.T
        scores.append(contrasts @ hat[:, own] @ root.T @ inverse_root @ root @ residual_maker[own])
    robust = fitted.interval("robust", 0.05)
    for index, score in enumerate(np.swapaxes(scores, 0, 1)):
        products = score @ covariance @ score.T
        assert robust.se[index] == pytest.approx(np.linalg.norm(score @ trial.centred))
        assert robust.df[index] == pytest.approx(
            np.trace(products) ** 2 / np.square(products).sum()
        )

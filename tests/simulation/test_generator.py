import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import swsim
from swsim.outcomes.binomial import BINOMIAL
from swsim.outcomes.links import LOGIT
from swsim.planning.formula.cell_means import CellMeans
from swsim.streams import Stream
from tests import dense
from tests.support import SMALL, custom, scenario

DESIGN = custom(["0 1 1+2 1+2", "0 . 2 2", "0 0 1 1"], {"design.n": [[2, 1, 2, 3]] * 3})
SETTINGS = {
    "cluster": {"cluster": 1},
    "cluster_period": {"cluster_period": 1},
    "individual": {"individual": 1},
    "treatment": {"treatment": 1},
    "cluster_decay": {"cluster": 1, "cluster_decay": 0.5},
    "individual_decay": {"individual": 1, "individual_decay": 0.6},
    "exposure": {"exposure": 1},
    "all": {"cluster": 1, "cluster_period": 0.5, "individual": 0.7, "treatment": 0.4},
}


def overrides_for(variance):
    components = {name: value for name, value in variance.items() if name != "exposure"}
    return DESIGN | {
        "variance": components,
        "effect.exposure_variance": variance.get("exposure", 0),
    }


def assert_has_covariance(overrides, promised):
    chosen, count = scenario(overrides), 4000
    covariance = dense.person_covariance(swsim.simulate(SMALL, overrides=overrides), promised)
    outcomes = np.array([chosen.trial(replicate).outcome for replicate in range(count)])
    se = np.sqrt((np.outer(np.diag(covariance), np.diag(covariance)) + covariance**2) / count)
    assert np.abs((np.cov(outcomes.T) - covariance) / se).max() < 4.5  # of 250 distinct entries


@pytest.mark.parametrize("name", SETTINGS)
def test_simulated_data_have_the_promised_covariance(name):
    variance = SETTINGS[name] | {"residual": 0.5}
    assert_has_covariance(overrides_for(variance), variance)


def test_correlations_give_the_promised_covariance():
    given = {"total": 2, "icc": 0.4, "cac": 0.75, "iac": 0.5}
    promised = {"cluster": 0.6, "cluster_period": 0.2, "individual": 0.6, "residual": 0.6}
    assert_has_covariance(DESIGN | {"variance": given}, promised)


@pytest.mark.parametrize("name", sorted(SETTINGS.keys() - {"exposure"}))
def test_planning_uses_the_same_covariance(name):
    variance = SETTINGS[name] | {"residual": 0.5}
    trial = swsim.simulate(SMALL, overrides=overrides_for(variance))
    chosen = scenario(overrides_for(variance))
    blocks = CellMeans(chosen.mechanism).blocks
    for cluster, rows in trial.groupby("cluster"):
        average = dense.dummies(rows["period"])
        average = average / average.sum(axis=0)
        expected = average.T @ dense.person_covariance(rows, variance) @ average
        seen = chosen.layout.observed[cluster - 1]
        np.testing.assert_allclose(blocks[cluster - 1][seen][:, seen], expected, atol=1e-14)


def test_the_mean_is_period_effect_plus_curves_plus_interaction():
    effect = {"curves": [[1, 2, 4], [10, 20]], "interaction": 100}
    overrides = {"variance": {"residual": 1e-20}, "period_effects": {"from": 0, "to": 0.3}}
    trial = swsim.simulate(SMALL, overrides=DESIGN | overrides | {"effect": effect})
    means = trial.groupby(["cluster", "period"])["y"].mean()
    assert list(means) == pytest.approx(
        [0, 1.1, 112.2, 124.3, 0, 10.2, 20.3, 0, 0.1, 1.2, 2.3], abs=1e-8
    )


@pytest.mark.parametrize(
    "change",
    [
        {"models": ["B"], "intervals": ["wald"], "engine": "statsmodels", "alpha": 0.1},
        {"replicates": 99, "bootstrap_samples": 7, "aim": "Another", "estimands": "exposure_1"},
        {
            "variance.treatment": 0,
            "variance.cluster_decay": 1,
            "design.lag": 2,
            "effect.ramp": [0, 1],
        },
        {"variance": {"total": 3, "icc": 0.05}},
    ],
)
def test_streams_follow_only_what_generates_the_data(change):
    np.testing.assert_allclose(scenario(change).trial(3).outcome, scenario().trial(3).outcome)


@pytest.mark.parametrize(
    "change", [{"seed": 2}, {"effect.pattern": "B2"}, {"variance.cluster": 0.2}]
)
def test_other_scenarios_get_independent_streams(change):
    large = {"design.n": 200}
    ours, theirs = scenario(large).trial(1), scenario(large | change).trial(1)
    assert abs(np.corrcoef(ours.deviations, theirs.deviations)[0, 1]) < 0.06


def test_churn_and_decay_each_wear_down_a_places_correlation():
    settings = {
        "design": {"type": "single", "periods": 3, "n": 20_000, "churn": 0.25},
        "variance": {"individual": 3, "individual_decay": 0.6, "residual": 1},
        "effect.average": 0,
    }
    places = scenario(settings).trial(1).outcome.reshape(2, 3, -1)[0]
    gaps = np.abs(np.subtract.outer(range(3), range(3)))
    assert_allclose(np.cov(places), 3 * (0.75 * 0.6) ** gaps + np.eye(3), atol=0.15)


@pytest.mark.parametrize("entropy", [0, 7, 2**96 - 1, 2**128, 3**161])
@pytest.mark.parametrize("replicate", [1, 2**32 - 1, 2**40])
def test_a_stream_is_numpys_child_of_its_entropy(entropy, replicate):
    child = np.random.default_rng(np.random.SeedSequence(entropy, spawn_key=(1, replicate)))
    ours = Stream(entropy).for_trial(replicate)
    assert ours.bit_generator.state == child.bit_generator.state
    assert ours.spawn(1)[0].random() == child.spawn(1)[0].random()


@pytest.mark.parametrize("entropy", [0, 7, 2**96 - 1, 2**128, 3**161])
@pytest.mark.parametrize("replicates", [[1], [2**32 - 1, *range(200)], [3, 2**40]])
def test_replicates_seeded_together_are_numpys_children_too(entropy, replicates):
    for replicate, ours in zip(replicates, Stream(entropy).for_trials(replicates), strict=True):
        child = np.random.default_rng(np.random.SeedSequence(entropy, spawn_key=(1, replicate)))
        assert ours.bit_generator.state == child.bit_generator.state


@given(st.integers(0, 1000), st.sampled_from([1, 2, 30, 61, 10**4, 10**9]), st.booleans())
def test_cells_drawn_together_have_numpys_binomial_counts(seed, size, is_equal):
    rng = np.random.default_rng(seed)
    sizes = np.full(50, size) if is_equal else rng.integers(1, size + 1, 50)
    predictors = rng.normal(size=(12, 50)) + rng.choice([-1, 1], (12, 1)) * np.log(size) * 0.8
    predictors[:3, 0] = -800, 800, 0
    ours, numpys = ([np.random.default_rng([seed, k]) for k in range(12)] for _ in range(2))
    totals = BINOMIAL.draw_cells(ours, predictors, sizes.astype(float))
    for own, other, total, risks in zip(ours, numpys, totals, LOGIT.mean(predictors), strict=True):
        assert_array_equal(total, other.binomial(sizes, risks))
        assert own.random() == other.random()

"""A marginal file's means and correlations are those of the trials that it gives."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special

import swsim
from swsim.planning.formula.cell_means import CellMeans
from swsim.scenario.loading import load

INVERSES = {"identity": lambda x: x, "log": np.exp, "logit": special.expit}
LINKS = {"identity": lambda x: x, "log": np.log, "logit": special.logit}
CLUSTERS, PEOPLE, TRIALS = 2500, 12, 3
DESIGN = {"sequences": ["0 0 1 1"], "clusters_per_sequence": CLUSTERS, "n": PEOPLE}
KINDS = [("binomial", link) for link in LINKS] + [("poisson", "log"), ("poisson", "identity")]


def drawn(file):
    """(clusters, periods, people)"""
    (scenario,) = load(file)
    draws = (scenario.mechanism.draw_people(scenario.stream.for_trial(r)) for r in range(TRIALS))
    return scenario, np.reshape([trial.outcome for trial in draws], (-1, 4, PEOPLE))


def assert_mean(values, promised):
    assert values.mean() == pytest.approx(promised, abs=4.5 * values.std() / np.sqrt(len(values)))


@pytest.mark.parametrize(("family", "link"), KINDS)
@settings(max_examples=4)
@given(
    baseline=st.floats(0.1, 0.5),
    icc=st.floats(0.01, 0.15),
    cac=st.floats(0.3, 1),
    iac=st.sampled_from([0.2, 0]),
    varying=st.sampled_from([0.4, 0]),
)
def test_means_and_correlations(family, link, baseline, icc, cac, iac, varying):
    unit = 0.1 if link == "identity" else 0.2
    _, y = drawn(
        {
            "outcome": {"family": family, "baseline": baseline, "link": link, "marginal": True},
            "design": DESIGN,
            "variance": {"icc": icc, "cac": cac, "iac": iac, "treatment": varying},
            "period_effects": [0, 0, unit / 2, -unit / 2],
            "effect": {"curves": [unit, 2 * unit]},
        }
    )
    promised = INVERSES[link](LINKS[link](baseline) + unit * np.array([0, 0, 1.5, 1.5]))
    for period, mean in enumerate(promised):
        assert_mean(y[:, period].mean(axis=1), mean)

    # A correlation ρ is the one for which E[product − ρ × square] is zero.
    residuals = y[:, :2] - baseline
    totals, squares = residuals.sum(axis=2), np.square(residuals).sum(axis=2)
    own = (residuals[:, 0] * residuals[:, 1]).sum(axis=1)
    pairs = PEOPLE * (PEOPLE - 1)
    variance = squares.mean(axis=1) / PEOPLE
    assert_mean((totals**2 - squares).mean(axis=1) / pairs - icc * variance, 0)
    assert_mean((totals.prod(axis=1) - own) / pairs - icc * cac * variance, 0)
    assert_mean(own / PEOPLE - (icc * cac + iac * (1 - icc)) * variance, 0)


@pytest.mark.parametrize("family", ["binomial", "poisson"])
def test_planning_has_the_covariance_of_the_simulated_cell_means(family):
    variance = {"cluster": 0.3, "cluster_decay": 0.7, "treatment": 0.2, "individual": 0.5}
    scenario, y = drawn(
        {
            "outcome": {"family": family, "baseline": 0.3},
            "design": DESIGN,
            "variance": variance | {"individual_decay": 0.6},
            "effect": {"ratio": 1.5},
        }
    )
    deviations = y.mean(axis=2) - scenario.mechanism.cell_means[:4]
    for (s, t), covariance in np.ndenumerate(CellMeans(scenario.mechanism).blocks[0]):
        assert_mean(deviations[:, s] * deviations[:, t], covariance)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"effect": {"difference": 0.4}}, "impossible risk of 1.1 in cluster 1, period 3"),
        ({"variance": {"icc": 0.99}}, "too high for any logistic model"),
        ({"outcome.link": "log"}, "needs the identity link"),
    ],
)
def test_impossible_files_are_refused(changes, message):
    file = {"outcome": {"family": "binomial", "baseline": 0.7, "link": "identity"}}
    file |= {"design": DESIGN, "effect": {"difference": 0.1}}
    with pytest.raises(swsim.InputError, match=message):
        swsim.simulate(file, overrides=changes)

"""Design effects and power curves, against closed forms and plain calls of `power`."""

import numpy as np
import pytest

import swsim
from swsim.planning import testing
from swsim.planning.curves import power_curve
from swsim.planning.design_effect import individually_randomised
from swsim.planning.plan import Plan
from swsim.planning.power import formula_records
from swsim.planning.solve import TOTAL_CLUSTERS
from swsim.scenario.loading import load

WEDGE = {
    "design": {"steps": 4, "clusters": 12, "n": 20},
    "variance": {"sd": 3, "icc": 0.05, "cac": 0.8},
    "effect": {"average": 1},
    "models": [{"name": "A", "random": ["cluster", "cluster_period"]}],
}
PARALLEL = {"type": "parallel", "periods": 1, "clusters": 12, "n": 20}


def plan_of(file):
    (scenario,) = load(file)
    return Plan.of(scenario, scenario.labels[0], testing.Testing())


def design_effect(file):
    plan = plan_of(file)
    (row,) = formula_records(plan)
    return row["people"] / individually_randomised(plan, plan.targets[0], row["se"])


@pytest.mark.parametrize("iac", [0, 0.6])
def test_a_wedge_has_hoopers_design_effect(iac):
    clustering = 1 + 19 * 0.05
    r = (20 * 0.05 * 0.8 + 0.95 * iac) / clustering
    repetition = 3 * 4 * (1 - r) * (1 + 4 * r) / ((4**2 - 1) * (2 + 4 * r))
    samples = 1 if iac else 5
    found = design_effect(WEDGE | {"variance": WEDGE["variance"] | {"iac": iac}})
    assert found == pytest.approx(clustering * repetition * samples)


@pytest.mark.parametrize(
    "outcome",
    [
        {"family": "binomial", "baseline": 0.3},
        {"family": "binomial", "baseline": 0.3, "link": "identity"},
        {"family": "poisson", "baseline": 0.3, "person_time": 2},
    ],
)
def test_a_parallel_trial_has_the_usual_design_effect(outcome):
    file = {"outcome": outcome, "design": PARALLEL, "variance": {"icc": 0.05}}
    file |= {"effect": {"treated": 0.3}, "models": [{"name": "A", "gee": "exchangeable"}]}
    assert design_effect(file) == pytest.approx(1 + 19 * 0.05, rel=1e-4)


def test_times_need_the_events_that_are_simulated():
    outcome = {"family": "survival", "median": 8, "shape": 1.2, "follow_up": 10, "lost": 0.5}
    file = {"outcome": outcome, "design": PARALLEL | {"n": 4000}, "variance": {"icc": 0}}
    file |= {"effect": {"ratio": 1.5}, "models": "A"}
    shares = swsim.simulate(file).groupby("x1")["status"].mean()
    plan = plan_of(file)
    needed = individually_randomised(plan, plan.targets[0], 0.1)
    assert needed == pytest.approx(200 * (1 / shares).sum(), rel=0.02)


@pytest.mark.parametrize(("unknown", "key"), [("n", "n"), (TOTAL_CLUSTERS, "clusters")])
def test_a_curve_and_its_band_are_the_powers_of_other_files(unknown, key):
    curve = power_curve(plan_of(WEDGE | {"calibrated": {"icc": [0.01, 0.2]}}), unknown)
    grid = {"vary.variance.icc": [0.05, 0.01, 0.2], f"vary.design.{key}": curve.values}
    expected = swsim.power(WEDGE, overrides=grid)["power_analysed"]
    assert np.ravel([curve.power, *curve.at_limits.values()]) == pytest.approx(expected)

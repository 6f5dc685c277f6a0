"""A search by formula finds the least value that reaches the target, wherever it starts."""

import warnings

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import swsim
from swsim.planning import solve, testing
from swsim.planning.plan import Plan
from swsim.planning.power import formula_power
from swsim.scenario.loading import load

TRIAL = {
    "design": {"clusters": 12, "steps": 3, "n": 20},
    "variance": {"sd": 1, "icc": 0.05, "cac": 0.8},
    "effect": {"average": 0.4},
    "models": {"name": "A", "random": "cluster,cluster_period"},
    "intervals": "satterthwaite",
}


def power(overrides, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return swsim.power(TRIAL, overrides=overrides, jobs=1, **options).iloc[0]


@settings(max_examples=12)
@given(
    unknown=st.sampled_from(["n", "clusters"]),
    start=st.sampled_from([6, 17, 400]),
    effect=st.floats(0.35, 0.6),
    target=st.sampled_from([0.6, 0.8, 0.9]),
)
def test_the_answer_reaches_the_target_and_one_less_does_not(unknown, start, effect, target):
    key = f"design.{unknown}"
    changes = {"effect.average": effect}
    answer = int(power(changes | {key: start}, solve=unknown, target=target)[unknown])
    assert power(changes | {key: answer})["power_analysed"] >= target
    assert power(changes | {key: answer - 1})["power_analysed"] < target


@pytest.mark.parametrize(
    ("unknown", "effect", "most_tries"),
    [("clusters", 0.2, 5), ("n", 0.3, 8), ("n", 0.2, 12)],
)
def test_few_values_are_tried(monkeypatch, unknown, effect, most_tries):
    tried = []
    monkeypatch.setattr(solve.Problem, "_say_progress", lambda _, name, value: tried.append(value))
    power({"effect.average": effect}, solve=unknown)
    assert 2 <= len(tried) <= most_tries


LONG_STEPS = {"design.step_length": 2, "models": "B"}


def test_periods_are_not_sought_for_a_curve_of_one_length():
    with pytest.raises(swsim.InputError, match="no list that is as long as its periods"):
        power(LONG_STEPS | {"effect": {"curves": [[0, 0, 1, 1, 1]]}}, solve="periods")


def test_a_pattern_that_stretches_with_the_periods_is_warned_of():
    with pytest.warns(swsim.ModelWarning, match="laid out afresh for each number of periods"):
        swsim.power(
            TRIAL, overrides=LONG_STEPS | {"effect.pattern": "B2"}, solve="periods", target=0.5
        )


def test_without_an_answer_the_best_number_of_periods_is_given():
    weak = {"effect.average": 0.05}
    longest = power(weak | {"design.steps": 12})["power_analysed"]
    assert power(weak, solve="periods")["power_analysed"] == pytest.approx(longest)


def test_unequal_sizes_are_not_taken_for_unequal_risks():
    trial = {
        "outcome": {"family": "binomial", "baseline": 0.3},
        "design": {"clusters": 18, "steps": 6, "transition": 1, "final_periods": 2},
        "variance": {"cv": 0.25, "cac": 0.8},
        "effect": {"treated": 0.22},
    }
    (scenario,) = load(TRIAL | trial, {"design.n": {"mean": 35, "cv": 0.9}})
    formula = formula_power(Plan.of(scenario, "A", testing.Testing()))
    # Dense GLS over 600 sets of sizes and cluster effects loses half a point.
    loss = formula.known_variances.mean_power - formula.power_over_cluster_levels
    assert loss == pytest.approx(0.005, abs=0.01)

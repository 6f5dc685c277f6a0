"""A search by formula finds the least value that reaches the target, wherever it starts."""

import warnings

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import swsim
from swsim.planning import solve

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

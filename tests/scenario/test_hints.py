"""A hint never leads to another quantity, and a setting is never dropped in silence."""

import pytest

import swsim
from tests.support import scenario


def refusal(key, value=1):
    with pytest.raises(swsim.InputError) as caught:
        scenario({key: value})
    return str(caught.value)


@pytest.mark.parametrize(
    "key",
    [
        *("variance.mean", "outcome.sd", "outcome.rate"),
        *("effect.sd", "effect.treatment"),
    ],
)
def test_no_hint_leads_to_another_quantity(key):
    assert "did you mean" not in refusal(key)


@pytest.mark.parametrize(
    ("key", "words"),
    [
        ("outcome.sd", "give the standard deviation as variance.sd"),
        ("design.cluster", "did you mean 'clusters'?"),
        ("design.period", "did you mean 'periods'?"),
        ("design.cv", "did you mean 'design.n.cv'?"),
        ("effect.averge", "did you mean 'average'?"),
        ("sd", "did you mean 'variance.sd'?"),
        ("icc", "did you mean 'variance.icc'?"),
        ("design.alpha", "It belongs at the top level"),
    ],
)
def test_hints(key, words):
    assert words in refusal(key)


@pytest.mark.parametrize("periods", [0, 2])
def test_baseline_periods_that_a_wedge_does_not_have_are_refused(periods):
    assert "a stepped wedge has 1" in refusal("design.baseline_periods", periods)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"design.lag": 2}, "design.lag is ignored"),
        ({"design.trim": True}, "design.trim is ignored"),
        ({"variance.individual_decay": 0.5}, "individual_decay changes nothing"),
        (
            {
                "design.baseline_periods": 2,
                "design.interventions": 2,
                "vary.design.type": ["concurrent", "parallel"],
            },
            "Only the parallel design reads it",
        ),
    ],
)
def test_a_setting_that_changes_nothing_is_warned_of(changes, words):
    with pytest.warns(swsim.ModelWarning, match=words):
        scenario(changes)

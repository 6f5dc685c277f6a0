import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from swsim import InputError
from swsim.design.estimands import Estimand, Target
from swsim.simulation.effects import SHAPES, pattern_curves
from swsim.simulation.truth import true_value
from tests.support import scenario


@given(
    st.lists(
        st.tuples(st.sampled_from(list(SHAPES)), st.integers(2, 199), st.floats(-9, 9)),
        min_size=1,
        max_size=5,
    )
)
def test_patterns_average_to_delta(interventions):
    patterns, lengths, averages = zip(*interventions, strict=True)
    curves = pattern_curves(patterns, lengths, averages, None)
    assert tuple(map(len, curves)) == lengths
    assert [curve.mean() for curve in curves] == pytest.approx(averages, abs=1e-12)


@given(st.integers(1, 30), st.integers(1, 30), st.floats(-9, 9), st.floats(-9, 9))
def test_b1_without_a_ramp_is_one_line_through_the_averages(first, second, low, high):
    curves = pattern_curves(["B1", "B1"], [first, second], [low, high], None)
    assert [curve.mean() for curve in curves] == pytest.approx([low, high], abs=1e-12)
    assert np.diff(np.concatenate(curves), 2) == pytest.approx(0, abs=1e-12)


@pytest.mark.parametrize("periods", [5, 11])
def test_patterns_follow_the_papers_formulas(periods):
    last, e, deltas = periods - 1, np.arange(1, periods), [0.28, 0.4]
    logarithmic = deltas[0] * np.log(last / 2 * (1 + 3 * (e - 1) / (periods - 2)))
    exponential = deltas[1] * np.exp(-last / 2 + (0.1 + last / 2) / (periods - 2) * (e - 1))
    expected = {
        "B1": [0.24 + 0.21 / (2 * last - 1) * (e + k * last - 1) for k in (0, 1)],
        "B2": [2 * delta * (e > last / 2) for delta in deltas],
        "B3": [last / (periods - 2) * delta * (e > 1) for delta in deltas],
        "B4": [d + f - f.mean() for d, f in zip(deltas, (logarithmic, exponential), strict=True)],
    }
    for pattern, curves in expected.items():
        ours = pattern_curves([pattern] * 2, [last] * 2, deltas, [0.24, 0.45])
        np.testing.assert_allclose(ours, curves, atol=1e-14)


@pytest.mark.parametrize("averages", [[0.1], [0.1, 0.2, 0.9]])
def test_b1_asks_for_a_ramp_when_the_averages_give_no_line(averages):
    with pytest.raises(InputError, match=r"effect\.ramp"):
        pattern_curves(["B1"] * len(averages), [4] * len(averages), averages, None)


@pytest.mark.parametrize(
    ("name", "truth"), [("average", 3.75), ("exposure_2_3", 3), ("exposure_4", 8)]
)
def test_truth_is_the_mean_of_the_curve_over_the_window(name, truth):
    curve, estimand = np.array([1.0, 2, 4, 8]), Estimand.parse(name)
    design = {"type": "single", "periods": 5, "n": 5}
    mechanism = scenario({"design": design, "effect": {"curves": curve.tolist()}}).mechanism
    assert true_value(Target((0,), estimand), mechanism) == truth

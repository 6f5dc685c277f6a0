import numpy as np
import pytest

from swsim.models.fits import BOUNDARY, FAILED
from swsim.study.execution.tasks import Batch
from swsim.study.frames import performance_records
from swsim.study.performance import MEASURES, measures
from swsim.study.replicate import ESTIMATE, STATUS
from tests.support import scenario


def test_measures_on_a_case_worked_by_hand():
    estimate, se = np.array([0.0, 1, 2, 5]), np.array([1.0, 1, 1, 3])
    found = measures(1.0, estimate, se, estimate - 1.5, estimate + 1.5, np.array([0.0, 4, 4, 8]))
    sd, ratio, explained = np.sqrt(14 / 3), 32 / 14, 20**2 / (14 * 32)
    expected = {
        "bias": (1, sd / 2),
        "empirical_sd": (sd, sd / np.sqrt(6)),
        "mse": (4.5, np.sqrt(59) / 2),
        "mean_se": (1.5, 0.5),
        "model_se": (np.sqrt(3), np.sqrt(16 / (16 * 3))),
        "se_error_pct": (
            100 * (np.sqrt(3) / sd - 1),
            100 * np.sqrt(3) / sd * np.sqrt(1 / 9 + 1 / 6),
        ),
        "precision_gain_pct": (100 * (ratio - 1), 200 * ratio * np.sqrt((1 - explained) / 3)),
        "ci_length": (3, 0),
        "coverage": (0.75, np.sqrt(3) / 8),
        "bias_eliminated_coverage": (0.5, 0.25),
        "rejection": (0.5, 0.25),
    }
    assert list(expected) == list(MEASURES)
    for name, pair in expected.items():
        assert (found[name], found[f"{name}_mcse"]) == pytest.approx(pair), name


def test_failed_fits_are_counted_and_left_out():
    chosen = scenario({"intervals": "wald"})
    values = Batch(chosen, np.arange(1, 7), 0).run().values
    values[:, 0, STATUS] = [FAILED, FAILED, BOUNDARY, 0, 0, 0]
    values[:2, 0, ESTIMATE] = np.nan
    first, _, model_b, *_ = performance_records(chosen, values)
    assert (first["n_used"], first["n_failed"], first["n_boundary"]) == (4, 2, 1)
    assert first["bias"] == pytest.approx(values[2:, 0, ESTIMATE].mean() - 0.3)
    ratio = values[2:, 0, ESTIMATE].var() / values[2:, 2, ESTIMATE].var()
    assert model_b["precision_gain_pct"] == pytest.approx(100 * (ratio - 1))


def test_an_interval_on_either_side_of_zero_rejects():
    estimate, se = np.array([-3.0, -2, -1, 0, 3]), np.ones(5)
    found = measures(0.0, estimate, se, estimate - 1.5, estimate + 1.5, estimate)
    assert found["rejection"] == 3 / 5

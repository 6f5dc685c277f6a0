"""The one new family with a power formula, against simulation."""

import pytest

import swsim


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::swsim.SwsimWarning")
@pytest.mark.parametrize("per_sequence", [2, 3, 6])
@pytest.mark.parametrize("model", ["A", "B"])
@pytest.mark.parametrize("interval", ["satterthwaite", "robust", "cr1"])
@pytest.mark.parametrize(("icc", "n"), [(0.02, 10), (0.15, 50)])
def test_power_is_within_five_points(per_sequence, model, interval, icc, n):
    settings = {
        "outcome": {"family": "lognormal", "baseline": 6},
        "design": {"type": "single", "periods": 5, "clusters_per_sequence": per_sequence, "n": n},
        "variance": {"total": 1, "icc": icc, "cac": 0.8},
        "effect": {"ratio": 0.8 ** (3 / per_sequence**0.5)},
        "models": {"name": model, "random": "cluster,cluster_period"},
        "intervals": interval,
        "replicates": 4000,
    }
    row = swsim.power(settings, confirm=True, jobs=1).iloc[0]
    assert abs(row["power_analysed"] - row["rejection"]) <= 0.05

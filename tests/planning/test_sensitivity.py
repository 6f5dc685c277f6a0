"""Changing one assumption at a time, and the other ways of choosing what to solve."""

from pathlib import Path

import numpy as np
import pytest
import yaml
from numpy.testing import assert_allclose

import swsim
from tests.support import cli

PLAN = {
    "design": {"type": "concurrent", "periods": 4, "clusters_per_sequence": 3, "n": 20},
    "variance": {"total": 1, "icc": 0.05, "cac": 0.8},
    "effect": {"average": [0.4, 0.2]},
    "models": {"name": "A", "random": ["cluster", "cluster_period"]},
    "intervals": "satterthwaite",
}


def power(**overrides):
    return swsim.power(PLAN, overrides=overrides)["power_analysed"]


def test_each_row_is_the_power_of_the_file_with_that_change():
    table = swsim.power(PLAN | {"calibrated": {"icc": [0.01, 0.2]}}, sensitivity=True)
    rows = dict(iter(table.fillna({"value": 0}).groupby(["assumption", "value"])["power_analysed"]))
    changes = {
        ("as stated", 0): {},
        ("icc", 0.01): {"variance.icc": 0.01},
        ("icc", 0.2): {"variance.icc": 0.2},
        ("cac", 0.6): {"variance.cac": 0.6},
        ("cac", 1): {"variance.cac": 1},
        ("effect", 0.8): {"effect.average": [0.32, 0.16]},
        ("effect", 1.2): {"effect.average": [0.48, 0.24]},
        ("n", 16): {"design.n": 16},
        ("n", 24): {"design.n": 24},
    }
    for key, overrides in changes.items():
        assert_allclose(rows.pop(key), power(**overrides), atol=1e-6, err_msg=str(key))
    each = [
        power(**{"design.clusters_per_sequence": (3 - lost).tolist()}).min()
        for lost in np.eye(6, dtype=int)
    ]
    assert rows.pop(("clusters lost", 1)).min() == pytest.approx(min(each))
    assert not rows


def test_solving_for_one_intervention_ignores_the_other():
    size = swsim.power(PLAN, solve="n", targets=1)["n"][0]
    assert power(**{"design.n": size - 1})[0] < 0.8 <= power(**{"design.n": size})[0]
    assert size < swsim.power(PLAN, solve="n")["n"][0]
    assert "1 vs 2" in set(swsim.power(PLAN, solve="clusters", targets="1-2")["intervention"])


def test_the_fewest_periods():
    periods = swsim.power(PLAN, solve="periods")["periods"][0]
    assert (
        power(**{"design.periods": periods - 1}).min()
        < 0.8
        <= power(**{"design.periods": periods}).min()
    )
    with pytest.raises(swsim.InputError, match="needs a standard design"):
        swsim.power(PLAN | {"period_effects": [0, 1, 2, 3]}, solve="periods")


def test_solving_by_simulation_finds_about_what_the_formula_does():
    """A covariate that changes the effect by next to nothing leaves the plan no formula."""
    nearly = PLAN | {"covariates": {"age": {"modifies": 1e-6}}}
    found = swsim.power(nearly, solve="n", targets=1, jobs=1).iloc[0]
    assert found["power_analysed"] == found["rejection"] >= 0.8
    assert power(**{"design.n": found["n"]})[0] == pytest.approx(0.82, abs=0.05)


def test_a_file_without_the_new_keys_never_simulates_unasked():
    assert "rejection" not in swsim.power(PLAN | {"models": ["A", "C"]})


def test_simulated_variants_are_named_as_they_run_and_admit_their_error():
    nearly = PLAN | {"covariates": {"age": {"modifies": 1e-6}}, "replicates": 16}
    Path("plan.yaml").write_text(yaml.safe_dump(nearly))
    result = cli("power", "plan.yaml", "--sensitivity", "--jobs", "1")
    announced = [line for line in result.stderr.splitlines() if "simulating" in line]
    assert len(set(announced)) == len(announced) > 8
    assert announced[-1].endswith("16 trials with clusters lost = 1.")
    assert "points may be chance" in result.stdout


def test_a_large_size_is_shown_in_full():
    Path("plan.yaml").write_text(yaml.safe_dump(PLAN))
    assert "1,460" in cli("power", "plan.yaml", "--set", "design.n=1825", "--sensitivity").stdout

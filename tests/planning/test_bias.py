"""Theorem 1 against the paper's closed forms, a dense GLS, and simulation."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import swsim
from tests import dense
from tests.support import CONFIGS, SMALL, cli, cli_frame, custom, scenario

CLUSTER, RESIDUAL, N = 0.15, 2.85, 5


def b_of(periods):
    return CLUSTER / (periods * CLUSTER + RESIDUAL / N)


def weight_matrix(overrides):
    weights = swsim.bias(SMALL, weights=True, overrides={"effect.average": 1} | overrides)
    return weights["weight"].to_numpy().reshape(weights["intervention"].nunique(), -1)


def proposition_1(t, m):
    b, j = b_of(t), np.arange(1, t)
    c = t * (t - 1) * (3 + b - 2 * b * t) / 6
    d = t * (4 * t - 2 - 3 * b * t * (t - 1)) / (12 * m)
    r = (t - j) * (1 + b * (1 - t - j) / 2)
    v = (t - j) * (1 - b * t + j / (t - 1)) / (2 * m)
    return c, d, c - m * d, r, v


@pytest.mark.parametrize("periods", [3, 4, 7, 11])
@pytest.mark.parametrize("m", [1, 2, 3, 5])
def test_proposition_1(periods, m):
    c, d, g, r, v = proposition_1(periods, m)
    expected = np.kron((np.eye(m) + d / g) / c, r) - np.kron(np.ones((m, m)) / g, v)
    found = weight_matrix({"design.periods": periods, "design.interventions": m})
    assert_allclose(found, expected, atol=1e-11)


@pytest.mark.parametrize("t", [3, 5, 12])
def test_the_weights_for_one_intervention(t):
    b, j = b_of(t), np.arange(1, t)
    w = (t - j) * ((b - 1 - b * t) * j + (1 + b) * (t - 1))
    expected = 6 * w / (t * (t - 1) * (t - 2) * (2 + b - b * t))
    assert_allclose(
        weight_matrix({"design.type": "single", "design.periods": t})[0], expected, atol=1e-11
    )


def test_corollary_1():
    c, d, g, r, v = proposition_1(4, 2)
    other = np.array([0.0, 1, 5])
    found = swsim.bias(SMALL, overrides={"effect": {"curves": [[2, 2, 2], other]}})
    assert found["expected"][0] == pytest.approx(2 + (d / c * r - v) @ other / g)
    assert list(swsim.bias(SMALL)["bias"]) == [0, 0]


@pytest.mark.parametrize(("periods", "lag", "trim"), [(5, 1, True), (5, 1, False), (11, 3, False)])
def test_proposition_2(periods, lag, trim):
    design = {"type": "factorial", "periods": periods, "lag": lag, "trim": trim, "n": N}
    first, second = weight_matrix({"design": design})
    assert_allclose(second, np.roll(first, periods - 1), atol=1e-11)
    assert np.abs(first[periods - 1 :]).max() > 0.01


def test_the_factorial_example_with_three_periods():
    overrides = {"design.type": "factorial", "design.periods": 3}
    b = b_of(3)
    assert_allclose(
        weight_matrix(overrides)[0], np.array([2 * b - 3, 2 * b - 1, 1, -1]) / (4 * (b - 1))
    )
    overrides |= {
        "effect": {"curves": [[1, -1], [2, 3]]},
        "variance": {"cluster": 1, "residual": 1e-7},
    }
    found = swsim.bias(SMALL, overrides=overrides)
    assert_allclose(found[["truth", "expected"]], [[0, 9 / 8], [5 / 2, 11 / 8]], atol=1e-6)


UNTIDY = custom(
    ["0 1 1+2 1+2", "0 . 2 2", "0 0 1 1", ". 0 0 2"],
    {"design.n": [[3, 9, 4, 2], [8, 1, 2, 6], [2, 2, 7, 5], [4, 4, 9, 3]], "effect.pattern": "B2"},
)


@pytest.mark.parametrize("attrition", [False, True])
def test_bias_and_power_of_an_untidy_cohort_match_dense_gls(attrition):
    """With attrition, cell means are no longer sufficient, and swsim's GLS is that on the means."""
    design = UNTIDY if attrition else UNTIDY | {"design.n": [3, 8, 2, 5]}
    variance = {"cluster": 0.3, "cluster_decay": 0.8, "cluster_period": 0.1, "treatment": 0.2}
    variance |= {"individual": 0.5, "individual_decay": 0.6, "residual": 1}
    overrides = design | {
        "variance": variance,
        "effect.exposure_variance": 0.05,
        "models": ["A", "B"],
    }
    trial = swsim.simulate(SMALL, overrides=overrides)
    mean = swsim.simulate(SMALL, overrides=design | {"variance": {"residual": 1e-24}})["y"]
    cells = dense.dummies(10 * trial["cluster"] + trial["period"]).T
    summarise = cells if attrition else np.eye(len(trial))
    working = summarise @ dense.person_covariance(trial, variance) @ summarise.T
    full = dense.person_covariance(trial, variance | {"exposure": 0.05})
    powers = swsim.power(SMALL, overrides=overrides)
    for name, rows in powers.groupby("model"):
        fixed, contrasts, _ = dense.matrices(trial, name)
        weighted = summarise.T @ np.linalg.solve(working, summarise @ fixed)
        hat = contrasts @ np.linalg.solve(fixed.T @ weighted, weighted.T)
        assert_allclose(rows["expected"], hat @ mean, atol=1e-10)
        assert_allclose(rows["se"], np.sqrt(np.diag(hat @ full @ hat.T)))
    assert_allclose(swsim.bias(SMALL, overrides=overrides)["expected"], powers["expected"][:2])


def test_against_simulation():
    overrides = UNTIDY | {"design.clusters_per_sequence": 30, "design.n": {"mean": 9, "cv": 0.5}}
    overrides |= {"replicates": 600, "models": ["A"], "intervals": "wald", "variance.residual": 3}
    simulated = swsim.run(SMALL, "out", overrides=overrides, jobs=1, check=False)
    exact, power = swsim.bias(SMALL, overrides=overrides), swsim.power(SMALL, overrides=overrides)
    assert scenario(overrides).layout.clusters == 120
    assert (np.abs(exact["bias"]) > 10 * simulated["bias_mcse"]).all()
    assert (np.abs(simulated["bias"] - exact["bias"]) < 4 * simulated["bias_mcse"]).all()
    assert (np.abs(simulated["rejection"] - power["power"]) < 4 * simulated["rejection_mcse"]).all()


def test_the_command_flags_negative_weights_and_a_reversed_sign():
    file = CONFIGS / "figure_bias.yaml"
    flagged = [
        line[:2] for line in cli("bias", file).stdout.splitlines() if "sign reversed" in line
    ]
    assert flagged == ["B2", "B2"]
    assert "negative weights" in cli("bias", file, "--weights").stderr
    assert "negative weights" not in cli("bias", file, "--set", "variance={residual: 1}").output
    assert list(cli_frame("bias", file))[5:10] == [
        "intervention",
        "estimand",
        "truth",
        "expected",
        "bias",
    ]

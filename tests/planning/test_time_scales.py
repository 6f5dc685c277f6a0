"""Plans for other time scales and designs, against dense GLS and against simulation."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import swsim
from tests.support import REFERENCE, cli, cli_frame, write_scenario

FOLDER = REFERENCE / "clocks_power"
EXPECTED = pd.read_csv(FOLDER / "expected.csv", dtype={"intervention": str})
WEDGE = {
    "design": {"type": "single", "periods": 5, "clusters_per_sequence": 3, "n": 20},
    "variance": {"cluster": 0.05, "residual": 1},
    "effect": {"average": 0.3},
    "models": "A",
    "intervals": "robust",
}


@pytest.mark.parametrize("file", EXPECTED["file"].unique())
def test_every_reference_plan(file):
    theirs, ours = EXPECTED[EXPECTED["file"] == file], swsim.power(FOLDER / file)
    for name in ("model", "intervention", "estimand"):
        assert list(ours[name]) == list(theirs[name])
    for name in ("truth", "expected", "se"):
        assert_allclose(ours[name], theirs[name], atol=1e-6, rtol=0)


@pytest.mark.parametrize(
    ("design", "model", "confounded"),
    [
        ({}, {"anticipation": 4}, "anticipation"),
        ({"type": "staircase"}, {"anticipation": 1}, "anticipation"),
        ({"type": "crossover", "periods": 2}, {"anticipation": 1, "carryover": 1}, "carryover"),
        ({"type": "crossover", "periods": 2}, {"fixed_clusters": True, "carryover": 1}, "cluster"),
        ({"type": "parallel"}, {"fixed_clusters": True}, "cluster"),
    ],
)
@pytest.mark.parametrize("name", ["A", "B"])
def test_what_cannot_be_identified_is_refused_with_its_cause(design, model, confounded, name):
    settings = WEDGE | {"design": WEDGE["design"] | design, "models": [{"name": name, **model}]}
    for command in (swsim.power, lambda s: swsim.run(s, "out")):
        with pytest.raises(swsim.NotEstimableError, match=f"confounded: .*{confounded}.*; "):
            command(settings)


@pytest.mark.slow
@pytest.mark.parametrize(
    "overrides",
    [
        {"design.churn": 0.3, "variance.individual": 2, "models.random": ["individual"]},
        {"design.churn": 0.3, "variance.individual": 2},
        {
            "variance": {"cluster": 0.3, "treatment": 0.2, "residual": 1},
            "variance.treatment_correlation": -0.7,
        },
    ],
    ids=["linked", "unlinked", "correlated"],
)
def test_the_formulas_sd_is_that_of_the_simulated_estimates(overrides):
    random = ["cluster", *overrides.pop("models.random", [])]
    overrides |= {"models": [{"name": "A", "random": random}], "replicates": 1500}
    (plan,) = swsim.power(WEDGE, overrides=overrides).itertuples()
    (run,) = swsim.run(WEDGE, "out", overrides=overrides, jobs=1, check=False).itertuples()
    assert plan.se_analysed == pytest.approx(run.empirical_sd, abs=3 * run.empirical_sd_mcse)


def test_churn_replaces_its_share_of_the_people_each_period():
    overrides = {"design.churn": 0.25, "variance.individual": 1, "design.n": 500}
    trial = swsim.simulate(WEDGE, overrides=overrides)
    people = [set(rows["person"]) for _, rows in trial.groupby("period")]
    for gap in (1, 3):
        assert len(people[0] & people[gap]) / 6000 == pytest.approx(0.75**gap, abs=0.02)
    (planned,) = swsim.power(WEDGE, overrides=overrides)["people"]
    assert planned == 6000 * (1 + 4 * 0.25)


def test_one_vary_compares_the_designs():
    types = ["single", "parallel", "crossover", "staircase"]
    file = write_scenario(**WEDGE, vary={"design.type": types})
    ours = swsim.power(file)
    assert list(ours["clusters"]) == [12, 6, 6, 12]
    assert list(ours["people"]) == [1200, 600, 600, 480]
    assert ours["se"][1] == pytest.approx(np.sqrt(2 * (0.05 + 1 / 100) / 3))
    assert "480" in cli("power", file, "--plot", "designs.png").stdout


EVERY_CLOCK = {
    "design": {"sequences": ["0 1 1 0 0 1", "0 0 1 1 0 0", "0 0 0 1 1 1", "0 0 0 0 0 1"], "n": 20},
    "variance": {"cluster": 0.1, "residual": 1},
    "effect": {
        "curves": [0.1, 0.4, 0.5],
        "calendar": [0, 0.3, 0.2, 0.1, 0, -0.2],
        "anticipation": [0.15],
        "carryover": [0.2, 0.1],
    },
    "models": [{"name": "A", "gee": "independence"}],
}


def test_each_cause_of_bias_is_that_of_least_squares_on_its_own_effects():
    treated = np.array([row.split() for row in EVERY_CLOCK["design"]["sequences"]], dtype=int)
    exposure = np.array([[0, 1, 2, 0, 0, 1], [0, 0, 1, 2, 0, 0], [0, 0, 0, 1, 2, 3], [0] * 5 + [1]])
    effects = {
        "exposure": np.array([0, 0.1, 0.4, 0.5])[exposure],
        "calendar": treated * np.array(EVERY_CLOCK["effect"]["calendar"]),
        "anticipation": 0.15 * np.pad(exposure[:, 1:] == 1, [(0, 0), (0, 1)]),
        "carryover": np.array([[0, 0, 0, 0.2, 0.1, 0], [0, 0, 0, 0, 0.2, 0.1], [0] * 6, [0] * 6]),
    }
    fixed = np.column_stack([np.tile(np.eye(6), (4, 1)), treated.ravel()])
    (ours,) = swsim.bias(EVERY_CLOCK).to_dict("records")
    for clock, cells in effects.items():
        estimate = np.linalg.lstsq(fixed, cells.ravel())[0][-1]
        truth = np.mean([cells[exposure == time].mean() for time in (1, 2, 3)])
        assert ours[f"bias_{clock}"] == pytest.approx(estimate - truth, abs=1e-12)
    assert ours["bias_other"] == 0


def test_the_weights_on_each_time_scale_give_the_expected_estimate():
    weights = swsim.bias(EVERY_CLOCK, weights=True)
    curves = {"exposure": EVERY_CLOCK["effect"]["curves"]} | EVERY_CLOCK["effect"]
    total = sum(
        row.weight_analysed * (curves[row.clock] + [0] * 6)[row.time - 1]
        for row in weights.itertuples()
    )
    assert total == pytest.approx(swsim.bias(EVERY_CLOCK)["expected_analysed"].item())


def test_the_causes_of_a_gees_bias_on_a_ratio_scale_leave_little_unexplained():
    outcome = {"family": "binomial", "baseline": 0.2, "link": "log"}
    settings = EVERY_CLOCK | {"outcome": outcome, "variance": {"icc": 0.02}}
    (ours,) = swsim.bias(
        settings, overrides={"models": [{"name": "A", "gee": "nested"}]}
    ).itertuples()
    assert abs(ours.bias_other) < 0.1 * abs(ours.bias_analysed)


def test_every_time_scale_is_drawn_and_described():
    file = write_scenario(**EVERY_CLOCK)
    assert "carry-over" in cli("bias", file, "--plot", "bias.png").stdout
    assert "periods before the start" in cli("bias", file, "--weights").stdout
    cli("design", file, "--curves", "--plot", "curves.png")
    described = cli("design", write_scenario(**WEDGE)).stdout
    assert "calendar: intervention 1 at period 5 is confounded with period 5" in described


def test_a_design_and_a_difference_can_be_set_from_the_command_line():
    file = write_scenario(**WEDGE)
    changes = ["--set", "design.type=parallel", "--set", "effect={difference: 0.4}"]
    (ours,) = cli_frame("power", file, *changes).itertuples()
    assert (ours.truth, ours.clusters) == (0.4, 6)

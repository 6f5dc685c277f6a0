"""Steps, a total of clusters, an SD, a CV and a treated level, against the same trial in full."""

import math
from pathlib import Path

import pandas as pd
import pytest
import yaml
from hypothesis import given
from hypothesis import strategies as st
from pandas.testing import assert_frame_equal

import swsim
from swsim.scenario.loading import load, restore
from tests.support import CONFIGS, cli

NORMAL = {
    "design": {"type": "single", "periods": 4, "clusters_per_sequence": 2, "n": 6},
    "variance": {"total": 4, "icc": 0.05},
    "effect": {"average": 1},
    "models": "A",
    "intervals": "robust",
}
STATED = {
    "outcome": {"family": "binomial", "baseline": 0.25},
    "design": {"clusters": 22, "steps": 5, "transition": 1, "n": 40},
    "variance": {"cv": 0.3, "cac": 0.8},
    "effect": {"treated": 0.2},
    "models": [{"name": "A", "gee": "nested"}],
}
ROWS = ["0 . 1 1 1 1 1", "0 0 . 1 1 1 1", "0 0 0 . 1 1 1", "0 0 0 0 . 1 1", "0 0 0 0 0 . 1"]
IN_FULL = STATED | {
    "outcome": {"family": "binomial", "baseline": 0.25, "marginal": True},
    "design": {"sequences": ROWS, "clusters_per_sequence": [5, 4, 4, 4, 5], "n": 40},
    "variance": {"icc": 0.03, "cac": 0.8},
    "effect": {"ratio": 0.75},
}


def design(short, sequences, counts=1):
    full = {"sequences": sequences, "clusters_per_sequence": counts}
    return {"design": short | {"n": 6}}, {"design": full | {"n": 6}}


def treated(outcome, level, effect, variance, **implied):
    short = {"outcome": outcome, "variance": variance, "effect": {"treated": level}}
    return short, short | {"outcome": outcome | implied, "effect": effect}


RISK = {"family": "binomial", "baseline": 0.25}
RATE = {"family": "poisson", "baseline": 2, "person_time": 0.5}
ICC = {"icc": 0.05}
PAIRS = [
    (STATED, IN_FULL),
    design({"steps": 3}, ["0 1 1 1", "0 0 1 1", "0 0 0 1"]),
    design({"steps": 2, "baseline_periods": 2}, ["0 0 1 1", "0 0 0 1"]),
    design({"steps": 2, "baseline_periods": 0}, ["1 1", "0 1"]),
    design({"steps": 2, "step_length": 2, "final_periods": 2}, ["0 1 1 1 1", "0 0 0 1 1"]),
    design({"type": "single", "periods": 4, "transition": 1}, ["0 . 1 1", "0 0 . 1"]),
    design(
        {"type": "concurrent", "steps": 2, "clusters": 7},
        ["0 1 1", "0 0 1", "0 2 2", "0 0 2"],
        [2, 2, 2, 1],
    ),
    design(
        {"type": "factorial", "steps": 2, "transition": 1},
        ["0 . 1 1+2", "0 0 . 1", "0 . 2 1+2", "0 0 . 2"],
    ),
    design({"type": "parallel", "periods": 1, "clusters": 5}, ["0", "1"], [3, 2]),
    ({"variance": {"sd": 2, "icc": 0.05}}, {}),
    treated({"baseline": 10}, 8.5, {"average": -1.5}, NORMAL["variance"]),
    treated(RISK | {"link": "identity"}, 0.2, {"difference": -0.05}, ICC),
    treated(RISK | {"link": "log"}, 0.2, {"ratio": 0.8}, ICC),
    treated(RATE, 1.5, {"ratio": 0.75}, ICC, marginal=True),
    treated({"family": "lognormal", "baseline": 6}, 4.5, {"ratio": 0.75}, NORMAL["variance"]),
    treated({"family": "survival", "median": 6, "shape": 2}, 4, {"ratio": 2.25}, ICC),
    (
        {"outcome": RATE, "variance": {"cv": 0.5}},
        {"outcome": RATE | {"marginal": True}, "variance": {"icc": 0.2}},
    ),
]


@pytest.mark.parametrize(("short", "full"), PAIRS)
def test_the_same_trial_is_drawn_and_is_stored(short, full):
    assert_frame_equal(swsim.simulate(NORMAL | short), swsim.simulate(NORMAL | full))
    (scenario,) = load(NORMAL | short)
    (stored,) = restore([scenario.settings.as_data()], [])
    assert stored.stream == scenario.stream


@pytest.mark.parametrize(
    ("command", "options"),
    [
        (swsim.power, {"sensitivity": True}),
        (swsim.power, {"solve": "n", "target": 0.6}),
        (swsim.power, {"solve": "effect"}),
        (swsim.bias, {}),
    ],
)
def test_planning_gives_the_same_answers(command, options):
    short, full = (command(file, **options).drop(columns="design") for file in (STATED, IN_FULL))
    assert_frame_equal(short, full)


def test_a_roll_out_is_optimized_and_written_as_the_same_trial():
    small = {"design.steps": 3, "design.clusters": 7}
    found = swsim.optimize(STATED, "best.yaml", overrides=small).query("icc_factor == 1")
    assert found["sequences"].iloc[0] == "0 . 1 1 1; 0 0 . 1 1; 0 0 0 . 1"
    best = swsim.power("best.yaml")
    assert best["power_analysed"][0] == pytest.approx(found["power_analysed"].iloc[1])
    assert best["truth"][0] == pytest.approx(math.log(0.75))


def test_sites_are_randomised_alike():
    sites = pd.DataFrame({"site": [f"s{k}" for k in range(22)]})
    short, full = (
        swsim.randomize(file, sites, cluster="site", seed=1, out=name)
        for file, name in ((STATED, "a.csv"), (IN_FULL, "b.csv"))
    )
    assert_frame_equal(short, full)


def test_a_grid_of_the_new_keys_runs_and_opens_again():
    file = NORMAL | {"design": {"n": 6}, "replicates": 3}
    file["vary"] = {"design.steps": [2, 3], "design.clusters": [6, 7]}
    swsim.run(file, "short", jobs=1, check=False)
    swsim.run(NORMAL | {"replicates": 3}, "full", jobs=1, check=False)
    short, full = (pd.read_csv(f"{name}/replicates.csv") for name in ("short", "full"))
    assert short.query("scenario == 3")["estimate"].tolist() == full["estimate"].tolist()
    assert "7" in cli("summarize", "short").stdout


@pytest.mark.parametrize("strata", [1, 2])
def test_clusters_are_solved_for_one_at_a_time(strata):
    file = NORMAL | {"design": {"clusters": 6, "steps": 3, "n": 6, "strata": strata}}
    found = swsim.power(file, solve="clusters", target=0.85, sensitivity=True)
    answer = int(found["clusters"][0])
    assert "clusters_per_sequence" not in found
    assert found["clusters"].iloc[-1] == answer - 1  # with one lost
    around = {"vary.design.clusters": [answer - strata, answer]}
    fewer, enough = swsim.power(file, overrides=around)["power_analysed"]
    assert fewer < 0.85 <= enough == found["power_analysed"][0]


def test_periods_are_solved_for_in_whole_steps():
    file = NORMAL | {"design": {"clusters": 12, "steps": 2, "step_length": 2, "n": 3}}
    periods = swsim.power(file, solve="periods")["periods"][0]
    around = {"vary.design.steps": [periods // 2 - 1, periods // 2]}
    table = swsim.power(file, overrides=around)
    assert table["periods"][1] == periods
    assert table["power_analysed"][0] < 0.8 <= table["power_analysed"][1]


def test_limits_may_be_those_of_the_cv():
    table = swsim.power(STATED | {"calibrated": {"cv": [0.2, 0.4]}}, sensitivity=True)
    expected = swsim.power(STATED, overrides={"variance.cv": 0.4})["power_analysed"][0]
    assert table.query("assumption == 'cv'")["power_analysed"].iloc[1] == pytest.approx(expected)


@given(*(st.integers(low, 4) for low in (2, 0, 1, 0, 1)), st.integers(4, 30))
def test_any_wedge_has_its_periods_and_its_clusters(steps, before, apart, unseen, after, clusters):
    keys = {"steps": steps, "baseline_periods": before, "step_length": apart, "n": 2}
    keys |= {"transition": unseen, "final_periods": after, "clusters": clusters}
    (scenario,) = load(NORMAL | {"design": keys})
    periods = before + (steps - 1) * apart + unseen + after
    for step, text in enumerate(scenario.design.schedule.texts()):
        assert text.replace(" ", "") == ("0" * (before + step * apart) + "." * unseen).ljust(
            periods, "1"
        )
    counts = scenario.design.clusters_per_sequence
    assert counts.sum() == clusters
    assert counts[0] >= counts[-1] >= counts[1] >= counts[0] - 1 or steps == 2


def test_contradictions_are_refused_together_by_name():
    changes = {"design.periods": 6, "design.clusters_per_sequence": 4}
    changes |= {"variance.icc": 0.02, "effect.ratio": 0.7}
    with pytest.raises(swsim.InputError, match="has 4 mistakes") as caught:
        load(STATED, changes)
    for words in (
        "design.periods = 6: conflicts with design.steps = 5, design.transition = 1, which give 7",
        "design.clusters = 22: conflicts with design.clusters_per_sequence",
        "variance.cv = 0.3: conflicts with variance.icc",
        "effect.treated = 0.2: conflicts with effect.ratio",
    ):
        assert words in str(caught.value)


@pytest.mark.parametrize(
    ("file", "changes", "words"),
    [
        (STATED, {"design.clusters": 4}, "give at least 5"),
        (STATED, {"design.strata": 3}, "cannot be shared equally"),
        (STATED, {"design.type": "parallel"}, "steps = 5: is for a stepped wedge"),
        (STATED, {"design.sequences": ROWS}, "steps = 5: conflicts with design.sequences"),
        (STATED, {"design.step_length": 60}, "243 periods, beyond the limit"),
        (STATED, {"effect.treated": 20}, "give a risk above 0 and below 1"),
        (STATED, {"outcome.marginal": False}, "conflicts with outcome.marginal"),
        (STATED, {"variance.cv": 2}, "more than risks"),
        (STATED, {"variance.sd": 2}, "sd = 2: a binomial outcome has none"),
        (NORMAL, {"design.step_length": 3}, "no whole number of steps"),
        (NORMAL, {"variance.sd": 2}, "conflicts with variance.total"),
        (NORMAL, {"variance": {"sd": 1, "cv": 0.2}}, "is for a binomial or Poisson"),
        (NORMAL, {"effect": {"treated": 2}}, "needs outcome.baseline"),
    ],
)
def test_refusals(file, changes, words):
    with pytest.raises(swsim.InputError, match=words):
        load(file, changes)


@pytest.mark.parametrize("name", ["mortality_plan", "cohort_plan", "stay_plan"])
def test_the_short_plans_have_their_power_and_no_warning(name):
    cli("init", name)
    assert Path(f"{name}.yaml").read_bytes() == (CONFIGS / f"{name}.yaml").read_bytes()
    assert not cli("power", f"{name}.yaml").stderr
    assert 0.8 < swsim.power(f"{name}.yaml")["power_analysed"][0] < 0.92


def test_a_real_trial_is_analysed_by_the_same_plan():
    trial = swsim.simulate(STATED)
    roles = {"outcome": "y", "cluster": "cluster", "period": "period", "treatments": "x1"}
    found = []
    for file in (STATED, IN_FULL):
        Path("plan.yaml").write_text(yaml.safe_dump(file), encoding="utf-8")
        found.append(swsim.analyze(trial, **roles, plan="plan.yaml"))
    assert_frame_equal(*found)
    assert found[0]["model"][0] == "A-gee-nested"


@pytest.mark.parametrize("changes", [{}, {"intervals": "jackknife"}], ids=["formula", "none"])
def test_a_total_that_simulation_finds_is_a_trial_that_a_file_can_state(changes):
    file = NORMAL | {"design": {"clusters": 12, "steps": 3, "n": 6, "strata": 2}, "replicates": 40}
    found = swsim.power(file | changes, solve="clusters", confirm=True, jobs=1).iloc[0]
    again = {"design.clusters": found["clusters"]}
    expected = swsim.power(file | changes, overrides=again, confirm=True, jobs=1).iloc[0]
    assert (found["people"], found["rejection"]) == (expected["people"], expected["rejection"])

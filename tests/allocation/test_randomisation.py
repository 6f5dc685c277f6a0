"""Allocating sites to sequences, and analysing as they were allocated."""

import itertools
from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import swsim
from swsim.allocation.record import read_allocation
from tests.support import cli, write_scenario

PLAN = {
    "design": {"type": "single", "periods": 4, "clusters_per_sequence": 2, "n": 10},
    "variance": {"cluster": 0.1, "residual": 1},
    "effect": {"average": 0.3},
}
SITES = pd.DataFrame(
    {
        "site": list("ABCDEF"),
        "beds": [10, 25, 31, 44, 70, 18],
        "region": list("nnnsss"),
        "kind": list("ttdddt"),
    }
)


def randomized(sites=SITES, out="allocation.csv", plan=PLAN, **options):
    return swsim.randomize(plan, sites, **{"cluster": "site", "seed": 7, "out": out} | options)


def accepted_by_definition(keep):
    """Every distinct allocation, scored by plain loops."""
    columns = [SITES["beds"], SITES["kind"] == "t", SITES["kind"] == "d"]
    columns = [stats.zscore(column.astype(float), ddof=1) for column in columns]
    scores = {}
    for allocation in set(itertools.permutations([0, 0, 1, 1, 2, 2])):
        treated = [np.array(allocation) < period for period in (1, 2)]
        scores[allocation] = np.mean(
            [(x @ z) ** 2 / (z.sum() * (6 - z.sum()) / 6) for x in columns for z in treated]
        )
    threshold = np.quantile(list(scores.values()), keep)
    return {allocation for allocation, score in scores.items() if score <= threshold + 1e-12}


def test_the_draw_is_even_over_exactly_the_accepted_allocations():
    randomized(balance=["beds", "kind"], keep=0.2)
    randomisation = read_allocation(Path("allocation.csv")).randomisation
    expected = accepted_by_definition(0.2)
    assert sorted(map(tuple, randomisation.accepted)) == sorted(expected)
    counts = Counter(tuple(randomisation.draw(seed)) for seed in range(4000))
    assert counts.keys() == expected
    assert stats.chisquare(list(counts.values())).pvalue > 0.001


@pytest.mark.parametrize(("options", "allocations"), [({}, 90), ({"stratum": "region"}, 36)])
def test_an_unconstrained_draw_is_even(options, allocations):
    randomized(**options)
    randomisation = read_allocation(Path("allocation.csv")).randomisation
    counts = Counter(tuple(randomisation.draw(seed)) for seed in range(4000))
    assert len(counts) == allocations == len(np.unique(randomisation.possible.every(), axis=0))
    assert stats.chisquare(list(counts.values())).pvalue > 0.001


@pytest.mark.parametrize("count", [6, 18])
def test_the_order_of_the_rows_changes_nothing(count):
    sites = pd.DataFrame(
        {"site": [f"site {k}" for k in range(count)], "beds": np.arange(count) ** 2}
    )
    options = {"balance": "beds", "overrides": {"design.clusters_per_sequence": count // 3}}
    first = randomized(sites, **options)
    pd.testing.assert_frame_equal(first, randomized(sites[::-1], "other.csv", **options))
    assert list(first) == ["cluster", "sequence", "start1"]
    assert (first["start1"] == first["sequence"] + 1).all()


def test_a_constraint_that_fixes_a_place_is_warned_of():
    with pytest.warns(swsim.ModelWarning) as caught:
        randomized(
            SITES.assign(beds=[1000, 1, 2, 3, 4, 5]),
            balance="beds",
            plan=PLAN
            | {
                "design": {
                    "type": "parallel",
                    "periods": 1,
                    "clusters_per_sequence": [1, 5],
                    "n": 5,
                }
            },
        )
    assert "all but fixes the place of F (100% in sequence 1)" in str(caught[0].message)
    assert "Only 1 allocation could be drawn" in str(caught[1].message)


@pytest.mark.parametrize(
    ("sites", "options", "words"),
    [
        (SITES.assign(site=list("ABCDEa")), {}, "row 6: 'a' is listed twice"),
        (pd.DataFrame({"site": list("ABCDEFG")}), {}, "7 sites, but the design has 6 places"),
        (SITES.assign(beds=[1, None, 3, 4, 5, 6]), {"balance": "beds"}, "row 2: '' is no value"),
        (SITES.assign(region=list("nnnnss")), {"stratum": "region"}, "cannot take the same share"),
        (SITES, {"keep": 0.2}, "give balance"),
    ],
)
def test_refusals(sites, options, words):
    with pytest.raises(swsim.InputError, match=words):
        randomized(sites, **options)
    assert not list(Path().iterdir())


def test_an_allocation_is_never_replaced_and_needs_a_seed():
    SITES[["site"]].to_csv("sites.csv", index=False)
    line = ["randomize", write_scenario(**PLAN), "sites.csv", "--cluster", "site", "--out", "a.csv"]
    assert "--seed" in cli(*line, status=2).stderr
    cli(*line, "--seed", 1)
    before = Path("a.csv").read_bytes()
    assert "never replaced" in cli(*line, "--seed", 2, status=2).stderr
    assert Path("a.csv").read_bytes() == before


@pytest.fixture
def allocated():
    """A trial that followed its allocation, and the options that analyse it."""
    allocation = randomized(balance=["beds", "kind"], keep=0.2)
    trial = swsim.simulate(PLAN)
    trial["site"] = allocation.sort_values("sequence")["cluster"].to_numpy()[trial["cluster"] - 1]
    return trial, {
        "outcome": "y",
        "cluster": "site",
        "period": "period",
        "models": "A",
        "gee": "independence",
    }


def test_permutations_are_among_the_allocations_that_could_have_been_drawn(allocated):
    trial, options = allocated
    found = swsim.analyze(trial, **options, allocation="allocation.csv", permutations=100)
    assert found["estimate"][0] == pytest.approx(
        swsim.analyze(trial, **options, treatments="x1")["estimate"][0]
    )
    estimates = []
    for allocation in accepted_by_definition(0.2):
        starts = trial["site"].map(dict(zip("ABCDEF", np.array(allocation) + 2, strict=True)))
        estimates.append(
            swsim.analyze(trial.assign(start=starts), **options, start="start")["estimate"][0]
        )
    assert found["p_permutation"][0] == pytest.approx(
        np.mean(np.abs(estimates) >= abs(found["estimate"][0]) - 1e-9)
    )


def test_the_data_are_checked_against_the_allocation(allocated):
    trial, options = allocated
    options |= {"allocation": "allocation.csv", "treatments": "x1"}
    with pytest.warns(swsim.DataWarning, match="Departing from the schedule: 10 rows"):
        swsim.analyze(
            trial.assign(x1=trial["x1"] * (trial["e1"] != 3).where(trial["cluster"] == 1, True)),
            **options,
        )
    with pytest.raises(swsim.InputError, match="'Z' is not in the allocation"):
        swsim.analyze(trial.replace({"site": {"A": "Z"}}), **options)
    edited = pd.read_csv("allocation.csv").assign(start1=2)
    edited.to_csv("allocation.csv", index=False)
    with pytest.raises(swsim.InputError, match="is not the allocation that"):
        swsim.analyze(trial, **options)

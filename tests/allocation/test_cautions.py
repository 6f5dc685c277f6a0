"""Warnings about a randomisation that leaves too little to chance."""

import itertools
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import swsim
from swsim.allocation.cautions import cautions_of
from swsim.allocation.randomisation import Randomisation
from swsim.allocation.record import read_allocation
from swsim.design.schedule import Schedule
from tests.support import REFERENCE, ROOT, cli

TWO_STEPS = REFERENCE / "handover" / "libraries" / "two_steps.yaml"
HOSPITALS = ROOT / "examples" / "hospitals.csv"
BALANCED = shlex.split("--cluster hospital --balance beds --balance teaching --seed 1 --out a.csv")


def test_mirror_images_tie():
    notes = cli("randomize", TWO_STEPS, HOSPITALS, *BALANCED).stderr
    assert "26 allocations could be drawn, and mirror images tie" in notes
    assert "a p-value below 0.077" in notes


def test_pairs_that_never_or_always_share_a_sequence_are_named():
    notes = cli("randomize", TWO_STEPS, HOSPITALS, *BALANCED, "--keep", 0.03).stderr
    randomisation = read_allocation(Path("a.csv")).randomisation
    for (i, first), (j, second) in itertools.combinations(enumerate(randomisation.sites), 2):
        is_fixed = len({each[i] == each[j] for each in randomisation.accepted}) == 1
        assert (f"{first} and {second}" in notes) == is_fixed
    assert "share a sequence" in notes


def test_the_least_p_value_is_the_permutation_tests():
    plan = {
        "design": {"type": "single", "periods": 3, "clusters_per_sequence": 3, "n": 5},
        "variance": {"cluster": 0.01, "residual": 1},
        "effect": {"average": 50},
    }
    sites = pd.DataFrame({"site": list("ABCDEF")})
    with pytest.warns(swsim.ModelWarning, match=r"p-value below 0\.1\. Add sites"):
        swsim.randomize(plan, sites, cluster="site", seed=1, out="a.csv")
    roles = {"outcome": "y", "cluster": "cluster", "period": "period", "treatments": "x1"}
    found = swsim.analyze(swsim.simulate(plan), **roles, models="A", permutations=100)
    assert found["p_permutation"][0] == pytest.approx(0.1)


@pytest.mark.slow
def test_ordinary_randomisations_are_seldom_warned_of():
    rng = np.random.default_rng(1)
    warned = []
    for seed in range(100):
        steps, each = [(3, 4), (4, 4), (5, 3), (2, 8), (6, 3)][seed % 5]
        count = steps * each
        balance = {"beds": rng.lognormal(6, 0.5, count).tolist()}
        if seed % 2:
            balance["teaching"] = rng.permutation(np.resize(["yes", "no", "no"], count)).tolist()
        sequences = Schedule.standard("single", steps + 1, 1, 1, False).texts()
        places = np.repeat(np.arange(steps), each).tolist()
        sites = [str(number) for number in range(count)]
        randomisation = Randomisation(seed, sequences, sites, [""] * count, places, balance, 0.1)
        warned.append(any(cautions_of(randomisation)))
    print(f"{sum(warned)} of {len(warned)}")
    assert np.mean(warned) < 0.02

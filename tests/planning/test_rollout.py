"""The best roll-out, against enumeration with plain dense matrices."""

import itertools
from collections import Counter
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import swsim
from swsim.planning.rollout import allocation
from swsim.scenario.loading import load
from tests.support import CONFIGS, cli, quick_run


def wedge(periods, clusters, n, icc, cac):
    design = {"type": "concurrent", "periods": periods, "n": n}
    design["clusters_per_sequence"] = clusters // (periods - 1)
    variance = {"total": 1, "icc": icc, "cac": cac}
    return {"design": design, "variance": variance, "effect": {"average": 0.3}, "models": "B"}


def worst(frame):
    return dict(frame.query("icc_factor == 1").groupby("schedule")["se"].max())


def starts_of(file):
    exposure = load(file)[0].layout.exposure
    return np.where(exposure.any(axis=1), (exposure > 0).argmax(axis=1) + 1, 0)


@pytest.fixture
def unproved(monkeypatch):
    monkeypatch.setattr(allocation, "_ENUMERATED", 0)
    monkeypatch.setattr(allocation, "_SEARCHED", 3e6)


@pytest.mark.parametrize(
    ("scenario", "ses", "starts"),
    [
        (wedge(6, 10, 20, 0.05, 0.8), [0.117179, 0.105786], {2: 4, 3: 1, 4: 1, 6: 4}),
        (wedge(5, 8, 30, 0.1, 0.9), [0.131855, 0.123451], {2: 3, 3: 1, 4: 1, 5: 3}),
    ],
)
def test_the_known_optima_are_found_by_search_alone(scenario, ses, starts, unproved):
    found = swsim.optimize(scenario, "best.yaml")
    assert worst(found) == pytest.approx({"file": ses[0], "best": ses[1]}, abs=1e-6)
    assert Counter(starts_of("best.yaml")[:, 0]) - Counter({0: 99}) == starts
    assert not found["proved"].any()


def dense_se(starts, sizes, model, transition):
    """The worst SE of four-period clusters with these starts, or infinity."""
    information = 0
    for row, n in zip(starts, sizes, strict=True):
        times = [[max(t - s + 1, 0) * (s > 0) for t in range(1, 5)] for s in row]
        effects = [np.eye(4)[e][:, 1:] if model == "B" else np.sign(e)[:, None] for e in times]
        seen = [t for t in range(4) if not (transition and t + 2 in row)]
        if any(s and s - 1 not in seen for s in row):
            return np.inf
        fixed = np.hstack([np.eye(4), *effects])[seen]
        covariance = 0.1 + (0.02 + 1 / n) * np.eye(len(seen))
        information += fixed.T @ np.linalg.solve(covariance, fixed)
    width = effects[0].shape[1]
    contrasts = np.hstack([np.zeros((2, 4)), np.kron(np.eye(2), np.full(width, 1 / width))])
    inverse = np.linalg.pinv(information, rcond=1e-10, hermitian=True)
    if not np.allclose(contrasts @ inverse @ information, contrasts, atol=1e-7):
        return np.inf
    return np.sqrt(np.diag(contrasts @ inverse @ contrasts.T).max())


DESIGNS = {
    "concurrent": ["0 1 1 1", "0 0 1 1", "0 2 2 2", "0 0 0 2", "0 0 0 0"],
    "factorial": ["0 1 1+2 1+2", "0 2 2 1+2", "0 0 0 1", "0 0 0 0"],
}


@given(
    st.sampled_from(list(DESIGNS)),
    st.sampled_from(["A", "B"]),
    st.booleans(),
    st.booleans(),
    st.fixed_dictionaries(
        {},
        optional={
            "max_per_period": st.integers(1, 3),
            "latest": st.integers(3, 4),
            "earliest": st.sampled_from([2, 2, 3]),
            "transition": st.integers(0, 1),
            "order": st.just("2,1"),
            "gap": st.integers(1, 2),
        },
    ),
)
def test_against_enumeration(design, model, unequal, searched, limits):
    sequences = DESIGNS[design]
    sizes = [10, 40, 10, 10, 20][: len(sequences)] if unequal else [10] * len(sequences)
    scenario = {"design": {"sequences": sequences, "n": sizes}, "effect": {"average": 0.3}}
    scenario |= {
        "variance": {"cluster": 0.1, "cluster_period": 0.02, "residual": 1},
        "models": model,
    }
    periods = range(limits.get("earliest", 2), limits.get("latest", 4) + 1)

    def allowed(row):
        both = min(row) > 0
        return not both or (
            abs(row[0] - row[1]) >= limits.get("gap", 0)
            and ("order" not in limits or row[1] < row[0])
        )

    options = [
        filter(allowed, itertools.product(*(periods if k in text else [0] for k in "12")))
        for text in sequences
    ]
    best = min(
        (
            dense_se(starts, sizes, model, limits.get("transition"))
            for starts in itertools.product(*options)
            if all(
                sum(t in row for row in starts) <= limits.get("max_per_period", 9) for t in periods
            )
        ),
        default=np.inf,
    )
    with pytest.MonkeyPatch.context() as patch:
        if searched:
            patch.setattr(allocation, "_ENUMERATED", 0)
            patch.setattr(allocation, "_SEARCHED", 5e5)
        if best == np.inf:
            with pytest.raises(
                swsim.InputError, match=r"max_per_period=|earliest=|latest=|gap=|order="
            ):
                swsim.optimize(scenario, **limits)
        else:
            found = swsim.optimize(scenario, **limits)
            assert worst(found)["best"] == pytest.approx(best, rel=1e-6)
            assert found["proved"].any() != searched


def test_the_file_that_it_writes_serves_every_command():
    small = ["--set", "design.clusters_per_sequence=1"]
    options = ["--out", "best.yaml", "--plot", "best.svg", "--transition", 1]
    printed = cli("optimize", CONFIGS / "plan.yaml", *small, *options).stdout
    assert all(text in printed for text in ("optimum is proved", "halved", "doubled", "power %"))
    assert "largest SE" in Path("best.svg").read_text()
    assert list(swsim.power("best.yaml")["truth"]) == [0.3, 0.35]
    assert all(row.count(".") == 1 for row in load("best.yaml")[0].settings.design.sequences)
    for command in ("design", "bias", "simulate", "optimize"):
        cli(command, "best.yaml")
    quick_run("best.yaml", "--set", "replicates=2")
    assert "file itself" in cli("optimize", "best.yaml", "--out", "best.yaml", status=2).stderr


def test_the_truth_does_not_move_with_the_longest_exposure():
    scenario = wedge(5, 4, 20, 0.05, 1) | {"effect": {"pattern": "B4", "average": 0.3}}
    found = swsim.optimize(scenario | {"estimands": "exposure_1_2"}, earliest=3)
    assert found.groupby("intervention")["truth"].nunique().max() == 1
    with pytest.raises(swsim.InputError, match="earliest=3, no cluster reaches exposure time 4"):
        swsim.optimize(scenario, earliest=3)


def test_a_budget_buys_the_best_clusters_and_n():
    scenario = wedge(4, 3, 10, 0.1, 0.8) | {"models": "A"}
    scenario["design"]["type"] = "single"
    found = swsim.optimize(scenario, budget=3000, cluster_cost=150, person_cost=2)
    assert found.query("schedule == 'best'")["cost"].max() <= 3000
    rivals = []
    for clusters in range(3, 19):
        counts = [1, 1, clusters - 2]
        sized = {
            "design.clusters_per_sequence": counts,
            "design.n": (3000 - 150 * clusters) // (8 * clusters),
        }
        rivals.append(swsim.optimize(scenario, overrides=sized)["power_analysed"][1])
    assert found["power_analysed"][1] >= max(rivals) - 1e-9


@pytest.mark.parametrize(
    "options",
    [
        "--max-per-period 2",
        "--earliest 5 --latest 3",
        "--latest 9",
        "--order 1,3",
        "--budget 100",
        "--budget 100 --cluster-cost 90 --person-cost 1",
    ],
)
def test_limits_that_nothing_can_meet_are_named(options):
    assert (
        options.split()[0]
        in cli("optimize", CONFIGS / "plan.yaml", *options.split(), status=2).stderr
    )

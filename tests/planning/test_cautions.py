"""The warnings and sentences that qualify a plan's power."""

from pathlib import Path

import pytest

import swsim
from tests.planning.random_scenarios import compared, drawn_scenario
from tests.support import REFERENCE, cli, quick_run, write_scenario

CASES = REFERENCE / "misleading" / "statistics"


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("ideal.yaml", "with known variances is unreliable here"),
        ("ideal.yaml --ideal --solve n", "with known variances is unreliable here"),
        ("ideal_gee.yaml", "Simulate the answer with --confirm"),
        ("count_gee.yaml", "Simulate the answer with --confirm"),
        ("advice.yaml", "Add clusters, or choose the exchangeable working correlation"),
    ],
)
def test_warnings(line, words):
    file, *options = line.split()
    assert words in cli("power", CASES / file, *options).stderr


@pytest.mark.parametrize(
    ("file", "words"),
    [
        ("ratio.yaml", "expected to estimate the risk ratio as 1.09"),
        ("trend.yaml", "the risk under usual care runs from 20% to 40%"),
    ],
)
def test_the_protocols_sentences(file, words):
    swsim.power(CASES / file, report="page.html")
    assert words in Path("page.html").read_text(encoding="utf-8")


def test_models_that_differ_get_labels_that_differ():
    assert list(swsim.power(CASES / "two_models.yaml")["model"]) == ["A", "A-cluster_period"]


def test_a_run_in_which_no_fit_succeeds_ends_with_status_1():
    rare = {"outcome": {"family": "binomial", "baseline": 1e-9}, "variance": {"cluster": 0.1}}
    result = quick_run(write_scenario(models="A", **rare), status=1)
    assert "no fit succeeded, because:\n  Model A: separation" in result.stderr


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(1000, 1090))
def test_a_miss_of_over_five_points_is_flagged(seed):
    """The rules were drawn up on the seeds below 300, and the one for GEE's few events on 1009."""
    row, is_flagged = compared(drawn_scenario(seed))
    assert is_flagged or abs(row["power_analysed"] - row["rejection"]) <= 0.05

"""What would be refused is refused, or skipped, before anything is simulated."""

import pytest

import swsim
from tests.support import REFERENCE, cli

ICU = REFERENCE / "handover" / "plans" / "icu.yaml"
QUICK = ["--set", "replicates=3", "--set", "design.n=5", "--jobs", 1]


@pytest.mark.parametrize("command", ["power", "bias"])
def test_a_default_model_that_cannot_be_fitted_is_skipped(command):
    result = cli(command, ICU, *QUICK, "--format", "csv")
    assert "The default Model B is skipped" in result.stderr
    assert ",A," in result.stdout
    assert ",B," not in result.stdout


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("power --set models=[A,B]", "jackknife"),
        ("power --set models=[A,B] --solve n", "jackknife"),
        ("power --set models=[A,B] --solve periods", "jackknife"),
        ("bias --set models=[A,B]", "jackknife"),
        ("bias --weights", "none has weights"),
        ("power --simulated nowhere", "nowhere"),
        ("power --solve n --ideal", "no formula"),
    ],
)
def test_nothing_is_simulated_before_a_refusal(line, words):
    command, *options = line.split()
    notes = cli(command, ICU, *QUICK, *options, status=2).stderr
    assert words in notes
    assert "simulating" not in notes


def test_design_names_a_model_without_a_jackknife():
    assert "jackknife" in cli("design", ICU).stdout


def test_a_file_with_no_model_that_can_be_fitted_is_refused():
    with pytest.raises(swsim.InputError, match="not estimable"):
        swsim.power(ICU, overrides={"design": {"sequences": ["0 1+2", "0 1+2"], "n": 5}})

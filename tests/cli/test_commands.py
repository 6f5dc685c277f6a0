import inspect
import re
import subprocess
import sys
from pathlib import Path

import pytest

import swsim
from swsim.cli import app
from tests.support import CONFIGS, cli


def test_help_loads_no_numerical_library():
    command = [sys.executable, "-X", "importtime", "-m", "swsim", "--help"]
    result = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "summarize" in result.stdout
    assert not any(name in result.stderr for name in ("numpy", "pandas", "pydantic"))


def test_version():
    assert cli("--version").stdout == f"swsim {swsim.__version__}\n"


def test_init_copies_the_bundled_files_and_replaces_nothing():

    cli("init", "concurrent_t11")
    assert (
        Path("concurrent_T11.yaml").read_bytes() == (CONFIGS / "concurrent_T11.yaml").read_bytes()
    )
    assert "already exists" in cli("init", "concurrent_T11", status=2).stderr
    assert "did you mean 'table1'" in cli("init", "tabel1", status=2).stderr


def test_what_is_not_there_is_bad_input():
    assert "holds no run" in cli("summarize", status=2).stderr
    assert (
        "choose from 1 to 5"
        in cli("simulate", CONFIGS / "factorial_T5.yaml", "--scenario", 6, status=2).stderr
    )


def test_every_public_name_exists():
    assert all(getattr(swsim, name) for name in swsim.__all__)


@pytest.mark.parametrize("command", [each.callback.__name__ for each in app.registered_commands])
def test_each_commands_help_starts_with_an_example(command):
    text = cli(command, "--help").stdout
    assert text.index(f"Example: swsim {command}") < text.index("--help")


def test_analyze_offers_the_same_options_to_the_command_and_to_python():
    text, parameters = cli("analyze", "--help").stdout, inspect.signature(swsim.analyze).parameters
    assert all(panel in text for panel in ("Columns", "Who was treated", "Reading the file"))
    assert {"--treatment", "--person-time", "--missing"} <= set(text.split())
    assert parameters["models"].default == ("A", "B", "C")
    assert "person_time\n        The time at risk" in swsim.analyze.__doc__
    with pytest.raises(TypeError, match="colour"):
        swsim.analyze("trial.csv", outcome="y", cluster="c", period="p", colour="red")


def test_init_lists_every_file_under_a_job_but_those_that_only_draw_figures():
    listed = cli("init").stdout
    names = re.findall(r"(?m)^  (\w+)  ", listed)
    on_disk = {path.stem for path in CONFIGS.glob("*.yaml")}
    assert sorted(names) == sorted(on_disk - {"figure_bias", "figure_designs"})
    assert re.search("(?s)simulation study.*table1.*Plan a trial.*Analyse a trial", listed)


def test_design_takes_a_model_with_subgroups():
    shown = cli("design", CONFIGS / "people_plan.yaml").stdout
    assert re.search(r"average +yes +yes", shown)

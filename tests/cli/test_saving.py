"""--save, on every command that prints tables."""

import shutil
from pathlib import Path

import docx
import openpyxl
import pandas as pd
import pytest

from tests.support import REFERENCE, ROOT, cli, cli_frame, write_scenario

ROLES = ["--outcome", "y", "--cluster", "cluster", "--period", "period"]
TRIAL = REFERENCE / "outcomes" / "few.csv"
COMMANDS = {
    "design": ["design", "study.yaml"],
    "bias": ["bias", "study.yaml"],
    "power": ["power", "study.yaml"],
    "optimize": ["optimize", "study.yaml"],
    "summarize": ["summarize", ROOT / "results" / "model_choice"],
    "analyze": ["analyze", TRIAL, *ROLES, "--treatment", "x1", "--model", "A"],
    "calibrate": ["calibrate", TRIAL, *ROLES],
}


@pytest.mark.parametrize("name", COMMANDS)
def test_a_saved_csv_is_the_printed_one(name):
    write_scenario(models=["A"], intervals=["wald"])
    printed = cli(*COMMANDS[name], "--format", "csv", "--save", "new/table.csv").stdout
    assert Path("new/table.csv").read_text(encoding="utf-8") == printed


def test_each_format_holds_the_tables_and_no_formula():
    command = ["bias", write_scenario(models=[{"name": "A", "label": "=1+1"}])]
    for suffix, style in ((".md", "markdown"), (".tex", "latex")):
        printed = cli(*command, "--format", style, "--save", f"t{suffix}").stdout
        assert Path(f"t{suffix}").read_text(encoding="utf-8") == printed
    cli(*command, "--save", "t.xlsx")
    assert (
        pd.read_excel("t.xlsx", engine="openpyxl")["truth"].tolist()
        == cli_frame(*command)["truth"].tolist()
    )
    cells = [cell for row in openpyxl.load_workbook("t.xlsx").active for cell in row]
    assert {cell.data_type for cell in cells if cell.value == "=1+1"} == {"s"}
    cli(*command, "--save", "t.docx")
    assert docx.Document("t.docx").tables


@pytest.mark.parametrize(
    ("path", "message"), [("t.pdf", "ends in .docx"), ("study.yaml/t.csv", "not a folder")]
)
def test_a_bad_path_is_refused_before_any_work(path, message):
    result = cli("power", write_scenario(), "--save", path, status=2)
    assert message in result.stderr
    assert not result.stdout


def test_no_input_is_replaced():
    shutil.copy(TRIAL, "trial.csv")
    shutil.copytree(ROOT / "results" / "model_choice", "run")
    Path("grid.csv").write_text("0,1,1\n0,0,1\n")
    write_scenario(design={"sequences": "grid.csv", "n": 5}, effect={"average": 0.3})
    sites = ["study.yaml", ROOT / "examples" / "hospitals.csv", "--cluster", "hospital"]
    before = {path: path.read_bytes() for path in Path().rglob("*.csv")}
    for command in (
        ["calibrate", "trial.csv", *ROLES, "--save", "run/../trial.csv"],
        ["design", "study.yaml", "--save", "grid.csv"],
        ["summarize", "run", "--save", "run/performance.csv"],
        ["randomize", *sites, "--seed", 1, "--out", "a.csv", "--save", "a.csv"],
    ):
        assert "would replace" in cli(*command, status=2).stderr
    assert {path: path.read_bytes() for path in Path().rglob("*.csv")} == before

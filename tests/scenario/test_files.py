"""Scenario files as people type and save them."""

from pathlib import Path

import jsonschema
import openpyxl
import pytest
import yaml

from swsim import InputError
from swsim.cli.assignments import parse_assignments
from swsim.scenario.loading import load
from swsim.scenario.settings import json_schema
from tests.support import CONFIGS, REFERENCE, ROOT, SMALL, cli, scenario

CLEAN = """\
aim: Étude
design: {type: concurrent, periods: 5, n: 10}
variance: {cluster: 0.001, residual: 2}
effect:
  pattern: [B2, B2]
  average: [0.1, 0.1]
models: [C-cell]
"""


def settings_of(content, name="my étude.yaml"):
    Path(name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return [loaded.settings for loaded in load(name)]


@pytest.mark.parametrize(
    "encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
@pytest.mark.parametrize("newline", ["\r\n", "\r"])
def test_encodings_and_line_ends(encoding, newline):
    assert settings_of(CLEAN.replace("\n", newline).encode(encoding)) == settings_of(CLEAN)


@pytest.mark.parametrize(("comment", "encoding"), [("šťastný", "cp1250"), ("試験の計画", "cp932")])
def test_comments_in_other_code_pages(comment, encoding):
    text = CLEAN.replace("Étude", "Study")
    assert settings_of(f"# {comment}\n{text}".encode(encoding)) == settings_of(text)


@pytest.mark.parametrize(
    ("clean", "typed"),
    [
        ("0.001", "1e-3"),
        ("0.001", "'0.001'"),
        ("0.001", ".001"),
        ("n: 10", "n: 010"),
        ("n: 10", "n: 1E1"),
        ("n: 10", "N: “10”"),
        ("concurrent", "Concurrent"),
        ("[B2, B2]", "b2"),
        ("[0.1, 0.1]", "0.1"),
        ("[0.1, 0.1]", "[0.1,0.1]"),
        ("[C-cell]", "c_cell"),
        ("[C-cell]", "{name: C-CELL, likelihood: REML, random: cluster}"),
        ("  pattern", "\u00a0\u00a0pattern"),
        ("{cluster: 0.001,", "{<<: {cluster: 0.001, residual: 9},"),
    ],
)
def test_other_spellings(clean, typed):
    assert settings_of(CLEAN.replace(clean, typed)) == settings_of(CLEAN)


SEQUENCES = ("0 . 1 1+2", "0 0 2 2", "1 1 1 1")
GRIDS = {
    "bare": "0,.,1,1+2\n0,0,2,2\n1,1,1,1\n",
    "blanks": "0;;1.0;1 + 2\n\n0;0;2;2\n1;1;1;1\n;;;\n",
    "numbered header": "1,2,3,4\n0,NA,1,1+2\n0,0,2,2\n1,1,1,1\n",
    "header and labels": "Our trial\nSequence,P1,P2,P3,P4\n1,0,.,1,1+2\n2,0,0,2,2\n3,1,1,1,1\n",
    "corner left empty": ",1,2,3,4\n1,0,.,1,1+2\n2,0,0,2,2\n3,1,1,1,1\n",
    "labels alone": "North\t0\t.\t1\t1+2\nSouth\t0\t0\t2\t2\nWest\t1\t1\t1\t1\n",
    "formatted numbers": "0e+00,.,1.000,1+2\n0e+00,0,2,02\n1e+00,1,1,1\n",
    "comments": "# draft, March\n#1,0,.,1,1+2\n#2,0,0,2,2\n#3,1,1,1,1\n",
    "spaces": "0 . 1 1+2\n0 0 2 2\n1 1 1 1\n",
}


@pytest.mark.parametrize("name", GRIDS)
def test_schedule_grids_are_found_beside_the_file(name):
    Path("trial plan").mkdir()
    Path("trial plan/grille é.csv").write_text(GRIDS[name], encoding="utf-16")
    text = CLEAN.replace("type: concurrent, periods: 5", "sequences: grille é.csv")
    assert settings_of(text, "trial plan/s.yaml")[0].design.sequences == SEQUENCES


def test_a_schedule_grid_in_a_workbook():
    book = openpyxl.Workbook()
    for row in (["site", "Jan", "Feb", "Mar"], ["a", 0, 1, None], ["b", 0, 0, 1]):
        book.active.append(row)
    book.save("grid.xlsx")
    loaded = scenario({"design": {"sequences": "grid.xlsx", "n": 3}, "effect.average": 1})
    assert loaded.settings.design.sequences == ("0 1 .", "0 0 1")


@pytest.mark.parametrize("cell", ["#DIV/0!", '"1,2"'])
def test_a_bad_cell_of_a_grid_is_refused_and_no_row_is_dropped(cell):
    Path("grid.csv").write_text(f"0,0,1\n{cell},1,1\n0,0,0\n")
    with pytest.raises(InputError, match="sequence 2, period 1 is"):
        scenario({"design": {"sequences": "grid.csv", "n": 3}, "effect.average": 1})


GRID = SMALL | {
    "scenarios": [{"design.periods": 4, "design.lag": 1}, {"design.periods": 5, "design.lag": 2}],
    "vary": {"design.n": [5, 6], "variance.cluster": [0, 0.1], "alpha": 0.1},
}


def test_scenarios_are_crossed_with_vary_and_only_what_varies_gets_a_column():
    columns = [loaded.columns for loaded in load(GRID)]
    assert list(columns[0]) == [
        "scenario",
        "design",
        "periods",
        "n",
        "pattern",
        "design.lag",
        "variance.cluster",
    ]
    assert [(c["scenario"], c["periods"], c["n"], c["variance.cluster"]) for c in columns[2:5]] == [
        (3, 4, 6, 0),
        (4, 4, 6, 0.1),
        (5, 5, 5, 0),
    ]


@pytest.mark.parametrize(
    ("assignments", "count"),
    [
        (["design.n=7"], 4),
        (["variance={total: 1, icc: 0.1}"], 4),
        (["design.periods=6", "design.lag=1"], 4),
        (["vary.design.n=[1, 2, 3]"], 12),
        (["vary=null"], 2),
    ],
)
def test_setting_a_varied_key_fixes_it(assignments, count):
    assert len(load(GRID, parse_assignments(assignments))) == count


@pytest.fixture(scope="module")
def validator():
    schema = json_schema()
    kind = jsonschema.validators.validator_for(schema)
    kind.check_schema(schema)
    return kind(schema)


@pytest.mark.parametrize(
    "path", [*CONFIGS.glob("*.yaml"), *REFERENCE.glob("power/*.yaml")], ids=lambda p: p.stem
)
def test_the_json_schema_accepts_sound_files(path, validator):
    validator.validate(yaml.safe_load(path.read_text()))
    assert load(path)


@pytest.mark.parametrize(
    "fault", [{"desing": {}}, {"alpha": 2}, {"models": ["D"]}, {"vary": {"m": [1]}}]
)
def test_the_json_schema_refuses_mistakes(fault):
    with pytest.raises(jsonschema.ValidationError):
        jsonschema.validate(SMALL | fault, json_schema())


def test_the_published_schema_is_current():
    assert (ROOT / "docs" / "scenario.schema.json").read_text() == cli("schema").stdout

"""The folder of a paper: its files, what they say, and what they never hold or replace."""

import hashlib
import json
import shutil
import subprocess
from pathlib import Path

import docx
import numpy as np
import pytest
import yaml

import swsim
from swsim.analysis.tables import fits_of
from swsim.report.paper.consort import consort_figure
from tests.support import REFERENCE, cli

TRIAL = REFERENCE / "paper" / "trial.csv"
SHARED = {
    "cluster": "hospital",
    "period": "quarter",
    "treatments": "phase",
    "transition": "Training",
    "models": "A",
}


def written(outcomes, **more):
    analysis = SHARED | more | {"outcomes": outcomes}
    Path("plan.yaml").write_text(
        yaml.safe_dump({"analysis": analysis}, sort_keys=False), encoding="utf-8"
    )
    return "plan.yaml"


def checked_in_r(folder):
    """Return what the folder's check.R prints."""
    rscript = shutil.which("Rscript") or pytest.skip("needs R")
    result = subprocess.run([rscript, str(folder / "check.R")], capture_output=True, text=True)
    if "no package called" in result.stderr:
        pytest.skip("needs lmerTest, glmmTMB and clubSandwich")
    assert "results agree" in result.stdout, result.stderr
    return result.stdout


def test_a_file_that_swsim_did_not_write_is_never_replaced():
    Path("paper").mkdir()
    Path("paper/report.docx").write_bytes(b"my own")
    result = cli("analyze", TRIAL, "--plan", written({"score": {}}), "--out", "paper", status=2)
    assert "report.docx" in result.stderr
    assert [path.read_bytes() for path in Path("paper").iterdir()] == [b"my own"]


def test_the_consort_diagram_of_a_large_trial_fits_a_page():
    scenario = {
        "design": {"type": "single", "periods": 16, "n": 3},
        "effect": {"average": 0.3},
        "variance": {"icc": 0.05, "total": 1},
    }
    roles = {"outcome": "y", "cluster": "cluster", "period": "period", "treatments": "x1"}
    (fitted,) = fits_of(swsim.analyze(swsim.simulate(scenario), **roles, models="A", table="all"))
    width, height = consort_figure(fitted).get_size_inches()
    assert width <= 7 and height <= 9


def test_the_appendix_gives_period_effects_and_warnings_in_the_users_words():
    stay = {"family": "survival", "status": "ending", "event": "Discharged"}
    outcomes = {"score": {"intervals": ["wald", "robust"]}, "stay": stay}
    plan = written(outcomes, labels={"stay": "Days in hospital"})
    options = {"plan": plan, "table": "periods", "report": "report.docx", "jobs": 1}
    with pytest.warns(swsim.SwsimWarning, match="treated as censoring"):
        periods = swsim.analyze(TRIAL, **options)
    report = docx.Document("report.docx")
    header, second, *others = ([cell.text for cell in row.cells] for row in report.tables[-1].rows)
    assert header == ["Period", "Difference (95% CI)", "p"]
    assert len(others) == 5
    assert second[1].replace("−", "-").startswith(f"{periods['estimate'][0]:.2f} (")
    assert any(each.text.startswith("[Days in hospital, main]: ") for each in report.paragraphs)


@pytest.mark.slow
def test_the_report_says_what_was_fitted_and_r_agrees():
    stay = {"family": "survival", "status": "ending", "event": "Discharged", "competing": "Died"}
    stay["sensitivity"] = {"Fine and Gray": {"subdistribution": True}}
    score = {"impute": 5, "auxiliary": "lactate", "subgroups": ["sex", "source"]}
    score["sensitivity"] = {
        "Complete cases": {"impute": 0},
        "Compliers": {"impute": 0, "received": "got"},
    }
    plan = written(
        {
            "quality": score | {"outcome": "score"},
            "stay": stay,
            "died": {"family": "binomial", "intervals": "wald"},
        },
        labels={"score": "Quality of life"},
        derived={"got": 'phase == "Bundle" and adhered == "Yes"'},
        multiplicity="holm",
    )
    cli("analyze", TRIAL, "--plan", plan, "--out", "paper", "--table", "data", "--save", "rows.csv")
    folder = Path("paper")
    text = " ".join(each.text for each in docx.Document(str(folder / "report.docx")).paragraphs)
    for words in (
        "Quality of life, the primary outcome",
        "were imputed 5 times",
        "it used only the complete records",
        "complier average causal effect",
        "cause-specific hazard",
        "Fine and Gray's model",
        "Aalen-Johansen",
        "shift",
    ):
        assert words in text
    assert {path.stem for path in folder.glob("*.pdf")} == {
        path.stem for path in folder.glob("*.png")
    }
    record = json.dumps(json.loads((folder / "record.json").read_text(encoding="utf-8")))
    assert hashlib.sha256(TRIAL.read_bytes()).hexdigest() in record
    assert max(len(path.read_bytes().splitlines()) for path in folder.glob("*.csv")) < 500

    printed = checked_in_r(folder)
    assert "DIFFERS" not in printed
    assert printed.count("equal effects in subgroups") == 2


@pytest.mark.slow
def test_r_repeats_a_trial_of_large_clusters():
    scenario = {
        "design": {"clusters": 8, "steps": 4, "n": {"mean": 300, "cv": 0.5}},
        "variance": {"sd": 1, "icc": 0.05, "cac": 0.7},
        "effect": {"average": 0.1},
        "covariates": {"age": {"effect": 0.3}, "sex": {"probability": 0.5}},
    }
    trial = swsim.simulate(scenario)
    trial["got"] = trial["x1"] * (np.arange(len(trial)) % 5 > 0)
    others = {name: {"gee": name} for name in ("independence", "exchangeable", "nested", "decay")}
    others["compliers"] = {
        "received": "got",
        "gee": "nested",
        "subgroup": "sex",
        "intervals": "jackknife",
    }
    outcome = {"covariates": "age", "intervals": "robust", "sensitivity": others}
    roles = {"cluster": "cluster", "period": "period", "treatments": "x1", "transition": []}
    plan = written({"y": outcome}, **roles)
    trial.to_csv("trial.csv", index=False)
    cli(
        "analyze",
        "trial.csv",
        "--plan",
        plan,
        "--out",
        "paper",
        "--table",
        "data",
        "--save",
        "rows.csv",
    )
    assert "9 of 9 results agree" in checked_in_r(Path("paper"))


@pytest.mark.slow
def test_r_repeats_fine_and_grays_model_where_nobody_is_censored_early():
    outcome = {"family": "survival", "median": 6, "follow_up": 20, "competing": {"share": 0.3}}
    scenario = {"design": {"clusters": 6, "steps": 3, "n": 15}, "outcome": outcome}
    trial = swsim.simulate(scenario | {"variance": {"icc": 0.02}, "effect": {"ratio": 1.5}})
    trial.to_csv("trial.csv", index=False)
    stay = {"family": "survival", "status": "status", "event": 1, "competing": 2}
    roles = {"cluster": "cluster", "period": "period", "treatments": "x1", "transition": []}
    plan = written({"y": stay | {"subdistribution": True}}, **roles)
    saving = "--table", "data", "--save", "rows.csv"
    cli("analyze", "trial.csv", "--plan", plan, "--out", "paper", *saving)
    assert "1 of 1 results agree" in checked_in_r(Path("paper"))

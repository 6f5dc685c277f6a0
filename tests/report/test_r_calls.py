"""The R script that a report prints gives the report's numbers. These tests need R."""

import re
import shutil
import subprocess
from html import unescape
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import swsim
from swsim.analysis.tables import results_of
from swsim.design.weighting import WEIGHTINGS
from swsim.report.analysis.r_check import r_script
from tests.cases import SEPSIS, analyze
from tests.support import REFERENCE, ROLES

COHORT = {
    "design": {"type": "factorial", "periods": 5, "clusters_per_sequence": 2, "n": 6},
    "effect": {"average": [0.3, 0.5]},
    "variance": {"cluster": 0.5, "cluster_period": 0.2, "individual": 0.5, "residual": 1},
}
BINARY = {"outcome": {"family": "binomial", "baseline": 0.3}, "variance": {"icc": 0.05}}
COUNTS = {"outcome": {"family": "poisson", "baseline": 1, "person_time": 2}}
COUNTS["variance"] = {"cluster": 0.2}
DECAY = {"treatments": "x", "models": "A", "random": "cluster,cluster_decay"}


def cells(trial, **more):
    keys = ["cluster", "period", "x1", "x2"]
    return trial.groupby(keys, as_index=False).agg(n=("y", "size"), **more)


def case(kind):
    if kind == "people":
        trial = swsim.simulate(COHORT)
        sex = np.where(trial["person"] % 2, "f", "m")
        return trial.assign(age=trial["person"] % 7, sex=sex, step=trial["period"])
    if kind == "means":
        trial = swsim.simulate(COHORT, overrides={"design.n": {"mean": 8, "cv": 0.5}})
        return cells(trial, y=("y", "mean"), sd=("y", "std"))
    if kind == "events":
        return cells(swsim.simulate(COHORT | BINARY, overrides={"design.n": 40}), y=("y", "sum"))
    if kind == "counts":
        return swsim.simulate(COHORT | COUNTS)
    trial = pd.read_csv(REFERENCE / kind)
    return (
        trial.assign(grade=trial["y"].clip(-1, 2).round()) if kind == "people/wards.csv" else trial
    )


MIXED = [
    ("people", {"person": "person", "covariates": ["age", "sex"], "random": "cluster_period"}),
    ("people", {"models": "C-cell,spline_3,delayed_1", "time": "spline_3", "likelihood": "ml"}),
    ("people", {"models": "A", "interaction": True, "random": "treatment", "time": "linear"}),
    ("people", {"models": "spline_2", "random": "cluster_decay", "covariates": "step"}),
    ("means", {"models": "B", "size": "n"}),
    ("means", {"models": "A,C-cell", "size": "n", "random": "cluster_period"}),
    ("means", {"models": "B", "size": "n", "sd": "sd", "random": "cluster_period"}),
    ("events", {"family": "binomial", "trials": "n"}),
    ("counts", {"models": "A", "family": "poisson", "person_time": "person_time"}),
    ("statistics/decay_gap.csv", DECAY),
    ("statistics/decay_means.csv", DECAY | {"size": "n"}),
    (
        "reading/uneven_months.csv",
        {"treatments": "x", "period": "month", "models": "A", "time": "spline_3"},
    ),
]

EVENTS = {"family": "binomial", "trials": "n"}
RATES = {"family": "poisson", "person_time": "person_time", "models": "A"}
MARGINAL = [
    ("people", {"gee": "nested", "covariates": ["age", "step"], "models": "spline_2"}),
    ("people", {"fixed_clusters": True, "models": "A", "interaction": True}),
    ("means", {"gee": "exchangeable", "models": "A", "size": "n", "sd": "sd"}),
    ("means", {"gee": "independence", "models": "A", "size": "n"}),
    ("events", EVENTS | {"gee": "exchangeable", "link": "log", "models": "A"}),
    ("events", EVENTS | {"gee": "independence", "link": "identity"}),
    ("events", EVENTS | {"fixed_clusters": True}),
    ("counts", RATES | {"gee": "nested"}),
    ("counts", RATES | {"gee": "exchangeable", "link": "identity"}),
]
ONE = {"treatments": "x1", "models": "A"}
CLOCKS = [
    ("clocks/calendar_two.csv", {"models": "calendar"}),
    ("clocks/calendar_one.csv", ONE | {"models": "calendar", "gee": "independence"}),
    ("clocks/anticipation.csv", ONE | {"models": "A,B", "anticipation": 1}),
    ("clocks/stop_restart.csv", ONE | {"stops": True, "carryover": 1}),
    ("clocks/strata.csv", ONE | {"stratum": "stratum"}),
    ("clocks/strata.csv", ONE | {"stratum": "stratum", "time": "linear"}),
    ("clocks/correlated.csv", ONE | {"random": "treatment", "correlated": True}),
]


KINDS = "outcomes/kinds.csv"
WARDS = ONE | {"subcluster": "ward", "random": "subcluster,subcluster_period"}
TIMES = {"treatments": "x1", "outcome": "days", "family": "survival", "status": "discharged"}
VISITS = ONE | {"outcome": "tested", "family": "binomial", "person": "person"}
PEOPLE = [
    ("people/wards.csv", WARDS),
    ("people/wards.csv", WARDS | {"outcome": "grade", "family": "ordinal", "random": "subcluster"}),
    ("people/subgroups.csv", ONE | {"subgroup": "severity", "covariates": "age", "models": "A,B"}),
    ("people/subgroups.csv", ONE | {"subgroup": "female", "fixed_clusters": True}),
    ("people/sizes.csv", ONE | {"models": "saturated"}),
    ("people/sizes.csv", ONE | {"time": "none"}),
    (KINDS, ONE | {"outcome": "days", "family": "lognormal"}),
    (KINDS, ONE | {"outcome": "falls", "family": "negative_binomial", "models": "C,spline_2"}),
    (KINDS, ONE | {"outcome": "died", "family": "binomial", "link": "log", "subgroup": "female"}),
    (KINDS, ONE | {"outcome": "grade", "family": "ordinal", "models": "A,calendar"}),
    (KINDS, TIMES | {"models": "B,calendar,spline_2", "covariates": "age"}),
    (KINDS, TIMES | {"models": "A", "subgroup": "female", "anticipation": 1}),
    ("outcomes/visits.csv", VISITS | {"gee": "cohort"}),
    ("outcomes/visits.csv", VISITS | {"gee": "decay"}),
]


FEW = {"models": "B", "covariates": "age", "contrasts": ["1-2", "1+2"]}
DIED = ONE | {"outcome": "died", "family": "binomial"}
SIZES = ONE | {"standardise": True, "covariates": "age", "estimands": list(WEIGHTINGS)}
INTERVALS = [
    ("outcomes/few.csv", FEW | {"intervals": "wald,kenward_roger,cr0,cr1,cr3,jackknife"}),
    ("outcomes/few.csv", {"models": "A", "intervals": "bootstrap", "bootstrap_samples": 20}),
    (KINDS, DIED | {"gee": "nested", "intervals": "wald,cr3", "subgroup": "female"}),
    (KINDS, TIMES | {"models": "A", "intervals": "wald,cr0,cr1"}),
    (
        "clocks/anticipation.csv",
        ONE | {"anticipation": 1, "estimands": "anticipation,exposure_2_3"},
    ),
    ("people/sizes.csv", SIZES | {"models": "A,B"}),
    (KINDS, DIED | {"standardise": True, "gee": "independence", "subgroup": "female"}),
]


ENDINGS = {"outcome": "days", "family": "survival", "status": "ending", "event": "discharged"}
ENDINGS |= ONE | {"competing": "died", "covariates": "age"}
RECEIVED = {"received": ["got1", "got2"], "contrasts": "1-2"}
IMPUTED = ONE | {"impute": 3, "auxiliary": "early", "covariates": ["bmi", "smoker"]}
OLDER = {"derived": "older=age > 70", "subgroup": "older"}
INCOMPLETE = [
    ("incomplete/competing.csv", ENDINGS),
    ("incomplete/competing.csv", ENDINGS | {"subdistribution": True, "models": "A,B"}),
    ("incomplete/competing.csv", ENDINGS | OLDER | {"subdistribution": True, "intervals": "cr0"}),
    ("incomplete/adherence.csv", RECEIVED | {"models": "B"}),
    ("incomplete/adherence.csv", RECEIVED | {"models": "A", "gee": "exchangeable"}),
    ("incomplete/adherence.csv", RECEIVED | OLDER | {"models": "A", "fixed_clusters": True}),
    ("incomplete/gaps.csv", IMPUTED | {"models": "A,B"}),
    (
        "incomplete/gaps.csv",
        IMPUTED | {"outcome": "high", "derived": "high=y > 0", "family": "binomial"},
    ),
    ("incomplete/gaps.csv", ONE | {"missing_indicator": True, "covariates": ["bmi", "smoker"]}),
    ("incomplete/imputed.csv", ONE | {"imputed": "imputation"}),
]


def disagreements(scripts):
    """Run the scripts in one R process, which is slow to start."""
    rscript = shutil.which("Rscript") or pytest.skip("needs R")
    Path("fit.R").write_text("\n".join(scripts), encoding="utf-8")
    result = subprocess.run([rscript, "fit.R"], capture_output=True, text=True)
    if "no package called" in result.stderr:
        pytest.skip("needs lmerTest, glmmTMB, geepack, ordinal, pbkrtest and clubSandwich")
    assert result.returncode == 0, result.stdout[-600:] + result.stderr[-1500:]
    counts = re.findall(r"(\d+) of (\d+) results agree", result.stdout)
    assert len(counts) == len(scripts)
    assert all(int(total) > 0 for _, total in counts)
    return re.findall(r".*\n.*\n.*DIFFERS", result.stdout)


@pytest.mark.slow
@pytest.mark.parametrize("cases", [MIXED, MARGINAL, CLOCKS, PEOPLE, INTERVALS, INCOMPLETE])
def test_r_gives_the_same_estimates_ses_and_p_values(cases):
    scripts = []
    for number, (kind, options) in enumerate(cases):
        analysis = swsim.analyze(case(kind), **ROLES | options, table="all")
        analysis.data.to_csv(f"{number}.csv", index=False)
        scripts.append(r_script(results_of(analysis), f"{number}.csv"))
    assert not disagreements(scripts)


@pytest.mark.slow
def test_the_reports_own_script_gives_its_robust_p_value_and_can_fail():
    options = f"{SEPSIS} --outcome dead90 --family binomial --model A"
    rows = analyze("plans/sepsis.csv", f"{options} --table data --format csv --report r.html")
    Path("trial.csv").write_text(rows.stdout)
    (script,) = re.findall(r"(?s)<code>(.*)</code>", Path("r.html").read_text(encoding="utf-8"))
    assert not disagreements([unescape(script) + "stopifnot(abs(checks$p[1] - 0.097) < 5e-4)"])
    assert disagreements([unescape(script).replace('x1 = 1), "robust"', 'x1 = 1), "wald"')])

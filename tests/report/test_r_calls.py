"""Every R call that a report prints gives swsim's fit. These tests need R."""

import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import swsim
from swsim.analysis.tables import fits_of, results_of
from swsim.report.analysis.page import r_script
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
# It prints the fixed part of each row's linear predictor, with the rows of one file in order.
SHOW = """options(digits = 10)
show <- function(fit) {
  if (is(fit, "glmmTMB")) fixed <- getME(fit, "X") %*% fixef(fit)$cond
  else if (is(fit, "merMod")) fixed <- getME(fit, "X") %*% fixef(fit)
  else if (is(fit, "clmm"))
    fixed <- model.matrix(fit$terms, fit$model)[, names(fit$beta)] %*% fit$beta
  else if (is(fit, "geeglm")) fixed <- fit$geese$X %*% coef(fit)
  else fixed <- model.matrix(fit)[, !is.na(coef(fit))] %*% na.omit(coef(fit))
  cat(fixed[!duplicated(trial$cell)], "\\n")
}
"""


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


def fixed_part(fitted):
    """In the first row of each cell."""
    rows = fitted.core.rows
    return (rows.fixed @ fitted.fit.coefficients)[np.unique(rows.cell, return_index=True)[1]]


@pytest.mark.slow
def test_the_r_calls_give_the_same_estimates():
    """In one R process, which is slow to start."""
    rscript = shutil.which("Rscript") or pytest.skip("needs R")
    ours, scripts = [], [SHOW]
    for number, (kind, options) in enumerate(MIXED + MARGINAL + CLOCKS + PEOPLE):
        analysis = swsim.analyze(case(kind), **ROLES | options, table="all")
        analysis.data.to_csv(f"{number}.csv", index=False)
        # Under the identity link, R's predictor is a count and not a rate.
        time = 2 if kind == "counts" and options.get("link") == "identity" else 1
        firsts = analysis.data.drop_duplicates(["cluster", "period"])
        strata = (
            firsts.groupby(list(firsts.columns.intersection(["period", "subgroup"])))
            .ngroup()
            .to_numpy()
        )
        ours += [(kind, options, time * fixed_part(fitted), strata) for fitted in fits_of(analysis)]
        scripts.append(r_script(results_of(analysis)).replace("trial.csv", f"{number}.csv"))
    calls = r"(?m)^(lmer|glmmTMB|geeglm|glm|lm|clmm|coxph)\(.*"
    Path("fit.R").write_text(re.sub(calls, r"show(\g<0>)", "\n".join(scripts)))
    result = subprocess.run([rscript, "fit.R"], capture_output=True, text=True)
    if "no package called" in result.stderr:
        pytest.skip("needs lmerTest, glmmTMB and geepack")
    assert result.returncode == 0, result.stderr
    for (kind, options, fitted, strata), line in zip(ours, result.stdout.splitlines(), strict=True):
        theirs = np.array(line.split(), dtype=float)
        # A linear model is fitted to the centred outcome.
        differences = theirs - fitted
        if options.get("family") == "survival":  # each stratum's level is its own affair
            differences -= pd.Series(differences).groupby(strata).transform("mean").to_numpy()
        tolerance = 2e-3 if options.get("family") == "ordinal" else 3e-4  # clmm stops sooner
        assert differences - differences[0] == pytest.approx(0, abs=tolerance), (kind, options)

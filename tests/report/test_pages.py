"""The pages of `analyze --report` and `power --report`."""

import html
import os
import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest

import swsim
from swsim.analysis.tables import fits_of
from swsim.report import in_r
from tests.report.support import HOSTILE, Tags
from tests.support import CONFIGS, ROLES, SMALL, cli, write_scenario

COHORT = SMALL | {
    "design": {"type": "factorial", "periods": 5, "n": 8, "clusters_per_sequence": 2},
    "variance": {"cluster": 0.5, "cluster_period": 0.2, "individual": 0.5, "residual": 1},
}
BINARY = {"outcome": {"family": "binomial", "baseline": 0.3}, "variance": {"icc": 0.05}}
COUNTS = {"outcome": {"family": "poisson", "baseline": 1, "person_time": 2}}
COUNTS["variance"] = {"cluster": 0.2}
# glmmTMB withholds its log-likelihood where a variance is zero.
SHOW = """options(digits = 10)
show <- function(fit) cat(if (is(fit, "glmmTMB")) -fit$fit$objective else logLik(fit), "")
"""


def read(name="page.html"):
    page = Tags(Path(name).read_text(encoding="utf-8"))
    assert not {tag for tag, _ in page.found} & {"script", "link", "iframe"}
    assert all(a["src"].startswith("data:") for tag, a in page.found if tag == "img")
    return " ".join(page.text.split())


def r_script():
    return html.unescape(
        re.search("<pre><code>(.*)</code>", Path("page.html").read_text(), re.S)[1]
    )


def test_an_analysis_page_has_each_part_and_keeps_text_as_text():
    trial, name = swsim.simulate(COHORT), HOSTILE.replace("\x1b", "")
    trial.loc[3, "y"] = np.nan
    trial = trial.assign(age=trial["person"] % 7, cluster=name + trial["cluster"].astype(str))
    trial.rename(columns={"y": "<i>y", "x1": name, "age": "</code>"}).to_csv("t.csv", sep="\t")
    roles = ["--outcome", "<i>y", "--cluster", "cluster", "--period", "period"]
    roles += ["--treatment", name, "--treatment", "x2", "--covariate", "</code>"]
    cli("analyze", "t.csv", *roles, "--format", "csv", "--report", "page.html")
    text = read()
    parts = (
        "analysis of <i>y.*Left out 1 row.*t.csv.*Schedule.*REML.*Effects on.*Covariates"
        ".*Variance components.*constant over.*z1</code>.*lmer"
    )
    assert re.search(parts, text)
    assert name in text
    assert "lmer(y ~ factor(period) + factor(e1) + factor(e2) + z1 + (1 | cluster), " in r_script()


def cells(trial, **more):
    keys = ["cluster", "period", "x1", "x2"]
    return trial.groupby(keys, as_index=False).agg(n=("y", "size"), **more)


def case(kind):
    if kind == "people":
        trial = swsim.simulate(COHORT)
        return trial.assign(age=trial["person"] % 7, sex=np.where(trial["person"] % 2, "f", "m"))
    if kind == "means":
        trial = swsim.simulate(COHORT, overrides={"design.n": {"mean": 8, "cv": 0.5}})
        return cells(trial, y=("y", "mean"), sd=("y", "std"))
    if kind == "events":
        return cells(swsim.simulate(COHORT | BINARY, overrides={"design.n": 40}), y=("y", "sum"))
    return swsim.simulate(COHORT | COUNTS)


MODELS = [
    ("people", {"person": "person", "covariates": ["age", "sex"], "random": "cluster_period"}),
    ("people", {"models": "C-cell,spline_3,delayed_1", "time": "spline_3", "likelihood": "ml"}),
    ("people", {"models": "A", "interaction": True, "random": "treatment", "time": "linear"}),
    ("people", {"models": "spline_2", "random": "cluster_decay", "likelihood": "ml"}),
    ("means", {"models": "B", "size": "n"}),
    ("means", {"models": "B", "size": "n", "sd": "sd", "random": "cluster_period"}),
    ("events", {"family": "binomial", "trials": "n"}),
    ("counts", {"models": "A", "family": "poisson", "person_time": "person_time"}),
]


def test_the_r_calls_fit_the_same_models():
    """In one R process, which is slow to start."""
    ours, scripts = [], [SHOW]
    for number, (kind, options) in enumerate(MODELS):
        analysis = swsim.analyze(case(kind), **ROLES, **options, table="all")
        analysis.data.to_csv(f"{number}.csv", index=False)
        ours += list(analysis.estimates.drop_duplicates("model")["loglik"])
        models = {fitted.model.name: fitted.terms for fitted in fits_of(analysis)}
        scripts.append(
            in_r.script(models, list(analysis.data)).replace("trial.csv", f"{number}.csv")
        )
    script, calls = re.subn(r"(?m)^(lmer|glmmTMB)\(.*", r"show(\g<0>)", "\n".join(scripts))
    assert calls == len(ours)
    Path("fit.R").write_text(script)
    command = [shutil.which("Rscript") or pytest.skip("needs R"), "fit.R"]
    result = subprocess.run(
        command, capture_output=True, text=True, env=os.environ | {"LANGUAGE": "en"}
    )
    if "no package called" in result.stderr:
        pytest.skip("needs lmerTest and glmmTMB")
    assert result.returncode == 0, result.stderr
    assert [*map(float, result.stdout.split())] == pytest.approx(ours, abs=2e-3)


def test_a_planning_page_ends_with_the_solved_trial():
    found = swsim.power(CONFIGS / "plan.yaml", solve="n", report="page.html")
    n, (first, second) = found["n"][0], 100 * found["power_analysed"]
    assert n != 20
    text = read()
    assert re.search(f"Assumptions.*per cluster-period{n} .*Schedule.*Power.*lmer", text)
    assert "n = 20" not in text
    protocol = text.partition("For the protocol")[2]
    for part in (
        "20 clusters in 10 sequences over 6 periods",
        f"{n} per cluster-period, and {120 * n:,} in all",
        "the ICC is 0.05",
        f"{first:.1f}% power to detect the difference of 0.3 for intervention 1 and {second:.1f}%",
    ):
        assert part in protocol


def test_the_paragraph_of_a_binary_trial_gives_ratios_and_the_simulation():
    file = write_scenario(
        **BINARY, aim=HOSTILE, effect={"ratio": 2}, models=["A", "C"], replicates=40
    )
    cli("power", file, "--set", "design.n=40", "--confirm", "--report", "page.html")
    text = read()
    assert "<script>x</script>" in text
    protocol = text.partition("For the protocol")[2]
    assert "the ICC of the proportions is 0.05." in protocol
    assert protocol.count("the odds ratio of 2 for intervention 2") == 2
    assert protocol.count("Monte Carlo SE") == 2
    assert "glmmTMB(y ~ factor(period) + x1 + x2 + (1 | cluster) + (1 | cell), " in r_script()


def test_the_paragraph_does_not_hide_a_doubt():
    wrong = {"effect.pattern": "B2", "models": "A", "intervals": "wald", "variance.cac": 0.3}
    swsim.power(CONFIGS / "plan.yaml", overrides=wrong, report="page.html")
    assert re.search("Warnings.*type I.*For the protocol.*is biased.*Caution: .*type I", read())
    swsim.power(CONFIGS / "plan.yaml", solve="n", target=0.9999, report="page.html")
    assert re.search("ceiling.*For the protocol No n gives 99.99% power", read())


def test_a_grid_shows_its_first_plans():
    grid = {"vary.design.n": [5, 10, 15, 20], "models": ["A", "B"]}
    swsim.power(SMALL, overrides=grid, report="page.html")
    assert "These are the first 6 of 8 plans." in read()


def test_a_report_never_replaces_another_kind_of_file():
    before = Path(file := write_scenario()).read_text()
    assert "ends in .html" in cli("power", file, "--report", file, status=2).stderr
    with pytest.raises(swsim.InputError, match=r"report='trial\.csv'"):
        swsim.analyze(swsim.simulate(SMALL), **ROLES, report="trial.csv")
    assert Path(file).read_text() == before

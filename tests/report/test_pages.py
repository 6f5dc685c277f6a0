"""The pages of `analyze --report` and `power --report`."""

import html
import re
from pathlib import Path

import numpy as np
import pytest

import swsim
from tests.report.support import HOSTILE, Tags
from tests.support import CONFIGS, ROLES, SMALL, cli, write_scenario

COHORT = SMALL | {
    "design": {"type": "factorial", "periods": 5, "n": 8, "clusters_per_sequence": 2},
    "variance": {"cluster": 0.5, "cluster_period": 0.2, "individual": 0.5, "residual": 1},
}
BINARY = {"outcome": {"family": "binomial", "baseline": 0.3}, "variance": {"icc": 0.05}}
COUNTS = {"outcome": {"family": "poisson", "baseline": 1, "person_time": 2}}
COUNTS["variance"] = {"cluster": 0.2}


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
        "analysis of <i>y.*Left out 1 row.*Effects on.*Covariates.*Variance components"
        ".*constant over.*t.csv.*Schedule.*REML.*z1</code>.*lmer"
    )
    assert re.search(parts, text)
    assert name in text
    assert "lmer(y ~ factor(period) + factor(e1) + factor(e2) + z1 + (1 | cluster), " in r_script()


def test_a_planning_page_starts_with_the_solved_trial():
    found = swsim.power(CONFIGS / "plan.yaml", solve="n", report="page.html")
    n, (first, second) = found["n"][0], 100 * found["power_analysed"]
    assert n != 20
    text = read()
    assert re.search("For the protocol.*Design.*Design effect.*References.*lmer", text)
    assert "n = 20" not in text
    protocol = text.partition("For the protocol")[2]
    for part in (
        "20 clusters over six periods",
        f"{n} people per cluster each period ({120 * n:,} in all)",
        "an intracluster correlation of 0.05",
        f"{first:.1f}% power, at the two-sided 5% level, to detect a difference of 0.3",
        f"{second:.1f}% power to detect a difference of 0.35 in the outcome with intervention 2",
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
    assert "an intracluster correlation of 0.05." in protocol
    assert len(re.findall(r"an odds ratio of 2 \(.{20,50}\) with intervention 2", protocol)) == 2
    assert protocol.count("Monte Carlo SE") == 2
    assert "glmmTMB(y ~ factor(period) + x1 + x2 + (1 | cluster) + (1 | cell), " in r_script()


def test_the_paragraph_does_not_hide_a_doubt():
    wrong = {"effect.pattern": "B2", "models": "A", "intervals": "wald", "variance.cac": 0.3}
    swsim.power(CONFIGS / "plan.yaml", overrides=wrong, report="page.html")
    assert re.search("Warnings.*type I.*For the protocol.*is biased.*Caution: .*type I", read())
    swsim.power(CONFIGS / "plan.yaml", solve="n", target=0.9999, report="page.html")
    assert re.search("ceiling.*protocol No number of people per cluster .* 99.99% power", read())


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

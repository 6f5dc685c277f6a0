"""The tables for a manuscript, and the first lines of each report."""

import re
from html import unescape
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import swsim
from swsim.analysis.tables import results_of
from swsim.report.analysis.plots import analysis_figure
from tests.support import REFERENCE, cli

PEOPLE = REFERENCE / "people" / "subgroups.csv"
KINDS = REFERENCE / "outcomes" / "kinds.csv"
ROLES = {"cluster": "cluster", "period": "period", "treatments": "x1", "models": "A"}


def first_lines(path):
    return " ".join(
        re.findall(r'<p class="summary">(.*?)</p>', Path(path).read_text(encoding="utf-8"))
    )


def test_the_tables_count_what_the_file_holds():
    trial = pd.read_csv(PEOPLE)
    trial.loc[:6, "y"] = np.nan
    found = swsim.analyze(
        trial, **ROLES, outcome="y", covariates=["age", "severity"], where="age>=40", table="all"
    )
    kept = trial.query("age >= 40").dropna()
    counts = found.flow[["people_analysed", "rows_incomplete", "rows_excluded"]].sum()
    assert list(counts) == [
        len(kept),
        len(trial.query("age >= 40")) - len(kept),
        (trial["age"] < 40).sum(),
    ]
    by_arm = kept.groupby("x1")
    characteristics = found.characteristics.set_index("characteristic")
    assert_allclose(characteristics.loc["age", ["mean", "sd"]], by_arm["age"].agg(["mean", "std"]))
    assert list(characteristics.loc["severity = high", "count"]) == list(
        kept.query("severity == 'high'").groupby("x1").size()
    )
    assert_allclose(
        found.outcomes[["people", "mean", "sd"]], by_arm["y"].agg(["size", "mean", "std"])
    )
    assert found.outcomes["difference"][1] == pytest.approx(found.estimates["estimate"][0])
    icc = found.correlations.iloc[0]
    assert icc["ci_lower"] < icc["estimate"] == pytest.approx(found.variances["value"].iloc[-1])


def test_ordinal_outcomes_are_counted_under_their_own_labels():
    """The grades start at 0, and so are not the ranks that a fit takes."""
    trial = pd.read_csv(KINDS)
    found = swsim.analyze(trial, **ROLES, outcome="grade", family="ordinal", table="outcomes")
    counts = pd.crosstab(trial["x1"], trial["grade"])
    assert_array_equal(found[[f"n_{grade}" for grade in counts]], counts)
    assert list(found["median"].astype(int)) == list(trial.groupby("x1")["grade"].median())
    assert "mean" not in found


def test_an_ordinal_plot_has_the_users_categories_on_its_axis():
    found = swsim.analyze(KINDS, **ROLES, outcome="grade", family="ordinal", table="all")
    ticks = analysis_figure(results_of(found)).axes[0].get_yticklabels()
    assert [(tick.get_position()[1], tick.get_text()) for tick in ticks] == [
        (grade + 1, str(grade)) for grade in range(5)
    ]


def test_each_subgroup_has_its_own_outcomes_and_effect():
    trial = pd.read_csv(PEOPLE)
    found = swsim.analyze(trial, **ROLES, outcome="y", subgroup="female", table="all")
    assert_allclose(found.outcomes["mean"], trial.groupby(["female", "x1"])["y"].mean())
    assert_allclose(found.outcomes["difference"].dropna(), found.estimates["estimate"][:2])
    assert set(found.characteristics["characteristic"]) == {"female = 0", "female = 1"}


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ("--table risks --subgroup female", "Averaged over each subgroup's people"),
        ("--table risks --standardise", "for the periods that have both conditions"),
        ("--table flow --where cluster!=1", "rows whose cluster or period is missing, or is excl"),
    ],
)
def test_a_table_says_whose_figures_it_has(options, words):
    roles = "--cluster cluster --period period --treatment x1 --model A --outcome died"
    printed = cli("analyze", KINDS, *f"{roles} --family binomial {options}".split()).stdout
    assert words in printed
    assert "all the trial's people" not in printed


@pytest.mark.parametrize(("family", "has_icc"), [("binomial", True), ("poisson", False)])
def test_the_note_on_wards_stands_only_beside_an_icc(family, has_icc):
    roles = "--cluster cluster --subcluster ward --period period --treatment x1 --outcome died"
    options = f"--model A --family {family} --random cluster,subcluster --table correlations"
    printed = cli("analyze", REFERENCE / "people" / "wards.csv", *f"{roles} {options}".split())
    assert ("two people in different wards" in printed.stdout) == has_icc


def test_a_working_correlations_limits_come_from_analyses_without_each_cluster():
    trial = pd.read_csv(KINDS)
    options = ROLES | {"outcome": "died", "family": "binomial", "gee": "nested"}
    found = swsim.analyze(trial, **options, table="correlations")
    others = [trial[trial["cluster"] != cluster] for cluster in trial["cluster"].unique()]
    refits = [swsim.analyze(each, **options, table="variances")["value"][:2] for each in others]
    half_width = stats.t.ppf(0.975, 11) * np.sqrt(11 * np.var(refits, axis=0))

    slope = trial.groupby(["cluster", "period"]).size().mean() - 1
    design_effect = 1 + slope * found["estimate"]
    factor = np.exp(slope * half_width / design_effect)
    assert_allclose(1 + slope * found["ci_lower"], design_effect / factor, rtol=1e-6)
    assert_allclose(1 + slope * found["ci_upper"], design_effect * factor, rtol=1e-6)


@pytest.mark.slow
def test_a_working_correlations_limits_cover_about_nine_times_in_ten():
    settings = {
        "outcome": {"family": "binomial", "baseline": 0.3, "marginal": True},
        "design": {"type": "single", "periods": 5, "clusters_per_sequence": 3, "n": 30},
        "variance": {"icc": 0.05, "cac": 0.7},
        "effect": {"ratio": 1},
    }
    options = ROLES | {"outcome": "y", "family": "binomial", "gee": "nested"}
    covered = []
    for replicate in range(1, 301):
        trial = swsim.simulate(settings, replicate=replicate)
        found = swsim.analyze(trial, **options, table="correlations")
        covered.append((found["ci_lower"] < [0.05, 0.035]) & (found["ci_upper"] > [0.05, 0.035]))
    assert_allclose(np.mean(covered, axis=0), 0.9, atol=0.05)  # 3 Monte Carlo SEs


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ("--outcome died --family binomial", "died: the risk was estimated at"),
        ("--outcome days --family lognormal --margin 1.5 --better lower", "non-inferiority"),
        ("--outcome days --family survival --status discharged", "days: the hazard ratio was"),
        (
            "--outcome grade --family ordinal --subgroup female",
            "grade, where female is 1: the odds ratio of a higher category",
        ),
        ("--outcome falls --family negative_binomial --person-time months", "falls: the rate was"),
        ("--outcome days --subgroup female", "whether the effect of x1 differs by female gives p"),
        ("--outcome days --standardise --covariate age", "days: the mean was"),
    ],
)
def test_an_analysis_opens_with_its_answer(options, words):
    roles = "--cluster cluster --period period --treatment x1 --model A"
    cli(
        "analyze",
        KINDS,
        *f"{roles} {options}".split(),
        "--report",
        "page.html",
    )
    summary = first_lines("page.html")
    assert words in summary
    assert not re.search(r"Model A|--|nan", summary)


@pytest.mark.parametrize(
    ("outcome", "variance", "words"),
    [
        (
            {"family": "binomial", "baseline": 0.12, "link": "log"},
            {"icc": 0.05},
            "a fall in the risk of death from 12% to 9%",
        ),
        ({"family": "lognormal", "baseline": 8}, {"total": 1, "icc": 0.05}, "from 8 to 6 days"),
        (
            {"family": "survival", "median": 6},
            {"icc": 0.05},
            "a rise in the median time to death from 6 to 8 days",
        ),
        (
            {"family": "ordinal", "probabilities": [0.3, 0.3, 0.4]},
            {"cluster": 0.1},
            "an odds ratio of 0.75 in death",
        ),
    ],
)
def test_a_plan_opens_with_its_answer_in_the_users_words(outcome, variance, words):
    settings = {
        "design": {"type": "single", "periods": 5, "clusters_per_sequence": 3, "n": 28},
        "effect": {"ratio": 0.75},
        "names": {
            "outcome": "death",
            "unit": "days",
            "cluster": "hospital",
            "person": "patient",
            "period": "month",
        },
        "replicates": 4,
    }
    model = {"name": "A", "gee": "nested"} if "link" in outcome else "A"
    swsim.power(
        settings | {"outcome": outcome, "variance": variance, "models": model},
        report="page.html",
        jobs=1,
    )
    summary = first_lines("page.html")
    assert summary.startswith(
        "With 12 hospitals over 5 months, and 28 patients in each hospital each month (1,680 in "
        "all)"
    )
    assert words in summary


def test_a_plan_opens_with_the_variance_that_its_power_rests_on_most():
    plan = {
        "design": {"type": "single", "periods": 5, "clusters_per_sequence": 3, "n": 28},
        "variance": {"cluster": 0.05, "cluster_period": 0.01, "residual": 1},
        "calibrated": {"cluster": [0, 0.2], "cluster_period": [0, 0.06]},
        "effect": {"average": 0.3},
        "models": {"name": "A", "random": "cluster,cluster_period"},
        "names": {"cluster": "hospital", "period": "month"},
    }
    swsim.power(plan, report="page.html")
    worse = swsim.power(plan, overrides={"variance.cluster_period": 0.06})["power_analysed"][0]
    assert (
        "a variance of 0.01 between one hospital's months, on the scale of the model. If that is "
        f"0.06, power is {worse:.0%}."
    ) in unescape(first_lines("page.html"))


@pytest.mark.parametrize("period", ["period", "date"])
def test_the_flow_counts_the_sites_and_the_people_that_an_allocated_trial_lost(period):
    """The allocation gives the treatments, so a row without an outcome has nothing but a place."""
    plan = {
        "design": {"type": "single", "periods": 4, "clusters_per_sequence": 2, "n": 6},
        "variance": {"cluster": 0.1, "residual": 1},
        "effect": {"average": 0.3},
        "missing": {"rate": 0.2},
    }
    sites = pd.DataFrame({"site": list("abcdef")})
    dealt = swsim.randomize(plan, sites, cluster="site", seed=1, out="dealt.csv")
    trial = swsim.simulate(plan).query("cluster != 1")
    trial["site"] = dealt.sort_values("sequence")["cluster"].to_numpy()[trial["cluster"] - 1]
    trial["date"] = [f"2025-{month:02}-{1 + row % 28:02}" for row, month in trial["period"].items()]
    reading = swsim.Reading(period_length="month" if period == "date" else None)
    roles = {"outcome": "y", "cluster": "site", "period": period, "allocation": "dealt.csv"}
    flow = swsim.analyze(trial, **roles, reading=reading, models="A", table="flow")

    assert (flow["clusters_allocated"] == 2).all()
    assert list(flow["clusters_analysed"]) == [1] * 4 + [2] * 8
    lost = trial["y"].isna().groupby([(trial["cluster"] + 1) // 2, trial["period"]]).sum()
    assert lost.sum() > 10
    assert list(flow["rows_incomplete"]) == list(lost)


def test_a_blank_row_is_counted_as_lost_and_says_nothing_of_the_schedule():
    trial = pd.read_csv(PEOPLE)
    start = trial.query("cluster == 1 and x1 == 1")["period"].min()
    is_blank = (trial["cluster"] == 1) & (trial["period"] == start)
    trial.loc[is_blank, ["y", "x1"]] = np.nan
    with pytest.warns(swsim.DataWarning, match="just after a period with no rows"):
        flow = swsim.analyze(trial, **ROLES, outcome="y", table="flow")
    assert flow["rows_incomplete"].sum() == is_blank.sum()


def test_a_report_uses_the_plans_names_and_the_allocations_sequences():
    plan = {
        "outcome": {"family": "lognormal", "baseline": 6},
        "design": {"type": "factorial", "periods": 4, "n": 10},
        "variance": {"cluster": 0.02, "residual": 0.5},
        "effect": {"ratio": 0.8},
        "models": "A",
        "names": {
            "outcome": "stay",
            "unit": "days",
            "cluster": "ward",
            "interventions": ["P", "Q"],
        },
    }
    Path("plan.yaml").write_text(yaml.safe_dump(plan))
    sites = pd.DataFrame({"site": list("abcdef")})
    dealt = swsim.randomize("plan.yaml", sites, cluster="site", seed=1, out="dealt.csv")
    trial = swsim.simulate("plan.yaml")
    trial["site"] = dealt.sort_values("sequence")["cluster"].to_numpy()[trial["cluster"] - 1]
    roles = {"outcome": "y", "cluster": "site", "period": "period", "allocation": "dealt.csv"}
    found = swsim.analyze(trial, **roles, plan="plan.yaml", table="all", report="page.html")

    text = Path("page.html").read_text(encoding="utf-8")
    assert re.search(r"stay: the geometric mean was estimated at [\d.]+ days with Q", text)
    assert "240 people in 6 wards" in text
    assert ">P + Q<" in text
    assert "Drawn with equal probability from all possible allocations, with the seed 1" in text
    assert "The difference is that of geometric means too." in text
    started = found.flow[found.flow["condition"].str.contains("x1")].groupby("sequence")["period"]
    expected = dealt.dropna(subset="start1").set_index("sequence")["start1"].astype(int)
    assert started.first().astype(int).to_dict() == expected.to_dict()
    control = trial.loc[trial["x1"] + trial["x2"] == 0, "y"]
    assert found.outcomes["median"][0] == control.median()


def test_a_cluster_that_is_first_seen_late_joins_the_sequence_under_which_it_is_analysed():
    design = {"type": "single", "periods": 5, "clusters_per_sequence": 2, "n": 3}
    trial = swsim.simulate(
        {"design": design, "effect": {"average": 0.3}, "variance": {"cluster": 0.1, "residual": 1}}
    )
    trial = trial.query("cluster != 8 or period == 5")  # one of the last sequence
    roles = {"outcome": "y", "cluster": "cluster", "period": "period", "treatments": "x1"}
    flow = swsim.analyze(trial, **roles, models="A", table="flow")
    assert list(flow.groupby("sequence")["clusters_allocated"].first()) == [2, 2, 2, 2]


@pytest.mark.filterwarnings("ignore::swsim.DataWarning")
def test_transitions_without_rows_do_not_merge_sequences():
    design = {"clusters": 12, "steps": 4, "n": 3, "transition": 1}
    trial = swsim.simulate(
        {"design": design, "variance": {"sd": 1, "icc": 0.05}, "effect": {"average": 0}}
    )
    # One cluster of the last sequence misses a period, and one of the first drops out.
    trial = trial.query("not (cluster == 12 and period == 2) and not (cluster == 1 and period > 4)")
    roles = {"outcome": "y", "cluster": "cluster", "period": "period", "treatments": "x1"}
    flow = swsim.analyze(trial, **roles, models="A", table="flow")
    assert flow.groupby("sequence")["clusters_allocated"].first().tolist() == [3, 3, 3, 3]
    assert flow.loc[flow["condition"] == "Not observed", "period"].tolist() == list("2345")

"""What a paper says where two of a plan's features meet."""

import html
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml

import swsim
from swsim.analysis.tables import fits_of, results_of
from swsim.report.paper.consort import consort_figure
from swsim.report.paper.effects import with_limits
from swsim.report.paper.tables import outcomes_table
from tests.support import cli

pytestmark = pytest.mark.filterwarnings("ignore::swsim.SwsimWarning")

WEDGE = {"design": {"clusters": 12, "steps": 4, "n": 20}, "variance": {"sd": 1, "icc": 0.02}}
ROLES = {"cluster": "cluster", "period": "period", "treatments": "x1", "models": "A"}


@pytest.fixture(autouse=True)
def _without_figures(monkeypatch):
    monkeypatch.setattr("swsim.report.document.Picture.png", lambda picture, dpi=None: b"")


def report_of(trial, outcome, names=None, **options):
    """Return the estimates and the text of the report of a plan with one outcome."""
    plan = {"analysis": ROLES | {"outcomes": {"y": outcome}}, "names": names or {}}
    Path("plan.yaml").write_text(yaml.safe_dump(plan, sort_keys=False), encoding="utf-8")
    estimates = swsim.analyze(trial, plan="plan.yaml", report="report.html", jobs=1, **options)
    page = Path("report.html").read_text(encoding="utf-8")
    return estimates, " ".join(html.unescape(re.sub("<[^>]+>", " ", page)).split())


def test_sensitivity_analyses_are_judged_by_the_margin():
    trial = swsim.simulate(WEDGE | {"effect": {"average": 0}})
    sensitivity = {"Fewer": {"where": "period<4"}}
    lower = report_of(trial, {"sensitivity": sensitivity})[0]["ci_lower"]
    assert lower[1] < lower[0] < 0
    outcome = {"margin": float(lower.mean()), "better": "higher", "sensitivity": sensitivity}
    text = report_of(trial, outcome)[1]
    assert "This shows non-inferiority" in text
    assert "the confidence interval did not show non-inferiority in “Fewer”" in text


def test_a_margin_of_risks_is_in_the_unit_of_the_interval():
    trial = swsim.simulate(WEDGE | {"effect": {"average": 0}})
    trial["y"] = (trial["y"] > 0).astype(int)
    text = report_of(trial, {"margin": -0.1, "better": "higher"})[1]
    assert "above the margin of −10 percentage points" in text


def test_another_event_is_not_in_the_range_of_the_sensitivity_analyses():
    trial = swsim.simulate(WEDGE | {"effect": {"average": 0}})
    trial["status"] = np.random.default_rng(1).integers(1, 3, len(trial))
    trial["y"] = np.exp(trial["y"])
    outcome = {"family": "survival", "status": "status", "event": 1, "competing": 2}
    others = {"Deaths": {"event": 2, "competing": 1}, "Early": {"where": "period<5"}}
    text = report_of(trial, outcome | {"sensitivity": others})[1]
    assert "in 1 sensitivity analysis that estimated the same measure of the same outcome" in text


def test_a_permutation_test_is_quoted():
    trial = swsim.simulate(WEDGE | {"effect": {"average": 1}})
    estimates, text = report_of(trial, {"permutations": 19})
    assert estimates["p_permutation"].item() == 1 / 20
    assert "the permutation test gave p = 0.050" in text
    assert "p Permutation p ICC" in text


def test_a_rate_has_its_time_at_risk():
    trial = swsim.simulate(WEDGE | {"effect": {"average": 0}})
    trial = trial.assign(y=(trial["y"] > 0).astype(int), days=3)
    text = report_of(trial, {"family": "poisson", "person_time": "days"})[1]
    control = trial[trial["x1"] == 0]
    assert f"{control['y'].sum()} events in {3 * len(control):,}; rate" in text
    assert "It allowed for the time at risk, days" in text


@pytest.fixture
def allocated():
    """Return a trial with a transition, and write the allocation that it followed."""
    design = {"clusters": 9, "steps": 3, "n": 4, "transition": 1}
    sites = pd.DataFrame({"site": range(1, 10), "beds": np.arange(9) ** 2})
    scenario = WEDGE | {"design": design, "effect": {"average": 0}}
    options = {"cluster": "site", "balance": "beds", "seed": 1, "out": "allocation.csv"}
    starts = swsim.randomize(scenario, sites, **options)
    rows = pd.MultiIndex.from_product([starts.index, range(1, 6), range(4)]).to_frame(index=False)
    trial = pd.DataFrame({"cluster": starts["cluster"][rows[0]].to_numpy(), "period": rows[1]})
    trial["wait"] = starts["start1"][rows[0]].to_numpy() - trial["period"]
    trial["y"] = np.random.default_rng(1).standard_normal(len(trial))
    return trial.assign(x1=(trial["wait"] <= 0).astype(int))


def test_the_methods_tell_the_allocation_from_the_treatment_given(allocated):
    outcome = {"sensitivity": {"As treated": {"allocation": None}}}
    text = report_of(allocated, outcome, allocation="allocation.csv")[1]
    assert "the 10% of allocations that were best balanced on beds" in text
    assert (
        "“As treated”: each cluster was analysed under the condition recorded in x1; it left out "
        "no transition period"
    ) in text


def test_a_gap_in_a_transition_is_no_missing_value(allocated):
    allocated.loc[allocated["wait"].isin([1, -1]) & (allocated.index % 4 == 0), "y"] = np.nan
    text = report_of(allocated, {}, allocation="allocation.csv")[1]
    assert "36 with a transition period in the allocation; 6 with no value in 'y'" in text


def test_the_flow_diagram_counts_clusters_that_are_lost(allocated):
    is_lost = (allocated["cluster"] == "1") | (
        (allocated["cluster"] == "2") & (allocated["period"] == 5)
    )
    options = ROLES | {"outcome": "y", "allocation": "allocation.csv", "table": "all"}
    # The cluster that leaves early has a companion, whichever sequence the other is in.
    (fitted,) = fits_of(swsim.analyze(allocated[~is_lost], **options))
    texts = " ".join(text.get_text() for text in consort_figure(fitted).axes[0].texts)
    assert "With no data analysed: 1 cluster" in texts
    assert "before the rest of their sequence's: 1 cluster" in texts


def test_a_reading_option_can_complete_the_plans():
    trial = swsim.simulate(WEDGE | {"effect": {"average": 0}})
    trial["period"] = [
        f"2027-0{period}-{1 + row % 28:02}" for row, period in enumerate(trial["period"])
    ]
    trial.to_csv("trial.csv", index=False)
    plan = {"analysis": ROLES | {"period_length": "month", "outcomes": ["y"]}}
    Path("plan.yaml").write_text(yaml.safe_dump(plan), encoding="utf-8")
    result = cli("analyze", "trial.csv", "--plan", "plan.yaml", "--period-origin", "2027-01-01")
    assert "2027-01, 2027-02" in result.stderr


@pytest.fixture
def factorial():
    design = {"type": "factorial", "clusters": 12, "steps": 3, "n": 10}
    return swsim.simulate(WEDGE | {"design": design, "effect": {"average": [1, -1]}})


def quoted(row):
    return with_limits([row["estimate"], row["ci_lower"], row["ci_upper"]])


def test_a_name_stays_with_its_intervention(factorial):
    others = {"Swapped": {"treatments": ["x2", "x1"]}, "Second": {"treatments": "x2"}}
    outcome = {"treatments": ["x1", "x2"], "sensitivity": others}
    estimates, text = report_of(factorial, outcome, {"interventions": ["Audit", "Alert"]})
    swapped = estimates.set_index(["analysis", "intervention"]).loc["Swapped", "x1"]
    assert f"Swapped: Audit difference in means {len(factorial)} {quoted(swapped)}" in text
    assert "y, Audit: in 1 sensitivity analysis" in text
    assert "y, Alert: in 2 sensitivity analyses" in text


def test_outcomes_with_their_own_interventions_share_no_column(factorial):
    outcomes = {"y": {"treatments": ["x1", "x2"]}, "z": {"outcome": "y", "treatments": "x2"}}
    Path("plan.yaml").write_text(
        yaml.safe_dump({"analysis": ROLES | {"outcomes": outcomes}}), encoding="utf-8"
    )
    table = outcomes_table(results_of(swsim.analyze(factorial, plan="plan.yaml", table="all")))
    (row,) = (row for row in table.rows if row[0] == "z")
    cells = dict(zip((column.header for column in table.columns), row, strict=True))
    assert cells["x1"] == "–"
    assert cells["x2"].endswith(str(factorial["x2"].sum()))


def test_interactions_contrasts_and_other_intervals_are_shown(factorial):
    outcome = {"treatments": ["x1", "x2"], "interaction": True, "contrasts": "1-2"}
    estimates, text = report_of(factorial, outcome | {"intervals": ["robust", "wald"]})
    assert len(estimates) == 8
    assert all(quoted(row) in text for _, row in estimates[2:].iterrows())
    assert "Interaction of x1 and x2 difference in differences" in text
    assert "each effect above is that of one intervention alone" in text


def test_anticipation_is_not_set_beside_the_effect_of_treatment():
    trial = swsim.simulate(WEDGE | {"effect": {"average": 1}})
    others = {
        "Before": {"anticipation": 1, "estimands": "anticipation"},
        "ML": {"likelihood": "ml"},
    }
    text = report_of(trial, {"sensitivity": others})[1]
    assert "in 1 sensitivity analysis that estimated the same measure" in text
    assert "Unlike that of the main analysis" not in text
    assert "Before difference in means for anticipation" in text


def test_another_margin_has_its_own_verdict():
    trial = swsim.simulate(WEDGE | {"effect": {"average": 0}})
    outcome = {"margin": -2, "better": "higher", "sensitivity": {"Strict": {"margin": 1}}}
    assert (
        "in “Strict”, non-inferiority was not shown, at a margin of 1"
        in report_of(trial, outcome)[1]
    )


def test_the_methods_say_how_a_sensitivity_analysis_read_the_file():
    trial = swsim.simulate(WEDGE | {"effect": {"average": 0}})
    trial["grade"] = np.arange(len(trial)) % 4
    others = {"Levels": {"categorical": "grade"}, "Coded": {"missing": "grade=3"}}
    text = report_of(trial, {"covariates": "grade", "sensitivity": others})[1]
    assert "“Levels”: it took grade as categorical. “Coded”: it read grade=3 as missing." in text

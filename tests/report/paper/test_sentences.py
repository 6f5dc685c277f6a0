"""What a paper says where two of a plan's features meet."""

import html
import re
from pathlib import Path

import numpy as np
import pytest
import yaml

import swsim

pytestmark = pytest.mark.filterwarnings("ignore::swsim.SwsimWarning")

WEDGE = {"design": {"clusters": 12, "steps": 4, "n": 20}, "variance": {"sd": 1, "icc": 0.02}}
ROLES = {"cluster": "cluster", "period": "period", "treatments": "x1", "models": "A"}


@pytest.fixture(autouse=True)
def _without_figures(monkeypatch):
    monkeypatch.setattr("swsim.report.document.Picture.png", lambda picture, dpi=None: b"")


def report_of(trial, outcome, **options):
    """Return the estimates and the text of the report of a plan with one outcome."""
    plan = {"analysis": ROLES | {"outcomes": {"y": outcome}}}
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

"""Power and sample size answer the question that was asked, and say what they rest on."""

import re
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import swsim
from swsim.planning import testing
from swsim.planning.grids import Execution
from swsim.planning.sizing import Question, sizing_of
from swsim.report.planning.protocol import paragraph
from swsim.report.planning.summary import planning_summary
from tests.support import REFERENCE

CASES = REFERENCE / "handover" / "combined"
CARE = REFERENCE / "handover" / "plans" / "care.yaml"
COMPLETE = {"missing": None, "design.n": 15}


def answered(source, overrides=None, **options):
    """Return the table, the summary, the protocol's paragraph and the warnings."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        sizing = sizing_of(source, overrides, Question(testing.Testing(), **options), Execution(1))
    first = next(sizing.answers)
    summary = " ".join(planning_summary(sizing, *first))
    said = " ".join(str(each.message) for each in caught)
    return sizing.table, summary, paragraph(sizing, *first), said


def test_a_failed_trial_has_not_shown_the_effect():
    overrides = {"replicates": 40}
    table, summary, _, _ = answered(CASES / "failures.yaml", overrides)
    swsim.run(CASES / "failures.yaml", "run", overrides=overrides, jobs=1, check=False)
    replicates = pd.read_csv("run/replicates.csv", dtype={"subgroup": str})
    rejects = (replicates["ci_lower"] > 0) | (replicates["ci_upper"] < 0)
    expected = rejects.groupby(replicates["subgroup"], sort=False).mean()
    assert table["power_analysed"].tolist() == pytest.approx(expected.tolist())
    assert table["n_failed"].max() > 10
    assert f"In {table['n_failed'].max()} of 40 simulated trials" in summary
    stored = swsim.power(CASES / "failures.yaml", overrides=overrides, simulated="run", jobs=1)
    assert stored["rejection"].tolist() == pytest.approx(expected.tolist())


@pytest.mark.slow
def test_the_power_with_failures_in_full():
    powers = answered(CASES / "failures.yaml")[0].set_index("subgroup")["power_analysed"]
    assert powers["1"] == pytest.approx(0.535)


def test_no_size_is_sought_for_subgroups_that_do_not_differ():
    table = swsim.power(CASES / "subgroup.yaml", solve="n", targets=1, jobs=1)
    assert table["n"][0] <= 40
    assert (table["power_analysed"][:2] >= 0.8).all()


def test_no_size_is_sought_for_an_interaction_that_is_absent():
    plan = {
        "design": {"type": "factorial", "periods": 5, "clusters_per_sequence": 2, "n": 10},
        "variance": {"total": 1, "icc": 0.05},
        "effect": {"average": 0.4},
        "models": [{"name": "A", "interaction": True}],
    }
    table = swsim.power(plan, solve="n")
    assert table["n"].notna().all()
    assert table["power"].tolist()[-1] == pytest.approx(0.05)


def test_missing_outcomes_are_named_as_the_cause_of_a_bias():
    _, _, protocol, said = answered(CASES / "biased.yaml", {"replicates": 50})
    assert "biased, because which outcomes are missing depends on outcome and treated" in said
    assert "Add clusters" not in said
    assert "This model is biased" in protocol


def test_an_omitted_trend_is_named_as_the_cause_of_a_bias():
    changes = {"missing": None, "period_effects": [0, 0.1, 0.2, 0.3, 0.4]}
    changes["models"] = [{"name": "A", "time": "none"}]
    said = answered(CASES / "biased.yaml", changes)[3]
    assert "biased, because its period effects (time: none)" in said


def test_limits_of_the_icc_serve_a_file_of_variances():
    table = answered(CASES / "limits.yaml", sensitivity=True)[0]
    rows = table[table["assumption"] == "icc"]
    assert rows["value"].tolist() == [0.01, 0.3]
    restated = {"variance": {"total": 1.06, "icc": 0.3, "cac": 5 / 6}}
    expected = swsim.power(CASES / "limits.yaml", overrides=restated)["power_analysed"][0]
    assert rows["power_analysed"].iloc[1] == pytest.approx(expected)


def test_limits_that_cannot_be_used_are_refused():
    changes = {"variance": {"total": 1, "icc": 0.05}, "calibrated": {"cluster": [0.01, 0.2]}}
    with pytest.raises(swsim.InputError, match=r"calibrated\.cluster: cannot be used"):
        swsim.power(CASES / "limits.yaml", overrides=changes, sensitivity=True)


@pytest.mark.parametrize(
    ("estimand", "words"),
    [
        ("exposure_4", "at exposure time 4"),
        ("exposure_3_4", "on average over exposure times 3 to 4"),
        ("calendar", "on average over the periods that have both conditions"),
    ],
)
def test_sentences_follow_the_estimand(estimand, words):
    _, summary, protocol, _ = answered(CASES / "window.yaml", {"estimands": estimand})
    assert f"with the intervention {words}" in summary
    assert "is its average" not in summary
    assert f"with the intervention {words}" in protocol


def test_the_headline_is_the_power_that_was_solved_for():
    question = {"unknown": "clusters", "target": 0.9}
    table, summary, _, said = answered(CARE, COMPLETE, **question)
    assert table["power_analysed"][0] < 0.9 <= table["power"][0]
    assert f"the trial has {table['power'][0]:.0%} power" in summary
    planned = answered(CARE, COMPLETE | {"intervals": "robust"}, **question)[0]
    assert f"It needs clusters_per_sequence = {planned['clusters_per_sequence'][0]} " in said


def test_a_cohort_left_to_the_default_models_is_told_what_to_write():
    _, summary, _, said = answered(CARE, {"replicates": 3, "design.n": 5})
    assert "10% of residents being lost to follow-up each four-month period" in summary
    (line,) = re.findall("`(models: .*?)`", said)
    assert line == "models: [{name: A, random: [cluster, cluster_period, individual]}]"
    Path("care.yaml").write_text(f"{CARE.read_text(encoding='utf-8')}\n{line}\n", encoding="utf-8")
    assert "person effect" not in answered("care.yaml", COMPLETE)[3]


@pytest.mark.slow
def test_ordinary_plans_are_seldom_warned_of():
    """Each plan names a model that suits its data, and an interval."""
    rng = np.random.default_rng(1)
    new = r"is biased|known variances\. The|person effect|is skipped|is ignored|trials failed"
    warned = []
    for number in range(120):
        design = {"type": "single", "periods": int(rng.integers(4, 8))}
        design |= {"clusters_per_sequence": int(rng.integers(3, 6)), "n": int(rng.integers(10, 50))}
        plan = {
            "design": design,
            "variance": {"total": 1, "icc": rng.uniform(0.01, 0.1), "cac": rng.uniform(0.6, 1)},
            "effect": {"average": rng.uniform(0.2, 0.4)},
            "period_effects": {"from": 0, "to": rng.uniform(0, 0.3)},
            "models": [{"name": "AB"[number % 2], "random": ["cluster", "cluster_period"]}],
            "intervals": str(rng.choice(["robust", "satterthwaite"])),
            "replicates": 100,
        }
        question = {"unknown": "clusters"}
        if number % 3 == 1:
            plan["variance"]["iac"] = 0.5
            plan["models"][0]["random"].append("individual")
        if number % 6 == 2:  # which is simulated
            plan["covariates"] = {"female": {"probability": 0.5}}
            plan["models"][0]["subgroup"] = "female"
            question = {}
        warned.append(bool(re.search(new, answered(plan, **question)[3])))
    print(f"{sum(warned)} of {len(warned)}")
    assert np.mean(warned) < 0.02

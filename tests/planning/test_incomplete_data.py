"""Sizing a trial with a competing event or non-adherence."""

import pytest

import swsim
from swsim.planning import testing
from swsim.planning.grids import Execution
from swsim.planning.plan import Plan
from swsim.planning.sizing import Question, sizing_of
from swsim.report.planning.protocol import analysis_paragraph, paragraph
from swsim.report.planning.summary import answer_in_words
from swsim.report.references import References
from swsim.scenario.loading import load

STAYS = {
    "outcome": {"family": "survival", "median": 6, "competing": {"share": 0.3, "ratio": 0.6}},
    "design": {"clusters": 6, "steps": 3, "n": 8},
    "variance": {"icc": 0.01},
    "effect": {"ratio": 1.2},
    "models": [{"name": "A", "subdistribution": True}, {"name": "A"}],
    "names": {"outcome": "discharge"},
    "replicates": 3,
}
ADHERENCE = {
    "design": {"clusters": 8, "steps": 4, "n": 10},
    "variance": {"sd": 1, "icc": 0.05},
    "effect": {"average": 0.5},
    "transform": "adhere",
    "models": [{"name": "A", "received": "got", "label": "Compliers"}, {"name": "A"}],
}


def test_fine_and_grays_null_has_no_effect_on_either_event():
    (scenario,) = load(STAYS)
    plans = (Plan.of(scenario, label, testing.Testing()) for label in scenario.labels)
    fine_gray, specific = (plan.null for plan in plans)
    assert fine_gray.truths.tolist() == specific.truths.tolist() == [0]
    assert specific.scenario.mechanism.family.competing.ratio == (0.6,)


@pytest.mark.filterwarnings("ignore::swsim.SwsimWarning")
def test_fine_and_grays_power_is_stated_with_both_ratios():
    overrides = {"models": STAYS["models"][:1]}
    sizing = sizing_of(STAYS, overrides, Question(testing.Testing()), Execution(1))
    answer = sizing, *next(sizing.answers)
    aim = "cumulative incidence of discharge with the intervention, if the cause-specific hazard "
    aim += "ratio is 1.2 for that event and 0.6 for the competing one"
    assert aim in answer_in_words(*answer)
    assert aim in paragraph(*answer)
    assert "median time to the event or a competing one of 6" in paragraph(*answer)
    assert "will use Fine and Gray's model" in analysis_paragraph(*answer, References())


def test_a_model_that_needs_the_transform_is_left_to_run():
    with pytest.warns(swsim.ModelWarning) as caught:
        assert swsim.power(ADHERENCE)["model"].tolist() == ["A"]
    assert any("Model Compliers needs a column" in str(each.message) for each in caught)
    with pytest.raises(swsim.InputError, match="`swsim run` gives it as `rejection`"):
        swsim.power(ADHERENCE, overrides={"models": ADHERENCE["models"][:1]})


def test_a_complier_effect_can_have_a_margin():
    (scenario,) = load(ADHERENCE | {"hypothesis": {"margin": -0.2, "better": "higher"}})
    assert scenario.hypothesis.boundary == -0.2

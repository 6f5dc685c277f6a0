"""The planning report speaks of the trial as its file does."""

import docx
import pytest

import swsim
from swsim.planning import testing
from swsim.planning.grids import Execution
from swsim.planning.sizing import Question, sizing_of
from swsim.report.planning.protocol import paragraph
from swsim.scenario.bundled import bundled_files
from tests.support import CONFIGS, ROOT

MORTALITY = CONFIGS / "mortality_plan.yaml"


def paragraph_of(overrides=None, unknown=None, file=MORTALITY):
    sizing = sizing_of(file, overrides, Question(testing.Testing(), unknown), Execution(1))
    return paragraph(sizing, *next(sizing.answers))


def test_the_paragraph_of_a_wedge():
    assert paragraph_of() == (
        "This is a stepped-wedge cluster-randomised trial in 22 hospitals over seven months. After "
        "one month of usual care, hospitals cross over to the care bundle in five steps, one month "
        "apart, each with a one-month transition during which no patients are recruited. The "
        "sequences have 5, 4, 4, 4 and 5 hospitals. We expect 40 patients per hospital each month "
        "(5,280 in all). Different patients take part each month. "
        "We assume a mortality of 25% under usual care, an intracluster "
        "correlation of 0.02 and a cluster autocorrelation of 0.8. The effect is taken to be "
        "immediate and constant. The trial then has 83.7% power, at the two-sided 5% level, to "
        "detect a reduction to 17.5% (an odds ratio of 0.636) with the care bundle."
    )


@pytest.mark.parametrize(
    ("design", "words"),
    [
        ({"sequences": ["0 0 . 1 1 1", "0 0 0 0 . 1", "0 0 0 1 1 1"]}, "to three sequences"),
        ({"sequences": ["0 0 . 1 1 1 1", "0 0 0 0 . 1 1"]}, "in two steps, two months apart"),
        ({"steps": 3, "baseline_periods": 0}, "From the first month, hospitals"),
        ({"steps": 3, "final_periods": 2}, "are then observed for two months"),
        ({"type": "factorial", "steps": 3}, "one month later, if the trial has not ended"),
        ({"type": "parallel", "periods": 1}, "randomised to usual care or the care bundle."),
        ({"type": "staircase", "periods": 5}, "one month before its step and one after it"),
    ],
)
def test_each_design_in_words(design, words):
    assert words in paragraph_of({"design": design | {"clusters": 12, "n": 40}})


def test_the_paragraph_is_that_of_the_solved_trial():
    assert "in 21 hospitals" in paragraph_of(unknown="clusters")
    assert paragraph_of(unknown="clusters").endswith(
        "The number of hospitals was chosen for a target of 80% power."
    )
    detectable = paragraph_of(unknown="effect").partition("a reduction to ")[2].partition("%")[0]
    found = swsim.power(MORTALITY, overrides={"effect.treated": float(detectable) / 100})
    assert found["power_analysed"][0] == pytest.approx(0.8, abs=0.006)


@pytest.mark.filterwarnings("ignore")
def test_warnings_call_a_model_what_the_rest_of_the_report_does():
    swsim.power(
        MORTALITY,
        overrides={"outcome.baseline": 0.004, "effect.treated": 0.002},
        report="plan.docx",
    )
    text = " ".join(each.text for each in docx.Document("plan.docx").paragraphs)
    warnings = text.partition("Warnings")[2].partition("For the protocol")[0]
    assert "Model A: the power formula can miss" in warnings
    assert "gee" not in warnings


def test_the_manual_quotes_the_paragraph():
    manual = (ROOT / "docs" / "planning.md").read_text(encoding="utf-8")
    assert paragraph_of() in manual.replace("\n> ", " ")


def test_a_cv_is_quoted_with_its_icc():
    text = paragraph_of({"variance": {"cv": 0.3}})
    assert (
        "variation of 0.3 between the true risks of hospitals. That is an intracluster "
        "correlation of 0.03"
    ) in text


def test_a_delayed_effect_is_quoted_at_its_full_size():
    effect = {"effect": {"pattern": "B3", "ratio": 0.8}, "models": [{"name": "B", "gee": "nested"}]}
    # It is absent at one of five exposure times.
    assert f"constant after that, at an odds ratio of {0.8**1.25:.3f}" in paragraph_of(effect)


def test_word_has_the_users_names_in_its_tables():
    swsim.power(CONFIGS / "stay_plan.yaml", sensitivity=True, report="plan.docx")
    document = docx.Document("plan.docx")
    assert len(document.inline_shapes) == 2
    assert len(document.tables) == 3
    for table in document.tables:
        text = " ".join(cell.text for row in table.rows for cell in row.cells).casefold()
        assert "the discharge pathway" in text
        assert "patients" in text
    assert any(each.text.startswith("1. Kenny") for each in document.paragraphs)


def test_r_is_not_given_a_working_correlation_that_would_crash_geepack(tmp_path):
    page = tmp_path / "plan.html"
    swsim.power(bundled_files()["mortality_plan"], report=page)
    text = page.read_text(encoding="utf-8")
    assert "geeglm(" not in text
    assert "glm(y ~" in text

"""The form is the scenario file: it gives `swsim power`'s numbers, and loses nothing unnamed."""

from pathlib import Path

import pytest
import yaml

import swsim
from swsim.planner import views
from swsim.planner.answers import ELSEWHERE, answer_to, scenario_file
from swsim.planner.form import Form
from swsim.planner.opening import open_file
from swsim.planning.constant_effect import models_a_and_b
from swsim.planning.grids import Execution, go_on
from swsim.scenario.loading import load
from tests.report.support import HOSTILE, Tags
from tests.support import CONFIGS, REFERENCE

MORTALITY = CONFIGS / "mortality_plan.yaml"
PLANS = [*sorted(CONFIGS.glob("*plan.yaml")), REFERENCE / "handover" / "plans" / "care.yaml"]
TWO = {"type": "concurrent", "second_effect": "0.15"}


def answered(**changes):
    start = open_file(MORTALITY, "plan.yaml").form
    return answer_to(Form.of(start.values | changes, start.kept), Execution(1))


def opened(**settings):
    data = yaml.safe_load(MORTALITY.read_text(encoding="utf-8")) | settings
    Path("plan.yaml").write_text(yaml.safe_dump(data), encoding="utf-8")
    return open_file(Path("plan.yaml"), "plan.yaml")


def assert_is_the_same_trial(form, file):
    (ours,), (theirs,) = load(form.settings), load(file)
    assert ours.stream == theirs.stream
    assert list(ours.models.values()) == list(theirs.models.values())
    for key in ("intervals", "alpha", "names", "estimands", "hypothesis", "calibrated"):
        assert getattr(ours.settings, key) == getattr(theirs.settings, key)


@pytest.mark.parametrize("file", PLANS, ids=lambda path: path.stem)
def test_an_opened_file_is_the_same_trial(file):
    assert_is_the_same_trial(open_file(file, file.name).form, file)


@pytest.mark.parametrize(
    ("settings", "kept"),
    [
        ({}, []),
        (
            {"design": {"sequences": ["0 1 1", "0 0 1"], "n": [5, 6]}},
            ["design.n", "design.sequences"],
        ),
        (
            {"design": {"type": "parallel", "periods": 2, "clusters": 8, "n": 9}},
            ["design.periods", "design.type"],
        ),
        ({"design": {"type": "factorial", "steps": 3, "clusters_per_sequence": 2, "n": 9}}, []),
        ({"effect": {"curves": [0, 0, -1, -1, -1]}}, ["effect.curves"]),
        ({"effect": {"ratio": 0.7}, "models": "B"}, []),
        ({"variance": {"cv": 0.2}, "seed": 4}, ["seed", "variance.cv"]),
        ({"models": ["A", "B"], "intervals": ["cr3", "wald"]}, ["intervals", "models"]),
    ],
)
def test_what_the_form_cannot_show_is_kept_and_named(settings, kept):
    found = opened(**settings)
    assert sorted(text.partition(":")[0] for text in found.kept) == kept
    assert_is_the_same_trial(found.form, "plan.yaml")


def test_no_file_or_function_is_taken_from_a_file():
    Path("grid.csv").write_text("0,1,1\n0,0,1\n")
    found = opened(
        design={"sequences": "grid.csv", "clusters": 8, "n": 5},
        transform="mine",
        models=[{"function": "mine"}, "A"],
        vary={"design.sequences": ["grid.csv"]},
    )
    assert len(found.left_out) == 4
    assert "grid.csv" not in str(found.form.settings)
    assert "mine" not in str(found.form.settings)
    assert answer_to(found.form, Execution(1)).mistakes == {"steps": "This is needed."}


@pytest.mark.parametrize("text", ["a,b\n1,2\n", "design: [", "design: {n: 1, n: 2}"])
def test_another_kind_of_file_is_refused_by_its_name(text):
    Path("upload").write_text(text, encoding="utf-8")
    with pytest.raises(swsim.InputError, match=r"^mine\.yaml"):
        open_file(Path("upload"), "mine.yaml")


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"solve": "n", "target": "0.85"},
        {"solve": "clusters", "model": "B", "pattern": "B3"},
        {"solve": "effect"} | TWO,
        {"solve": "effect", "stated_as": "ratio", "effect": "0.8"},
        {"stated_as": "difference", "effect": "-0.05", "outcome": "010", "unit": "no"},
        {"family": "poisson", "person_time": "2"},
        {"family": "gaussian", "sd": "0.4", "iac": "0.5", "churn": "0.1", "solve": "effect"},
    ],
)
def test_the_downloaded_file_gives_the_same_numbers(changes):
    answer = answered(**changes)
    Path("plan.yaml").write_text(scenario_file(answer), encoding="utf-8")
    found = swsim.power("plan.yaml")
    for column in ("power_analysed", "truth", "people"):
        assert found[column].tolist() == pytest.approx(answer.sizing.frame[column].tolist())
    assert load("plan.yaml")[0].settings.names == answer.scenario.settings.names


@pytest.mark.parametrize(
    ("changes", "field", "words"),
    [
        ({"icc": "2"}, "icc", "below 1"),
        ({"icc": ""}, "icc", "This is needed"),
        ({"n": "forty"}, "n", "number"),
        ({"n": "900000"}, "n", "beyond the limit"),
        ({"size_cv": "-1"}, "size_cv", "0"),
        ({"baseline": "25"}, "baseline", "This is impossible; give a risk above 0 and below 1"),
        ({"clusters": "3"}, "clusters", "give at least 5"),
        ({"clusters": ""}, "clusters", "This is needed"),
        ({"effect": ""}, "effect", "This is needed"),
        (TWO | {"second_effect": "15"}, "second_effect", "is impossible"),
        ({"family": "gaussian"}, "sd", "This is needed"),
        ({"icc_lower": "0.01"}, "icc_lower", "both limits"),
        ({"solve": "n", "target": "80"}, "target", "such as 0.8"),
        ({"steps": "1"}, "model", "not estimable"),
        ({"solve": "effect", "effect": "0.25"}, ELSEWHERE, "zero effect"),
    ],
)
def test_a_mistake_belongs_to_its_field(changes, field, words):
    answer = answered(**changes)
    assert answer.sizing is None
    assert list(answer.mistakes) == [field]
    assert words in answer.mistakes[field]


def test_a_choice_that_the_form_lacks_is_not_taken():
    form = Form.of({"model": "C", "family": {"a": 1}, "outcome": "x" * 999}, {})
    assert (form["model"], form["family"], len(form["outcome"])) == ("A", "gaussian", 200)


@pytest.mark.parametrize(
    "fields", [{"family": "gaussian", "sd": "0.45", "size_cv": "0.5"}, {"method": "mixed"}]
)
def test_a_first_look_is_provisional_only_where_power_is_an_average(fields):
    exact = answered(**fields)
    first = answer_to(exact.form, Execution(1), is_first_look=True)
    assert (first.is_provisional, exact.is_provisional) == (True, False)
    assert "Provisional" in str(views.answer_view(first))
    powers = [each.sizing.frame["power_analysed"][0] for each in (first, exact)]
    assert powers[0] == pytest.approx(powers[1], abs=0.01)
    assert not answer_to(answered().form, Execution(1), is_first_look=True).is_provisional


def test_a_provisional_detectable_effect_is_near_the_final_one():
    exact = answered(method="mixed", solve="effect")
    first = answer_to(exact.form, Execution(1), is_first_look=True)
    effects = [each.sizing.frame["effect_multiplier"][0] for each in (first, exact)]
    assert effects[0] == pytest.approx(effects[1], rel=0.02)


def test_nothing_is_simulated_unasked():
    answer = answered(interval="jackknife")
    assert (answer.sizing, answer.mistakes) == (None, {})
    assert "Press Simulate" in str(views.answer_view(answer))


def test_the_two_models_have_the_figures_of_bias_and_power():
    a, b = models_a_and_b(answered(pattern="B3").plan)
    both = {"models": [{"name": name, "gee": "nested"} for name in "AB"]}
    delayed = swsim.power(MORTALITY, overrides=both | {"effect.pattern": "B3"})
    assert [*a.power, *b.power] == pytest.approx(delayed["power_analysed"])
    assert [*a.expected, *b.expected] == pytest.approx(delayed["expected_analysed"])
    constant = swsim.power(MORTALITY, overrides=both)["power_analysed"]
    assert [*a.power_if_constant, *b.power_if_constant] == pytest.approx(constant)


def test_users_text_stays_text():
    names = ("outcome", "unit", "cluster", "person", "period", "interventions")
    answer = answered(**dict.fromkeys(names, HOSTILE), **TWO)
    for view in (
        views.answer_view(answer),
        views.schedule_view(answer.scenario),
        views.models_view(answer.plan, go_on),
        views.protocol_view(answer),
        views.answer_view(answered(icc=HOSTILE[:24])),
        views.opened_view(opened(aim=HOSTILE[:24])),
    ):
        assert "script" not in [tag for tag, _ in Tags(str(view)).found]
    assert "<script>x</script>" in Tags(str(views.answer_view(answer))).text


def form_of(text):
    Path("upload").write_text(text, encoding="utf-8")
    return open_file(Path("upload"), "mine.yaml").form


def test_choosing_a_model_keeps_the_files_other_options_for_it():
    form = form_of(
        "design: {clusters: 12, steps: 3, strata: 2, n: 9}\nvariance: {sd: 1, icc: 0.05}\n"
        "effect: {average: 0.3}\nmodels: [{name: A, stratified: true}]"
    )
    answer = answer_to(Form(form.values | {"model": "B"}, form.kept), Execution(1))
    assert (answer.plan.model.name, answer.plan.model.stratified) == ("B", True)


def test_a_conflict_with_a_kept_setting_names_that_setting():
    form = form_of(
        "outcome: {family: binomial, baseline: 0.3}\ndesign: {clusters: 12, steps: 3, n: 9}\n"
        "variance: {cv: 0.2}\neffect: {treated: 0.2}"
    )
    answer = answer_to(Form(form.values | {"icc": "0.02"}, form.kept), Execution(1))
    assert "conflicts with variance.cv, which is kept" in answer.mistakes["icc"]

"""The answer to a form: `swsim power` on its scenario file. Nothing here knows of the browser."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from swsim import parsers
from swsim.errors import InputError, SwsimError
from swsim.messages import command_line, held_warnings
from swsim.planner.form import Form, as_file, is_a_number
from swsim.planning.description import mean_effects
from swsim.planning.grids import Execution
from swsim.planning.plan import Plan, answerable, why_untestable
from swsim.planning.sizing import Question, Sizing, sizing_of
from swsim.planning.testing import Testing
from swsim.report.planning.naming import levels_of
from swsim.scenario import grid
from swsim.scenario.loading import load, mistakes_in
from swsim.scenario.mistakes import Mistake, dotted
from swsim.scenario.scenario import Scenario, lookup

ELSEWHERE = ""  # stands for a field, where a mistake belongs to none


@dataclass(frozen=True)
class Answer:
    """It has mistakes, or a sizing, or else only simulation can give one."""

    form: Form
    mistakes: Mapping[str, str] = field(default_factory=dict)  # by field
    scenario: Scenario | None = None  # as the form states it
    sizing: Sizing | None = None
    warnings: tuple[str, ...] = ()

    @property
    def is_provisional(self) -> bool:
        """Whether the power is averaged over fewer sets than `swsim power` uses."""
        return self.sizing is not None and self.sizing.question.is_rough

    @property
    def plan(self) -> Plan | None:
        """The trial that answers the question, if one does."""
        if self.sizing is None:
            return None
        plan, rows = next(self.sizing.answers)
        return plan if self.sizing.is_answered(rows) else None


def answer_to(
    form: Form, execution: Execution, simulate: bool = False, is_first_look: bool = False
) -> Answer:
    """Return the answer for the form's first model. Nothing is simulated unless `simulate`.

    Averaging over sizes or cluster effects is slow, so a first look at such a trial is provisional.
    """
    with command_line(), held_warnings() as warnings:
        try:
            if mistakes := _mistakes(form):
                return Answer(form, mistakes)
            settings, scenario = _with_one_model(form.settings)
            if not simulate and _needs_simulation(scenario, form):
                return Answer(form, scenario=scenario)
            question = _question(form, simulate)
            if is_first_look and _is_averaged(scenario):
                question = replace(question, is_rough=True)
            sizing = sizing_of(settings, None, question, execution)
        except SwsimError as error:
            return Answer(form, {ELSEWHERE: str(error).removeprefix("settings: ")})
    return Answer(form, {}, scenario, sizing, tuple(dict.fromkeys(text for text, _ in warnings)))


def _is_averaged(scenario: Scenario) -> bool:
    """Return whether the power is an average over sets of sizes or of cluster effects."""
    (model,) = scenario.models.values()
    return scenario.design.has_unknown_sizes or model.scale.conditional


def _question(form: Form, simulate: bool) -> Question:
    if not form["solve"]:
        return Question(Testing(), confirm=simulate)
    return Question(Testing(), form["solve"], parsers.number()(form["target"]), confirm=simulate)


def _mistakes(form: Form) -> dict[str, str]:
    def unfit(scenario: Scenario) -> Iterator[Mistake]:
        first = scenario.only(list(answerable(scenario))[:1])
        return why_untestable(first, Testing(), adding_clusters=form["solve"] == "clusters")

    found: dict[str, str] = {}
    target = form["target"]
    if form["solve"] and not (is_a_number(target) and 0.05 < parsers.number()(target) < 1):
        found["target"] = "Give a power below 1, such as 0.8."
    if not (form["clusters"] or lookup(form.kept, "design.clusters_per_sequence")):
        found["clusters"] = _needed(form, "clusters")  # where a file would have a default
    for mistake in mistakes_in(form.settings, unfit):
        name = form.field_for(mistake.key)
        if name is None:
            found.setdefault(ELSEWHERE, mistake.describe(""))
        elif name == "icc_lower" and bool(form["icc_lower"]) != bool(form["icc_upper"]):
            found.setdefault(name, "Give both limits, or neither.")
        elif "conflicts" in mistake.message and lookup(form.kept, dotted(mistake.key)):
            kept = f"{dotted(mistake.key)}, which is kept from the file"
            found.setdefault(name, f"This conflicts with {kept}. Clear this, or forget that.")
        elif not form.values[name] and "conflicts" not in mistake.message:
            found.setdefault(name, _needed(form, name))
        else:
            found.setdefault(name, f"{_subject(mistake)}{mistake.message}.")
    return found


def _needed(form: Form, name: str) -> str:
    return "Give any value to start from." if form["solve"] == name else "This is needed."


def _subject(mistake: Mistake) -> str:
    """Return the word that makes a sentence of a message such as "is impossible"."""
    first = mistake.message.split()[0]
    is_a_verb = first in ("must", "cannot") or (first.endswith("s") and first.islower())
    return "This " if is_a_verb else ""


def _with_one_model(settings: dict[str, Any]) -> tuple[dict[str, Any], Scenario]:
    (scenario,) = load(settings)
    labels = list(answerable(scenario))
    if not labels:
        raise InputError("The file's models have no power formula. Choose a model in the form.")
    scenario = scenario.only(labels[:1])
    return settings | {"models": scenario.settings.as_data()["models"]}, scenario


def _needs_simulation(scenario: Scenario, form: Form) -> bool:
    # With covariates or missing outcomes, whether a formula serves depends on the size.
    may_lose_its_formula = bool(form["solve"] and scenario.mechanism.stated_steps)
    return may_lose_its_formula or not Plan.of(scenario, scenario.labels[0], Testing()).has_formula


def scenario_file(answer: Answer) -> str:
    """Return the form as a scenario file, with what was solved for written in."""
    form = answer.form
    settings = form.settings
    command = "swsim power plan.yaml"
    if solved := _solution(answer):
        changes = [grid.Override(tuple(key.split(".")), value) for key, value in solved.items()]
        settings = grid.apply(settings, changes)
    elif form["solve"]:
        command += f" --solve {form['solve']} --target {parsers.number()(form['target']):g}"
    return as_file(settings, f"From the planner. For its answer, run: {command}")


def _solution(answer: Answer) -> dict[str, Any]:
    """Return the keys that state what was solved for, if the form has a field for it."""
    form, plan = answer.form, answer.plan
    if plan is None:
        return {}
    scenario = plan.scenario
    if form["solve"] == "n" and form["n"]:
        return {
            "design.n.mean" if form["size_cv"] else "design.n": round(scenario.design.mean_size)
        }
    if form["solve"] == "clusters" and form["clusters"]:
        return {"design.clusters": scenario.layout.clusters}
    if form["solve"] == "effect" and form["effect"] and not form.kept:
        effects = [scenario.mechanism.scale.shown(x) for x in mean_effects(scenario.mechanism)]
        if form["stated_as"] == "treated":
            levels = filter(None, (levels_of(plan, target) for target in plan.targets))
            effects = [treated for _, treated in levels]
        return {f"effect.{form['stated_as']}": [float(f"{x:.12g}") for x in effects]}
    return {}

"""The report on a trial's power or sample size."""

from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path

from swsim.models.terms import terms_of
from swsim.planning.curves import power_curve
from swsim.planning.plan import Plan
from swsim.planning.sizing import Sizing
from swsim.planning.solve import TOTAL_CLUSTERS
from swsim.report import in_r
from swsim.report.document import Block, Document, Heading, Paragraph, Picture, warnings_section
from swsim.report.planning.design_plots import named_effects_figure, named_schedule_figure
from swsim.report.planning.named_tables import (
    design_effect_tables,
    plan_in_words,
    power_table,
    sensitivity_tables,
)
from swsim.report.planning.naming import names_in, with_models_named
from swsim.report.planning.plots import power_figure
from swsim.report.planning.power_curves import (
    about_the_bands,
    extrapolated_figure,
    power_curves_figure,
)
from swsim.report.planning.protocol import analysis_paragraph, paragraph
from swsim.report.planning.summary import planning_summary
from swsim.report.references import References
from swsim.report.study import ademp
from swsim.report.words import joined, plural
from swsim.report.writing import write_report
from swsim.simulation.steps.covariates import covariates_of

_MOST = 6  # of a grid's plans, that are described in full


def write_planning_page(path: Path, sizing: Sizing, warnings: Sequence[str]) -> None:
    write_report(path, planning_document(sizing, warnings))


def planning_document(sizing: Sizing, warnings: Sequence[str]) -> Document:
    """Return the planning report. Its figures are at the solution, where one was sought."""
    references = References()
    blocks = [
        *_opening(sizing),
        *warnings_section(with_models_named(text, sizing.plans) for text in warnings),
        *_for_the_protocol(sizing, references),
        *_design(sizing),
        Heading("Power"),
        power_table(sizing),
        *design_effect_tables(sizing),
        *_power_curves(sizing),
        *sensitivity_tables(sizing),
    ]
    if references.listed:
        blocks += [Heading("References"), *map(Paragraph, references.listed)]
    blocks += _in_r(sizing)
    subject = "Sample size" if sizing.answer else "Power"
    return Document(f"{subject} of a {ademp.kind_of_trial(sizing.scenarios)} trial", blocks)


def _opening(sizing: Sizing) -> Iterator[Block]:
    plan, rows = next(sizing.answers)
    yield from (Paragraph(text, "summary") for text in planning_summary(sizing, plan, rows))
    if len(sizing.plans) > 1:
        yield Paragraph(f"That is for {plan_in_words(sizing, plan)}. Others follow.", "note")
    if aim := plan.scenario.settings.aim:
        yield Paragraph(aim)


def _for_the_protocol(sizing: Sizing, references: References) -> Iterator[Block]:
    answers = list(sizing.answers)
    yield Heading("For the protocol")
    if answers[_MOST:]:
        yield Paragraph(f"These are the first {_MOST} of {len(answers):,} plans.", "note")
    for plan, rows in answers[:_MOST]:
        if len(answers) > 1:
            yield Heading(plan_in_words(sizing, plan), 3)
        yield Paragraph(paragraph(sizing, plan, rows), "quote")
        if sizing.is_answered(rows):
            yield Paragraph(analysis_paragraph(sizing, plan, rows, references), "quote")


def _design(sizing: Sizing) -> Iterator[Block]:
    """Yield a picture of each distinct schedule, and of each set of effects that change."""
    schedules: dict[object, Plan] = {}
    effects: dict[str, Plan] = {}
    for plan, rows in list(sizing.answers)[:_MOST]:
        if not sizing.is_answered(rows):
            continue
        design = plan.scenario.design
        schedules.setdefault((*design.schedule.texts(), *design.cluster_sequence), plan)
        true = plan.scenario.mechanism.effects
        if true.on_other_time_scales or any(len(set(curve)) > 1 for curve in true.curves):
            effects.setdefault(repr(true), plan)
    if schedules:
        yield Heading("Design")
    for plan in schedules.values():
        periods = plural(names_in(plan.scenario).period)
        whose = f" for {plan_in_words(sizing, plan)}" if len(schedules) > 1 else ""
        caption = f"The schedule{whose}. Numbers count the {periods} of exposure."
        yield Picture(partial(named_schedule_figure, plan.scenario), caption)
    for plan in effects.values():
        whose = f" for {plan_in_words(sizing, plan)}" if len(effects) > 1 else ""
        yield Picture(partial(named_effects_figure, plan.scenario), f"The effects assumed{whose}.")


def _power_curves(sizing: Sizing) -> Iterator[Picture]:
    if len(sizing.scenarios) > 1 and not sizing.answer:
        yield Picture(partial(power_figure, sizing.frame), "Power across the scenarios.")
        return
    plan, rows = next(sizing.answers)
    if not (sizing.is_answered(rows) and plan.deciding.any()):
        return
    goal = sizing.question.target
    subject = f"The power of {plan_in_words(sizing, plan)}"
    if plan.has_formula:
        curves = {unknown: power_curve(plan, unknown) for unknown in ("n", TOTAL_CLUSTERS)}
        caption = f"{subject}. A vertical line marks this trial.{about_the_bands(curves['n'])}"
        yield Picture(partial(power_curves_figure, plan, curves, goal), caption)
    elif not plan.scenario.hypothesis:
        powers = sizing.planned_powers(rows).tolist()
        caption = f"{subject}, extrapolated from its simulated value by a normal approximation."
        yield Picture(partial(extrapolated_figure, plan, powers, goal), caption)


def _in_r(sizing: Sizing) -> Iterator[Block]:
    plans = sizing.plans[:_MOST]
    models = {plan.title: _call_in_r(plan) for plan in plans}
    timed = any(plan.scenario.mechanism.person_time != 1 for plan in plans)
    yield Heading("The analysis in R")
    yield Paragraph(
        "trial.csv has the columns that swsim simulate writes: x1 says who has "
        f"{names_in(plans[0].scenario).interventions[0]}, and e1 is its exposure time."
    )
    yield Paragraph(in_r.script(models, ["person_time"] if timed else []), "code")
    if adjusted_for := names_in(plans[0].scenario).adjusted_for:
        yield Paragraph(f"In the real trial, add {joined(adjusted_for)} to the formula.", "note")
    yield Paragraph(in_r.NOTE, "note")


def _call_in_r(plan: Plan) -> in_r.Call:
    layout = plan.scenario.layout
    stated = covariates_of(plan.scenario.mechanism)
    covariates = [name for name in plan.model.covariates if name in stated]
    of_subgroups = terms_of(layout, plan.model).columns if plan.model.subgroup else 0
    terms = terms_of(layout, plan.analysed_model)
    return in_r.Call(terms, covariates, plan.model.subgroup, of_subgroups)

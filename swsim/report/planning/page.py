"""One page about a trial's power or sample size."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path

from swsim.models.inference.intervals import INTERVALS
from swsim.models.terms import terms_of
from swsim.planning.description import distinct_designs
from swsim.planning.plan import Plan
from swsim.planning.sizing import Sizing
from swsim.report import in_r
from swsim.report.document import (
    Block,
    Document,
    Facts,
    Heading,
    Paragraph,
    Picture,
    warnings_section,
)
from swsim.report.planning.design_plots import curves_figure, design_figure
from swsim.report.planning.design_tables import schedule_table
from swsim.report.planning.plots import power_figure, sensitivity_figure
from swsim.report.planning.protocol import paragraph
from swsim.report.planning.summary import planning_summary
from swsim.report.planning.tables import power_tables
from swsim.report.study import ademp
from swsim.report.writing import write_report
from swsim.simulation.steps.covariates import covariates_of

_MOST = 6  # of a grid's designs and plans


def write_planning_page(path: Path, sizing: Sizing, warnings: Sequence[str]) -> None:
    """Write the planning report. Its figures are at the solution, where one was sought."""
    plans = sizing.plans
    answers = list(sizing.answers)
    scenarios = [plan.scenario for plan in plans]
    methods = {f"Model {plan.label}": plan.model.in_words for plan in plans}
    methods |= {
        f"Estimand: {e.name}": ademp.estimand_in_words(e) for p in plans for e in p.estimands
    }
    methods |= {f"Interval: {plan.interval}": INTERVALS[plan.interval] for plan in plans}
    models = {plan.title: _call_in_r(plan) for plan in plans[:_MOST]}
    timed = any(scenario.mechanism.person_time != 1 for scenario in scenarios[:_MOST])
    subject = "Sample size" if sizing.answer else "Power"
    blocks: list[Block] = [
        Paragraph(text, "summary") for text in planning_summary(sizing, *answers[0])
    ]
    if len(answers) > 1:
        blocks.append(Paragraph("That is for the first of the analyses below.", "note"))
    if aim := scenarios[0].settings.aim:
        blocks.append(Paragraph(aim))
    blocks += [Heading("The answer"), *power_tables(sizing), *warnings_section(warnings)]
    blocks.append(Heading("For the protocol"))
    if plans[_MOST:]:
        blocks.append(Paragraph(f"These are the first {_MOST} of {len(plans):,} plans.", "note"))
    for plan, rows in answers[:_MOST]:
        if len(answers) > 1:
            blocks.append(Heading(plan.title, 3))
        blocks.append(Paragraph(paragraph(sizing, plan, rows), "quote"))
    blocks += [
        Heading("Assumptions"),
        Facts(ademp.mechanism(scenarios)),
        Picture(partial(curves_figure, scenarios), "The effects that are assumed."),
        Heading("Schedule"),
        Picture(partial(design_figure, scenarios), "Who is treated, and when."),
        *(schedule_table(group, solved=True) for group in distinct_designs(scenarios)[:_MOST]),
        Heading("Analysis"),
        Facts(methods),
    ]
    if plots := _plots(sizing, [plan for plan in plans if plan.has_formula]):
        blocks += [Heading("How the power varies"), *plots]
    blocks += [
        Heading("The same models in R"),
        Paragraph(
            "trial.csv has the columns that swsim simulate writes: x1 says who has intervention 1, "
            "and e1 is its exposure time."
        ),
        Paragraph(in_r.script(models, ["person_time"] if timed else []), "code"),
        Paragraph(in_r.NOTE, "note"),
    ]
    write_report(path, Document(f"{subject} of a {ademp.kind_of_trial(scenarios)} trial", blocks))


def _call_in_r(plan: Plan) -> in_r.Call:
    layout = plan.scenario.layout
    stated = covariates_of(plan.scenario.mechanism)
    covariates = [name for name in plan.model.covariates if name in stated]
    of_subgroups = terms_of(layout, plan.model).columns if plan.model.subgroup else 0
    terms = terms_of(layout, plan.analysed_model)
    return in_r.Call(terms, covariates, plan.model.subgroup, of_subgroups)


def _plots(sizing: Sizing, plans: Sequence[Plan]) -> list[Picture]:
    if len(sizing.scenarios) > 1 and not sizing.answer:
        return [Picture(partial(power_figure, sizing.frame), "Power across the scenarios.")]
    caption = "Power if the effects are smaller or larger than assumed."
    return [Picture(partial(sensitivity_figure, plans), caption)] if plans else []

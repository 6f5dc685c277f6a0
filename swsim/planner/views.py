"""The parts of an answer, as HTML. Users' text goes in as text, which the tags escape."""

import base64
import threading
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
from htmltools import Tag, TagChild, TagList, tags
from shiny import ui

from swsim.design.schedule import arm_of
from swsim.messages import held_warnings
from swsim.planner.answers import ELSEWHERE, Answer
from swsim.planner.fields import FIELDS
from swsim.planner.opening import Opened
from swsim.planning.constant_effect import models_a_and_b
from swsim.planning.curves import power_curve
from swsim.planning.plan import Plan
from swsim.planning.solve import TOTAL_CLUSTERS
from swsim.report.document import Picture
from swsim.report.planning.named_tables import percent, table_of
from swsim.report.planning.naming import (
    effect_size,
    model_in_words,
    names_in,
    subject_of,
    with_models_named,
)
from swsim.report.planning.page import planning_document
from swsim.report.planning.power_curves import about_the_bands, power_curves_figure
from swsim.report.planning.protocol import analysis_paragraph, paragraph
from swsim.report.planning.summary import answer_in_words
from swsim.report.references import References
from swsim.report.schedule_grid import arm_colours, sequences_of
from swsim.report.table import Table
from swsim.report.word import as_word
from swsim.report.words import capitalised, joined, plural
from swsim.scenario.scenario import Scenario

_MOST_CELLS = 3_000  # of a schedule that is drawn
_drawing = threading.Lock()  # Matplotlib's style belongs to the whole process


def opened_view(opened: Opened) -> TagChild:
    parts = TagList()
    for title, items in (
        ("Kept from the file, although the form does not show them:", opened.kept),
        ("Left out:", opened.left_out),
    ):
        if items:
            parts.append(tags.div(title, tags.ul([tags.li(x) for x in items]), class_="notice"))
    if opened.kept:
        parts.append(ui.input_action_button("forget", "Forget the kept settings"))
    return parts


def answer_view(answer: Answer) -> TagChild:
    if answer.mistakes:
        items = [
            tags.li(text if name == ELSEWHERE else f"{FIELDS[name].label}: {text}")
            for name, text in answer.mistakes.items()
        ]
        return tags.div(
            "There is no answer until this is put right.", tags.ul(items), class_="refusal"
        )
    if answer.sizing is None:
        return tags.p(
            "No formula is close enough for this trial. Press Simulate.", class_="sentence"
        )
    plan, rows = next(answer.sizing.answers)
    basis = f"For {model_in_words(plan)}, with the {plan.interval} interval."
    if answer.is_provisional:
        basis = "Provisional: a more exact calculation is under way, and may move this a little."
    if "rejection" in rows and rows["rejection"].notna().all():
        basis += (
            f" In {int(rows['n_simulated'].iloc[0]):,} simulated trials the power was "
            f"{joined(map(percent, rows['rejection']))} (Monte Carlo SE "
            f"{100 * rows['rejection_mcse'].max():.1f} points)."
        )
    return TagList(
        tags.p(answer_in_words(answer.sizing, plan, rows), class_="sentence"),
        tags.p(basis, class_="notice provisional" if answer.is_provisional else "basis"),
        [tags.p(text, class_="notice") for text in _warnings(answer, "Press Simulate")],
    )


def _warnings(answer: Answer, how_to_simulate: str) -> Iterator[str]:
    """Yield the warnings without the command's options, which the page's user never typed."""
    assert answer.sizing is not None
    for warning in answer.warnings:
        text = warning.replace("Simulate the answer with --confirm", how_to_simulate)
        text = text.replace(" (--solve clusters)", "")
        text = text.replace("add a model such as {name: A, gee: nested}", "choose GEE")
        yield with_models_named(text, answer.sizing.plans)


def schedule_view(scenario: Scenario) -> TagChild:
    layout = scenario.layout
    names = names_in(scenario)
    sequences = sequences_of(layout)
    if len(sequences) * layout.periods > _MOST_CELLS:
        return tags.p("The schedule is too large to show here. The report has it.")
    colours = arm_colours(layout)

    def cell(cluster: int, period: int) -> Tag:
        exposure = layout.exposure[cluster, period]
        if not layout.observed[cluster, period]:
            return tags.td(aria_label="Not observed", class_="unobserved")
        if not (arm := arm_of(exposure)):
            return tags.td(aria_label="Usual care", class_="control")
        return tags.td(",".join(map(str, exposure[exposure > 0])), style=_filled(colours[arm]))

    periods = range(layout.periods)
    heading = f"{capitalised(plural(names.cluster))} \\ {names.period}"
    rows = [tags.tr(tags.th(heading), [tags.th(k + 1, scope="col") for k in periods])]
    for clusters in sequences:
        cells = [cell(clusters[0], period) for period in periods]
        rows.append(tags.tr(tags.th(len(clusters), scope="row"), cells))
    key = [tags.span("Usual care", class_="control")]
    for arm, colour in colours.items():
        treatments = joined(names.interventions[index] for index in arm)
        key.append(tags.span(capitalised(treatments), style=_filled(colour)))
    if not layout.observed.all():
        key.append(tags.span("Not observed", class_="unobserved"))
    return TagList(
        tags.h2("Schedule"),
        _scrolling(tags.table(rows, class_="schedule"), "Schedule"),
        tags.p(key, f"Numbers count the {plural(names.period)} of exposure.", class_="hint key"),
    )


def _filled(colour: str) -> str:
    return f"background: {colour}80"


def _scrolling(table: Tag, label: str) -> Tag:
    return tags.div(table, class_="scroll", tabindex="0", role="group", aria_label=label)


def curves_view(plan: Plan, goal: float, checkpoint: Callable[[], None]) -> TagChild:
    images = []
    for unknown, across in (("n", "the size"), (TOTAL_CLUSTERS, "the number of clusters")):
        curve = power_curve(plan, unknown, checkpoint)
        checkpoint()
        with _drawing:
            png = Picture(partial(power_curves_figure, plan, {unknown: curve}, goal), "").png()
        points = zip(curve.values, curve.power[:, np.argmax(plan.deciding)], strict=True)
        readings = ", ".join(f"{percent(power)} at {value:g}" for value, power in points)
        source = f"data:image/png;base64,{base64.b64encode(png).decode()}"
        images.append(tags.img(src=source, alt=f"Power against {across}: {readings}"))
    return TagList(
        tags.h2("Power against size and against clusters"),
        tags.div(images, class_="curves"),
        tags.p(f"A vertical line marks this trial.{about_the_bands(curve)}", class_="hint"),
    )


def models_view(plan: Plan, checkpoint: Callable[[], None]) -> TagChild:
    names = names_in(plan.scenario)
    mechanism = plan.scenario.mechanism
    scale = plan.model.scale
    comparison = scale.comparison(mechanism.family.measure)
    is_constant = not any(np.ptp(curve) for curve in mechanism.effects.curves)
    rows = []
    for other, expected, power, if_constant in models_a_and_b(plan, checkpoint):
        for index, (target, truth) in enumerate(zip(other.targets, other.truths, strict=True)):
            row = {"model": FIELDS["model"].choices[other.model.name]}
            if len(other.targets) > 1:
                row["effect of"] = capitalised(subject_of(other, target, names))
            row[f"true {comparison}"] = effect_size(mechanism.family, scale, truth, names)
            row["expected estimate"] = effect_size(mechanism.family, scale, expected[index], names)
            row["bias"] = f"{expected[index] / truth - 1:z.0%}" if truth else ""
            row["power"] = percent(power[index])
            row["power, were the effect constant"] = (
                "" if is_constant else percent(if_constant[index])
            )
            rows.append(row)
    if not rows:
        return None
    note = f"Bias is a share of the true {scale.in_words(mechanism.family.measure)}. "
    if is_constant:
        note += "Choose another effect over exposure time to see what it does to Model A."
    else:
        note += "The power of a biased model is that of detecting the wrong effect."
    title = "What if the analysis assumes a constant effect?"
    return TagList(tags.h2(title), _table(table_of(title, rows)), tags.p(note, class_="hint"))


def _table(table: Table) -> Tag:
    styles = ["number" if column.numeric else None for column in table.columns]
    headers = [column.header for column in table.columns]
    rows = [
        tags.tr([tag(text, class_=style) for text, style in zip(cells, styles, strict=True)])
        for tag, cells in [(tags.th, headers), *((tags.td, row) for row in table.rows)]
    ]
    return _scrolling(tags.table(rows, class_="figures"), table.title)


def protocol_view(answer: Answer) -> TagChild:
    if answer.sizing is None or answer.plan is None:
        return None
    plan, rows = next(answer.sizing.answers)
    references = References()
    return TagList(
        tags.h2("For the protocol"),
        tags.blockquote(
            tags.p(paragraph(answer.sizing, plan, rows)),
            tags.p(analysis_paragraph(answer.sizing, plan, rows, references)),
        ),
        [tags.div(source, class_="hint") for source in references.listed],
    )


def word_report(answer: Answer) -> bytes:
    assert answer.sizing is not None
    with held_warnings():
        warnings = list(_warnings(answer, "Confirm it by simulation"))
        document = planning_document(answer.sizing, warnings)
        with _drawing:
            return as_word(document)

"""The page's layout, and the form. Users' text goes in as text, which the tags escape."""

import json
from pathlib import Path

from htmltools import Tag, TagAttrs, TagChild, TagList, tags
from shiny import ui

from swsim.planner.fields import FROM_FILE, GROUPS, Field, Values

ASSETS = Path(__file__).with_name("assets")


def page() -> Tag:
    head = ui.head_content(
        tags.link(rel="stylesheet", href="planner.css"),
        tags.link(rel="icon", href="data:,"),
        tags.script(src="planner.js"),
    )
    header = tags.header(
        tags.h1("Plan a stepped-wedge trial"),
        tags.a("Skip to the answer", href="#answer", class_="skip"),
        ui.input_file("file", "Open a scenario file", accept=[".yaml", ".yml"]),
    )
    results = tags.section(
        ui.output_ui("answer", role="status", tabindex="-1"),
        ui.output_ui("actions"),
        ui.output_ui("progress"),
        ui.output_ui("schedule"),
        ui.output_ui("curves"),
        ui.output_ui("models"),
        ui.output_ui("protocol"),
        id="results",
        aria_label="Answer",
    )
    form = tags.section(ui.output_ui("opened"), ui.output_ui("form"), aria_label="The trial")
    return ui.page_fluid(head, header, tags.main(form, results), title="swsim planner", lang="en")


def form_with(values: Values) -> TagList:
    groups = TagList()
    for group in GROUPS:
        fields = tags.div(
            [_field(each, values[each.name]) for each in group.fields], class_="fields"
        )
        if group.is_folded:
            groups.append(tags.details(tags.summary(group.title), fields))
        else:
            groups.append(tags.fieldset(tags.legend(group.title), fields))
    return groups


def input_id(name: str) -> str:
    return f"field_{name}"


def _field(field: Field, value: str) -> TagChild:
    identity = input_id(field.name)
    shared: TagAttrs = {"id": identity, "aria-describedby": f"{identity}_mistake {identity}_hint"}
    if field.choices:
        choices = dict(field.choices)
        if value == FROM_FILE:
            choices[FROM_FILE] = "As in the file"
        options = [tags.option(text, value=k, selected=k == value) for k, text in choices.items()]
        control = tags.select(shared, options, class_="form-select shiny-input-select")
    else:
        # Numbers are text too, so that the scenario's own checks say what is wrong with them.
        control = tags.input(
            shared,
            type="text",
            value=value,
            inputmode="decimal" if field.is_number else None,
            autocomplete="off",
            class_="form-control",
        )
    parts = tags.div(
        tags.label(field.label, for_=identity),
        control,
        tags.div(id=f"{identity}_mistake", class_="mistake"),
        tags.div(field.hint, id=f"{identity}_hint", class_="hint"),
    )
    if field.only_if is None:
        return parts
    other, wanted = field.only_if
    return ui.panel_conditional(f"{json.dumps(wanted)}.includes(input.{input_id(other)})", parts)

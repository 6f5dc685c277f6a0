"""One open page. Whatever it shows belongs to the form as it now stands, or is blank."""

import asyncio
import threading
from collections.abc import AsyncIterator, Callable, Coroutine, Iterator
from contextvars import Context
from pathlib import Path
from typing import Any

from htmltools import TagChild, TagList, tags
from shiny import Inputs, Session, reactive, render, ui

from swsim.errors import InputError
from swsim.messages import notes
from swsim.planner import views
from swsim.planner.answers import ELSEWHERE, Answer, answer_to, scenario_file
from swsim.planner.fields import FIELDS
from swsim.planner.form import Form
from swsim.planner.opening import Opened, open_file
from swsim.planner.page import form_with, input_id
from swsim.planner.simulating import simulated
from swsim.planning.grids import Execution

_PAUSE = 0.2  # seconds before the details, which would slow the answer to the next key


class _Superseded(Exception):
    """The form has changed, so nobody wants this calculation."""


class _Work:
    """One calculation at a time, away from the page's events. Starting one ends the last."""

    def __init__(self) -> None:
        self._task: asyncio.Task[None] | None = None
        self._is_over = threading.Event()

    def start(self, work: Callable[[Callable[[], None]], Coroutine[Any, Any, None]]) -> None:
        """`work` gets a function for its threads to call, which raises once it is unwanted."""
        self.stop()
        is_over = self._is_over = threading.Event()

        def checkpoint() -> None:
            if is_over.is_set():
                raise _Superseded

        self._task = asyncio.create_task(work(checkpoint), context=Context())

    def stop(self) -> None:
        self._is_over.set()
        if self._task:
            self._task.cancel()


class PlannerSession:
    def __init__(self, inputs: Inputs, session: Session, start: Opened) -> None:
        self._inputs = inputs
        self._session = session
        self._opened = reactive.value(start)
        self._unopened = reactive.value("")  # why the last file could not be opened
        self._answer = reactive.value[Answer | None](None)
        self._curves = reactive.value[TagChild](None)
        self._models = reactive.value[TagChild](None)
        self._is_simulating = reactive.value(False)
        self._share_done = 0.0
        self._calculation = _Work()
        self._simulation = _Work()
        session.on_ended(self._calculation.stop)
        session.on_ended(self._simulation.stop)
        self._follow_the_controls()
        self._show_the_form()
        self._show_the_answer()
        self._offer_the_downloads()

    def _follow_the_controls(self) -> None:
        inputs = self._inputs

        @reactive.effect(priority=1)  # before anything is drawn
        def _form_changed() -> None:
            form = self._form()
            self._stop_simulating()
            for shown in (self._answer, self._curves, self._models):
                shown.set(None)
            self._calculation.start(lambda checkpoint: self._calculate(form, checkpoint))

        @reactive.effect
        @reactive.event(inputs.file)
        def _file_chosen() -> None:
            upload = inputs.file()[0]
            try:
                self._opened.set(open_file(Path(upload["datapath"]), upload["name"]))
                self._unopened.set("")
            except InputError as error:
                self._unopened.set(f"The file was not opened. {error}")

        @reactive.effect
        @reactive.event(inputs.forget)
        def _forget_pressed() -> None:
            self._opened.set(Opened(self._form().without_the_file(), []))

        @reactive.effect
        @reactive.event(inputs.simulate)
        def _simulate_pressed() -> None:
            answer = self._answer()
            if answer and not answer.mistakes:
                self._share_done = 0.0
                self._is_simulating.set(True)
                self._simulation.start(lambda _: self._simulate(answer.form))

        @reactive.effect
        @reactive.event(inputs.cancel)
        def _cancel_pressed() -> None:
            self._stop_simulating()

        @reactive.effect
        async def _mark_the_mistakes() -> None:
            answer = self._answer()
            mistakes = answer.mistakes if answer else {}
            by_input = {input_id(name): mistakes.get(name, "") for name in FIELDS}
            await self._session.send_custom_message("mistakes", dict(by_input))

    def _form(self) -> Form:
        sent = {name: self._inputs[input_id(name)]() for name in FIELDS}
        return Form.of(sent, self._opened().form.kept)

    def _stop_simulating(self) -> None:
        self._simulation.stop()
        self._is_simulating.set(False)

    async def _calculate(self, form: Form, checkpoint: Callable[[], None]) -> None:
        try:
            execution = Execution(1, checkpoint=checkpoint)
            answer = await asyncio.to_thread(answer_to, form, execution, is_first_look=True)
            if answer.is_provisional:
                await _publish(self._answer, answer)
                answer = await asyncio.to_thread(answer_to, form, execution)
            await _publish(self._answer, answer)
            await self._add_details(answer, checkpoint)
        except _Superseded:
            pass
        except Exception:
            notes.exception("The calculation failed.")
            failure = {ELSEWHERE: "The calculation failed. The terminal says why."}
            await _publish(self._answer, Answer(form, failure))

    async def _add_details(self, answer: Answer, checkpoint: Callable[[], None]) -> None:
        plan = answer.plan
        if not (answer.sizing and plan and plan.has_formula):
            return
        await asyncio.sleep(_PAUSE)
        await _publish(self._models, await asyncio.to_thread(views.models_view, plan, checkpoint))
        goal = answer.sizing.question.target
        curves = await asyncio.to_thread(views.curves_view, plan, goal, checkpoint)
        await _publish(self._curves, curves)

    async def _simulate(self, form: Form) -> None:
        def progress(share: float) -> None:
            self._share_done = share

        answer = await simulated(form, progress)
        await _publish(self._is_simulating, False)
        await _publish(self._answer, answer)
        if answer.sizing and answer.sizing.was_moved(next(answer.sizing.answers)[1]):
            await _publish(self._curves, None)
            await _publish(self._models, None)
            self._calculation.start(lambda checkpoint: self._add_details(answer, checkpoint))

    def _show_the_form(self) -> None:
        @render.ui
        def form() -> TagChild:
            return form_with(self._opened().form.values)

        @render.ui
        def opened() -> TagChild:
            refusal = self._unopened()
            return TagList(
                tags.p(refusal, class_="refusal", role="alert") if refusal else None,
                views.opened_view(self._opened()),
            )

    def _show_the_answer(self) -> None:
        @render.ui
        def answer() -> TagChild:
            found = self._answer()
            return views.answer_view(found) if found else tags.p("Calculating…", class_="waiting")

        @render.ui
        def actions() -> TagChild:
            found = self._answer()
            if found is None or found.mistakes or found.is_provisional:
                return None
            buttons = TagList(
                ui.input_action_button("simulate", "Simulate"),
                ui.download_button("scenario_download", "Download the scenario file"),
            )
            if found.sizing:
                buttons.append(ui.download_button("report_download", "Download the Word report"))
            return buttons

        @render.ui
        def progress() -> TagChild:
            if not self._is_simulating():
                return None
            return TagList(ui.output_ui("bar"), ui.input_action_button("cancel", "Cancel"))

        @render.ui
        def bar() -> TagChild:
            if not self._is_simulating():
                return None
            reactive.invalidate_later(0.3)
            if not self._share_done:
                return tags.label(tags.progress(), "Starting. The first time may take minutes.")
            done = self._share_done
            return tags.label(tags.progress(value=done), f"Simulating: {done:.0%}")

        @render.ui
        def schedule() -> TagChild:
            found = self._answer()
            if found and found.plan:
                return views.schedule_view(found.plan.scenario)
            return views.schedule_view(found.scenario) if found and found.scenario else None

        @render.ui
        def curves() -> TagChild:
            found = self._answer()
            if found and found.plan and found.plan.has_formula:
                return self._curves() or tags.p("Drawing the power curves…", class_="drawing")
            return None

        @render.ui
        def models() -> TagChild:
            return self._models()

        @render.ui
        def protocol() -> TagChild:
            found = self._answer()
            return views.protocol_view(found) if found and not found.is_provisional else None

    def _offer_the_downloads(self) -> None:
        @render.download_button(filename="plan.yaml", media_type="application/yaml")
        def scenario_download() -> Iterator[bytes]:
            found = self._answer()
            if found and not found.mistakes:
                yield scenario_file(found).encode()

        @render.download_button(filename="plan.docx")
        async def report_download() -> AsyncIterator[bytes]:
            found = self._answer()
            if found and found.sizing:
                yield await asyncio.to_thread(views.word_report, found)


async def _publish(shown: reactive.Value[Any], value: object) -> None:
    """Change what the page shows, from outside its own events."""
    async with reactive.lock():
        shown.set(value)
        await reactive.flush()

"""The report of an analysis plan: its sections, and its numbered tables and figures."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import TypeVar

from matplotlib.figure import Figure

from swsim.analysis.results import Results
from swsim.analysis.sap.plan import Kind
from swsim.analysis.sap.results import SapResults
from swsim.analysis.sap.running import Part, about, warnings_of
from swsim.analysis.survival import curves_in_words
from swsim.design.estimands import Estimand
from swsim.errors import PlanDeparture, RowsLeftOut, ScheduleDeparture, SwsimError
from swsim.messages import held_warnings, without_notes
from swsim.models.model import Model
from swsim.report.analysis.summary import names_in
from swsim.report.analysis.tipping import CAPTION, tipping_figure, tipping_sentences
from swsim.report.document import Block, Document, Heading, Paragraph, Picture
from swsim.report.paper import figures, tables
from swsim.report.paper.consort import consort_caption, consort_figure
from swsim.report.paper.effects import effects_in, outcome_label
from swsim.report.paper.further import further_table
from swsim.report.paper.methods import methods_paragraphs
from swsim.report.paper.summary import summary_paragraphs
from swsim.report.references import References
from swsim.report.table import Column, Table
from swsim.report.words import joined, plural

_Item = TypeVar("_Item")
DPI = 300
_MOST_PANELS = 8  # in one figure
_DEPARTURES = (PlanDeparture, ScheduleDeparture)


class Paper:
    """`document` is the report. `figures` has each of its figures, by the name of its file."""

    def __init__(self, results: SapResults) -> None:
        self._results = results
        self._counts: dict[str, int] = {}
        self._prefix = ""  # of the numbers of tables and figures
        self.figures: dict[str, Picture] = {}
        self._mains = [part for part in results.of_kind(Kind.MAIN) if part.fitted]
        self._curves = {part: self._curve_of(part) for part in self._mains}
        title = "Results of the trial"
        if results.fits:
            title = f"Results of the trial of {joined(results.fits[0].wording.interventions)}"
        self.document = Document(title, list(self._blocks()), has_contents=True, dpi=DPI)

    def _blocks(self) -> Iterator[Block]:
        results = self._results
        yield Heading("Summary")
        yield from (Paragraph(text, "summary") for text in summary_paragraphs(results))
        if count := len(self._warnings()):
            warnings = f"{count} warnings" if count > 1 else "warning"
            note = f"Read the {warnings} in the appendix before quoting this."
            yield Paragraph(note, "note")
        if results.fits:
            references = References()
            is_extra = any(k and not k.request.is_prespecified for k in self._curves.values())
            yield Heading("Statistical methods")
            yield from map(Paragraph, methods_paragraphs(results, references.cite, is_extra))
            yield from self._results_sections()
            yield Heading("References")
            yield from (Paragraph(text, "note") for text in references.listed)
        yield from self._appendix()

    def _results_sections(self) -> Iterator[Block]:
        results = self._results
        yield Heading("Participants")
        for part in self._mains[:1]:
            assert part.fitted is not None
            caption = consort_caption(part.fitted, outcome_label(part))
            yield self._figure("consort", partial(consort_figure, part.fitted), caption)
        yield from self._table(tables.people_table(results))
        yield from self._table(tables.clusters_table(results), is_continued="Table" in self._counts)
        yield Heading("Outcomes")
        yield from self._table(tables.outcomes_table(results))
        yield from self._outcome_figures()
        if table := tables.sensitivity_table(results):
            yield Heading("Sensitivity analyses")
            yield from self._table(table)
            if any(part.fitted for group in tables.sensitivity_groups(results) for part in group):
                caption = "Sensitivity analyses, with confidence intervals (CI)."
                yield self._figure(
                    "sensitivity", partial(figures.sensitivity_figure, results), caption
                )
        yield from self._tipping_points()
        if table := tables.subgroups_table(results):
            yield Heading("Subgroups")
            yield from self._table(table)
            if any(part.fitted for part in results.of_kind(Kind.SUBGROUP)):
                caption = f"Subgroup analyses, with confidence intervals (CI). {tables.COUNTS}"
                yield self._figure("subgroups", partial(figures.subgroups_figure, results), caption)
        if table := further_table(results):
            yield Heading("Further estimates")
            yield from self._table(table)

    def _tipping_points(self) -> Iterator[Block]:
        every = [
            (part, part.results)
            for part in self._results.parts
            if part.results and part.entry.has_tipping_point and len(part.results.tipping)
        ]
        if every:
            yield Heading("If outcomes are not missing at random")
        for part, results in every:
            whose = "" if part.entry.kind == Kind.MAIN else f" This is for “{part.entry.name}”."
            yield from (Paragraph(text + whose) for text in tipping_sentences(results))
            yield self._figure("tipping", partial(tipping_figure, results), CAPTION + whose)

    def _outcome_figures(self) -> Iterator[Block]:
        names = names_in(self._results.fits[0])
        timed = [part for part in self._mains if part.entry.request.family.is_censored]
        others = [k for k in self._mains if k not in timed and k.entry.request.roles.period]
        caption = (
            f"The outcomes as observed in each {names.period}. Lines join the means under each "
            f"condition, and each dot is one {names.cluster}."
        )
        yield from self._in_panels("over_time", figures.over_time_figure, others, caption)
        curves = [(part, curve) for part, curve in self._curves.items() if curve]
        caption = (
            f"The effect by exposure time, with confidence intervals. Exposure time 1 is the first "
            f"{names.period} of the intervention. A point with no interval rests on too few "
            f"{plural(names.cluster)} for one."
        )
        yield from self._in_panels("exposure_time", figures.exposure_figure, curves, caption)
        for part in timed:
            assert part.results is not None
            caption = (
                f"{outcome_label(part)}: {curves_in_words(part.results.survival)}. They pool the "
                f"{plural(names.period)}, and so, unlike the hazard ratio, do not allow for "
                "changes "
                "over calendar time."
            )
            yield self._figure("survival", partial(figures.survival_figure, part), caption)

    def _appendix(self) -> Iterator[Block]:
        results = self._results
        self._prefix = "A"
        self._counts.clear()
        yield Heading("Appendix")
        yield Heading("Warnings that bear on the conclusions", 3)
        yield from [Paragraph(text, "warning") for text in self._warnings()] or [Paragraph("None.")]
        yield Heading("Departures from the plan", 3)
        departures = self._messages(lambda category: category in _DEPARTURES)
        departures += [message for message, _ in results.departures]
        departures += [
            f"{outcome_label(part)}: the analysis “{part.entry.name}” failed: {part.failure}."
            for part in results.parts
            if part.failure
        ]
        if not departures:
            departures = ["None was found: each analysis was made as the plan states it."]
            if results.sap.path is None:
                departures = ["There was no plan to compare with."]
        yield from map(Paragraph, departures)
        if not results.fits:
            return
        yield Heading("Records used", 3)
        yield from self._table(_records_table(results))
        yield Heading("Diagnostics", 3)
        for part in self._mains:
            if part.entry.is_primary:
                yield from self._table(tables.periods_table(part))
        cluster = names_in(results.fits[0]).cluster
        caption = (
            f"Residuals of each cluster-period, from the fixed effects and, in a mixed model, its "
            f"{cluster}'s own level. Look for a trend, a funnel or a point beyond 3."
        )
        with_means = [
            k
            for k in self._mains
            if k.entry.request.family.links_the_mean or k.entry.request.family.link.is_linear
        ]
        yield from self._in_panels("residuals", figures.residuals_figure, with_means, caption)
        effects = [
            e
            for k in self._mains
            if k.entry.is_primary
            for e in effects_in(k)
            if len(figures.influence_of(e))
        ]
        caption = (
            f"The estimate without each {cluster}. The line and the band are the estimate and the "
            "interval from all."
        )
        yield from self._in_panels("influence", figures.influence_figure, effects, caption)

    def _warnings(self) -> list[str]:
        return self._messages(lambda category: category not in (RowsLeftOut, *_DEPARTURES))

    def _messages(self, is_wanted: Callable[[type], bool]) -> list[str]:
        parts = self._results.parts
        named = {part.entry.title: f"{outcome_label(part)}, {part.entry.name}" for part in parts}
        return [
            f"{about([named[title] for title in titles], parts)}: {message}"
            for (message, category), titles in warnings_of(parts).items()
            if is_wanted(category)
        ]

    def _curve_of(self, main: Part) -> Results | None:
        """Return an outcome's analysis that has a curve. A primary outcome gets one in any case."""
        for part in self._results.parts:
            is_its_own = (
                part.entry.outcome == main.entry.outcome and part.entry.kind != Kind.SUBGROUP
            )
            if is_its_own and part.results and len(part.results.exposure):
                return part.results
        request = main.entry.request
        if not (main.entry.is_primary and request.roles.period):
            return None
        first = request.specifications[0]
        if first.model.interaction:  # Model B has none, and its curve would take that up
            return None
        model = replace(first.model, effect=Model.of("B").effect, standardised=False)
        curve = replace(first, label="B", model=model, estimands=(Estimand(),), hypothesis=None)
        request = replace(
            request, specifications=(curve,), contrasts=[], permutations=None, is_prespecified=False
        )
        with suppress(SwsimError), held_warnings(), without_notes():
            results = Results(self._results.source, request, lambda _: None)
            if len(results.exposure) and not results.has_failed:
                return results
        return None

    def _number(self, kind: str) -> str:
        self._counts[kind] = self._counts.get(kind, 0) + 1
        return f"{self._prefix}{self._counts[kind]}"

    def _table(self, table: Table | None, is_continued: bool = False) -> Iterator[Table]:
        if table:
            number = f"{self._counts['Table']}b" if is_continued else self._number("Table")
            yield replace(table, title=f"Table {number}. {table.title}")

    def _figure(self, name: str, draw: Callable[[], Figure], caption: str) -> Picture:
        number = self._number("Figure")
        picture = Picture(draw, f"Figure {number}. {caption}")
        self.figures[f"figure_{number}_{name}"] = picture
        return picture

    def _in_panels(
        self,
        name: str,
        draw: Callable[[Sequence[_Item]], Figure],
        items: Sequence[_Item],
        caption: str,
    ) -> Iterator[Picture]:
        for first in range(0, len(items), _MOST_PANELS):
            yield self._figure(name, partial(draw, items[first : first + _MOST_PANELS]), caption)


def _records_table(results: SapResults) -> Table:
    parts = [part for part in results.parts if part.fitted]
    datasets = [part.fitted.copies[0].dataset for part in parts if part.fitted]
    losses = [
        "; ".join(f"{len(rows):,} with {reason}" for reason, rows in dataset.left_out.items())
        for dataset in datasets
    ]
    columns = [
        Column("Outcome", list(map(outcome_label, parts))),
        Column("Analysis", [part.entry.name for part in parts]),
        Column("Rows used", [f"{dataset.trial.row_count:,}" for dataset in datasets], numeric=True),
        Column("Rows left out", [text or "none" for text in losses]),
    ]
    return Table("The rows of each analysis", columns)

"""The table of what a plan asked for beyond each analysis's reported effects: interactions,
contrasts, and other estimands, intervals and models."""

import itertools
from collections.abc import Iterator

from swsim.analysis.fitted import Fitted
from swsim.analysis.sap.plan import Kind
from swsim.analysis.sap.results import SapResults
from swsim.analysis.sap.running import Part
from swsim.design.estimands import Target
from swsim.files.csv_output import records_of
from swsim.report.paper.effects import effects_in, outcome_label, p_text, with_limits
from swsim.report.paper.tables import analysis_label
from swsim.report.planning.estimand_words import timing_of
from swsim.report.table import Column, Table
from swsim.report.words import capitalised, joined

_TEXT_COLUMNS = ("Analysis", "Effect", "Measure")


def further_table(results: SapResults) -> Table | None:
    parts = [part for part in results.parts if part.entry.kind != Kind.SUBGROUP]
    rows = [row for part in parts for row in _rows_of(part)]
    if not rows:
        return None
    headers = [*_TEXT_COLUMNS, "Estimate (CI)", "p"]
    columns = [
        Column(header, list(cells), numeric=header not in _TEXT_COLUMNS)
        for header, cells in zip(headers, zip(*rows, strict=True), strict=True)
    ]
    note = (
        "CI, confidence interval, at the level in the methods. No p is adjusted for multiplicity."
    )
    return Table("Further estimates that the plan asked for", columns, [note])


def _rows_of(part: Part) -> Iterator[list[str]]:
    if part.results is None:
        return
    reported = [(k.fitted, k.fitted.preferred_interval, k.target) for k in effects_in(part)]
    estimates = part.results.estimates
    for fitted in part.results.fits:
        records = records_of(estimates[estimates["model"] == fitted.label])
        asked = itertools.product(fitted.intervals, fitted.targets)
        for (interval, target), found in zip(asked, records, strict=False):
            is_reported = any(k[0] is fitted and k[1:] == (interval, target) for k in reported)
            if is_reported or fitted.fit.failure:
                continue
            words = [outcome_label(part), analysis_label(part)]
            if len(part.results.fits) > 1:
                words.append(f"Model {fitted.label}")
            if len({*fitted.intervals, fitted.preferred_interval}) > 1:
                words.append(f"{interval} interval")
            names = ["estimate", "ci_lower", "ci_upper"]
            if fitted.model.link.gives_ratios:
                names = ["ratio", "ratio_lower", "ratio_upper"]
            yield [
                "; ".join(words),
                _subject(fitted, target),
                _measure(fitted, target),
                with_limits([found[name] for name in names]),
                p_text(found["p_value"]),
            ]


def _subject(fitted: Fitted, target: Target) -> str:
    names = fitted.wording.interventions
    subject = f"effect of {target.named(names)}"
    if target.is_interaction:
        subject = f"interaction of {joined(names[index] for index in target.interventions)}"
    if target.levels:
        subject += f" ({target.subgroup(fitted.trial.labels)})"
    return capitalised(subject) + timing_of(target)


def _measure(fitted: Fitted, target: Target) -> str:
    """Return what an estimate is. An interaction compares two effects, and so do two subgroups."""
    scale = fitted.model.scale
    comparison = scale.comparison(fitted.request.family.measure)
    if target.is_interaction or len(target.levels) > 1:
        return f"{'ratio of' if scale.link.gives_ratios else 'difference in'} {comparison}s"
    return comparison

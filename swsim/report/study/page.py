"""One self-contained report about some runs, in ADEMP order."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from swsim.errors import counted
from swsim.report.document import Block, Document, Facts, Folded, Heading, Paragraph, Picture
from swsim.report.labels import (
    describe,
    scenario_columns,
    split,
    varying,
    with_subgroups_named,
)
from swsim.report.planning.design_plots import curves_figure, design_figure
from swsim.report.planning.tables import implied_tables
from swsim.report.study import ademp
from swsim.report.study.fit_tables import chosen_tables, fits_table
from swsim.report.study.keys import Keys
from swsim.report.study.panel_plot import PanelPlot
from swsim.report.study.plots import is_large, performance_figure, zip_figure
from swsim.report.study.tables import failure_tables, performance_tables
from swsim.report.study.whole_table import WholeTable
from swsim.report.table import Column, Table
from swsim.report.writing import write_report
from swsim.study.check import FAULTS
from swsim.study.performance import PAPER_MEASURES
from swsim.study.storage.results import Run

_ZIP_SCENARIOS = 4
_USUAL_AIM = "To measure how the methods below estimate treatment effects in stepped-wedge trials."
_MECHANISM = (
    "Period effects and the interventions' effects add up, on the scale that the outcome names. "
    "The random effects are normal, with the variances below."
)
_NO_REPLICATES = "A zip plot needs the replicates, which this run's folder does not hold."
_FAILURES = (
    "A failed fit is counted here and left out of the measures; it is never redrawn. A boundary "
    "fit has a variance estimated as zero, which is a valid optimum, and is included."
)


def write_study_page(path: Path, runs: Sequence[Run]) -> None:
    title = f"Simulation study: {', '.join(run.name for run in runs)}"
    blocks: list[Block] = []
    for run in runs:
        if len(runs) > 1:
            blocks.append(Heading(f"Simulation study: {run.name}", 1))
        blocks += _study(run)
    write_report(path, Document(title, blocks, has_contents=True))


def _study(run: Run) -> Iterator[Block]:
    scenarios = run.scenarios
    performance = with_subgroups_named(run.performance)
    keys = Keys(run.performance, scenarios)
    if run.partial:
        yield Paragraph(f"{run.partial}.", "warning")
    if fault := FAULTS.get(run.manifest.check["status"]):
        yield Paragraph(f"In the cross-check, {fault}. Do not rely on these results.", "warning")
    yield Heading("Aims")
    yield Paragraph(scenarios[0].settings.aim or _USUAL_AIM)
    yield Heading("Data-generating mechanisms")
    yield Paragraph(_MECHANISM)
    yield Facts(ademp.mechanism(scenarios))
    yield from implied_tables(scenarios)
    count = counted(len(scenarios), "scenario")
    yield Folded(count, [_scenario_table(keys)], is_open=len(scenarios) <= 12)
    yield Picture(partial(design_figure, scenarios), "When each sequence is treated.")
    yield Picture(partial(curves_figure, scenarios), "The true effects over time.")
    yield Heading("Estimands")
    yield Facts(ademp.estimands(scenarios, performance))
    yield Heading("Methods")
    yield Facts(ademp.methods(scenarios))
    yield Heading("Performance measures")
    yield Facts(ademp.precision(scenarios, performance))
    yield from _performance_plots(keys)
    if zipped := _zip_plot(run):
        yield from zipped
    else:
        yield Paragraph(_NO_REPLICATES, "note")
    measures = [*PAPER_MEASURES, "rejection"]
    if len(scenarios) > 1:
        yield WholeTable.of(keys, measures, mcse=True).table
    else:
        yield from performance_tables(performance, measures, True, keys.own_labels, width=130)
    yield from chosen_tables(keys, run.chosen)
    if run.records_fits and (run.from_checkpoints or run.folder.fits_file.exists()):
        table = fits_table(keys, run.fit_summary)
        if table.rows:  # imputed models record nothing
            yield Folded(table.title, [replace(table, title="")])
    yield Heading("Failed and boundary fits")
    yield Paragraph(f"{_FAILURES} {run.manifest.failed_resamples:,} fits of resamples failed.")
    yield _fit_table(performance)
    yield from failure_tables(run)
    yield Heading("Versions and seed")
    yield Facts(ademp.provenance(run))


def _performance_plots(keys: Keys) -> Iterator[Picture]:
    """Yield plots of bias and coverage. A large grid's table is long, so it gets two more."""
    captions = {"bias": "Bias", "coverage": "Coverage, against the nominal level"}
    if is_large(keys.performance):
        captions |= {"empirical_sd": "Empirical SD", "rejection": "Rejection rate"}
    for measure, caption in captions.items():
        panels = PanelPlot.by_default(keys, [measure])
        how_to_read = "Bars are 95% Monte Carlo intervals."
        if is_large(keys.performance) and not panels:
            how_to_read = "A nested-loop plot: the steps below give each scenario's settings."
        draw = panels.figure if panels else partial(performance_figure, keys, [measure])
        yield Picture(draw, f"{caption}. {how_to_read}")


def _zip_plot(run: Run) -> list[Picture]:
    keys = ["intervention", "estimand"]
    rows = split(with_subgroups_named(run.performance), [*keys, "scale"])[0].drop_duplicates(
        ["scenario", "model"]
    )
    by_coverage = rows.groupby("scenario")["coverage"].min().dropna().sort_values().index
    if by_coverage.empty:
        return []
    spread = np.linspace(0, len(by_coverage) - 1, _ZIP_SCENARIOS).round().astype(int)
    replicates = run.replicates(sorted(set(by_coverage[spread])))
    if replicates is None:
        return []
    chosen = with_subgroups_named(replicates).merge(rows[["scenario", "model", "interval", *keys]])
    caption = f"Zip plot: {describe(rows.iloc[0], keys)}. Each line is one replicate's interval."
    if len(by_coverage) > _ZIP_SCENARIOS:
        caption += " These scenarios span the range from the worst coverage to the best."
    return [Picture(partial(zip_figure, Keys(run.performance, run.scenarios), chosen), caption)]


def _scenario_table(keys: Keys) -> Table:
    scenarios = keys.performance.drop_duplicates("scenario")
    columns = [
        Column(keys.label(key), [keys.level(key, value) for value in scenarios[key]])
        for key in ("scenario", *scenario_columns(scenarios))
    ]
    return Table("", columns)


def _fit_table(performance: pd.DataFrame) -> Table:
    keys = ["model", *varying(performance, ["interval"])]
    rows = performance.assign(total=performance["n_used"] + performance["n_failed"])
    fits = rows.groupby(["scenario", *keys], sort=False)[["total", "n_failed", "n_boundary"]].max()
    counts = fits.groupby(keys, sort=False).sum().reset_index()
    total = counts["total"]
    numbers = {"Fits": total, "Failed": counts["n_failed"], "Boundary": counts["n_boundary"]}
    return Table(
        "",
        [Column(key.capitalize(), list(counts[key])) for key in keys]
        + [Column(name, [f"{n:,}" for n in column], True) for name, column in numbers.items()],
    )

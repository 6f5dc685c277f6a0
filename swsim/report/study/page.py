"""One self-contained HTML page about some runs, in ADEMP order."""

from collections.abc import Iterable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from swsim.errors import counted
from swsim.report.html import Picture, write_page
from swsim.report.labels import (
    cell_text,
    describe,
    scenario_columns,
    split,
    varying,
    with_subgroups_named,
)
from swsim.report.planning.design_plots import curves_figure, design_figure
from swsim.report.planning.tables import implied_tables
from swsim.report.study import ademp
from swsim.report.study.plots import is_large, performance_figure, zip_figure
from swsim.report.study.tables import failure_tables, performance_tables
from swsim.report.table import Column, Table
from swsim.study.check import FAULTS
from swsim.study.performance import MEASURES, PAPER_MEASURES
from swsim.study.storage.results import Run

_ZIP_SCENARIOS = 4


def write_study_page(path: Path, runs: Sequence[Run]) -> None:
    title = f"Simulation study: {', '.join(run.name for run in runs)}"
    write_page(path, "study", title, studies=[_study(run) for run in runs])


def _study(run: Run) -> dict[str, Any]:
    """Return what the template shows of one run."""
    scenarios = run.scenarios
    performance = with_subgroups_named(run.performance)
    plots = _performance_plots(performance, scenarios[0].settings.alpha)
    zipped = _zip_plot(run)
    measures = [*PAPER_MEASURES, "rejection"]
    return {
        "run": run,
        "count": counted(len(scenarios), "scenario"),
        "fault": FAULTS.get(run.manifest.check["status"]),
        "aim": scenarios[0].settings.aim,
        "mechanism": ademp.mechanism(scenarios),
        "estimands": ademp.estimands(scenarios, performance),
        "methods": ademp.methods(scenarios),
        "precision": ademp.precision(scenarios, performance),
        "provenance": ademp.provenance(run),
        "scenario_table": _scenario_table(performance),
        "design_pictures": [
            Picture.of(partial(design_figure, scenarios), "The schedules (up to six)."),
            Picture.of(partial(curves_figure, scenarios), "The true effects (up to twelve sets)."),
        ],
        "plots": [*plots, *zipped],
        "zipped": bool(zipped),
        "sections": list(
            _sections(performance_tables(performance, measures, mcse=True, width=130))
        ),
        "fit_tables": [_fit_table(performance), *failure_tables(run)],
        "implied": implied_tables(scenarios),
    }


def _performance_plots(performance: pd.DataFrame, alpha: float) -> list[Picture]:
    """Return plots of bias and coverage. A large grid's tables are long, so it gets two more."""
    captions = {"bias": "Bias", "coverage": f"Coverage, against the nominal {100 * (1 - alpha):g}%"}
    how_to_read = "Bars are 95% Monte Carlo intervals."
    if is_large(performance):
        captions |= {measure: MEASURES[measure] for measure in ("empirical_sd", "rejection")}
        how_to_read = "A nested-loop plot: the steps below give each scenario's settings."
    plots = []
    for measure, caption in captions.items():
        draw = partial(performance_figure, performance, [measure], alpha)
        plots.append(Picture.of(draw, f"{caption}. {how_to_read}"))
    return plots


def _sections(tables: Iterable[Table]) -> list[list[Table]]:
    """Group the tables into sections.

    A table without a title continues the one before.
    """
    sections: list[list[Table]] = []
    for table in tables:
        if table.title:
            sections.append([])
        sections[-1].append(table)
    return sections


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
    return [Picture.of(partial(zip_figure, chosen), caption)]


def _scenario_table(performance: pd.DataFrame) -> Table:
    scenarios = performance.drop_duplicates("scenario")
    names = ["scenario", *scenario_columns(performance)]
    return Table("", [Column(name, list(map(cell_text, scenarios[name]))) for name in names])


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

"""Plots of a simulation study's performance."""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from swsim.report.figures import MARKERS, add_legend, at_most, panels, wrapped
from swsim.report.labels import describe, scenario_columns, split, varying
from swsim.report.schedule_grid import colour

_MOST_LABELLED = 24  # scenarios; beyond it, they go by number, with a panel per model


def performance_figure(performance: pd.DataFrame, measures: Sequence[str], alpha: float) -> Figure:
    """Bias or coverage by scenario, with Monte Carlo 95% intervals."""
    scenarios = performance.drop_duplicates("scenario")
    labelled = len(scenarios) <= _MOST_LABELLED
    by_panel = ["intervention", "estimand", *["model"] * (not labelled)]
    sections = at_most(split(performance, by_panel), 6 if labelled else 18)
    methods = performance.groupby(["model", "interval"]).ngroups
    size = (5.2, 1.1 + len(scenarios) * max(0.32, 0.07 * methods)) if labelled else (5.2, 2.1)
    figure, grid = panels(
        len(measures) * len(sections), 2, size, sharey=labelled or len(measures) == 1
    )
    names = varying(performance, scenario_columns(performance))
    keys = ["model", *(varying(performance, ["interval"]) if "coverage" in measures else [])]
    series = [describe(rows.iloc[0], keys) for rows in split(performance, keys)]
    for axes, (measure, rows) in zip(grid, itertools.product(measures, sections), strict=True):
        # A model's bias is the same under every interval.
        distinct = rows.drop_duplicates(["scenario", "model"]) if measure == "bias" else rows
        for points in split(distinct, keys):
            label = describe(points.iloc[0], keys)
            _draw_points(axes, points, measure, label, series.index(label), len(series), labelled)
        reference, name = (0, "Bias") if measure == "bias" else (100 * (1 - alpha), "Coverage (%)")
        (axes.axvline if labelled else axes.axhline)(
            reference, color="grey", linewidth=0.8, zorder=0
        )
        axes.set_title(describe(rows.iloc[0], by_panel))
        if labelled:
            labels = [
                wrapped(f"{row['scenario']}. {describe(row, names)}", 46, 2)
                for _, row in scenarios.iterrows()
            ]
            axes.set_yticks(scenarios["scenario"], labels, fontsize=8)
            axes.set(xlabel=name, ylim=(len(scenarios) + 0.5, 0.5))
            for edge in scenarios["scenario"][:-1]:
                axes.axhline(edge + 0.5, color="0.9", linewidth=0.6)
        else:
            axes.set(xlabel="Scenario", ylabel=name)
    add_legend(figure)
    return figure


def _draw_points(
    axes: Axes, rows: pd.DataFrame, measure: str, label: str, index: int, count: int, across: bool
) -> None:
    scale = 100 if measure == "coverage" else 1
    values, errors = scale * rows[measure], 1.96 * scale * rows[f"{measure}_mcse"]
    position = rows["scenario"] + 0.8 * ((index + 0.5) / count - 0.5)
    marker = MARKERS[(index + index // len(MARKERS)) % len(MARKERS)]
    style: dict[str, Any] = {"fmt": marker, "color": colour(index), "label": label}
    if across:
        axes.errorbar(values, position, xerr=errors, elinewidth=1, **style)
    else:
        axes.errorbar(position, values, errors, ecolor="0.8", elinewidth=0.5, markersize=2, **style)


def zip_figure(replicates: pd.DataFrame) -> Figure:
    """Each replicate's interval, ranked by its distance from the truth in standard errors."""
    sections = split(replicates, ["scenario", "model"])
    across = min(replicates["model"].nunique(), 4)
    figure, grid = panels(len(sections), across, (3.4, 2.3), sharey=True)
    for axes, section in zip(grid, sections, strict=True):
        rows = section[section["status"] != "failed"]
        rows = rows.iloc[
            np.argsort(((rows["estimate"] - rows["truth"]).abs() / rows["se"]).to_numpy())
        ]
        rows = rows.assign(centile=100 * (np.arange(len(rows)) + 0.5) / max(len(rows), 1))
        rows = rows.iloc[:: len(rows) // 2000 + 1]
        covers = (rows["ci_lower"] <= rows["truth"]) & (rows["truth"] <= rows["ci_upper"])
        for part, shade, label in ((rows[covers], 5, "Covers"), (rows[~covers], 4, "Misses")):
            axes.hlines(
                part["centile"], part["ci_lower"], part["ci_upper"], colour(shade),
                linewidth=0.8, label=f"{label} the truth",
            )  # fmt: skip
        first = section.iloc[0]
        axes.axvline(first["truth"], color="black", linewidth=0.8)
        title = f"Scenario {first['scenario']}, {describe(first, ['pattern', 'model'])}"
        axes.set(title=wrapped(title), xlabel="Interval", ylabel="Centile of |z|", ylim=(0, 100))
    add_legend(figure)
    return figure

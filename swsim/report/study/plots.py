"""Plots of a simulation study's performance."""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from swsim.report.figures import DASHES, MARKERS, add_legend, at_most, panels, wrapped
from swsim.report.labels import (
    cell_text,
    describe,
    scenario_columns,
    split,
    varying,
    with_subgroups_named,
)
from swsim.report.schedule_grid import PALETTE, colour
from swsim.study.performance import MEASURES, PROPORTIONS

_MOST_LABELLED = 12  # scenarios; twice as many if only one setting varies
_WHATEVER_THE_INTERVAL = ("bias", "empirical_sd", "mse", "precision_gain_pct")
_LABELS = {"bias": "Bias", "coverage": "Coverage (%)", "rejection": "Rejection (%)"}


def is_large(performance: pd.DataFrame) -> bool:
    crossed = len(varying(performance, scenario_columns(performance))) > 1
    return bool(performance["scenario"].nunique() > _MOST_LABELLED * (1 if crossed else 2))


def performance_figure(performance: pd.DataFrame, measures: Sequence[str], alpha: float) -> Figure:
    """Return measures by scenario: with Monte Carlo intervals, or as nested loops if many."""
    nested = is_large(performance)
    performance = with_subgroups_named(performance)
    by_panel = ["intervention", "estimand", *varying(performance, ["scale"])]
    sections = at_most(split(performance, by_panel), 3 if nested else 6)
    scenarios = performance.drop_duplicates("scenario")
    by_interval = not set(measures) <= set(_WHATEVER_THE_INTERVAL)
    keys = ["model", *(varying(performance, ["interval"]) if by_interval else [])]
    series = [describe(rows.iloc[0], keys) for rows in split(performance, keys)]
    count = len(measures) * len(sections)
    if nested:
        figure, grid = panels(count + 1, 1, (10, 2.5), sharex=True)
        _draw_loops(grid.pop(), scenarios)
    else:
        size = 5.2, 1.1 + len(scenarios) * max(0.32, 0.07 * len(series))
        figure, grid = panels(count, 2, size, sharey=True)
    draw = _draw_steps if nested else _draw_points
    for axes, (measure, rows) in zip(grid, itertools.product(measures, sections), strict=True):
        axes.set_title(describe(rows.iloc[0], by_panel))
        if measure in _WHATEVER_THE_INTERVAL:
            rows = rows.drop_duplicates(["scenario", "model"])
        for points in split(rows, keys):
            label = describe(points.iloc[0], keys)
            draw(axes, points, measure, label, series.index(label), len(series))
        _mark_measure(axes, measure, alpha, upright=nested)
        if not nested:
            _label_scenarios(axes, scenarios)
    add_legend(figure)
    return figure


def _mark_measure(axes: Axes, measure: str, alpha: float, upright: bool) -> None:
    """Label the measure's axis, and draw a line at its ideal value if it has one."""
    label = _LABELS.get(measure, MEASURES[measure])
    if upright:
        axes.set_ylabel(label)
    else:
        axes.set_xlabel(label)
    ideal = {"bias": 0, "se_error_pct": 0, "coverage": 100 * (1 - alpha)}.get(measure)
    if ideal is not None:
        draw_line = axes.axhline if upright else axes.axvline
        draw_line(ideal, color="grey", linewidth=0.8, zorder=0)


def _label_scenarios(axes: Axes, scenarios: pd.DataFrame) -> None:
    names = varying(scenarios, scenario_columns(scenarios))
    labels = [
        wrapped(f"{row['scenario']}. {describe(row, names)}", 46, 2)
        for _, row in scenarios.iterrows()
    ]
    axes.set_yticks(scenarios["scenario"], labels, fontsize=8)
    axes.set_ylim(len(scenarios) + 0.5, 0.5)
    for edge in scenarios["scenario"][:-1]:
        axes.axhline(edge + 0.5, color="0.9", linewidth=0.6)


def _draw_points(
    axes: Axes, rows: pd.DataFrame, measure: str, label: str, index: int, count: int
) -> None:
    scale = 100 if measure in PROPORTIONS else 1
    values = scale * rows[measure]
    errors = 1.96 * scale * rows[f"{measure}_mcse"]
    position = rows["scenario"] + 0.8 * ((index + 0.5) / count - 0.5)
    marker = MARKERS[(index + index // len(MARKERS)) % len(MARKERS)]
    axes.errorbar(
        values, position, xerr=errors, elinewidth=1, fmt=marker, color=colour(index), label=label
    )


def _draw_steps(
    axes: Axes, rows: pd.DataFrame, measure: str, label: str, index: int, count: int
) -> None:
    values = np.full(rows["scenario"].max(), np.nan)  # a gap where a scenario lacks this model
    values[rows["scenario"] - 1] = rows[measure] * (100 if measure in PROPORTIONS else 1)
    style: dict[str, Any] = {
        "color": colour(index),
        "linestyle": DASHES[index // len(PALETTE) % len(DASHES)],
    }
    axes.stairs(values, np.arange(len(values) + 1) + 0.5, baseline=None, label=label, **style)


def _draw_loops(axes: Axes, scenarios: pd.DataFrame) -> None:
    """Draw Rücker and Schwarzer's key: a step function for each setting, the slowest on top."""
    names = varying(scenarios, scenario_columns(scenarios))
    levels = {name: pd.factorize(scenarios[name].map(cell_text)) for name in names}
    ranked = sorted(names, key=lambda name: np.count_nonzero(np.diff(levels[name][0])))[-6:]
    for row, name in enumerate(ranked):
        codes, texts = levels[name]
        edges = np.arange(len(codes) + 1) + 0.5
        axes.stairs(
            0.5 * codes / codes.max() - row, edges, baseline=None, color="0.3", linewidth=0.8
        )
        caption = wrapped(f"{name}: {', '.join(text or 'none' for text in texts)}", 150, 1)
        axes.text(0.5, 0.55 - row, caption, fontsize=7.5, va="bottom")
    axes.set(xlabel="Scenario", yticks=[], ylim=(0.8 - len(ranked), 1))
    axes.spines["left"].set_visible(False)


def zip_figure(replicates: pd.DataFrame) -> Figure:
    """Return each replicate's interval, ranked by its distance from the truth in standard
    errors."""
    sections = split(replicates, ["scenario", "model"])
    across = min(replicates["model"].nunique(), 4)
    figure, grid = panels(len(sections), across, (3.4, 2.3), sharey=True)
    for axes, section in zip(grid, sections, strict=True):
        rows = section[section["status"] != "failed"]
        se = rows["se"].fillna(rows["ci_upper"] - rows["ci_lower"])  # a method may give no SE
        rows = rows.iloc[np.argsort(((rows["estimate"] - rows["truth"]).abs() / se).to_numpy())]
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
        title = f"Scenario {first['scenario']}, {describe(first, ['pattern', 'model', 'interval'])}"
        axes.set(title=wrapped(title), xlabel="Interval", ylabel="Centile of |z|", ylim=(0, 100))
    add_legend(figure)
    return figure

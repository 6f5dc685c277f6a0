"""Plots of a simulation study's performance."""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from swsim.report.figures import add_legend, at_most, panels, whole_ticks, wrapped
from swsim.report.labels import (
    cell_text,
    scenario_columns,
    split,
    varying,
)
from swsim.report.schedule_grid import colour
from swsim.report.study.keys import Keys
from swsim.report.study.styles import WHATEVER_THE_INTERVAL, method_style
from swsim.study.performance import MEASURE_WORDS, PROPORTIONS

_MOST_LABELLED = 12  # scenarios; twice as many if only one setting varies


def is_large(performance: pd.DataFrame) -> bool:
    crossed = len(varying(performance, scenario_columns(performance))) > 1
    return bool(performance["scenario"].nunique() > _MOST_LABELLED * (1 if crossed else 2))


def performance_figure(keys: Keys, measures: Sequence[str]) -> Figure:
    """Return measures by scenario: with Monte Carlo intervals, or as nested loops if many."""
    performance = keys.performance
    alpha = keys.scenarios[0].settings.alpha
    nested = is_large(performance)
    by_panel = varying(performance, ["intervention", "subgroup", "estimand", "scale"])
    sections = at_most(split(performance, by_panel), 3 if nested else 6)
    scenarios = performance.drop_duplicates("scenario")
    by_interval = not set(measures) <= set(WHATEVER_THE_INTERVAL)
    by_line = ["model", *(varying(performance, ["interval"]) if by_interval else [])]
    series = [keys.phrases(by_line, rows.iloc[0]) for rows in split(performance, by_line)]
    count = len(measures) * len(sections)
    if nested:
        figure, grid = panels(count + 1, 1, (10, 2.5), sharex=True)
        _draw_loops(grid.pop(), keys, scenarios)
    else:
        size = 5.2, 1.1 + len(scenarios) * max(0.32, 0.07 * len(series))
        figure, grid = panels(count, 2, size, sharey=True)
    for axes, (measure, rows) in zip(grid, itertools.product(measures, sections), strict=True):
        axes.set_title(keys.phrases(by_panel, rows.iloc[0]))
        if measure in WHATEVER_THE_INTERVAL:
            rows = rows.drop_duplicates(["scenario", "model"])
        for points in split(rows, by_line):
            first = points.iloc[0]
            label = keys.phrases(by_line, first)
            style = method_style(performance, first["model"], first["interval"]) | {"label": label}
            if nested:
                _draw_steps(axes, points, measure, style)
            else:
                offset = 0.8 * ((series.index(label) + 0.5) / len(series) - 0.5)
                _draw_points(axes, points, measure, offset, style)
        _mark_measure(axes, measure, alpha, upright=nested)
        if not nested:
            _label_scenarios(axes, keys, scenarios)
    add_legend(figure)
    return figure


def _mark_measure(axes: Axes, measure: str, alpha: float, upright: bool) -> None:
    """Label the measure's axis, and draw a line at its ideal value if it has one."""
    label = MEASURE_WORDS[measure][0].upper() + MEASURE_WORDS[measure][1:]
    if upright:
        axes.set_ylabel(label)
    else:
        axes.set_xlabel(label)
    ideal = {"bias": 0, "se_error_pct": 0, "coverage": 100 * (1 - alpha)}.get(measure)
    if ideal is not None:
        draw_line = axes.axhline if upright else axes.axvline
        draw_line(ideal, color="grey", linewidth=0.8, zorder=0)


def _label_scenarios(axes: Axes, keys: Keys, scenarios: pd.DataFrame) -> None:
    labels = [
        wrapped(f"{row['scenario']}. {keys.phrases(keys.of_scenarios, row)}", 46, 2)
        for _, row in scenarios.iterrows()
    ]
    axes.set_yticks(scenarios["scenario"], labels, fontsize=8)
    axes.set_ylim(len(scenarios) + 0.5, 0.5)
    for edge in scenarios["scenario"][:-1]:
        axes.axhline(edge + 0.5, color="0.9", linewidth=0.6)


def _draw_points(
    axes: Axes, rows: pd.DataFrame, measure: str, offset: float, style: dict[str, Any]
) -> None:
    scale = 100 if measure in PROPORTIONS else 1
    errors = 1.96 * scale * rows[f"{measure}_mcse"]
    style = style | {"linestyle": "none", "elinewidth": 1}
    axes.errorbar(scale * rows[measure], rows["scenario"] + offset, xerr=errors, **style)


def _draw_steps(axes: Axes, rows: pd.DataFrame, measure: str, style: dict[str, Any]) -> None:
    values = np.full(rows["scenario"].max(), np.nan)  # a gap where a scenario lacks this model
    values[rows["scenario"] - 1] = rows[measure] * (100 if measure in PROPORTIONS else 1)
    style = style | {"drawstyle": "steps-mid", "markevery": len(values) // 60 + 1, "linewidth": 1}
    axes.plot(np.arange(len(values)) + 1, values, **style)


def _draw_loops(axes: Axes, keys: Keys, scenarios: pd.DataFrame) -> None:
    """Draw Rücker and Schwarzer's key: a step function for each setting, the slowest on top."""
    names = keys.of_scenarios
    levels = {name: pd.factorize(scenarios[name].map(cell_text)) for name in names}
    ranked = sorted(names, key=lambda name: np.count_nonzero(np.diff(levels[name][0])))[-6:]
    for row, name in enumerate(ranked):
        codes, texts = levels[name]
        edges = np.arange(len(codes) + 1) + 0.5
        axes.stairs(
            0.5 * codes / codes.max() - row, edges, baseline=None, color="0.3", linewidth=0.8
        )
        listed = "; ".join(keys.level(name, text or None) for text in texts)
        caption = wrapped(f"{keys.label(name)}: {listed}", 150, 1)
        axes.text(0.5, 0.55 - row, caption, fontsize=7.5, va="bottom")
    axes.set_xlim(0.5, len(scenarios) + 0.5)
    axes.set(xlabel="Scenario", yticks=[], ylim=(0.8 - len(ranked), 1))
    whole_ticks(axes)
    axes.spines["left"].set_visible(False)


def zip_figure(keys: Keys, replicates: pd.DataFrame) -> Figure:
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
        title = keys.phrases(["scenario", "model", "interval"], first)
        axes.set(title=wrapped(title), xlabel="Interval", ylabel="Centile of |z|", ylim=(0, 100))
    add_legend(figure)
    return figure

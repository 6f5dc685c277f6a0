"""Plots of power."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from swsim.report.figures import (
    DASHES,
    MARKERS,
    add_legend,
    at_most,
    panels,
    wrapped,
)
from swsim.report.labels import describe, scenario_columns, split, varying, with_subgroups_named
from swsim.report.schedule_grid import colour


def power_figure(powers: pd.DataFrame) -> Figure:
    """Return a figure of power along whatever varies most, with any simulated rejection rates."""
    settings = varying(powers, scenario_columns(powers))
    across, by_line, by_panel = _roles(powers, settings)
    sections = at_most(split(powers, by_panel), 12)
    figure, grid = panels(
        len(sections), across=2 if len(sections) == 4 else 3, size=(4.4, 3.1), sharey=True
    )
    for axes, section in zip(grid, sections, strict=True):
        for rows in split(section, by_line):
            # The last setting takes the colour, and any other the dash and marker.
            levels = [0, 0, *(_level(powers[name], rows[name]) for name in by_line)]
            label = describe(rows.iloc[0], by_line)
            _draw_power(axes, rows, across, label, shade=levels[-1], dash=levels[-2])
        if across == "design":
            _label_with_head_counts(axes, section)
        fixed = [name for name in settings if name not in varying(section, settings)]
        title = describe(section.iloc[0], dict.fromkeys([*fixed, *by_panel, "model", "interval"]))
        axes.set(title=wrapped(title, 56), ylim=(0, 103))
        axes.set(xlabel="True effect" if _is_effect(across) else across, ylabel="Power (%)")
        axes.grid(axis="y", linewidth=0.4)
    _explain(figure, powers)
    return figure


def _roles(powers: pd.DataFrame, settings: Sequence[str]) -> tuple[str, list[str], list[str]]:
    """Return the setting on the axis, those that tell lines apart, and those that part panels."""
    across = max(
        settings, key=lambda name: (_is_scale(powers, name), powers[name].nunique()), default="n"
    )
    if "design" in settings and _independent(powers, ["design", *settings]) == ["design"]:
        across = "design"
    others = [name for name in _independent(powers, [across, *settings]) if name != across]
    by_line: list[str] = [name for name in ("design", "n") if name in others] or others[:1]
    by_panel = [name for name in others if name not in by_line]
    powers = with_subgroups_named(powers)
    by_panel += varying(powers, ["model", "interval", "estimand", "intervention"])
    return across, by_line, by_panel


def _level(everywhere: pd.Series, here: pd.Series) -> int:
    """Return which of a setting's values these rows have, in order of appearance."""
    return [str(value) for value in everywhere.drop_duplicates()].index(str(here.iloc[0]))


def _label_with_head_counts(axes: Axes, rows: pd.DataFrame) -> None:
    """Label each design with its clusters and people, without which none can be compared."""
    designs = rows[["design", "clusters", "people"]].drop_duplicates()
    if designs["design"].is_unique:
        labels = [
            f"{name}\n{clusters:,} clusters\n{people:,} people"
            for name, clusters, people in designs.itertuples(index=False)
        ]
        axes.set_xticks(list(designs["design"]), labels, fontsize=8)
        axes.margins(x=0.15)


def _explain(figure: Figure, powers: pd.DataFrame) -> None:
    title = "Power of the planned analysis"
    keys = [
        Line2D([], [], color="black", alpha=0.3, marker="_", linewidth=0.8, label="Known variances")
    ]
    if "rejection" in powers:
        title += " (lines) and simulated (points)"
        used = " or ".join(powers["rejection_interval"].dropna().unique())
        label = f"Simulated with {used}, ± 1.96 Monte Carlo SE"
        keys.append(Line2D([], [], color="black", marker="o", linestyle="", label=label))
    figure.suptitle(title)
    add_legend(figure, keys)


def _is_effect(name: str) -> bool:
    return name in ("effect.average", "effect.difference", "effect.ramp")


def _is_scale(powers: pd.DataFrame, name: str) -> bool:
    return _is_effect(name) or bool(
        pd.api.types.is_numeric_dtype(powers[name]) and powers[name].notna().all()
    )


def _independent(powers: pd.DataFrame, names: Sequence[str]) -> list[str]:
    """Return the settings, without those that merely follow from earlier ones."""
    kept: list[str] = []
    for name in dict.fromkeys(names):
        if not kept or len(split(powers, [*kept, name])) > len(split(powers, kept)):
            kept.append(name)
    return kept


def _draw_power(
    axes: Axes, rows: pd.DataFrame, across: str, label: str, shade: int, dash: int
) -> None:
    scale = _is_scale(rows, across)
    position = rows["truth"] if _is_effect(across) else rows[across]
    order = np.argsort(position.to_numpy()) if scale else np.arange(len(rows))
    rows = rows.iloc[order]
    position = (position if scale else position.astype(str)).iloc[order]
    marker = MARKERS[dash % len(MARKERS)]
    axes.plot(
        position,
        100 * rows["power_analysed"],
        color=colour(shade),
        linestyle=DASHES[dash % len(DASHES)] if scale else "",
        marker=marker,
        markevery=[] if "rejection" in rows and scale else None,
        label=label or None,
    )
    faint: dict[str, Any] = {"alpha": 0.3, "marker": "_", "linewidth": 0.8 if scale else 0}
    axes.plot(position, 100 * rows["power"], color=colour(shade), **faint)
    if "rejection" in rows:
        rates = 100 * rows["rejection"]
        errors = 100 * 1.96 * rows["rejection_mcse"]
        axes.errorbar(position, rates, errors, fmt=marker, color=colour(shade), elinewidth=0.8)

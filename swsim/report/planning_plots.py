"""Plots of bias, its weights, and power."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from swsim.planning.power import Plan
from swsim.report.design_plots import draw_curves
from swsim.report.figures import (
    DASHES,
    MARKERS,
    add_legend,
    at_most,
    panels,
    whole_ticks,
    wrapped,
)
from swsim.report.labels import describe, scenario_columns, split, varying
from swsim.report.schedule_grid import colour
from swsim.scenario.scenario import Scenario


def bias_figure(
    scenarios: Sequence[Scenario], biases: pd.DataFrame, weights: pd.DataFrame
) -> Figure:
    """True against expected curves for each scenario, then each distinct set of weights."""
    shown = at_most(scenarios, 12)
    names = varying(biases, scenario_columns(biases)) or ["pattern"]
    weight_sets: dict[bytes, pd.DataFrame] = {}
    for rows in split(
        weights[weights["scenario"] <= shown[-1].number], ["scenario", "intervention"]
    ):
        weight_sets.setdefault(rows["weight"].round(9).to_numpy().tobytes(), rows)
    weight_panels = at_most(list(weight_sets.values()), 6)
    figure, grid = panels(len(shown) + len(weight_panels))
    for axes, scenario in zip(grid, shown, strict=False):
        curves = scenario.mechanism.effects.curves
        draw_curves(axes, curves)
        rows = biases[biases["scenario"] == scenario.number].drop_duplicates("intervention")
        for index, (curve, expected) in enumerate(
            zip(curves, rows["expected_analysed"], strict=False)
        ):
            label = f"Intervention {index + 1}: expected under Model A"
            axes.plot(
                [0.7, len(curve) + 0.3], [expected] * 2, "--", color=colour(index), label=label
            )
        axes.set_title(wrapped(describe(scenario.columns, names)))
    shared = len(weight_sets) <= biases["intervention"].nunique()
    for axes, rows in zip(grid[len(shown) :], weight_panels, strict=True):
        _draw_weights(axes, rows)
        scope = "" if shared else f", scenario {rows['scenario'].iloc[0]}"
        axes.set_title(f"Weights in the estimate of {rows['intervention'].iloc[0]}{scope}")
    constant = [name for name in ("design", "periods") if name not in names]
    figure.suptitle(describe(shown[0].columns, constant))
    add_legend(figure)
    return figure


def _draw_weights(axes: Axes, rows: pd.DataFrame) -> None:
    sources = split(rows, ["effect_of"])
    width = 0.8 / len(sources)
    for index, source in enumerate(sources):
        position = source["exposure"] - 0.4 + width * (index + 0.5)
        label = f"Weight on intervention {index + 1}'s effects"
        axes.bar(position, source["weight"], width, color=colour(index), label=label)
    axes.axhline(0, color="grey", linewidth=0.6)
    axes.set(xlabel="Exposure time", ylabel="Weight")
    whole_ticks(axes)


def power_figure(powers: pd.DataFrame) -> Figure:
    """Power along whatever varies most, with a run's rejection rates over it if there are any."""
    settings = varying(powers, scenario_columns(powers))
    simulated = "rejection" in powers
    across = max(
        settings, key=lambda name: (_is_scale(powers, name), powers[name].nunique()), default="n"
    )
    others = [name for name in _independent(powers, [across, *settings]) if name != across]
    by_line: list[str] = [name for name in ("design", "n") if name in others] or others[:1]
    by_panel = [name for name in others if name not in by_line]
    by_panel += varying(powers, ["model", "interval", "estimand", "intervention"])
    sections = at_most(split(powers, by_panel), 12)
    figure, grid = panels(
        len(sections), across=2 if len(sections) == 4 else 3, size=(4.4, 3.1), sharey=True
    )
    levels = {name: list(powers[name].drop_duplicates().astype(str)) for name in by_line}
    for axes, section in zip(grid, sections, strict=True):
        for rows in split(section, by_line):
            # The last setting takes the colour, and any other the dash and marker.
            position = [0, 0] + [
                levels[name].index(str(rows[name].iloc[:1].astype(str).item())) for name in by_line
            ]
            _draw_power(
                axes, rows, across, describe(rows.iloc[0], by_line), position[-1], position[-2]
            )
        fixed = [name for name in settings if name not in varying(section, settings)]
        title = describe(section.iloc[0], dict.fromkeys([*fixed, *by_panel, "model", "interval"]))
        axes.set(title=wrapped(title, 56), ylim=(0, 103))
        axes.set(xlabel="True effect" if _is_effect(across) else across, ylabel="Power (%)")
        axes.grid(axis="y", linewidth=0.4)
    ideal = Line2D([], [], color="black", alpha=0.3, marker="_", linewidth=0.8, label="Ideal power")
    used = " or ".join(powers["rejection_interval"].dropna().unique()) if simulated else ""
    label = f"Simulated with {used}, ± 1.96 Monte Carlo SE"
    explanation = Line2D([], [], color="black", marker="o", linestyle="", label=label)
    figure.suptitle("Power as analysed" + " (lines) and simulated (points)" * simulated)
    add_legend(figure, [ideal, *[explanation] * simulated])
    return figure


def sensitivity_figure(plans: Sequence[Plan]) -> Figure:
    """Each plan's power, if all its effects were a multiple of those assumed."""
    shown, multiples = at_most(plans, 6), np.linspace(0, 1.5, 13)
    figure, grid = panels(len(shown), across=2, size=(4.4, 3.1), sharey=True)
    for axes, plan in zip(grid, shown, strict=True):
        powers = np.array([plan.scaled(k).analysed.mean_power for k in multiples])
        for index, target in enumerate(plan.targets):
            label, dash = target.in_words.capitalize(), DASHES[index % len(DASHES)]
            axes.plot(multiples, 100 * powers[:, index], dash, color=colour(index), label=label)
        axes.axvline(1, color="grey", linewidth=0.6)
        axes.set(title=wrapped(plan.title, 56), ylim=(0, 103), ylabel="Power as analysed (%)")
        axes.set(xlabel="Effect, as a multiple of the one assumed")
        axes.grid(axis="y", linewidth=0.4)
    add_legend(figure)
    return figure


def _is_effect(name: str) -> bool:
    return name in ("effect.average", "effect.difference", "effect.ramp")


def _is_scale(powers: pd.DataFrame, name: str) -> bool:
    return _is_effect(name) or bool(
        pd.api.types.is_numeric_dtype(powers[name]) and powers[name].notna().all()
    )


def _independent(powers: pd.DataFrame, names: Sequence[str]) -> list[str]:
    """Without the settings that merely follow from earlier ones."""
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
    rows, position = rows.iloc[order], (position if scale else position.astype(str)).iloc[order]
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
    faint: dict[str, Any] = {"alpha": 0.3, "marker": "_", "linewidth": 0.8 * scale}
    axes.plot(position, 100 * rows["power"], color=colour(shade), **faint)
    if "rejection" in rows:
        rates, errors = 100 * rows["rejection"], 196 * rows["rejection_mcse"]
        axes.errorbar(position, rates, errors, fmt=marker, color=colour(shade), elinewidth=0.8)

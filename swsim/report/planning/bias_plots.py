"""Plots of bias, of its causes, and of the weights behind it."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from swsim.design.time_scales import TimeScale
from swsim.planning.bias import time_scales_of
from swsim.report.figures import add_legend, at_most, panels, whole_ticks, wrapped
from swsim.report.labels import describe, scenario_columns, split, varying
from swsim.report.planning.design_plots import axis_label, draw_curves
from swsim.report.schedule_grid import colour
from swsim.scenario.scenario import Scenario


def bias_figure(
    scenarios: Sequence[Scenario], biases: pd.DataFrame, weights: pd.DataFrame
) -> Figure:
    """Return a panel for each scenario's bias, then one for each of Model A's sets of weights."""
    shown = at_most(scenarios, 12)
    names = varying(biases, scenario_columns(biases)) or ["pattern"]
    weight_sets = _distinct_weights(weights[weights["scenario"] <= shown[-1].number])
    weight_panels = at_most(weight_sets, 6)
    has_other_time_scales = any(len(time_scales_of(scenario)) > 1 for scenario in shown)
    size = (4.2, 3.0) if has_other_time_scales else (3.6, 2.8)
    figure, grid = panels(len(shown) + len(weight_panels), size=size)
    for axes, scenario in zip(grid, shown, strict=False):
        rows = biases[biases["scenario"] == scenario.number]
        if has_other_time_scales:
            _draw_causes(axes, rows)
        else:
            _draw_expected(axes, scenario, rows)
        axes.set_title(
            wrapped(describe(scenario.columns, names), lines=2 if has_other_time_scales else 4)
        )
    are_shared = len(weight_sets) <= len(split(weights, ["intervention", "clock"]))
    for axes, rows in zip(grid[len(shown) :], weight_panels, strict=True):
        _draw_weights(axes, rows)
        first = rows.iloc[0]
        scope = "" if are_shared else f", scenario {first['scenario']}"
        title = f"Weights in the estimate of {first['intervention']}, Model {first['model']}{scope}"
        axes.set_title(wrapped(title))
    constant = [name for name in ("design", "periods") if name not in names]
    figure.suptitle(describe(shown[0].columns, constant))
    add_legend(figure)
    return figure


def _distinct_weights(weights: pd.DataFrame) -> list[pd.DataFrame]:
    """Return the weights of each scenario's first model and estimand, by intervention and time
    scale."""
    distinct: dict[bytes, pd.DataFrame] = {}
    for of_scenario in split(weights, ["scenario"]):
        first = split(of_scenario, ["model", "estimand"])[0]
        for rows in split(first, ["intervention", "clock"]):
            distinct.setdefault(rows["weight"].round(9).to_numpy().tobytes(), rows)
    return list(distinct.values())


def _draw_expected(axes: Axes, scenario: Scenario, rows: pd.DataFrame) -> None:
    draw_curves(axes, scenario, TimeScale.EXPOSURE)
    rows = rows.drop_duplicates("intervention")
    for index, curve in enumerate(scenario.mechanism.effects.curves):
        expected = rows["expected_analysed"].iloc[index]
        label = f"Intervention {index + 1}: expected under Model A"
        ends = [0.7, len(curve) + 0.3]
        axes.plot(ends, [expected, expected], "--", color=colour(index), label=label)


def _draw_causes(axes: Axes, rows: pd.DataFrame) -> None:
    """Stack each estimate's shares to the left and right of zero, and mark their sum."""
    axes.use_sticky_edges = False
    position = np.arange(len(rows))
    left, right = np.zeros((2, len(rows)))
    causes = {f"bias_{time_scale}": time_scale.in_words for time_scale in TimeScale} | {
        "bias_other": "other causes"
    }
    for index, (column, cause) in enumerate(causes.items()):
        share = rows[column].to_numpy()
        if np.abs(share).max() > 0.01 * rows["bias_analysed"].abs().max():
            start = np.where(share < 0, left, right)
            axes.barh(position, share, 0.6, start, color=colour(index + 2), label=f"From {cause}")
        left += np.minimum(share, 0)
        right += np.maximum(share, 0)
    axes.plot(rows["bias_analysed"], position, "o", color="black", label="Whole bias")
    axes.axvline(0, color="grey", linewidth=0.6)
    names = ["model", *varying(rows, ["intervention"])]
    if rows.duplicated(names).any():
        names.append("estimand")
    axes.set_yticks(position, [", ".join(row) for row in rows[names].to_numpy()])
    axes.set(xlabel="Bias of the planned analysis", ylim=(len(rows) - 0.5, -0.5))


def _draw_weights(axes: Axes, rows: pd.DataFrame) -> None:
    sources = split(rows, ["effect_of"])
    width = 0.8 / len(sources)
    for index, source in enumerate(sources):
        position = source["time"] - 0.4 + width * (index + 0.5)
        label = f"Weight on intervention {index + 1}'s effects"
        axes.bar(position, source["weight"], width, color=colour(index), label=label)
    axes.axhline(0, color="grey", linewidth=0.6)
    axes.set(xlabel=axis_label(TimeScale(rows["clock"].iloc[0])), ylabel="Weight")
    whole_ticks(axes)

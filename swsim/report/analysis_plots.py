"""The picture of a real trial's analysis."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from swsim.analysis.dataset import Dataset
from swsim.analysis.fitting import Analysis
from swsim.report.figures import MARKERS, whole_ticks, wrapped
from swsim.report.labels import describe, split, varying
from swsim.report.schedule_grid import arm_colours, arm_of, colour


def analysis_figure(dataset: Dataset, analysis: Analysis, alpha: float) -> Figure:
    lower_height = max(3.2, 0.8 + 0.26 * len(analysis.estimates))
    figure = Figure(figsize=(11, 3.8 + lower_height), layout="constrained")
    rows = figure.add_gridspec(2, height_ratios=[3.8, lower_height])
    top, bottom = figure.add_subfigure(rows[0]), figure.add_subfigure(rows[1])
    _draw_means(top.subplots(), dataset)
    level = f"{100 * (1 - alpha):g}% interval"
    lower = bottom.subplots(1, 1 + (not analysis.exposure.empty), squeeze=False)[0]
    if not analysis.exposure.empty:
        _draw_curves(lower[0], dataset, analysis.exposure, level)
    _draw_forest(lower[-1], dataset, analysis.estimates, level)
    return figure


def _draw_means(axes: Axes, dataset: Dataset) -> None:
    layout = dataset.trial.layout
    means = dataset.trial.cell_means + dataset.trial.outcome.mean()
    position = layout.cell_period + 0.3 * (layout.cell_cluster / (layout.clusters - 1) - 0.5)
    for cluster in range(layout.clusters):
        own = layout.cell_cluster == cluster
        axes.plot(position[own], means[own], color="0.85", linewidth=0.7, zorder=0)
    arms = [arm_of(exposure) for exposure in layout.cell_exposure]
    for index, (arm, shade) in enumerate({(): "0.45", **arm_colours(layout)}.items()):
        own = np.array([cell == arm for cell in arms])
        label = " + ".join(dataset.interventions[k] for k in arm) or "Control"
        marker = MARKERS[index % len(MARKERS)]
        axes.plot(position[own], means[own], marker, color=shade, label=f" {wrapped(label, 24)}")
    step = layout.periods // 25 + 1
    crowded = sum(map(len, dataset.periods[::step])) > 80
    axes.set_xticks(range(0, layout.periods, step), dataset.periods[::step], rotation=90 * crowded)
    axes.set(xlabel="Period", ylabel=wrapped(f"Mean {dataset.outcome}"))
    axes.set_title("Cluster-period means; lines join a cluster's")
    axes.legend(loc="upper left", bbox_to_anchor=(1, 1))


def _shade(dataset: Dataset, intervention: str) -> str:
    names = dataset.interventions
    return colour(names.index(intervention) if intervention in names else len(names))


def _draw_curves(axes: Axes, dataset: Dataset, exposure: pd.DataFrame, level: str) -> None:
    curves = split(exposure[exposure["interval"] == exposure["interval"].iloc[0]], ["intervention"])
    for index, rows in enumerate(curves):
        name = rows["intervention"].iloc[0]
        position, shade = (
            rows["exposure"] + 0.4 * ((index + 0.5) / len(curves) - 0.5),
            _shade(dataset, name),
        )
        axes.vlines(position, rows["ci_lower"], rows["ci_upper"], shade, linewidth=1)
        marker = MARKERS[(index + 1) % len(MARKERS)]
        axes.plot(position, rows["estimate"], marker=marker, color=shade, label=f" {name}")
    axes.axhline(0, color="grey", linewidth=0.6)
    axes.set(
        title="Model B's effect curves", xlabel="Exposure time", ylabel=f"Effect, with {level}"
    )
    axes.legend(loc="upper left", bbox_to_anchor=(0, -0.18), ncols=min(len(curves), 3))
    whole_ticks(axes)


def _draw_forest(axes: Axes, dataset: Dataset, estimates: pd.DataFrame, level: str) -> None:
    rows = pd.concat(split(estimates, ["intervention", "estimand"]))
    keys = ["model", *varying(rows, ["estimand", "interval"])]
    position, shades = (
        np.arange(len(rows)),
        [_shade(dataset, name) for name in rows["intervention"]],
    )
    axes.hlines(position, rows["ci_lower"], rows["ci_upper"], shades)
    axes.scatter(rows["estimate"], position, color=shades, s=20)
    axes.axvline(0, color="grey", linewidth=0.6)
    labels = [
        wrapped(f"{row['intervention']}: {describe(row, keys)}", 70, 1)
        for _, row in rows.iterrows()
    ]
    axes.set_yticks(position, labels)
    axes.set(
        title="The models compared", xlabel=f"Effect, with {level}", ylim=(len(rows) - 0.5, -0.5)
    )

"""The picture of a real trial's analysis."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullLocator

from swsim.analysis.effect_rows import PREDICTION
from swsim.analysis.results import Results
from swsim.analysis.survival import curves_in_words
from swsim.data.dataset import Dataset
from swsim.design.schedule import arm_of
from swsim.design.time_scales import TimeScale
from swsim.outcomes.family import Family
from swsim.outcomes.links import Scale
from swsim.report.analysis.tables import with_interactions_named
from swsim.report.figures import DASHES, MARKERS, whole_ticks, wrapped
from swsim.report.labels import describe, split, varying
from swsim.report.schedule_grid import arm_colours, colour
from swsim.report.words import interval_header


def analysis_figure(results: Results) -> Figure:
    """Return a figure of the data, each model's curves, and the estimates on each scale."""
    first = results.fits[0]
    dataset = first.dataset
    request = first.request
    estimates = with_interactions_named(results.beside_robust, dataset)
    curves = split(results.curves, ["model", "subgroup"]) if len(results.curves) else []
    forests = split(estimates, ["scale"]) if len(estimates) else []
    heights = [3.6, 3.2] if curves else [3.6]
    heights += [0.9 + 0.24 * len(rows) for rows in forests]
    figure = Figure(figsize=(10, sum(heights)), layout="constrained")
    parts = iter(figure.subfigures(len(heights), squeeze=False, height_ratios=heights)[:, 0])

    def axis_of(rows: pd.DataFrame) -> _Axis:
        scale = request.models[rows["model"].iloc[0]].scale
        return _Axis(scale, request.family, interval_header(request.alpha))

    if request.family.is_censored:
        _draw_survival(next(parts).subplots(), dataset, results.survival)
    else:
        _draw_means(next(parts).subplots(), dataset.recorded, request.family)
    if curves:
        one_scale = results.curves["scale"].nunique() == 1
        grid = next(parts).subplots(1, len(curves), sharey=one_scale, squeeze=False)[0]
        for axes, rows in zip(grid, curves, strict=True):
            _draw_curves(axes, dataset, rows, axis_of(rows))
            if axes is grid[0] or not one_scale:
                axes.set_ylabel(axis_of(rows).label)
        grid[-1].legend(loc="upper left", bbox_to_anchor=(1, 1))
    for rows in forests:
        _draw_forest(next(parts).subplots(), dataset, rows, axis_of(rows))
    return figure


class _Axis:
    """Differences on a plain axis, or ratios on a log one."""

    def __init__(self, scale: Scale, family: Family, level: str) -> None:
        self._ratios = scale.link.gives_ratios
        self.label = f"{scale.comparison(family.measure).capitalize()}, with {level}"
        plain = ["estimate", "ci_lower", "ci_upper"]
        ratios = ["ratio", "ratio_lower", "ratio_upper"]
        self._columns, self.null = (ratios, 1) if self._ratios else (plain, 0)

    def of(self, rows: pd.DataFrame) -> list[pd.Series]:
        return [rows[name] for name in self._columns]

    def apply(self, axes: Axes, name: str) -> None:
        (axes.axvline if name == "x" else axes.axhline)(self.null, color="grey", linewidth=0.6)
        if self._ratios:
            axes.set(**{f"{name}scale": "log"})
            axis = axes.xaxis if name == "x" else axes.yaxis
            low, high = axis.get_view_interval()
            steps = (1, 1.25, 1.5, 2, 3, 4, 5, 6, 8) if high < 10 * low else (1, 2, 5)
            axis.set_major_locator(LogLocator(subs=steps if high < 1e3 * low else (1,)))
            axis.set_major_formatter("{x:g}")
            axis.set_minor_locator(NullLocator())


def _draw_means(axes: Axes, dataset: Dataset, family: Family) -> None:
    layout = dataset.trial.layout
    means = dataset.trial.by_cell(dataset.trial.outcome)
    position = layout.cell_period + 0.3 * (layout.cell_cluster / (layout.clusters - 1) - 0.5)
    breaks = np.flatnonzero(np.diff(layout.cell_cluster)) + 1
    lines = (np.insert(values, breaks, np.nan) for values in (position, means))
    axes.plot(*lines, color="0.85", linewidth=0.7, zorder=0)
    arms = [arm_of(exposure) for exposure in layout.cell_exposure]
    for index, (arm, shade) in enumerate({(): "0.45", **arm_colours(layout)}.items()):
        own = np.array([cell == arm for cell in arms])
        label = dataset.condition_name(arm)
        marker = MARKERS[index % len(MARKERS)]
        axes.plot(position[own], means[own], marker, color=shade, label=f" {wrapped(label, 24)}")
    _label_periods(axes, dataset, room=80)
    measure = family.measure if family.links_the_mean else "mean"
    if categories := dataset.trial.labels.categories:  # the outcomes are their ranks
        labels = [wrapped(name, 16) for name in categories]
        axes.set_yticks(np.arange(1, len(labels) + 1), labels)
        measure = "mean category"
    axes.set_ylabel(wrapped(f"{dataset.outcome}: {measure}"))
    axes.set_title("Cluster-period means; each line is one cluster")
    axes.legend(loc="upper left", bbox_to_anchor=(1, 1))


def _draw_survival(axes: Axes, dataset: Dataset, curves: pd.DataFrame) -> None:
    for index, rows in enumerate(split(curves, ["condition"])):
        name = rows["condition"].iloc[0]
        shade = "0.45" if name == dataset.condition_name(()) else _shade(dataset, name)
        times = [0, *rows["time"]]
        look: dict[str, Any] = {
            "linestyle": DASHES[index % len(DASHES)],
            "where": "post",
            "color": shade,
        }
        label = f" {wrapped(name, 24)}"
        if "incidence" in curves:
            axes.step(times, [0, *rows["incidence"]], label=label, **look)
            competing = [0, *rows["competing_incidence"]]
            axes.step(times, competing, linewidth=0.7, label=f"{label}: competing event", **look)
        else:
            axes.step(times, [1, *rows["survival"]], label=label, **look)
    share = "Cumulative incidence" if "incidence" in curves else "Share without the event"
    axes.set(xlabel=dataset.outcome, ylabel=share, ylim=(0, 1.02))
    axes.set_title(f"{curves_in_words(curves)}, with the periods pooled")
    axes.legend(loc="upper left", bbox_to_anchor=(1, 1))


def _shade(dataset: Dataset, intervention: str) -> str:
    names = dataset.interventions
    return colour(names.index(intervention) if intervention in names else len(names))


def _draw_curves(axes: Axes, dataset: Dataset, fitted: pd.DataFrame, scale: _Axis) -> None:
    """Draw one model's, with its first interval."""
    first = fitted.iloc[0]
    by_period = first["clock"] == TimeScale.CALENDAR
    curves = split(fitted[fitted["interval"] == first["interval"]], ["intervention"])
    for index, rows in enumerate(curves):
        name = rows["intervention"].iloc[0]
        times = rows["period"].map(dataset.periods.index) if by_period else rows["exposure"]
        position = times.astype(float) + 0.4 * ((index + 0.5) / len(curves) - 0.5)
        shade = _shade(dataset, name)
        estimate, lower, upper = scale.of(rows)
        axes.vlines(position, lower, upper, shade, linewidth=1)
        marker = MARKERS[(index + 1) % len(MARKERS)]
        axes.plot(position, estimate, marker=marker, color=shade, label=f" {name}")
    scale.apply(axes, "y")
    how = "predicted" if first["interval"] == PREDICTION else "fitted"
    axes.set_title(wrapped(f"{describe(first, ['model', 'subgroup'])}: {how} effect curves", 36))
    if by_period:
        _label_periods(axes, dataset, room=30)
    else:
        axes.set_xlabel("Exposure time")
        whole_ticks(axes)


def _label_periods(axes: Axes, dataset: Dataset, room: int) -> None:
    """Label the axis with the periods. `room` is the number of characters that fit along it."""
    step = len(dataset.periods) // 25 + 1
    labels = dataset.periods[::step]
    rotation = 90 if sum(map(len, labels)) > room else 0
    axes.set_xticks(range(0, len(dataset.periods), step), labels, rotation=rotation)
    axes.set_xlabel("Period")


def _draw_forest(axes: Axes, dataset: Dataset, estimates: pd.DataFrame, scale: _Axis) -> None:
    rows = pd.concat(split(estimates, ["intervention", "estimand"]))
    keys = ["model", *varying(rows, ["subgroup", "estimand", "interval"])]
    position = np.arange(len(rows))
    shades = [_shade(dataset, name) for name in rows["intervention"]]
    estimate, lower, upper = scale.of(rows)
    axes.hlines(position, lower, upper, shades)
    axes.scatter(estimate, position, color=shades, s=20)
    scale.apply(axes, "x")
    labels = [
        wrapped(f"{row['intervention']}: {describe(row, keys)}", 70, 1)
        for _, row in rows.iterrows()
    ]
    axes.set_yticks(position, labels)
    axes.set(title="Estimates", xlabel=scale.label, ylim=(len(rows) - 0.5, -0.5))

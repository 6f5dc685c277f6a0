"""A paper's figures of effects, outcomes over time, survival and diagnostics."""

import math
from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from swsim.analysis.diagnostics import cell_residuals
from swsim.analysis.fitted import Fitted
from swsim.analysis.results import Results
from swsim.analysis.sap.plan import Kind
from swsim.analysis.sap.results import SapResults
from swsim.analysis.sap.running import Part
from swsim.design.schedule import Arm
from swsim.report.analysis.summary import names_in
from swsim.report.figures import DASHES, MARKERS, ratio_ticks, whole_ticks, wrapped
from swsim.report.labels import split
from swsim.report.paper import tables
from swsim.report.paper.effects import Effect, effects_in, outcome_label, p_text
from swsim.report.paper.forest import PAGE_WIDTH, Line, Panel, forest_figure
from swsim.report.schedule_grid import arm_colours, colour
from swsim.report.words import plural

_CONTROL = "0.35"
_MOST_NAMED_CLUSTERS = 40
_LEGEND_WIDTH = 95  # characters
_NOT_ESTIMATED = "failed"


def sensitivity_figure(results: SapResults) -> Figure:
    panels: dict[tuple[str, str], Panel] = {}
    for group in tables.sensitivity_groups(results):
        last = None
        for part in group:
            for effect in effects_in(part):
                last = _panel_for(panels, effect)
                texts = [effect.in_words, p_text(effect.found["p_value"])]
                label = ", ".join(filter(None, [tables.analysis_label(part), effect.level]))
                is_main = part.entry.kind == Kind.MAIN
                last.lines.append(Line(label, [effect.size], effect.numbers, texts, is_main))
            if part.failure and last:
                last.lines.append(Line(tables.analysis_label(part), texts=[_NOT_ESTIMATED]))
    return forest_figure(list(panels.values()), ["n"], ["Estimate (CI)", "p"])


def subgroups_figure(results: SapResults) -> Figure:
    panels: dict[tuple[str, str], Panel] = {}
    every = []
    for part in results.of_kind(Kind.SUBGROUP):
        effects = list(effects_in(part))
        every += effects
        for position, effect in enumerate(effects):
            lines = _panel_for(panels, effect).lines
            if not position or effect.intervention != effects[position - 1].intervention:
                heading = tables.subgroup_label(part)
                lines.append(
                    Line(heading, texts=["", p_text(tables.interaction_p(effect))], is_bold=True)
                )
            counts = [effect.counts_in(arm) for arm in ((), effect.target.interventions)]
            lines.append(Line(f"   {effect.level}", counts, effect.numbers, [effect.in_words]))
    headers = ["Estimate (CI)", "p for\ninteraction"]
    return forest_figure(list(panels.values()), tables.compared_conditions(every), headers)


def _panel_for(panels: dict[tuple[str, str], Panel], effect: Effect) -> Panel:
    title = outcome_label(effect.part)
    if len(effect.fitted.dataset.interventions) > 1:
        title += f": {effect.intervention}"
    panel = Panel(title, effect.measure, effect.is_ratio, effect.margin)
    return panels.setdefault((title, effect.measure), panel)


def _grid(count: int, height: float = 2.3) -> tuple[Figure, list[Axes]]:
    across = min(count, 2)
    rows = math.ceil(count / across)
    figure = Figure(
        figsize=(PAGE_WIDTH, (height if count > 1 else 3.2) * rows + 0.3), layout="constrained"
    )
    grid = figure.subplots(rows, across, squeeze=False).ravel().tolist()
    for spare in grid[count:]:
        spare.remove()
    return figure, grid[:count]


def _style(fitted: Fitted, arm: Arm) -> tuple[str, int]:
    """Return a condition's colour, and its number among the markers and dashes."""
    colours = {(): _CONTROL, **arm_colours(fitted.dataset.trial.layout)}
    return colours[arm], list(colours).index(arm)


def _legend(figure: Figure) -> None:
    handles = {
        str(k.get_label()): k for axes in figure.axes for k in axes.get_legend_handles_labels()[0]
    }
    across = max(_LEGEND_WIDTH // (max(map(len, handles)) + 6), 1)
    figure.set_figheight(figure.get_figheight() + 0.2 * (math.ceil(len(handles) / across) - 1))
    figure.legend(
        handles.values(), handles, loc="outside lower center", ncols=min(len(handles), across)
    )


def over_time_figure(parts: Sequence[Part]) -> Figure:
    """Return each outcome's mean in each period under each condition, over the clusters' own."""
    figure, grid = _grid(len(parts))
    for axes, part in zip(grid, parts, strict=True):
        fitted = part.fitted
        assert fitted is not None
        dataset = fitted.dataset.recorded
        trial = dataset.trial
        family = fitted.request.family
        is_of_logs = family.link.is_linear and family.link.gives_ratios
        values = np.log(trial.outcome) if is_of_logs else trial.outcome
        unit = 100 if dataset.is_binary else 1
        period = trial.layout.cell_period[trial.cell]
        of_cells = trial.by_cell(values)
        for arm, rows in dataset.conditions.items():
            shade, number = _style(fitted, arm)
            shift = 0.3 * (number / max(len(dataset.conditions) - 1, 1) - 0.5)
            cells = np.unique(trial.cell[rows])
            seen, index = np.unique(period[rows], return_inverse=True)
            weights = trial.weights[rows]
            means = np.bincount(index, weights * values[rows]) / np.bincount(index, weights)
            dots, line = (unit * (np.exp(x) if is_of_logs else x) for x in (of_cells[cells], means))
            x = trial.layout.cell_period[cells] + shift
            axes.plot(x, dots, ".", color=shade, alpha=0.45, markersize=4, markeredgewidth=0)
            look = MARKERS[number % len(MARKERS)] + DASHES[number % len(DASHES)]
            axes.plot(
                seen + shift, line, look, color=shade, label=f" {fitted.wording.condition(arm)}"
            )
        measure = "mean category (rank)" if family.is_categorical else family.measure
        axes.set_ylabel("Percentage" if dataset.is_binary else measure.capitalize())
        axes.set_title(wrapped(outcome_label(part), 40, 2))
        step = math.ceil(len(dataset.periods) / 12)
        labels = dataset.periods[::step]
        is_crowded = sum(len(label) + 1 for label in labels) > 64 / min(len(parts), 2)
        axes.set_xticks(range(0, len(dataset.periods), step), labels, rotation=90 * is_crowded)
        axes.set_xlabel(names_in(fitted).period.capitalize())
    _legend(figure)
    return figure


def exposure_figure(curves: Sequence[tuple[Part, Results]]) -> Figure:
    """Return each outcome's effects at each exposure time, from the first model that has them."""
    figure, grid = _grid(len(curves))
    for axes, (part, results) in zip(grid, curves, strict=True):
        rows = split(results.exposure, ["model", "interval"])[0]
        fitted = next(each for each in results.fits if each.label == rows["model"].iloc[0])
        is_ratio = fitted.model.link.gives_ratios
        unit = 100 if fitted.dataset.is_binary and not is_ratio else 1
        each = split(rows, ["intervention", "subgroup"])
        for position, own in enumerate(each):
            index = fitted.dataset.interventions.index(own["intervention"].iloc[0])
            x = own["exposure"].astype(float) + 0.4 * ((position + 0.5) / len(each) - 0.5)
            columns = (
                ["ratio", "ratio_lower", "ratio_upper"]
                if is_ratio
                else ["estimate", "ci_lower", "ci_upper"]
            )
            estimate, lower, upper = (unit * own[column] for column in columns)
            label = ", ".join([fitted.wording.interventions[index], *own["subgroup"].dropna()[:1]])
            axes.vlines(x, lower, upper, colour(index), linewidth=1)
            marker = MARKERS[(position + 1) % len(MARKERS)]
            axes.plot(x, estimate, marker=marker, color=colour(index), label=f" {label}")
        axes.axhline(float(is_ratio), color="0.5", linewidth=0.7)
        if is_ratio:
            axes.set_yscale("log")
            ratio_ticks(axes, "y")
        axes.set_ylabel(wrapped(Effect(part, fitted, fitted.curve[0]).measure.capitalize(), 30))
        axes.set_xlabel(f"Exposure time ({plural(names_in(fitted).period)})")
        axes.set_title(wrapped(outcome_label(part), 40, 2))
        whole_ticks(axes)
    _legend(figure)
    return figure


def survival_figure(part: Part) -> Figure:
    """Return the curves of each condition, with the numbers at risk below them."""
    fitted = part.fitted
    assert fitted is not None and part.results is not None
    dataset = fitted.dataset
    conditions = dataset.conditions
    below = 0.2 + 0.28 * len(conditions)
    figure = Figure(figsize=(PAGE_WIDTH, 3.6 + below), layout="constrained")
    axes, table = figure.subplots(2, height_ratios=[3, below], sharex=True)
    has_competing = "incidence" in part.results.survival
    for (arm, _), rows in zip(
        conditions.items(), split(part.results.survival, ["condition"]), strict=True
    ):
        shade, number = _style(fitted, arm)
        name = fitted.wording.condition(arm)
        look = {"where": "post", "color": shade, "linestyle": DASHES[number % len(DASHES)]}
        times = [0, *rows["time"]]
        if has_competing:
            axes.step(times, [0, *(100 * rows["incidence"])], label=f" {name}", **look)
            competing = [0, *(100 * rows["competing_incidence"])]
            axes.step(times, competing, linewidth=0.7, **look)
        else:
            axes.step(times, [100, *(100 * rows["survival"])], label=f" {name}", **look)
    axes.set(ylim=(0, 102), xlabel=outcome_label(part))
    axes.set_ylabel("Cumulative incidence (%)" if has_competing else "Without the event (%)")
    if has_competing:
        axes.set_title("Thick lines: the event. Thin lines: the competing event.")
    _legend(figure)
    axes.tick_params(labelbottom=True)
    longest = dataset.trial.outcome.max()
    axes.set_xlim(-0.04 * longest, 1.04 * longest)
    ticks = [tick for tick in axes.get_xticks() if 0 <= tick <= longest]
    axes.set_xticks(ticks)
    for row, in_condition in enumerate(conditions.values()):
        for tick in ticks:
            at_risk = int((dataset.trial.outcome[in_condition] >= tick).sum())
            table.text(tick, row, f"{at_risk:,}", ha="center", va="center", size=8)
    names = [wrapped(fitted.wording.condition(arm), 28, 2) for arm in conditions]
    table.set_yticks(range(len(conditions)), names)
    table.set_ylim(len(conditions) - 0.5, -0.5)
    table.set_title("Number at risk", loc="left")
    table.tick_params(length=0, labelbottom=False)
    table.spines[:].set_visible(False)
    return figure


def residuals_figure(parts: Sequence[Part]) -> Figure:
    figure, grid = _grid(len(parts), height=2.0)
    for axes, part in zip(grid, parts, strict=True):
        assert part.fitted is not None
        residuals = cell_residuals(part.fitted)
        axes.axhline(0, color="0.5", linewidth=0.7)
        axes.plot(residuals["fitted"], residuals["residual"], ".", color="black", alpha=0.5)
        link = part.fitted.model.link
        scale = " of the logarithms" if link.is_linear and link.gives_ratios else ""
        axes.set(xlabel=f"Fitted mean{scale}", ylabel="Standardised residual")
        axes.set_title(wrapped(outcome_label(part), 40, 2))
    return figure


def influence_figure(effects: Sequence[Effect]) -> Figure:
    """Return each effect without each cluster, against that of the whole trial."""
    figure, grid = _grid(len(effects), height=2.3)
    for axes, effect in zip(grid, effects, strict=True):
        rows = influence_of(effect)
        unit = 100 if effect.fitted.dataset.is_binary else 1
        values = np.exp(rows["estimate"]) if effect.is_ratio else unit * rows["estimate"]
        estimate, lower, upper = effect.numbers
        axes.axhspan(lower, upper, color="0.9")
        axes.axhline(estimate, color="0.4", linewidth=0.8)
        axes.plot(range(len(rows)), values, "o", color="black", markersize=3)
        if effect.is_ratio:
            axes.set_yscale("log")
            ratio_ticks(axes, "y")
        cluster = names_in(effect.fitted).cluster
        if len(rows) <= _MOST_NAMED_CLUSTERS:
            labels = [wrapped(str(name), 14, 1) for name in rows["cluster"]]
            axes.set_xticks(range(len(rows)), labels, rotation=90, size=min(8, 170 / len(rows)))
        else:
            axes.set_xticks([])
        axes.set(xlabel=f"The {cluster} left out", ylabel=wrapped(effect.measure.capitalize(), 24))
        title = outcome_label(effect.part)
        if len(effect.fitted.dataset.interventions) > 1:
            title += f": {effect.intervention}"
        axes.set_title(wrapped(", ".join(filter(None, [title, effect.level])), 40, 2))
    return figure


def influence_of(effect: Effect) -> pd.DataFrame:
    """Return the rows of the table `influence` that are of this effect."""
    assert effect.part.results is not None
    count = len(effect.fitted.dataset.clusters)
    first = effect.fitted.targets.index(effect.target) * count
    return effect.part.results.influence.iloc[first : first + count]

"""Pictures of schedules and of true effect curves."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from swsim.design.layout import Layout
from swsim.design.schedule import Arm, arm_of
from swsim.design.time_scales import TimeScale
from swsim.errors import counted
from swsim.report.figures import MARKERS, add_legend, at_most, panels, whole_ticks, wrapped
from swsim.report.labels import describe
from swsim.report.planning.naming import names_in
from swsim.report.schedule_grid import arm_colours, colour, sequences_of
from swsim.report.words import Names, capitalised, joined, plural
from swsim.scenario.scenario import Scenario
from swsim.simulation.effects import Curves

_CONTROL = (0.92, 0.92, 0.92)


def design_figure(scenarios: Sequence[Scenario]) -> Figure:
    """Return a figure with a panel per distinct schedule, with exposure times in the cells."""
    distinct: dict[object, Scenario] = {}
    for scenario in scenarios:
        schedule = scenario.layout.exposure
        distinct.setdefault(
            (schedule.shape, schedule.tobytes(), scenario.layout.observed.tobytes()), scenario
        )
    shown = at_most(list(distinct.values()), 6)
    titles = [wrapped(describe(scenario.columns, ["design", "periods"])) for scenario in shown]
    return schedules_figure([scenario.layout for scenario in shown], titles)


def named_schedule_figure(scenario: Scenario) -> Figure:
    """Return one schedule, in the names that its file gives things."""
    names = names_in(scenario)
    layout = scenario.layout
    sequences = sequences_of(layout)
    size = (min(2.2 + 0.5 * layout.periods, 9), min(0.7 + 0.26 * len(sequences), 9))
    figure, (axes,) = panels(1, size=size)
    legend = _draw_schedule(axes, layout, names)
    axes.set(xlabel=capitalised(names.period), ylabel="Sequence")
    add_legend(figure, [Patch(color=_CONTROL, label="Usual care"), *legend])
    return figure


def named_effects_figure(scenario: Scenario) -> Figure:
    """Return one scenario's true effects, as its file names and states them."""
    names = names_in(scenario)
    mechanism = scenario.mechanism
    scale = mechanism.scale
    drawn = drawn_curves(scenario)
    figure, grid = panels(len(drawn), across=2, size=(3.6, 2.3), sharey=True)
    for axes, (time_scale, curves) in zip(grid, drawn.items(), strict=True):
        axes.axhline(scale.shown(0.0), color="grey", linewidth=0.6)
        for index, curve in enumerate(curves):
            axes.plot(
                np.arange(1, len(curve) + 1),
                [scale.shown(effect) for effect in curve],
                color=colour(index),
                marker=MARKERS[index % len(MARKERS)],
                label=capitalised(names.interventions[index]),
            )
        across = axis_label(time_scale)
        if time_scale == TimeScale.EXPOSURE:
            across = f"{capitalised(names.period)} of exposure"
        axes.set(xlabel=across, ylabel=capitalised(scale.comparison(mechanism.family.measure)))
        whole_ticks(axes)
    add_legend(figure)
    return figure


def schedules_figure(layouts: Sequence[Layout], titles: Sequence[str], across: int = 0) -> Figure:
    rows = max(len(sequences_of(layout)) for layout in layouts)
    periods = max(layout.periods for layout in layouts)
    size = (min(1.3 + 0.42 * periods, 10), min(1.1 + 0.22 * rows, 10))
    figure, grid = panels(len(layouts), across or max(int(12 / size[0]), 1), size)
    legend = [Patch(color=_CONTROL, label="Control")]
    for axes, layout, title in zip(grid, layouts, titles, strict=True):
        legend += _draw_schedule(axes, layout)
        axes.set_title(title)
    figure.suptitle("Numbers are exposure times", fontsize=9)
    add_legend(figure, legend)
    return figure


def _draw_schedule(axes: Axes, layout: Layout, names: Names | None = None) -> list[Patch]:
    sequences = sequences_of(layout)
    fills = {arm: _lighter(shade) for arm, shade in arm_colours(layout).items()}
    image = np.ones((len(sequences), layout.periods, 3))
    labelled = len(sequences) <= 45 and layout.periods <= 24
    for row, clusters in enumerate(sequences):
        for period in np.flatnonzero(layout.observed[clusters[0]]).tolist():
            exposure = layout.exposure[clusters[0], period]
            image[row, period] = fills.get(arm_of(exposure), _CONTROL)
            if labelled and exposure.any():
                text = ",".join(map(str, exposure[exposure > 0]))
                axes.text(period + 1, row + 1, text, ha="center", va="center", fontsize=7.5)
    edges = np.arange(layout.periods + 1) + 0.5, np.arange(len(sequences) + 1) + 0.5
    axes.pcolormesh(*edges, image, edgecolors="white", linewidth=1.2 if labelled else 0)
    axes.invert_yaxis()
    axes.set(xlabel="Period", ylabel="Sequence")
    if labelled:
        labels = [_sequence_label(n, len(row), names) for n, row in enumerate(sequences, 1)]
        axes.set_yticks(range(1, len(labels) + 1), labels)
        axes.set_xticks(range(1, layout.periods + 1))
    axes.spines[:].set_visible(False)
    axes.tick_params(length=0)
    legend = [Patch(color=fill, label=_arm_label(arm, names)) for arm, fill in fills.items()]
    if not layout.observed.all():
        legend.append(Patch(facecolor="white", edgecolor="grey", label="Not observed"))
    return legend


def _sequence_label(number: int, clusters: int, names: Names | None) -> str:
    if names:
        return f"{number} ({counted(clusters, names.cluster, plural(names.cluster))})"
    return f"{number} (×{clusters})" if clusters > 1 else str(number)


def _arm_label(arm: Arm, names: Names | None) -> str:
    if names:
        return capitalised(joined(names.interventions[index] for index in arm))
    return f"Intervention {'+'.join(str(index + 1) for index in arm)}"


def _lighter(shade: str) -> tuple[float, float, float]:
    red, green, blue = (0.4 + 0.6 * part for part in to_rgb(shade))
    return red, green, blue


def curves_figure(scenarios: Sequence[Scenario]) -> Figure:
    """Return a figure with a panel for each time scale of each distinct set of true effects."""
    distinct: dict[str, tuple[Scenario, TimeScale]] = {}
    for scenario in scenarios:
        for time_scale, curves in drawn_curves(scenario).items():
            values = repr([curve.tolist() for curve in curves])
            distinct.setdefault(f"{time_scale} {values}", (scenario, time_scale))
    shown = at_most(list(distinct.values()), 12)
    figure, grid = panels(len(shown), across=2 if len(shown) == 4 else 3, sharey=True)
    for axes, (scenario, time_scale) in zip(grid, shown, strict=True):
        draw_curves(axes, scenario, time_scale)
        label = describe(scenario.columns, ["periods", "pattern"])
        axes.set_title(wrapped(f"Scenario {scenario.number}: {label}"))
    add_legend(figure)
    return figure


def drawn_curves(scenario: Scenario) -> dict[TimeScale, Curves]:
    """Return a scenario's true curves on the time scales that have any effect, or else on exposure
    time."""
    effects = scenario.mechanism.effects
    drawn = {
        time_scale: each
        for time_scale, each in effects.by_time_scale.items()
        if np.concatenate(each).any()
    }
    return drawn or {TimeScale.EXPOSURE: effects.curves}


def draw_curves(axes: Axes, scenario: Scenario, time_scale: TimeScale) -> None:
    axes.axhline(0, color="grey", linewidth=0.6)
    for index, curve in enumerate(scenario.mechanism.effects.by_time_scale[time_scale]):
        axes.plot(
            np.arange(1, len(curve) + 1),
            curve,
            color=colour(index),
            marker=MARKERS[index % len(MARKERS)],
            label=f"Intervention {index + 1}: true effect",
        )
    axes.set(xlabel=axis_label(time_scale), ylabel="Effect")
    whole_ticks(axes)


def axis_label(time_scale: TimeScale) -> str:
    return "Exposure time" if time_scale == TimeScale.EXPOSURE else time_scale.unit.capitalize()

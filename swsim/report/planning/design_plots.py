"""Pictures of schedules and of true effect curves."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from swsim.design.layout import Layout
from swsim.design.schedule import arm_of
from swsim.design.time_scales import TimeScale
from swsim.report.figures import MARKERS, add_legend, at_most, panels, whole_ticks, wrapped
from swsim.report.labels import describe
from swsim.report.schedule_grid import arm_colours, colour, sequences_of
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


def _draw_schedule(axes: Axes, layout: Layout) -> list[Patch]:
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
        names = [
            f"{n} (×{len(row)})" if len(row) > 1 else str(n) for n, row in enumerate(sequences, 1)
        ]
        axes.set_yticks(range(1, len(names) + 1), names)
        axes.set_xticks(range(1, layout.periods + 1))
    axes.spines[:].set_visible(False)
    axes.tick_params(length=0)
    legend = [
        Patch(color=fill, label=f"Intervention {'+'.join(str(index + 1) for index in arm)}")
        for arm, fill in fills.items()
    ]
    if not layout.observed.all():
        legend.append(Patch(facecolor="white", edgecolor="grey", label="Not observed"))
    return legend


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

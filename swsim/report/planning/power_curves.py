"""Power curves, in the names that the file gives things."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.special import ndtr, ndtri

from swsim.planning.curves import PowerCurve
from swsim.planning.plan import Plan
from swsim.report.figures import DASHES, add_legend, panels, whole_ticks
from swsim.report.planning.naming import names_in, subject_of
from swsim.report.schedule_grid import colour
from swsim.report.words import capitalised, plural


def power_curves_figure(plan: Plan, curves: Mapping[str, PowerCurve], goal: float) -> Figure:
    """Return a panel for each curve, by what it varies. `goal` is the power to mark."""
    names = names_in(plan.scenario)
    place = names.cluster if plan.scenario.layout.subclusters is None else "ward"
    size_label = f"{names.people} per {place} each {names.period}"
    figure, grid = panels(len(curves), across=2, size=(3.9, 2.7), sharey=True)
    figure.set_figwidth(3.9 * len(curves) + 0.5)
    for axes, (unknown, curve) in zip(grid, curves.items(), strict=True):
        for index in np.flatnonzero(plan.deciding).tolist():
            _draw(axes, plan, index, curve.values, curve.power[:, index])
            if curve.at_limits:
                powers = 100 * np.array([curve.power, *curve.at_limits.values()])[:, :, index]
                band = powers.min(axis=0), powers.max(axis=0)
                axes.fill_between(curve.values, *band, color=colour(index), alpha=0.15, linewidth=0)
        _frame(axes, size_label if unknown == "n" else plural(names.cluster), curve.own, goal)
        whole_ticks(axes)
    add_legend(figure)
    return figure


def about_the_bands(curve: PowerCurve) -> str:
    """Return a sentence for a caption, or nothing if the curve has no band."""
    limits = " or ".join(f"{icc:.3g}" for icc in curve.at_limits)
    return f" Bands reach the power with an intracluster correlation of {limits}." if limits else ""


def extrapolated_figure(plan: Plan, powers: Sequence[float], goal: float) -> Figure:
    """Return power against the effect's size: the normal curve through each simulated power."""
    figure, (axes,) = panels(1, size=(4.4, 2.7))
    multiples = np.linspace(0, 1.5, 31)
    critical = -ndtri(plan.testing.level(plan.scenario) / 2)
    for index in np.flatnonzero(plan.deciding).tolist():
        shifts = multiples * max(critical + ndtri(np.clip(powers[index], 0.001, 0.999)), 0)
        _draw(axes, plan, index, multiples, ndtr(shifts - critical) + ndtr(-shifts - critical))
    _frame(axes, "effect, as a multiple of the one assumed", 1, goal)
    add_legend(figure)
    return figure


def _draw(axes: Axes, plan: Plan, index: int, values: np.ndarray, powers: np.ndarray) -> None:
    label = capitalised(subject_of(plan, plan.targets[index], names_in(plan.scenario)))
    axes.plot(values, 100 * powers, DASHES[index % len(DASHES)], color=colour(index), label=label)


def _frame(axes: Axes, label: str, own: float, goal: float) -> None:
    axes.axvline(own, color="grey", linewidth=0.6)
    axes.axhline(100 * goal, color="grey", linewidth=0.6, linestyle=":")
    axes.set(xlabel=capitalised(label), ylabel="Power (%)", ylim=(0, 103))

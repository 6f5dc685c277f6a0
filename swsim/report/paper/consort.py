"""The CONSORT diagram of a stepped wedge: sequences down, periods across (Hemming et al. 2018)."""

import re
import textwrap

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PatchCollection
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from matplotlib.patches import Patch, Rectangle

from swsim.analysis.consort import flow_sequences
from swsim.analysis.fitted import Fitted
from swsim.analysis.missing import missing_counts
from swsim.design.schedule import arm_of
from swsim.errors import counted
from swsim.report.analysis.summary import names_in, size_in_words
from swsim.report.figures import wrapped
from swsim.report.paper.forest import PAGE_WIDTH
from swsim.report.schedule_grid import arm_colours
from swsim.report.words import plural

# In inches
_TALLEST = 8.6
_SEQUENCE_BOX = 0.85
_ROW = 0.55
_LINE = 0.13
_WIDE_ENOUGH_FOR_WORDS = 0.78
_FONT = 7.5
_TRANSITION = "0.88"


def consort_figure(fitted: Fitted) -> Figure:
    """Return the diagram for one analysis."""
    dataset = fitted.dataset
    flow = dataset.flow
    names = names_in(fitted)
    sequences = flow_sequences(dataset, fitted.request.allocation)
    losses = _losses(fitted)
    width = (PAGE_WIDTH - _SEQUENCE_BOX - 0.2) / len(flow.periods)
    labels_room = 0.3 if max(map(len, flow.periods)) * 0.06 < width else 0.75
    above = 0.75 + _LINE * len(losses) + labels_room
    below = 1.05
    row = min(_ROW, (_TALLEST - above - below) / len(sequences))
    height = above + row * len(sequences) + below
    figure = Figure(figsize=(PAGE_WIDTH, height))
    axes = figure.add_axes((0, 0, 1, 1), xlim=(0, PAGE_WIDTH), ylim=(height, 0))
    axes.set_axis_off()

    allocated = counted(sum(count for _, count in sequences), names.cluster, plural(names.cluster))
    verb = "randomised to" if fitted.request.allocation else "in"
    _box(axes, 0.1, 0.2, f"{allocated} {verb} {counted(len(sequences), 'sequence')}")
    if losses:
        _box(axes, 2.6, 0.45 + _LINE * len(losses) / 2, "\n".join(losses))
        axes.annotate(
            "", (2.55, 0.6), (0.5, 0.6), arrowprops={"arrowstyle": "->", "linewidth": 0.7}
        )
    left = _SEQUENCE_BOX + 0.15
    is_turned = labels_room > 0.3
    for period, label in enumerate(flow.periods):
        text = wrapped(label, 11, 1)
        if width >= _WIDE_ENOUGH_FOR_WORDS and label.isdecimal():
            text = f"{names.period.capitalize()} {label}"
        x = left + (period + 0.5) * width
        size = min(_FONT, 60 * width)
        axes.text(
            x, above - 0.05, text, ha="center", va="bottom", size=size, rotation=90 * is_turned
        )
    axes.plot([0.5, 0.5], [0.32, height - below + 0.15], color="black", linewidth=0.7, zorder=0)
    _draw_sequences(axes, fitted, (left, above), (width, row))
    _box(axes, 0.1, height - below + 0.28, f"Analysed: {size_in_words(fitted)}")
    return figure


def consort_caption(fitted: Fitted, outcome: str) -> str:
    names = names_in(fitted)
    imputed = ""
    if fitted.imputed and (
        count := missing_counts(fitted.dataset, fitted.model).get(fitted.dataset.outcome)
    ):
        imputed = f" Those analysed include {count:,} {_unit(fitted)} whose outcome was imputed."
    guessed = ""
    has_periods = len(fitted.dataset.flow.periods) > 1
    if fitted.dataset.assumed and has_periods and not fitted.request.allocation:
        guessed = (
            f" A {names.cluster} whose start was not observed is shown in the sequence that its "
            "rows fit best."
        )
    return (
        f"Flow of {plural(names.cluster)} and {names.people}, for the outcome {outcome}. Each cell "
        f"is one sequence in one {names.period}, and gives the {plural(names.cluster)} analysed, "
        f"then the {names.people} analysed, and in brackets any {_unit(fitted)} left "
        f"out.{imputed}{guessed}"
    )


def _unit(fitted: Fitted) -> str:
    """Return what a row of the file is."""
    trial = fitted.dataset.trial
    is_a_person = trial.person is None and len(trial.outcome) == trial.layout.observations
    return names_in(fitted).people if is_a_person else "records"


def _losses(fitted: Fitted) -> list[str]:
    left_out = fitted.dataset.left_out
    lines = _lost_clusters(fitted)
    if left_out:
        lines.append(f"Not analysed: {sum(map(len, left_out.values())):,} {_unit(fitted)}")
    for reason, rows in left_out.items():
        if column := re.fullmatch(r"no value in '(.*)'", reason):
            reason = f"no value for {fitted.wording.column(column[1])}"
        lines.append(f"  {len(rows):,} with {textwrap.shorten(reason, 60, placeholder='…')}")
    return lines


def _lost_clusters(fitted: Fitted) -> list[str]:
    """Return lines on the clusters that have no data, and on those whose data end early."""
    flow = fitted.dataset.flow
    names = names_in(fitted)
    sequences = flow_sequences(fitted.dataset, fitted.request.allocation)
    # The last period with any row analysed, counted from 1
    last = ((flow.analysed > 0) * np.arange(1, len(flow.periods) + 1)).max(axis=1)
    absent = sum(count for _, count in sequences) - int(np.count_nonzero(last))
    early = 0
    for own, _ in sequences:
        ends = last[own][last[own] > 0]
        early += int((ends < ends.max(initial=0)).sum())
    reasons = {
        "With no data analysed": absent,
        "Whose data end before the rest of their sequence's": early,
    }
    return [
        f"{reason}: {counted(count, names.cluster, plural(names.cluster))}"
        for reason, count in reasons.items()
        if count
    ]


def _draw_sequences(
    axes: Axes, fitted: Fitted, corner: tuple[float, float], size: tuple[float, float]
) -> None:
    flow = fitted.dataset.flow
    names = names_in(fitted)
    width, height = size
    colours = {arm: _pale(shade) for arm, shade in arm_colours(fitted.dataset.trial.layout).items()}
    key = {}
    cells = []
    has_words = width >= _WIDE_ENOUGH_FOR_WORDS
    digits = len(f"{flow.analysed.sum(axis=0).max():,}")
    font = min(_FONT - 0.5, 72 * height / 4, 72 * width / (0.62 * max(digits, 4) + 0.5))
    sequences = flow_sequences(fitted.dataset, fitted.request.allocation)
    for number, (own, allocated) in enumerate(sequences):
        top = corner[1] + number * height
        count = counted(allocated, names.cluster, plural(names.cluster))
        cells.append(Rectangle((0.1, top + 0.02), _SEQUENCE_BOX, height - 0.04, facecolor="white"))
        text = f"Sequence {number + 1}\n{wrapped(count, 15, 1)}"
        axes.text(
            0.1 + _SEQUENCE_BOX / 2,
            top + height / 2,
            text,
            ha="center",
            va="center",
            size=min(font, 7),
        )
        for period in range(len(flow.periods)):
            analysed = flow.analysed[own, period]
            lost = int(flow.incomplete[own, period].sum() + flow.excluded[own, period].sum())
            if not (analysed.any() or lost):
                continue
            arm = arm_of(flow.treated[own, period].any(axis=0))
            name, shade = fitted.wording.condition(arm), colours.get(arm, "white")
            if not analysed.any() and flow.transition[own, period].any():
                name, shade = "Transition", _TRANSITION
            key[name, str(shade)] = Patch(
                facecolor=shade, edgecolor="black", linewidth=0.5, label=f" {name}"
            )
            x = corner[0] + period * width
            cells.append(
                Rectangle((x + 0.01, top + 0.02), width - 0.02, height - 0.04, facecolor=shade)
            )
            clusters = int(np.count_nonzero(analysed))
            lines = [f"{clusters}", f"{analysed.sum():,}", f"({lost:,})"]
            if has_words:
                lines = [counted(clusters, names.cluster, plural(names.cluster))]
                lines += [f"{analysed.sum():,} analysed", f"({lost:,} not)"]
            text = "\n".join(lines[: 3 if lost else 2] if clusters else lines[2:])
            weight = "bold" if arm and clusters else "normal"  # so that it reads in greyscale too
            axes.text(
                x + width / 2,
                top + height / 2,
                text,
                ha="center",
                va="center",
                size=font,
                weight=weight,
            )
    shades = [cell.get_facecolor() for cell in cells]
    axes.add_collection(
        PatchCollection(cells, facecolors=shades, edgecolors="black", linewidths=0.5)
    )
    axes.legend(
        handles=list(key.values()), loc="lower center", ncols=min(len(key), 3), fontsize=_FONT
    )


def _box(axes: Axes, left: float, middle: float, text: str) -> None:
    frame = {"boxstyle": "square,pad=0.5", "facecolor": "white", "linewidth": 0.7}
    axes.text(left + 0.05, middle, text, va="center", size=_FONT + 0.5, bbox=frame)


def _pale(shade: str) -> tuple[float, float, float]:
    red, green, blue = (0.35 * part + 0.65 for part in to_rgb(shade))
    return red, green, blue

"""Forest plots, with columns of text on each side, as journals print them."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.transforms import blended_transform_factory

from swsim.report.figures import ratio_ticks, wrapped

PAGE_WIDTH = 6.7  # inches
_ROW = 0.2
_AXIS_ROOM = 0.6
_FONT = 7.5
_CHARACTER = 0.058  # inches, at that size
_LONGEST_LABEL = 44
_LEAST_PLOT = 1.7


@dataclass(frozen=True)
class Line:
    label: str
    counts: Sequence[str] = ()
    numbers: Sequence[float] = ()  # the estimate and its limits; a heading has none
    texts: Sequence[str] = ()
    is_bold: bool = False


@dataclass(frozen=True)
class Panel:
    """Lines that share an axis."""

    title: str
    measure: str
    is_ratio: bool
    margin: float | None = None  # of non-inferiority
    lines: list[Line] = field(default_factory=list)


def forest_figure(panels: Sequence[Panel], counts: Sequence[str], texts: Sequence[str]) -> Figure:
    """Return the plot. `counts` and `texts` head the columns on the left and on the right."""
    lines = [line for panel in panels for line in panel.lines]
    label_width = _width([*(line.label for line in lines), "M" * 10]) + 0.1
    count_widths = _widths(counts, [line.counts for line in lines])
    text_widths = _widths(texts, [line.texts for line in lines])
    left = label_width + sum(count_widths) + 0.15
    width = max(PAGE_WIDTH, left + _LEAST_PLOT + sum(text_widths) + 0.1)
    right = width - sum(text_widths) - 0.1
    height = 0.35 + sum(_ROW * (len(panel.lines) + 1) + _AXIS_ROOM for panel in panels)
    figure = Figure(figsize=(width, height))
    edges = [*(label_width + np.cumsum(count_widths)), *(right + np.cumsum(text_widths))]
    for header, edge in zip([*counts, *texts], edges, strict=True):
        place = edge / width, 1 - 0.3 / height
        figure.text(*place, wrapped(header, 16, 2), ha="right", size=_FONT, weight="bold")
    top = height - 0.35
    for panel in panels:
        figure.text(
            0.01, (top - 0.15) / height, wrapped(panel.title, 90, 1), size=8.5, weight="bold"
        )
        own_height = _ROW * len(panel.lines)
        top -= _ROW + own_height
        axes = figure.add_axes(
            (left / width, top / height, (right - left) / width, own_height / height)
        )
        _draw_intervals(axes, panel)
        in_a_row = blended_transform_factory(figure.transFigure, axes.transData)
        for row, line in enumerate(panel.lines):
            cells = [*line.counts, *[""] * (len(counts) - len(line.counts)), *line.texts]
            places = [(0.02, "left"), *((edge / width, "right") for edge in edges)]
            for text, (x, side) in zip([_shortened(line.label), *cells], places, strict=False):
                weight = "bold" if line.is_bold and side == "left" else "normal"
                figure.text(
                    x,
                    row,
                    text,
                    transform=in_a_row,
                    ha=side,
                    va="center",
                    size=_FONT,
                    weight=weight,
                )
        top -= _AXIS_ROOM
    return figure


def _draw_intervals(axes: Axes, panel: Panel) -> None:
    null = float(panel.is_ratio)
    rows = [row for row, line in enumerate(panel.lines) if line.numbers]
    numbers = np.reshape([panel.lines[row].numbers for row in rows], (-1, 3))
    if panel.is_ratio:
        axes.set_xscale("log")
        numbers = np.clip(numbers, 1e-3, 1e3)
    axes.axvline(null, color="0.5", linewidth=0.7)
    if panel.margin is not None:
        axes.axvline(panel.margin, color="0.3", linewidth=0.7, linestyle="--")
    axes.hlines(rows, numbers[:, 1], numbers[:, 2], "black", linewidth=1)
    axes.plot(numbers[:, 0], rows, "s", color="black", markersize=3.5)
    axes.set_ylim(len(panel.lines) - 0.5, -0.5)
    axes.set_yticks([])
    axes.spines["left"].set_visible(False)
    about_the_margin = "" if panel.margin is None else "\nDashed: the first row's margin"
    axes.set_xlabel(panel.measure.capitalize() + about_the_margin, size=_FONT)
    axes.tick_params(labelsize=_FONT)
    if panel.is_ratio:
        ratio_ticks(axes, "x")
    else:
        axes.locator_params(axis="x", nbins=5)


def _shortened(label: str) -> str:
    return label if len(label) <= _LONGEST_LABEL else f"{label[: _LONGEST_LABEL - 1]}…"


def _width(texts: Sequence[str]) -> float:
    return _CHARACTER * min(max(map(len, texts)), _LONGEST_LABEL) + 0.15


def _widths(headers: Sequence[str], rows: Sequence[Sequence[str]]) -> list[float]:
    return [
        _width([*wrapped(header, 16, 2).split("\n"), *(row[k] for row in rows if len(row) > k)])
        + 0.05
        for k, header in enumerate(headers)
    ]

"""What all plots share: their style, a grid of panels, one legend, and saving."""

import io
import math
import textwrap
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, TypeVar

import matplotlib as mpl
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, NullLocator

from swsim.files.atomic import write_output
from swsim.messages import warn

_Item = TypeVar("_Item")
MARKERS = ("o", "s", "^", "D", "v", "P", "X", "*")
DASHES = ("-", "--", ":", "-.")
_ROUND_RATIOS = (
    0.001, 0.01, 0.05, 0.1, 0.2, 0.3, 0.5, 0.7, 0.8, 0.9, 1, 1.1,
    1.25, 1.5, 2, 3, 5, 10, 20, 100,
)  # fmt: skip
_STYLE: Any = {
    "font.size": 9,
    "axes.titlesize": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "legend.frameon": False,
    "lines.markersize": 4,
    "savefig.dpi": 140,
    "text.parse_math": False,  # users' text may hold dollar signs
}
_left_out: list[str] = []  # of the figure being drawn, which says so


def save(draw: Callable[[], Figure], path: Path) -> None:
    write_output(path, rendered(draw, path.suffix.casefold().lstrip(".")))


def rendered(draw: Callable[[], Figure], file_format: str, dpi: int | None = None) -> bytes:
    buffer = io.BytesIO()
    with mpl.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        _left_out.clear()
        figure = draw()
        if _left_out:
            figure.text(1, 0, " ".join(_left_out), ha="right", va="bottom", color="0.3")
        figure.savefig(buffer, format=file_format, dpi=dpi)
    return buffer.getvalue()


def at_most(items: Sequence[_Item], most: int) -> Sequence[_Item]:
    if len(items) > most:
        warn(f"The plot shows only {most} of its {len(items)} panels.")
        _left_out.append(f"{most} of {len(items)} panels are shown.")
    return items[:most]


def panels(
    count: int, across: int = 3, size: tuple[float, float] = (3.6, 2.8), **sharing: Any
) -> tuple[Figure, list[Axes]]:
    rows = math.ceil(count / across)
    across = math.ceil(count / rows)
    figure = Figure(figsize=(max(size[0] * across, 6), size[1] * rows + 0.6), layout="constrained")
    grid = figure.subplots(rows, across, squeeze=False, **sharing).ravel().tolist()
    for spare in grid[count:]:
        spare.remove()
    return figure, grid[:count]


def wrapped(text: str, width: int = 44, lines: int = 4) -> str:
    return textwrap.fill(text, width, max_lines=lines, placeholder=" …")


def add_legend(figure: Figure, extra: Sequence[Any] = ()) -> None:
    """Add one legend below the panels, with each label once."""
    artists = [a for axes in figure.axes for a in axes.get_legend_handles_labels()[0]]
    entries = {wrapped(str(artist.get_label()), 60): artist for artist in [*artists, *extra]}
    if entries:
        longest = min(max(map(len, entries)), 60)
        across = max(int(figure.get_figwidth() / (0.075 * longest + 0.7)), 1)
        rows = math.ceil(len(entries) / across)
        figure.set_figheight(figure.get_figheight() + 0.2 * (rows - 1))
        figure.legend(
            entries.values(),
            entries,
            loc="outside lower center",
            ncols=math.ceil(len(entries) / rows),
        )


def whole_ticks(axes: Axes) -> None:
    axes.locator_params(axis="x", integer=True, min_n_ticks=1)


def ratio_ticks(axes: Axes, name: str) -> None:
    """Give a logarithmic axis a few round ticks, about evenly spread."""
    axis = axes.xaxis if name == "x" else axes.yaxis
    low, high = sorted(axis.get_view_interval())
    ticks = [1.0] if low <= 1 <= high else []
    for tick in sorted(
        _ROUND_RATIOS, key=lambda tick: (tick not in (0.1, 0.5, 2, 10), abs(math.log(tick)))
    ):
        is_apart = all(abs(math.log(tick / other)) > math.log(high / low) / 7 for other in ticks)
        if low <= tick <= high and is_apart:
            ticks.append(tick)
    if len(ticks) < 3:  # the range is too narrow for the round ratios
        ticks = [tick for tick in MaxNLocator(4).tick_values(low, high) if low <= tick <= high]
    axis.set_ticks(ticks, [f"{tick:g}" for tick in ticks])
    axis.set_minor_locator(NullLocator())

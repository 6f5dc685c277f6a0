"""A measure against one key, in panels, with a line for each method."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from swsim.errors import InputError
from swsim.messages import option
from swsim.report.figures import add_legend, wrapped
from swsim.report.labels import varying
from swsim.report.study.keys import (
    MEASURE,
    Keys,
    by_measure,
    check_named_once,
    fewest,
    in_order,
    is_determined,
)
from swsim.report.study.styles import WHATEVER_THE_INTERVAL, method_style
from swsim.study.performance import MEASURE_WORDS, PROPORTIONS

_MOST_PANELS = 48
_MOST_IN_A_REPORT = 12
_MOST_ACROSS = 5


@dataclass(frozen=True, eq=False)
class PanelPlot:
    keys: Keys
    measures: Sequence[str]
    x: str
    named_panels: Sequence[str] = ()

    @classmethod
    def of(cls, keys: Keys, measures: Sequence[str], x: str, panels: Sequence[str]) -> Self:
        """Return the plot that the options name. Raises InputError if it cannot be drawn."""
        (x,) = keys.named("x", [x])
        panels = keys.named("panels", panels)
        check_named_once([x, *panels])
        if x not in keys.varied:
            raise InputError(f"{option('x', x)}: name a key that varies, such as one of `vary`")
        if len(panels) > 2:
            raise InputError(f"{option('panels')} takes two keys at most, for rows and columns")
        plot = cls(keys, measures, x, panels)
        if plot.panel_count > _MOST_PANELS:
            raise InputError(
                f"the plot would have {plot.panel_count:,} panels, and {_MOST_PANELS} is the most "
                f"that can be read; name fewer measures with {option('measure')}, or leave out "
                f"{option('x')} for a nested-loop plot"
            )
        return plot

    @classmethod
    def by_default(cls, keys: Keys, measures: Sequence[str]) -> Self | None:
        """Return a plot against the number that has the most levels, if its panels fit a page."""
        frame = keys.performance
        numbers = [k for k in keys.of_scenarios if k != "scenario" and _is_numeric(frame[k])]
        if not numbers:
            return None
        plot = cls(keys, measures, max(numbers, key=lambda key: frame[key].nunique()))
        return plot if plot.panel_count <= _MOST_IN_A_REPORT else None

    @cached_property
    def _long(self) -> pd.DataFrame:
        return by_measure(self.keys.performance, self.measures)

    @cached_property
    def _of_lines(self) -> list[str]:
        """The keys that tell one line of a panel from another."""
        keys = ["model"]
        by_interval = not set(self.measures) <= set(WHATEVER_THE_INTERVAL)
        if by_interval and not is_determined(self._long, "interval", ["model"]):
            keys.append("interval")
        return [key for key in keys if key not in (self.x, *self.named_panels)]

    @cached_property
    def _of_panels(self) -> tuple[list[str], list[str]]:
        """The keys of the rows and of the columns. Whatever else varies gets panels too."""
        frame = self._long
        placed = [self.x, *self.named_panels, "model", "interval"]
        others = [key for key in self.keys.varied if key not in placed]
        if not set(self.measures) <= set(PROPORTIONS):  # which alone compare across scales
            others += varying(frame, ["scale"])
        others = fewest(frame, others, [self.x, *self.named_panels])
        measure = [key for key in varying(frame, [MEASURE]) if key not in placed]
        named = list(self.named_panels)
        if named:
            return [*measure, *others, *named[:-1]], named[-1:]
        return [*measure, *others[1:]], others[:1]

    @property
    def panel_count(self) -> int:
        down, across = self._of_panels
        return len(in_order(self._long, [*down, *across])[0])

    def figure(self) -> Figure:
        down, across = self._of_panels
        frame = self._long.assign(
            row=in_order(self._long, down)[1], column=in_order(self._long, across)[1]
        )
        width = frame["column"].max() + 1
        if width > _MOST_ACROSS:  # each row of panels wraps
            lines = -(-width // _MOST_ACROSS)
            width = -(-width // lines)
            frame["row"] = frame["row"] * lines + frame["column"] // width
            frame["column"] %= width
        height = frame["row"].max() + 1
        size = max(2.7 * width + 0.5, 6), 2.4 * height + 0.9
        figure = Figure(figsize=size, layout="constrained")
        grid = figure.add_gridspec(height, width)
        first_of: dict[object, Axes] = {}
        for _, rows in frame.groupby(["row", "column"]):
            head = rows.iloc[0]
            measure = head[MEASURE]
            unit = measure, measure in PROPORTIONS or head["scale"]
            axes = figure.add_subplot(grid[head["row"], head["column"]], sharey=first_of.get(unit))
            first_of.setdefault(unit, axes)
            self._draw(axes, rows)
            titles = [self.keys.phrase(k, head[k]) for k in (*down, *across) if k != MEASURE]
            axes.set_title("\n".join(wrapped(title, 36, 2) for title in titles))
            if head["column"] == 0 or MEASURE in across:
                words = MEASURE_WORDS[measure]
                axes.set_ylabel(wrapped(words[0].upper() + words[1:], 28))
        add_legend(figure)
        return figure

    def _draw(self, axes: Axes, rows: pd.DataFrame) -> None:
        keys = self.keys
        measure = rows[MEASURE].iloc[0]
        levels, codes = in_order(self._long, [self.x])
        is_numeric = _is_numeric(levels[self.x])
        ticks = levels[self.x].to_numpy(float) if is_numeric else np.arange(len(levels))
        rows = rows.assign(position=ticks[np.array(codes)[rows.index]])
        if measure in WHATEVER_THE_INTERVAL and self.x != "interval":
            rows = rows.drop_duplicates(["model", "position"])
        methods, method = in_order(self._long, self._of_lines)
        # Methods stand a little apart, so that their bars can be seen.
        step = min(0.04 * np.diff(np.sort(ticks)).min(), 0.012 * np.ptp(ticks))
        percent = 100 if measure in PROPORTIONS else 1
        for _, points in rows.groupby(np.array(method)[rows.index]):
            index = method[points.index[0]]
            points = points.sort_values("position")
            first = points.iloc[0]
            style = method_style(keys.performance, first["model"], first["interval"])
            if self.x == "model":
                style |= {"color": "black", "marker": "o"}
            label = keys.phrase("model", first["model"]) if "model" in self._of_lines else ""
            if "interval" in self._of_lines:
                label = ", ".join(filter(None, [label, keys.level("interval", first["interval"])]))
            axes.errorbar(
                points["position"] + step * (index - (len(methods) - 1) / 2),
                percent * points["value"],
                1.96 * percent * points["mcse"],
                linewidth=1.1,
                elinewidth=0.7,
                label=label or None,
                **style,
            )
        for level in _nominal_levels(keys, measure, rows):
            axes.axhline(level, color="0.45", linewidth=0.8, zorder=0)
        labels = [wrapped(keys.level(self.x, value), 9, 3) for value in levels[self.x]]
        axes.set_xticks(ticks, labels, fontsize=8 if is_numeric else 7)
        axes.set_xlabel(wrapped(keys.label(self.x), 36))


def _nominal_levels(keys: Keys, measure: str, rows: pd.DataFrame) -> set[float]:
    """Return where a measure would lie for a perfect method."""
    if measure in ("bias", "se_error_pct", "precision_gain_pct"):
        return {0.0}
    levels = set()
    for number, truth in zip(rows["scenario"], rows["truth"], strict=True):
        scenario = keys.scenarios[number - 1]
        alpha = 100 * scenario.settings.alpha
        margin = scenario.hypothesis
        if measure in ("coverage", "bias_eliminated_coverage"):
            levels.add(100 - alpha)
        elif measure == "rejection" and np.isclose(truth, margin.boundary if margin else 0):
            levels.add(alpha / 2 if margin else alpha)
    return levels


def _is_numeric(values: pd.Series) -> bool:
    return pd.api.types.is_numeric_dtype(values) and not values.isna().any()

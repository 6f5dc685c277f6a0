"""The tipping point, as a sentence, a table and a plot."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from swsim.analysis.fitted import Fitted
from swsim.analysis.results import Results
from swsim.analysis.tipping import value_tested
from swsim.report.figures import ratio_ticks, wrapped
from swsim.report.labels import split
from swsim.report.words import interval_header

CAPTION = (
    "The effect, with its confidence interval, if treated people's missing outcomes were higher or "
    "lower than those of similar people who were observed. A shift of 0 is missing at random."
)
_KEYS = ["model", "intervention", "subgroup"]


def tipping_figure(results: Results) -> Figure:
    parts = list(_parts(results))
    figure = Figure(figsize=(6.5, 2.9 * len(parts)), layout="constrained")
    grid = figure.subplots(len(parts), squeeze=False)[:, 0]
    for axes, (fitted, position, rows) in zip(grid, parts, strict=True):
        scale = fitted.model.scale
        shown = np.vectorize(scale.shown)
        axes.fill_between(
            rows["shift"], shown(rows["ci_lower"]), shown(rows["ci_upper"]), color="0.88"
        )
        axes.plot(rows["shift"], shown(rows["estimate"]), "o-", color="black", markersize=3)
        tested = scale.shown(value_tested(fitted, fitted.main_targets[position]))
        axes.axhline(tested, color="0.4", linewidth=0.7)
        if np.isfinite(point := rows["tipping_point"].iloc[0]):
            axes.axvline(
                point,
                color="black",
                linestyle="--",
                linewidth=0.8,
                label=f"Tipping point: {point:.2g}",
            )
            axes.legend()
        if scale.link.gives_ratios:
            axes.set_yscale("log")
            ratio_ticks(axes, "y")
        effect = scale.comparison(fitted.request.family.measure).capitalize()
        axes.set_ylabel(wrapped(f"{effect}, with {interval_header(fitted.request.alpha)}", 30))
        axes.set_xlabel(f"Shift in {_unit(fitted)}, for treated people whose outcome is missing")
        axes.set_title(wrapped(_subject(results, fitted, position), 70, 2))
    return figure


def tipping_sentences(results: Results) -> Iterator[str]:
    for fitted, position, rows in _parts(results):
        start = f"{_subject(results, fitted, position)}: "
        change = f"{_unit(fitted)} for treated people whose outcome is missing"
        if np.isfinite(point := rows["tipping_point"].iloc[0]):
            yield f"{start}the conclusion changes at a shift of {point:.2g} in {change}."
        else:
            low, high = rows["shift"].min(), rows["shift"].max()
            yield f"{start}no shift from {low:g} to {high:g} in {change} alters the conclusion."


def _parts(results: Results) -> Iterator[tuple[Fitted, int, pd.DataFrame]]:
    """Yield each effect's rows, with its model and its place among that one's main targets."""
    for fitted in results.fits:
        own = results.tipping[results.tipping["model"] == fitted.label]
        for position, rows in enumerate(split(own, _KEYS) if len(own) else []):
            yield fitted, position, rows


def _subject(results: Results, fitted: Fitted, position: int) -> str:
    target = fitted.main_targets[position]
    words = [f"Effect of {target.named(fitted.wording.interventions)} on {fitted.wording.outcome}"]
    if target.levels:
        words.append(f"subgroup {target.subgroup(fitted.trial.labels)}")
    if len(results.fits) > 1:
        words.append(f"Model {fitted.label}")
    return ", ".join(words)


def _unit(fitted: Fitted) -> str:
    """Return what a shift is added to."""
    family = fitted.model.family
    if family.link.is_linear:
        return "the outcome's logarithm" if family.link.gives_ratios else "the outcome"
    return "the log rate" if family.has_time else "the log odds"

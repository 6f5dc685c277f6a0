"""How each method is drawn, in every plot of a study."""

from typing import Any

import pandas as pd

from swsim.report.figures import DASHES, MARKERS
from swsim.report.schedule_grid import colour

# The measures of the estimates alone, which are drawn once for each model
WHATEVER_THE_INTERVAL = ("bias", "empirical_sd", "mse", "precision_gain_pct")


def method_style(performance: pd.DataFrame, model: str, interval: str) -> dict[str, Any]:
    """Return a colour and a marker for the model, and a dash and a fill for its interval.

    `performance` is the whole run's, so that no plot of a part of it changes a style.
    """
    index = list(performance["model"].unique()).index(model)
    rank = 0
    dash = index
    if performance.groupby("model")["interval"].nunique().max() > 1:
        rank = dash = list(performance["interval"].unique()).index(interval)
    return {
        "color": colour(index),
        "marker": MARKERS[(index + index // len(MARKERS)) % len(MARKERS)],
        "linestyle": DASHES[dash % len(DASHES)],
        "fillstyle": ("full", "none", "left", "bottom", "right")[rank % 5],
    }

"""Our figures for each published study beside its authors', with their Monte Carlo errors.

`published.csv` has a row for each cell of the authors' results, and each study's file in configs/
says where they come from. Its `replicates` are the authors'.
"""

from pathlib import Path

import numpy as np
import pandas as pd

PUBLISHED = pd.read_csv(Path(__file__).with_name("published.csv"))
ALLOWED = 4  # Monte Carlo SEs of the difference, since several hundred figures are compared
CELL = ["scenario", "case", "model", "estimand"]

# Each of the authors' measures, with the column of performance.csv that has our Monte Carlo SE
MEASURES = {
    "mean": "bias",
    "sd": "empirical_sd",
    "se": "mean_se",
    "coverage": "coverage",
    "power": "rejection",
}
PROPORTIONS = ("coverage", "power")
_ROUNDING_SD = 1e-4 / np.sqrt(12)  # of a figure that is given to four decimals


def compared(study: str, performance: pd.DataFrame) -> pd.DataFrame:
    """Return a row for each published figure, with `ours`, `theirs`, the `mcse` of their
    difference, and that difference in such SEs as `z`. A figure that the run lacks has NaN."""
    theirs = {measure: f"their_{measure}" for measure in MEASURES}
    published = PUBLISHED[PUBLISHED["study"] == study].rename(columns=theirs)
    keys = ["scenario", "model", "interval", "estimand"]
    both = published.merge(performance, "left", keys, validate="1:1")
    figures = pd.concat([_one_measure(both, measure) for measure in MEASURES])
    return figures.dropna(subset="theirs").sort_index(kind="stable").reset_index(drop=True)


def _one_measure(both: pd.DataFrame, measure: str) -> pd.DataFrame:
    column = MEASURES[measure]
    theirs = both[f"their_{measure}"]
    ours = both[column]
    if measure == "mean":
        ours = ours + both["truth"]

    our_count = both["n_used"]
    their_count = both["replicates"]
    if measure in PROPORTIONS:
        pooled = (our_count * ours + their_count * theirs) / (our_count + their_count)
        variance = pooled * (1 - pooled) * (1 / our_count + 1 / their_count)
    else:  # If both studies are the same, one replicate varies as much in theirs as in ours.
        variance = both[f"{column}_mcse"] ** 2 * (1 + our_count / their_count) + _ROUNDING_SD**2
    mcse = np.sqrt(variance)
    z = ((ours - theirs) / mcse).mask(ours == theirs, 0.0)
    return both[CELL].assign(
        measure=measure, truth=both["truth"], ours=ours, theirs=theirs, mcse=mcse, z=z
    )


def misses(figures: pd.DataFrame) -> pd.DataFrame:
    """Return the figures that differ by more than Monte Carlo error, or that the run lacks."""
    return figures[~(figures["z"].abs() <= ALLOWED)]

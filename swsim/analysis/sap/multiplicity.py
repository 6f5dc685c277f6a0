"""Adjusted p-values, as R's p.adjust gives them."""

import numpy as np

from swsim.arrays import Floats

ADJUSTMENTS = {
    "holm": "Holm's method",
    "bonferroni": "Bonferroni's method",
    "fdr": "Benjamini and Hochberg's method, for the false discovery rate",
}


def adjusted(p_values: Floats, method: str) -> Floats:
    """Return the adjusted p-values. One that is missing still counts among the tests."""
    count = len(p_values)
    known = np.where(np.isnan(p_values), 1.0, p_values)
    order = np.argsort(known, stable=True)
    ranks = np.arange(1, count + 1)
    if method == "holm":
        in_order = np.maximum.accumulate((count - ranks + 1) * known[order])
    elif method == "fdr":
        in_order = np.minimum.accumulate((count / ranks * known[order])[::-1])[::-1]
    else:
        in_order = count * known[order]
    return np.where(np.isnan(p_values), np.nan, np.minimum(in_order[np.argsort(order)], 1))

"""Limits for GEE's working correlations, from the jackknife.

A correlation ρ between people is estimated about as a variance is, and so is skewed. The limits
are formed for log(1 + (m − 1)ρ), where m is the mean size of a cell: the logarithm of the design
effect, which is nearly Fisher's z for an intraclass correlation.
"""

import numpy as np

from swsim.models.fits import Fit
from swsim.models.inference.intervals import t_interval
from swsim.models.inference.jackknife import fit_without, se_and_df_of
from swsim.models.inference.profiles import Limits

_MOST_REFITS = 300  # beyond it, a sample of the clusters is left out in turn
_BETWEEN_PEOPLE = ("correlation", "within_period", "between_periods")


def working_correlations_of(fit: Fit, alpha: float) -> dict[str, Limits]:
    """Return each by name. The limits are NaN if a refit fails."""
    working = fit.terms.model.working_correlation
    assert working is not None
    if not working.parameters:
        return {}
    layout = fit.terms.layout
    left_out = np.unique(np.linspace(0, layout.clusters - 1, _MOST_REFITS).round().astype(int))
    refitted = np.full((len(left_out), len(working.parameters)), np.nan)
    for row, cluster in zip(refitted, left_out.tolist(), strict=True):
        if refit := fit_without(fit, cluster):
            row[:] = refit.parameters
    se, df = se_and_df_of(refitted)
    se = se * np.sqrt((layout.clusters - 1) / df)

    others_in_a_cell = max(layout.cell_sizes.mean() - 1, 1.0)
    found = {}
    for name, estimate, error, degrees_of_freedom in zip(
        working.parameters, fit.parameters, se, df, strict=True
    ):
        interval = t_interval(np.array(0.0), error, degrees_of_freedom, alpha)
        steps = np.array([interval.lower, interval.upper])
        if name in _BETWEEN_PEOPLE:
            above_least = estimate + 1 / others_in_a_cell
            steps = above_least * np.expm1(steps / above_least)
        lowest = 0.0 if name == "decay" else -1.0
        found[name] = Limits(float(estimate), *np.clip(estimate + steps, lowest, 1.0))
    return found

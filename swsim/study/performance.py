"""Performance measures with Monte Carlo standard errors (Morris, White and Crowther 2019)."""

import warnings

import numpy as np

from swsim.arrays import Bools, Floats
from swsim.design.hypothesis import Hypothesis

MEASURES = {
    "bias": "Bias",
    "empirical_sd": "SD",
    "mse": "MSE",
    "mean_se": "Mean SE",
    "model_se": "Model SE",
    "se_error_pct": "SE error %",
    "precision_gain_pct": "Gain %",
    "ci_length": "Length",
    "coverage": "Cover %",
    "bias_eliminated_coverage": "BE cover %",
    "rejection": "Reject %",
}
MEASURE_WORDS = {  # for titles and axes
    "bias": "bias",
    "empirical_sd": "empirical SD",
    "mse": "mean squared error",
    "mean_se": "mean standard error",
    "model_se": "model standard error",
    "se_error_pct": "error in the standard error (%)",
    "precision_gain_pct": "gain in precision (%)",
    "ci_length": "interval length",
    "coverage": "coverage (%)",
    "bias_eliminated_coverage": "bias-eliminated coverage (%)",
    "rejection": "rejection rate (%)",
}
PROPORTIONS = ("coverage", "bias_eliminated_coverage", "rejection")
PAPER_MEASURES = ("bias", "empirical_sd", "coverage", "ci_length", "mean_se")

_Estimate = tuple[float, float]  # a value and its Monte Carlo SE


def measures(
    truth: float,
    estimate: Floats,
    se: Floats,
    lower: Floats,
    upper: Floats,
    reference: Floats,
    hypothesis: Hypothesis | None = None,
) -> dict[str, float]:
    """Return every measure and its `_mcse`, from the usable replicates.

    NaN where there are too few.

    `reference` holds the first model's estimates in the same replicates, NaN where it failed.
    """
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore", RuntimeWarning)
        count = np.float64(len(estimate))
        sd = estimate.std(ddof=1)
        centre = estimate.mean()
        model_se = np.sqrt(np.mean(se**2))
        relative_variance = np.var(se**2 / model_se**2, ddof=1) / (4 * count)
        rejects = hypothesis.is_shown(lower, upper) if hypothesis else (lower > 0) | (upper < 0)
        values: dict[str, _Estimate] = {
            "bias": _mean(estimate - truth),
            "empirical_sd": (sd, sd / np.sqrt(2 * (count - 1))),
            "mse": _mean((estimate - truth) ** 2),
            "mean_se": _mean(se),
            "model_se": (model_se, model_se * np.sqrt(relative_variance)),
            "se_error_pct": (
                100 * (model_se / sd - 1),
                100 * model_se / sd * np.sqrt(relative_variance + 1 / (2 * (count - 1))),
            ),
            "precision_gain_pct": _precision_gain(estimate, reference),
            "ci_length": _mean(upper - lower),
            "coverage": _share((lower <= truth) & (truth <= upper)),
            "bias_eliminated_coverage": _share((lower <= centre) & (centre <= upper)),
            "rejection": _share(rejects),
        }
    if np.isnan(truth):
        values["coverage"] = np.nan, np.nan
    return {
        name + suffix: float(number)
        for name in MEASURES
        for suffix, number in zip(("", "_mcse"), values[name], strict=True)
    }


def _mean(values: Floats) -> _Estimate:
    return values.mean(), values.std(ddof=1) / np.sqrt(len(values))


def _share(events: Bools) -> _Estimate:
    share = events.mean()
    return share, np.sqrt(share * (1 - share) / len(events))


def _precision_gain(estimate: Floats, reference: Floats) -> _Estimate:
    paired = ~np.isnan(reference)
    if paired.sum() < 2:
        return np.nan, np.nan
    if np.array_equal(estimate[paired], reference[paired]):
        return 0.0, 0.0
    ours, theirs = (values[paired] - values[paired].mean() for values in (estimate, reference))
    ratio = np.sum(theirs**2) / np.sum(ours**2)
    explained = np.sum(ours * theirs) ** 2 / (np.sum(ours**2) * np.sum(theirs**2))
    return 100 * (ratio - 1), 200 * ratio * np.sqrt(max(1 - explained, 0) / (paired.sum() - 1))

"""The variances, likelihoods and choices of a scenario's fits, as tidy tables."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from swsim.arrays import Floats
from swsim.scenario.scenario import Scenario
from swsim.study.quantities import true_quantity
from swsim.study.replicate import Results
from swsim.study.user_code.methods import OF_A_ROW

_SUMMARY = ("n_used", "mean", "mean_mcse", "sd", "sd_mcse", "truth", "bias", "bias_mcse")


def fits_frame(scenario: Scenario, results: Results) -> pd.DataFrame:
    """Return a scenario's rows of fits.csv. A fit that failed has empty values."""
    series = list(_series(scenario, results))
    count = len(results.replicates)
    columns: dict[str, Any] = {
        **scenario.columns,
        "replicate": np.repeat(results.replicates, len(series)),
        "model": [label for label, _, _ in series] * count,
        "quantity": [name for _, name, _ in series] * count,
        "value": np.array([values for _, _, values in series]).T.ravel(),
    }
    return pd.DataFrame(columns)


def _series(scenario: Scenario, results: Results) -> Iterator[tuple[str, str, Floats]]:
    """Yield each model's quantities. One that a user's method repeats in its rows is given once."""
    for label in scenario.labels:
        by_name: dict[str, dict[str, Floats]] = defaultdict(dict)
        for (model, quantity), values in results.quantities.items():
            if model == label:
                name, _, row = quantity.partition(OF_A_ROW)
                by_name[name][row] = values
        # Which of a method's numbers came first depends on how the work was cut up.
        for name in sorted(by_name) if label in scenario.functions else by_name:
            first, *others = by_name[name].values()
            if all(np.array_equal(first, other, equal_nan=True) for other in others):
                yield label, name, first
            else:
                for row in sorted(by_name[name]):
                    yield label, f"{name}: {row}", by_name[name][row]


def fit_summary(scenario: Scenario, fits: pd.DataFrame) -> pd.DataFrame:
    """Return the mean, SD and bias of each quantity in the scenario's rows of fits.csv."""
    records = []
    for (label, name), rows in fits.groupby(["model", "quantity"], sort=False):
        values = rows["value"][np.isfinite(rows["value"])]
        count = len(values)
        mean, sd = values.mean(), values.std()
        mean_mcse = sd / np.sqrt(max(count, 1))
        # Variances are skewed, so the SD's error rests on the fourth moment, not on normality.
        sd_mcse = ((values - mean) ** 2).sem() / (2 * sd) if sd > 0 else sd
        truth = true_quantity(scenario, str(label), str(name))
        bias_mcse = np.nan if np.isnan(truth) else mean_mcse
        numbers = count, mean, mean_mcse, sd, sd_mcse, truth, mean - truth, bias_mcse
        records.append([*scenario.columns.values(), label, name, *numbers])
    return pd.DataFrame(records, columns=[*scenario.columns, "model", "quantity", *_SUMMARY])

"""A real trial's rows as they were fitted, for other software."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from swsim.design.time_scales import TimeScale
from swsim.design.trial import Trial
from swsim.outcomes.family import Family


def exported(trial: Trial, family: Family, time_scales: Iterable[TimeScale]) -> pd.DataFrame:
    """Return the rows, with their times on these `time_scales` too. Covariates are z1, z2, ..."""
    layout = trial.layout
    summaries = trial.summaries
    columns: dict[str, Any] = {
        "cluster": layout.cell_cluster[trial.cell] + 1,
        "period": layout.cell_period[trial.cell] + 1,
    }
    if trial.person is not None:
        columns["person"] = trial.person + 1
    columns |= layout.treatment_columns(trial.cell)
    for number, values in enumerate(trial.covariates.values(), start=1):
        columns[f"z{number}"] = values
    columns["y"] = (
        np.rint(trial.outcome * trial.weights) if family.is_binary_or_count else trial.outcome
    )
    if summaries:
        columns[family.weight] = summaries.weights
    if summaries and family.has_residual and summaries.squares is not None:
        degrees_of_freedom = max(trial.observations - len(trial.outcome), 1)
        columns["pooled_sd"] = np.sqrt(summaries.squares / degrees_of_freedom)
    if layout.period_times is not None:
        columns["time"] = layout.time_of_period[layout.cell_period[trial.cell]]
    if layout.strata is not None:
        columns["stratum"] = layout.strata[layout.cell_cluster[trial.cell]] + 1
    for time_scale in time_scales:
        for number, times in enumerate(layout.cells.times[time_scale].T, start=1):
            columns[f"{time_scale}{number}"] = times[trial.cell]
    for name, index in (("subcluster", trial.subcluster), ("subgroup", trial.subgroup)):
        if index is not None:
            columns[name] = index + 1
    if trial.status is not None:
        columns["status"] = trial.status.astype(np.int64)
    if trial.competing is not None:
        columns["competing"] = trial.competing.astype(np.int64)
    if trial.received is not None:
        for number, values in enumerate(trial.received.T, start=1):
            columns[f"received{number}"] = values
    return pd.DataFrame(columns)

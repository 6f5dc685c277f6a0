"""Two estimators and a data problem, for `swsim run own_methods.yaml --methods methods.py`."""

import numpy as np
import pandas as pd
import statsmodels.api as sm
from scipy.special import expit


def gee(trial):
    """A constant effect by GEE, with an exchangeable correlation and sandwich standard errors."""
    treatments = trial.filter(regex=r"^x\d+$")
    design = treatments.join(pd.get_dummies(trial["period"], prefix="period", dtype=float))
    model = sm.GEE(trial["y"], design, trial["cluster"], cov_struct=sm.cov_struct.Exchangeable())
    fit = model.fit()
    return [
        {"intervention": number, "estimate": fit.params[name], "se": fit.bse[name]}
        for number, name in enumerate(treatments, start=1)
    ]


def within_period(trial):
    """Treated against control clusters in each period, with a jackknife over clusters."""
    cells = trial.groupby(["cluster", "period"]).mean()
    outcome = cells["y"].unstack().to_numpy()
    treatments = [cells[name].unstack().to_numpy() for name in cells.filter(regex=r"^x\d+$")]
    control, clusters = sum(treatments) == 0, len(outcome)
    kept = np.vstack([np.ones(clusters), 1 - np.eye(clusters)])  # all, then without each
    rows = []
    for number, treatment in enumerate(treatments, start=1):
        n1, n0 = kept @ (treatment == 1), kept @ control
        sum1, sum0 = (kept @ np.where(arm, outcome, 0) for arm in (treatment == 1, control))
        total = np.maximum(n1 + n0, 1)
        estimates = ((n0 * sum1 - n1 * sum0) / total).sum(axis=1) / (n1 * n0 / total).sum(axis=1)
        se = np.sqrt((clusters - 1) * estimates[1:].var())
        rows.append(
            {"intervention": number, "estimate": estimates[0], "se": se, "df": clusters - 1}
        )
    return rows


def drop_out(trial, rng, strength=1.0):
    """About a fifth leave. Among the treated, those with poor outcomes leave more often."""
    treated = trial.filter(regex=r"^x\d+$").any(axis=1)
    leaving = expit(-1.4 - strength * treated * trial["y"])
    return trial[rng.random(len(trial)) > leaving]

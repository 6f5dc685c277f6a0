"""Kaplan-Meier curves by condition, and a check that the hazards are proportional."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from swsim.analysis.fitting import Fitted
from swsim.data.dataset import Dataset
from swsim.design.estimands import Estimand, Target
from swsim.messages import option
from swsim.models.core.cox import CoxModel
from swsim.models.inference.proportional_hazards import hazard_trend
from swsim.models.model import Model
from swsim.models.terms import terms_of

_CLEARLY = 0.015  # a p-value, at which under 2% of ordinary trials get the warning
_CHANGE = 1.5  # of the hazard ratio, from the early events to the late ones


def kaplan_meier(dataset: Dataset) -> pd.DataFrame:
    """Return the share still without the event at each event time, under each condition."""
    trial = dataset.trial
    assert trial.status is not None
    curves: list[pd.DataFrame] = []
    for arm, rows in dataset.conditions.items():
        times, index = np.unique(trial.outcome[rows], return_inverse=True)
        events = np.bincount(index, trial.status[rows])
        at_risk = np.cumsum(np.bincount(index)[::-1])[::-1]
        curve = {
            "condition": dataset.condition_name(arm),
            "time": times,
            "at_risk": at_risk,
            "events": events.astype(np.int64),
        }
        frame = pd.DataFrame(curve | {"survival": np.cumprod(1 - events / at_risk)})
        curves.append(frame[(events > 0) | (times == times[-1])])
    return pd.concat(curves, ignore_index=True)


def unproportional_hazards(fitted: Fitted) -> Iterator[str]:
    """Yield a warning for each intervention whose hazard ratio clearly changes with time."""
    trial = fitted.trial
    if trial.status is None:
        return
    model = replace(fitted.model, effect=Model.of("A").effect, subgroup=None)
    terms = terms_of(trial.layout, model)
    core = CoxModel(terms, trial)
    fit = core.maximise()
    for index, name in enumerate(fitted.dataset.interventions):
        target = Target((index,), Estimand())
        if fit.failure or terms.fault(target):
            continue
        (contrast,) = fit.padded(terms.contrasts([target]))
        if core.why_unknown(contrast):
            continue
        trend = hazard_trend(core, fit, int(np.argmax(contrast)))
        if trend.p_value < _CLEARLY and abs(trend.late - trend.early) > math.log(_CHANGE):
            yield (
                f"The hazards are not proportional: the hazard ratio of {name} "
                f"{'rises' if trend.late > trend.early else 'falls'} during follow-up (Schoenfeld "
                f"residuals, allowing for clusters: p = {trend.p_value:.2g}). One ratio then "
                "depends on the length of follow-up; report the curves of "
                f"{option('table', 'survival')} beside it."
            )

"""Curves of survival and of cumulative incidence, and a check that the hazards are proportional."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from swsim.analysis.fitted import Fitted
from swsim.arrays import Bools
from swsim.data.dataset import Dataset
from swsim.design.estimands import Estimand, Target
from swsim.design.schedule import Arm
from swsim.design.trial import Trial
from swsim.messages import option
from swsim.models.core.cox import CoxModel
from swsim.models.inference.proportional_hazards import hazard_trend
from swsim.models.model import Model
from swsim.models.terms import terms_of

_CLEARLY = 0.015  # a p-value, at which under 2% of ordinary trials get the warning
_CHANGE = 1.5  # of the hazard ratio, from the early events to the late ones


def survival_table(dataset: Dataset) -> pd.DataFrame:
    """Return the curves of each condition."""
    curves = []
    for arm, rows in dataset.conditions.items():
        curve = _curves(dataset.trial, rows)
        curve.insert(0, "condition", dataset.condition_name(arm))
        curves.append(curve)
    return pd.concat(curves, ignore_index=True)


def curves_in_words(table: pd.DataFrame) -> str:
    if "incidence" in table:
        return "Aalen-Johansen curves of cumulative incidence"
    return "Kaplan-Meier curves"


def _curves(trial: Trial, rows: Bools) -> pd.DataFrame:
    """Return the Kaplan-Meier share who are free of every event, at each time that has one.

    With a competing event, the Aalen-Johansen cumulative incidences of both follow it.
    """
    assert trial.status is not None
    times, index = np.unique(trial.outcome[rows], return_inverse=True)
    events = np.bincount(index, trial.status[rows])
    others = np.zeros(len(times))
    if trial.competing is not None:
        others = np.bincount(index, trial.competing[rows]).astype(float)
    at_risk = np.cumsum(np.bincount(index)[::-1])[::-1]
    survival = np.cumprod(1 - (events + others) / at_risk)
    frame = pd.DataFrame(
        {"time": times, "at_risk": at_risk, "events": events.astype(np.int64), "survival": survival}
    )
    if trial.competing is not None:
        just_before = np.append(1.0, survival[:-1])
        frame["competing_events"] = others.astype(np.int64)
        frame["incidence"] = np.cumsum(just_before * events / at_risk)
        frame["competing_incidence"] = np.cumsum(just_before * others / at_risk)
    return pd.DataFrame(frame[(events + others > 0) | (times == times[-1])])


def final_incidences(dataset: Dataset, arms: Sequence[Arm]) -> tuple[float, list[pd.Series]]:
    """Return the last time up to which the curves of all these conditions are known, and each
    one's `incidence` and `competing_incidence` then."""
    curves = [_curves(dataset.trial, dataset.conditions[arm]) for arm in arms]
    ends = [curve.iloc[-1] for curve in curves]
    # A curve that leaves nobody free of both events is known for ever.
    time = min(
        (end["time"] for end in ends if end["survival"] > 0),
        default=max(end["time"] for end in ends),
    )
    columns = ["incidence", "competing_incidence"]
    return time, [curve.loc[curve["time"] <= time, columns].max().fillna(0) for curve in curves]


def median_time(trial: Trial, rows: Bools) -> float:
    """Return the time by which half have had the event, which is infinite if they never have.

    Where the curve rests at a half, it is the middle of that stretch, as in survfit.
    """
    curves = _curves(trial, rows)
    incidence = curves["incidence"] if "incidence" in curves else 1 - curves["survival"]
    times = curves["time"].to_numpy()
    reaches = times[incidence >= 0.5 - 1e-9].min(initial=np.inf)
    passes = times[incidence > 0.5 + 1e-9].min(initial=np.inf)
    return float((reaches + passes) / 2 if np.isfinite(passes) else reaches)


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

"""Kaplan-Meier curves by condition, and a check that the hazards are proportional."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import special

from swsim.analysis.fitting import Fitted
from swsim.data.dataset import Dataset
from swsim.design.estimands import Estimand, Target
from swsim.messages import option
from swsim.models.core.cox import CoxModel
from swsim.models.model import Model
from swsim.models.terms import terms_of

_CLEARLY = 0.005  # a p-value
_CHANGE = 1.5  # of the hazard ratio, between the earlier and the later events


def kaplan_meier(dataset: Dataset) -> pd.DataFrame:
    """Return the share still without the event at each event time, under each condition."""
    trial = dataset.trial
    assert trial.status is not None
    curves: list[pd.DataFrame] = []
    for name, rows in dataset.conditions.items():
        times, index = np.unique(trial.outcome[rows], return_inverse=True)
        events = np.bincount(index, trial.status[rows])
        at_risk = np.cumsum(np.bincount(index)[::-1])[::-1]
        curve = {
            "condition": name,
            "time": times,
            "at_risk": at_risk,
            "events": events.astype(np.int64),
        }
        frame = pd.DataFrame(curve | {"survival": np.cumprod(1 - events / at_risk)})
        curves.append(frame[(events > 0) | (times == times[-1])])
    return pd.concat(curves, ignore_index=True)


def unproportional_hazards(fitted: Fitted) -> Iterator[str]:
    """Yield a warning for each effect whose hazard ratio clearly differs before and after the
    median event time. The two are compared cluster by cluster, as the sandwich does."""
    trial = fitted.trial
    if trial.status is None:
        return
    middle = float(np.median(trial.outcome[trial.status > 0]))
    is_later = trial.outcome > middle
    model = replace(fitted.model, effect=Model.of("A").effect, subgroup=None)
    terms = terms_of(trial.layout, model)
    # A row whose time is 0, without the event, is in no risk set.
    halves = [
        replace(trial, outcome=np.minimum(trial.outcome, middle), status=trial.status * ~is_later),
        replace(trial, outcome=trial.outcome * is_later, status=trial.status * is_later),
    ]
    cores = [CoxModel(terms, half) for half in halves]
    fits = [core.maximise() for core in cores]
    if any(fit.failure for fit in fits):
        return
    influences = cores[1].influences(fits[1]) - cores[0].influences(fits[0])
    clusters = trial.layout.clusters
    for index, name in enumerate(fitted.dataset.interventions):
        target = Target((index,), Estimand())
        if terms.fault(target):
            continue
        (contrast,) = fits[0].padded(terms.contrasts([target]))
        if any(core.why_unknown(contrast) for core in cores):
            continue
        early, late = (float(contrast @ fit.coefficients) for fit in fits)
        # With few clusters the sandwich can be too small, so the models' own variance is a floor.
        own_variance = sum(fit.se(contrast[None])[0] ** 2 for fit in fits)
        robust_variance = np.square(influences @ contrast).sum() * clusters / (clusters - 1)
        t = (late - early) / math.sqrt(max(own_variance, robust_variance))
        if (
            abs(late - early) > math.log(_CHANGE)
            and 2 * special.stdtr(clusters - 1, -abs(t)) < _CLEARLY
        ):
            yield (
                f"The hazards are not proportional: the hazard ratio of {name} is "
                f"{math.exp(early):.2f} up to time {middle:g}, and {math.exp(late):.2f} after it. "
                "One ratio then depends on the length of follow-up; report the curves of "
                f"{option('table', 'survival')} beside it."
            )

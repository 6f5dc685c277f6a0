"""The tables that check a fit: variances, period effects, AIC and BIC, influence and residuals."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from swsim import limits
from swsim.analysis.effect_rows import Record, interval_rows, key_of
from swsim.analysis.fitted import Fitted
from swsim.arrays import Floats
from swsim.models.answers import estimates_of, estimates_without_each_cluster
from swsim.models.components import components_of, parameter_count
from swsim.models.core import LaplaceModel, LinearModel
from swsim.models.subgroups import in_level


def variance_rows(fitted: Fitted) -> Iterator[Record]:
    found = components_of(fitted.fit, fitted.dataset.interventions)
    for name, value in (found | fitted.core.extra_parameters(fitted.fit)).items():
        yield {"model": fitted.label, "component": name, "value": float(value)}


def period_rows(fitted: Fitted) -> Iterator[Record]:
    """Yield each period's difference from the first, under control, for any stratum or subgroup."""
    terms = fitted.terms
    layout = terms.layout
    if fitted.fit.failure or fitted.model.family.is_censored or not fitted.model.time.varies:
        return
    levels = range(len(fitted.trial.labels.subgroups)) if fitted.model.subgroup else [None]
    strata = range(layout.stratum_count) if fitted.model.stratified else [0]
    keys, contrasts = [], []
    for level in levels:
        for stratum in strata:
            # One cluster stands for its stratum in every period, so any fixed effect of it cancels.
            cells = layout.cells[np.unique(layout.cell_period, return_index=True)[1]]
            cluster = np.full(len(cells), np.argmax(layout.stratum == stratum))
            columns = terms.all_columns.untreated(replace(cells, cluster=cluster))
            steps, is_estimable = terms.identified(columns[1:] - columns[0])
            steps = in_level(terms, fitted.trial, steps, level)
            for period, step in zip(
                cells.period[1:][is_estimable], steps[is_estimable], strict=True
            ):
                if not fitted.core.why_unknown(step):
                    key = {"period": fitted.dataset.periods[period]}
                    if len(strata) > 1:
                        key["stratum"] = fitted.dataset.strata[stratum]
                    if level is not None:
                        key["subgroup"] = fitted.trial.labels.subgroups[level]
                    keys.append(key)
                    contrasts.append(step)
    if fitted.model.reports_coefficients:
        yield from interval_rows(fitted, fitted.intervals, keys, np.array(contrasts))


def comparison_rows(fitted: Fitted) -> Iterator[Record]:
    """Yield a mixed model's AIC and BIC, which count every parameter as lme4 does."""
    if fitted.model.is_mixed and not (fitted.fit.failure or fitted.imputed):
        count = parameter_count(fitted.fit)
        loglik = float(fitted.fit.loglik)
        observations = fitted.trial.observations
        yield {
            "model": fitted.label,
            "likelihood": "reml" if fitted.model.reml else "ml",
            "observations": observations,
            "parameters": count,
            "loglik": loglik,
            "aic": 2 * count - 2 * loglik,
            "bic": np.log(observations) * count - 2 * loglik,
        }


def influence_rows(fitted: Fitted) -> Iterator[Record]:
    """Yield each estimate without each cluster, and its `change` from that of the whole trial."""
    clusters = fitted.dataset.clusters
    if fitted.fit.failure or not fitted.targets or len(clusters) > limits.JACKKNIFED_CLUSTERS:
        return
    contrasts = fitted.contrasts(fitted.targets)
    fits = [copy.fit for copy in fitted.copies]
    wholes = np.mean([estimates_of(fit, fitted.targets, contrasts) for fit in fits], axis=0)
    each = [estimates_without_each_cluster(fit, fitted.targets, contrasts) for fit in fits]
    without = np.mean(each, axis=0)
    for target, whole, estimates in zip(fitted.targets, wholes, without.T, strict=True):
        for cluster, estimate in zip(clusters, estimates, strict=True):
            numbers = {"cluster": cluster, "estimate": estimate, "change": estimate - whole}
            yield {"model": fitted.label, **key_of(fitted, target), **numbers}


def cell_residuals(fitted: Fitted) -> pd.DataFrame:
    """Return each cluster-period's fitted mean, and its Pearson residual over its own SD.

    The means are those of the fixed effects and the clusters' own effects, so that what is left is
    the variation between a cluster's periods. There are none for times or categories.
    """
    fitted = fitted.copies[0]
    family = fitted.model.family
    if fitted.fit.failure or family.is_censored or family.is_categorical:
        return pd.DataFrame()
    core = fitted.core
    rows = core.rows
    link = fitted.model.link
    outcome = rows.reduced(rows.trial.outcome)
    predictor = rows.fixed @ fitted.fit.coefficients + core.origin
    cluster = fitted.terms.layout.cell_cluster[rows.cell]
    if isinstance(core, LinearModel | LaplaceModel):
        predictor = predictor + _cluster_effects(fitted, predictor, outcome)[cluster]
    means = link.mean(predictor)

    def by_cell(values: Floats) -> Floats:
        return np.bincount(rows.cell, rows.weights * values).astype(float)

    spread = np.sqrt(np.maximum(by_cell(family.variance(means)), 1e-300))
    residuals = by_cell(outcome - means) / spread
    fitted_means = by_cell(means) / by_cell(np.ones(len(means)))
    return pd.DataFrame({"fitted": fitted_means, "residual": residuals / residuals.std(ddof=1)})


def _cluster_effects(fitted: Fitted, predictor: Floats, outcome: Floats) -> Floats:
    """Return the shift of each cluster's predictor at which its fitted total is its own."""
    rows = fitted.core.rows
    link = fitted.model.link
    cluster = fitted.terms.layout.cell_cluster[rows.cell]
    effects = np.zeros(cluster.max() + 1)
    for _ in range(20):
        at = predictor + effects[cluster]
        gaps = np.bincount(cluster, rows.weights * (outcome - link.mean(at)))
        slopes = np.bincount(cluster, rows.weights * link.slope(at))
        steps = gaps / np.maximum(slopes, 1e-300)
        effects += steps if link.is_linear else np.clip(steps, -1, 1)
    return effects

"""The jackknife: the model is fitted again without each cluster in turn.

With I clusters, the variance is (I − 1)/I times the sum of squares about the refits' mean, and the
reference is t on I − 1 degrees of freedom (Efron and Tibshirani 1993, chapter 11).
"""

from typing import TYPE_CHECKING, cast

import numpy as np

from swsim.arrays import Floats
from swsim.design.estimands import Target
from swsim.design.labels import Labels
from swsim.design.layout import Layout
from swsim.design.weighting import compared_cells
from swsim.errors import InputError
from swsim.messages import with_progress
from swsim.models.fits import Fit, Refit
from swsim.models.rank import aliases_of
from swsim.models.terms import ModelTerms

if TYPE_CHECKING:
    from swsim.models.core import Core, GeeModel, LinearModel


def jackknife(fit: Fit, contrasts: Floats) -> tuple[Floats, Floats]:
    """Return each contrast's SE and degrees of freedom; NaN if some refit cannot estimate it."""
    return se_and_df_of(without_each_cluster(fit, contrasts))


def without_each_cluster(fit: Fit, contrasts: Floats) -> Floats:
    """Return the contrasts' estimates, (clusters, contrasts), with NaN where a refit has none."""
    estimates = []
    for refit in refits_of(fit):
        is_unknown = np.abs(contrasts @ refit.aliases).max(axis=1, initial=0) > 1e-6
        estimates.append(np.where(is_unknown, np.nan, contrasts @ refit.coefficients))
    return np.array(estimates)


def se_and_df_of(estimates: Floats) -> tuple[Floats, Floats]:
    """Return SEs and degrees of freedom from the refits' estimates, (clusters, targets)."""
    degrees_of_freedom = len(estimates) - 1.0
    with np.errstate(invalid="ignore"):  # a refit's standardised ratio can be infinite
        se = np.sqrt(degrees_of_freedom * estimates.var(axis=0))
    return se, np.where(np.isnan(se), np.nan, degrees_of_freedom)


def refits_of(fit: Fit) -> list[Refit]:
    """Return the fit without each cluster. Every table of an analysis asks for the same ones."""
    if not fit.refits:
        count = fit.terms.layout.clusters
        clusters = with_progress(range(count), count, "Refits without each cluster")
        fit.refits.extend(fit.estimator.refits(fit) or [_refit(fit, k) for k in clusters])
    return fit.refits


def core_of(fit: Fit) -> "Core":
    """Return the estimator of a fit that was made singly, and so has its rows."""
    return cast("Core", fit.estimator)


def fit_without(fit: Fit, cluster: int) -> Fit | None:
    """Return the core's fit to the other clusters, or None if there is none."""
    whole = core_of(fit)
    trial = whole.rows.trial
    terms = fit.terms.without(cluster)
    is_other = trial.layout.cell_cluster[trial.cell] != cluster
    try:
        core = type(whole)(terms, trial.only(is_other, terms.layout))
    except InputError:
        return None
    is_alike = core.columns == whole.columns and len(terms.random) == len(fit.terms.random)
    refit = core.maximise(fit if is_alike else None)
    return None if refit.failure else refit


def _refit(fit: Fit, cluster: int) -> Refit:
    """Return `fit_without`, in the columns of the whole fit."""
    if quick := fit.estimator.quick_refit(fit, cluster):
        return quick
    whole = core_of(fit)
    coefficients = np.zeros(whole.columns)
    refit = fit_without(fit, cluster)
    if refit is None:
        return Refit(coefficients + np.nan, np.empty((whole.columns, 0)), fit.person_variances)

    core = core_of(refit)
    is_kept = np.isin(_column_names(whole), _column_names(core))
    coefficients[is_kept] = refit.coefficients
    of_ones = fit.terms.least_squares.sum(axis=1)
    coefficients[: len(of_ones)] += (core.origin - whole.origin) * of_ones
    aliases = np.zeros((whole.columns, core.aliases.shape[1]))
    aliases[is_kept] = core.aliases
    if not is_kept.all():
        others = whole.rows.fixed[whole.rows.trial.layout.cell_cluster[whole.rows.cell] != cluster]
        aliases = np.hstack([aliases, aliases_of(others.toarray(), is_kept)])
    of_receipt = None
    if fit.terms.model.received:
        of_receipt = np.zeros((whole.columns, fit.terms.layout.interventions))
        of_receipt[is_kept] = coefficients_of_receipt(refit)
    return Refit(coefficients, aliases, refit.person_variances, of_receipt)


def coefficients_of_receipt(fit: Fit) -> Floats:
    """Return what the fit's own estimator gives for each column of receipt, (columns, those)."""
    core = cast("LinearModel | GeeModel", fit.estimator)
    received = core.rows.trial.received
    assert received is not None
    return np.column_stack([core.coefficients_of(fit, column) for column in received.T])


def _column_names(core: "Core") -> list[str]:
    return [*core.terms.names_with(Labels()), *(f"[{name}]" for name in core.rows.covariates)]


def why_no_jackknife(terms: ModelTerms, target: Target, labels: Labels) -> str | None:
    """Return why leaving out some cluster would lose the target's comparison, or None."""
    layout = terms.layout
    loses = (
        f"Model {terms.model.name}: the jackknife of {target.in_words} is impossible, since without"
    )
    remedy = "add clusters to that sequence, or choose another model or interval"
    if terms.model.standardised:
        for intervention in target.interventions:
            cells = layout.cells[compared_cells(layout.cells, intervention)]
            for cluster in np.unique(cells.cluster).tolist():
                if not compared_cells(cells[cells.cluster != cluster], intervention).any():
                    return (
                        f"{loses} {labels.cluster(cluster)} no period has both conditions; add "
                        "clusters to that sequence, or do not standardise"
                    )
        return None  # its estimates do not rest on the model's coefficients
    for cluster in _lone_clusters(layout):
        if terms.without(cluster).fault(target, layout):
            return f"{loses} {labels.cluster(cluster)} it is not estimable; {remedy}"
    return None


def _lone_clusters(layout: Layout) -> list[int]:
    """Return the clusters that have no twin. Any other can go, and change no estimability."""
    schedules = np.column_stack(
        [layout.exposure.reshape(layout.clusters, -1), layout.observed, layout.stratum]
    )
    _, first, counts = np.unique(schedules, axis=0, return_index=True, return_counts=True)
    return sorted(first[counts == 1].tolist())

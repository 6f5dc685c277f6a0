"""Warnings about data on which the chosen method cannot be trusted.

Each rule is set so that it seldom fires by chance: docs/analysis.md gives the measured rates.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from swsim.analysis.fitted import Fitted
from swsim.analysis.survival import unproportional_hazards
from swsim.arrays import Bools, Floats
from swsim.data.dataset import Dataset
from swsim.design.trial import Trial
from swsim.errors import DataWarning, ModelWarning, counted
from swsim.messages import option, warn
from swsim.models.inference.intervals import ROBUST, applicable, is_cluster_robust
from swsim.outcomes.gaussian import GAUSSIAN
from swsim.outcomes.links import LOG
from swsim.outcomes.poisson import POISSON

_BY_CHANCE = 0.01  # a pattern that is less likely than this is taken to have a cause
_FEW_CLUSTERS = 6  # in a subgroup
_SKEWED = 1.0
_OVERDISPERSED = 1.25  # times the Poisson variance
_STANDARD_ERRORS = 3.5


def note_untrustworthy(fits: Sequence[Fitted]) -> None:
    """Give each warning once, however many models it is true of."""
    about_the_data = [
        message
        for fitted in fits
        for message in (
            *_clusters_too_fine(fitted.dataset),
            *_products_with_treatment(fitted.trial),
        )
    ]
    for message in dict.fromkeys(about_the_data):
        warn(message, DataWarning)
    sound = [fitted for fitted in fits if not fitted.fit.failure]
    about_the_models = [message for fitted in sound for message in _few_clusters(fitted)]
    if sound:
        about_the_models += [
            *_skewness(sound[0]),
            *_overdispersion(sound[0]),
            *unproportional_hazards(sound[0]),
        ]
    for message in dict.fromkeys(about_the_models):
        warn(message, ModelWarning)


def _clusters_too_fine(dataset: Dataset) -> Iterator[str]:
    """Yield a warning if the clusters of each coarser group all follow one schedule."""
    layout = dataset.trial.layout
    arms = (layout.exposure > 0) @ 2 ** np.arange(layout.interventions)
    shares = (
        np.unique(layout.schedule_through_gaps, axis=0, return_counts=True)[1] / layout.clusters
    )
    for name, group in dataset.groupings.items():
        members = [group == each for each in np.unique(group)]
        chance = np.prod([np.sum(shares ** own.sum()) for own in members])
        highest = np.array(
            [np.where(layout.observed, arms, -1)[own].max(axis=0) for own in members]
        )
        of_its_group = highest[np.unique(group, return_inverse=True)[1]]
        if chance < _BY_CHANCE and (arms == of_its_group)[layout.observed].all():
            yield (
                f"All the clusters of each '{name}' share one schedule, so '{name}' is probably "
                "the unit of randomisation. If it is, these intervals are too narrow; make it the "
                f"only {option('cluster')}, and give its wards as {option('subcluster')}."
            )
            return


def _products_with_treatment(trial: Trial) -> Iterator[str]:
    """Yield a warning for each covariate that varies under only one of two conditions."""
    cells = trial.layout.cells
    for treated in cells.treated.T:
        is_compared = np.isin(cells.period, cells.period[treated])
        is_compared &= np.isin(cells.period, cells.period[~treated])
        for name, values in trial.covariates.items():
            for flat, words in ((~treated, "untreated"), (treated, "treated")):
                if _varies_only_outside(trial, values, flat, is_compared):
                    yield (
                        f"Covariate '{name}' has one value in every {words} cell, but varies in "
                        "the others, as a product with the treatment does. It is not switched with "
                        "the treatment, so the effects and risks are not those of everybody; "
                        f"use {option('subgroup')} in its place."
                    )


def _varies_only_outside(trial: Trial, values: Floats, flat: Bools, is_compared: Bools) -> bool:
    """Whether a covariate is constant in the `flat` cells, and departs from that value in more of
    the others than chance would explain."""
    inside = values[flat[trial.cell]]
    if not is_compared.any() or np.ptp(inside) > 0:
        return False
    departs = np.bincount(trial.cell, values != inside[0]) > 0
    cluster = trial.layout.cell_cluster
    pairs = np.unique(np.column_stack([cluster[trial.cell], values]), axis=0)
    is_of_clusters = len(pairs) == trial.layout.clusters
    chances = len(np.unique(cluster[departs])) if is_of_clusters else (departs & is_compared).sum()
    return bool(np.mean(~flat[is_compared]) ** chances < _BY_CHANCE / 5)


def _few_clusters(fitted: Fitted) -> Iterator[str]:
    """Yield a warning for each comparison that has too few clusters for a sandwich."""
    shown = fitted.intervals if fitted.request.intervals else [*fitted.intervals, ROBUST]
    if not any(map(is_cluster_robust, applicable(shown, fitted.model, fitted.dataset.trial))):
        return
    remedy = "a model-based interval, such as satterthwaite, or a permutation test"
    if not fitted.model.is_mixed:
        remedy = "a permutation test"
    elif not fitted.model.has_residual_df:
        remedy = "a mixed model with the wald interval, or a permutation test"
    trial = fitted.dataset.trial
    layout = fitted.terms.layout
    for target in fitted.targets:
        is_one_effect = len(target.interventions) == 1 and len(target.levels) < 2
        if not (is_one_effect and target.estimand.time_scale.runs_while_treated):
            continue
        subject = target.named(fitted.dataset.interventions)
        cells = layout.cells
        if target.levels:
            subject += f" where {fitted.model.subgroup} is {target.subgroup(trial.labels)}"
            cells = cells[np.unique(trial.cell[trial.subgroup == target.levels[0]])]
        clusters = np.unique(cells.cluster)
        if len(clusters) < min(_FEW_CLUSTERS, layout.clusters):
            yield (
                f"Only {counted(len(clusters), 'cluster')} can show the effect of {subject}. With "
                f"so few, a cluster-robust interval is often too narrow; use {remedy}."
            )
            continue
        treated = cells.treated[:, target.interventions[0]]
        is_compared = ~treated & np.isin(cells.period, cells.period[treated])
        sides = {"treated": cells.cluster[treated], "untreated": cells.cluster[is_compared]}
        if fitted.model.effect.any_curve:
            weighted = target.estimand.weighted(layout, target.interventions)
            sides["treated"] = np.intersect1d(weighted.cells.cluster, clusters)
        for side, own in sides.items():
            if len(np.unique(own)) == 1:
                yield (
                    f"One cluster carries the comparison for {subject}: only "
                    f"{fitted.dataset.clusters[own[0]]} is {side} in it. A cluster-robust "
                    "interval cannot see that cluster's noise, and covers about 70% of the time; "
                    f"use {remedy}."
                )


def _skewness(fitted: Fitted) -> Iterator[str]:
    """Yield a warning if a normal model's residuals within cells are clearly skewed."""
    trial = fitted.core.rows.trial
    is_of_people = (trial.weights == trial.copies).all()
    if not (fitted.request.family == GAUSSIAN and is_of_people) or fitted.dataset.is_binary:
        return
    residuals = trial.outcome - _covariates_part(fitted)
    residuals = residuals - trial.by_cell(residuals)[trial.cell]
    degrees_of_freedom = trial.row_count - len(trial.layout.cell_sizes)
    spread = np.average(residuals**2, weights=trial.copies)
    if degrees_of_freedom < 1 or spread == 0:
        return
    skewness = np.average(residuals**3, weights=trial.copies) / spread**1.5
    if abs(skewness) > max(_SKEWED, _STANDARD_ERRORS * np.sqrt(6 / degrees_of_freedom)):
        remedy = f"consider {option('family', 'lognormal')}"
        if skewness < 0 or trial.outcome.min() <= 0:
            remedy = f"consider ordered categories of it, with {option('family', 'ordinal')}"
        yield (
            f"The outcome is skewed: its residuals have a skewness of {skewness:.1f}. A difference "
            f"in means then rests on a few extreme values, and has little power; {remedy}."
        )


def _overdispersion(fitted: Fitted) -> Iterator[str]:
    """Yield a warning if counts vary within cells clearly more than Poisson counts do."""
    trial = fitted.core.rows.trial
    if fitted.model.family != POISSON or fitted.model.follows_people:
        return
    relative = np.ones(len(trial.outcome))
    if fitted.model.link == LOG:
        relative = np.exp(_covariates_part(fitted))
    rates = relative * (trial.by_cell(trial.outcome) / trial.by_cell(relative))[trial.cell]
    has_events = rates > 0
    copies = trial.copies[has_events]
    time = trial.weights[has_events] / copies
    rates = rates[has_events]
    degrees_of_freedom = copies.sum() - len(np.unique(trial.cell[has_events]))
    if degrees_of_freedom < 1:
        return
    ratio = copies @ (time * (trial.outcome[has_events] - rates) ** 2 / rates) / degrees_of_freedom
    # A squared Pearson residual has the variance 2 + 1/μ. Fixing each cell's total removes the
    # second part, but for what comes of μ varying within the cell.
    expected = time * rates
    cell = np.unique(trial.cell[has_events], return_inverse=True)[1]
    of_totals = np.bincount(cell, copies) ** 2 / np.bincount(cell, copies * expected)
    error = (
        np.sqrt(2 * degrees_of_freedom + max((copies / expected).sum() - of_totals.sum(), 0))
        / degrees_of_freedom
    )
    if ratio > max(_OVERDISPERSED, 1 + _STANDARD_ERRORS * error):
        yield (
            f"The counts are overdispersed: within cells, their variance is {ratio:.1f} times "
            "their mean. Model-based intervals are then too narrow; use "
            f"{option('family', 'negative_binomial')}, or {option('interval', ROBUST)}."
        )


def _covariates_part(fitted: Fitted) -> Floats:
    """Return what the covariates add to each row's linear predictor."""
    rows = fitted.core.rows
    if not rows.covariates:
        return np.zeros(len(rows.trial.outcome))
    return rows.covariate_values @ fitted.fit.coefficients[fitted.terms.columns :]

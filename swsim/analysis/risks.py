"""Population risks or rates, standardised to a real trial's own people.

Everyone's fitted mean is averaged, each in their own period: first with no intervention, and then
with one. A mixed model's means are averaged over its random effects too. The delta method holds
the people and the variances fixed, so a gradient in the coefficients serves as a contrast.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from swsim.analysis.fitted import Fitted
from swsim.arrays import Bools, Floats
from swsim.design.estimands import Target
from swsim.design.time_scales import TimeScale
from swsim.models.core.laplace import LaplaceModel
from swsim.models.imputation.pooling import pooled
from swsim.models.inference.intervals import Interval, interval_of, t_interval
from swsim.models.inference.jackknife import se_and_df_of
from swsim.models.inference.standardisation import Comparison
from swsim.models.subgroups import in_level
from swsim.outcomes.links import LOGIT
from swsim.outcomes.ordinal import OrdinalLikelihood
from swsim.outcomes.population import population_mean, population_slope

MEASURES = ("control", "treated", "difference", "ratio")
_AT_THE_LIMIT = 50.0  # the predictor of a separated row


class _Mean(NamedTuple):
    value: float
    gradient: Floats  # in the coefficients


def risks_of(fitted: Fitted, target: Target, interval: str) -> tuple[Floats, Interval]:
    """Return the `MEASURES` and their intervals. The ratio's limits are on the log scale."""
    with np.errstate(all="ignore"):
        each = [_Risks(copy, target).measures(interval) for copy in fitted.copies]
        values, se, df = _pooled(np.swapaxes(each, 0, 1)) if fitted.imputed else each[0]
        plain = t_interval(values, se, df, fitted.request.alpha)
        of_logs = t_interval(np.log(values), se / values, df, fitted.request.alpha)
    possible = LOGIT if fitted.dataset.is_binary else fitted.request.family.link
    least = 0.0 if _is_of_logs(fitted) else possible.lowest
    for bounds, logs in ((plain.lower, of_logs.lower), (plain.upper, of_logs.upper)):
        bounds[:2] = np.clip(bounds[:2], least, possible.highest)
        bounds[3] = np.exp(logs[3])
    return values, plain


def shares_of(fitted: Fitted, target: Target) -> Iterator[tuple[str, float, float]]:
    """Yield each category of an ordinal outcome, with its share untreated and treated."""
    shares = np.mean([_Risks(copy, target).shares() for copy in fitted.copies], axis=0)
    for name, (untreated, treated) in zip(fitted.trial.labels.categories, shares, strict=True):
        yield name, untreated, treated


def _pooled(numbers: Floats) -> tuple[Floats, Floats, Floats]:
    """Pool the copies' measures, SEs and degrees of freedom. A ratio is pooled as its logarithm."""
    values, se, df = numbers
    found = pooled(values, se, df)
    of_logs = pooled(np.log(values[:, 3]), se[:, 3] / values[:, 3], df[:, 3])
    found.estimates[3] = np.exp(of_logs.estimates)
    found.se[3] = of_logs.se * found.estimates[3]
    found.df[3] = of_logs.df
    return found[:3]


def _is_of_logs(fitted: Fitted) -> bool:
    """Whether the model's means are those of logarithms, and so stand for geometric means."""
    link = fitted.model.link
    return link.is_linear and link.gives_ratios


class _Risks:
    """The population risks of one target: of everybody, or of one level of a subgroup."""

    def __init__(self, fitted: Fitted, target: Target) -> None:
        self._target = target
        self._level = level = target.levels[0] if target.levels else None
        self._fitted = fitted
        self._rows = rows = fitted.core.rows
        terms = fitted.terms
        of_cells, estimable = terms.identified(terms.all_columns.untreated(terms.layout.cells))
        of_cells = in_level(terms, fitted.trial, of_cells, level)
        covariates = rows.covariate_values[:, of_cells.shape[1] - terms.columns :]
        self._untreated = np.hstack([of_cells[rows.cell], covariates])
        self._predictor = self._untreated @ fitted.fit.coefficients
        self._known: Bools = estimable[rows.cell]
        if level is not None:
            self._known &= rows.trial.subgroup == level
        self._predictor += fitted.core.origin
        # A period or a category with no events has none, whatever its treatment.
        if separation := fitted.core.separation:
            infinite = np.abs(self._untreated @ separation.aliases).max(axis=1, initial=0) > 1e-7
            self._predictor[infinite] = _AT_THE_LIMIT * separation.direction[infinite]
            self._known &= ~infinite | (separation.direction != 0)

    def measures(self, interval: str) -> tuple[Floats, Floats, Floats]:
        """Return the `MEASURES`, their SEs and their degrees of freedom."""
        if self._fitted.model.standardised:
            return self._standardised(self._target)
        return self._by_the_delta_method(self._target, interval)

    def shares(self) -> Floats:
        """Return each category's share untreated and treated, (categories, 2)."""
        fitted = self._fitted
        assert isinstance(fitted.core, LaplaceModel) and fitted.fit.extra is not None
        likelihood = fitted.core.likelihood
        assert isinstance(likelihood, OrdinalLikelihood)
        higher = [(1.0, 1.0)]
        for threshold in likelihood.thresholds(fitted.fit.extra)[1:-1]:
            control, treated = self._means(self._target, threshold)
            higher.append((control.value, treated.value))
        shares = np.zeros((len(fitted.trial.labels.categories), 2))
        shares[likelihood.observed.astype(np.int64) - 1] = -np.diff([*higher, (0, 0)], axis=0)
        return shares

    def _by_the_delta_method(self, target: Target, interval: str) -> tuple[Floats, Floats, Floats]:
        control, treated = self._means(target)
        if _is_of_logs(self._fitted):
            control, treated = (
                _Mean(np.exp(x.value), np.exp(x.value) * x.gradient) for x in (control, treated)
            )
        ratio = np.divide(treated.value, control.value)
        of_ratio = (treated.gradient - ratio * control.gradient) / control.value
        values = np.array([control.value, treated.value, treated.value - control.value, ratio])
        gradients = [control.gradient, treated.gradient, treated.gradient - control.gradient]
        found = interval_of(self._fitted.fit, interval, np.array([*gradients, of_ratio]), 0.05)
        return values, found.se, found.df

    def _standardised(self, target: Target) -> tuple[Floats, Floats, Floats]:
        comparison = Comparison(self._fitted.fit, target.interventions[0], self._level)
        means = comparison.with_jackknife(target.estimand.weighting)
        control, treated = (np.exp(means) if _is_of_logs(self._fitted) else means).T
        values = np.column_stack([control, treated, treated - control, treated / control])
        return values[0], *se_and_df_of(values[1:])

    def _means(self, target: Target, threshold: float = 0.0) -> tuple[_Mean, _Mean]:
        """Return the mean without the intervention, and with it."""
        (intervention,) = target.interventions
        receivers = intervention if target.estimand.time_scale.runs_while_treated else None
        control, treated = [], []
        for weight, people, effect in self._effects(target):
            control.append(weight * self._mean(people, np.zeros_like(effect), None, threshold))
            treated.append(weight * self._mean(people, effect, receivers, threshold))
        sums = np.sum(control, axis=0), np.sum(treated, axis=0)
        return _Mean(sums[0][0], sums[0][1:]), _Mean(sums[1][0], sums[1][1:])

    def _effects(self, target: Target) -> Iterator[tuple[float, Bools, Floats]]:
        """Yield each effect that the estimand averages, as its weight, the rows that it is given
        to, and its columns. An effect on calendar time goes only to the people of its period."""
        terms = self._fitted.terms
        cells, weights = target.estimand.weighted(terms.layout, target.interventions)
        of_effect = terms.identified(terms.all_columns.effect_at(target, cells))[0]
        by_period = TimeScale.CALENDAR in (
            target.estimand.time_scale,
            terms.model.effect.time_scale,
        )
        period = cells.period if by_period else np.zeros_like(cells.period)
        kinds, kind = np.unique(np.column_stack([period, of_effect]), axis=0, return_inverse=True)
        for row, weight in zip(kinds, np.bincount(kind.ravel(), weights), strict=True):
            people = self._known
            if by_period:
                people = people & (terms.layout.cell_period[self._rows.cell] == row[0])
            yield (
                weight,
                people,
                self._fitted.fit.padded(
                    in_level(terms, self._fitted.trial, row[None, 1:], self._level)
                )[0],
            )

    def _mean(
        self, people: Bools, effect: Floats, intervention: int | None, threshold: float
    ) -> Floats:
        """Return these rows' mean, followed by its gradient."""
        fit = self._fitted.fit
        link = self._fitted.model.link
        variance = fit.terms.random.of_a_person(fit.parameters, intervention)
        shares = self._rows.weights[people] / self._rows.weights[people].sum()
        predictor = self._predictor[people] + effect @ fit.coefficients - threshold
        distinct, index = np.unique(predictor, return_inverse=True)
        slopes = shares * population_slope(link, distinct, variance)[index]
        gradient = slopes @ self._untreated[people] + slopes.sum() * effect
        return np.append(shares @ population_mean(link, distinct, variance)[index], gradient)

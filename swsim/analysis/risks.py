"""Population risks or rates, standardised to a real trial's own people.

Everyone's fitted mean is averaged, each in their own period: first with no intervention, and then
with one. A mixed model's means are averaged over its random effects too. The delta method holds
the people and the variances fixed, so a gradient in the coefficients serves as a contrast.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from swsim.analysis.fitting import Fitted
from swsim.arrays import Bools, Floats
from swsim.design.clocks import Clock
from swsim.design.estimands import Target
from swsim.models.core import LinearModel
from swsim.models.inference.intervals import Interval, interval_of, t_interval
from swsim.outcomes.links import LOGIT
from swsim.outcomes.population import population_mean, population_slope

MEASURES = ("control", "treated", "difference", "ratio")
_AT_THE_LIMIT = 50.0  # the predictor of a separated row


class _Mean(NamedTuple):
    value: float
    gradient: Floats  # in the coefficients


class Risks:
    def __init__(self, fitted: Fitted) -> None:
        self._fitted = fitted
        self._rows = rows = fitted.core.rows
        terms = fitted.terms
        of_cells, estimable = terms.identified(terms.all_columns.untreated(terms.layout.cells))
        self._untreated = np.hstack([of_cells[rows.cell], rows.covariate_values])
        self._predictor = self._untreated @ fitted.fit.coefficients
        self._known: Bools = estimable[rows.cell]
        if isinstance(fitted.core, LinearModel):  # which is fitted to the centred outcome
            self._predictor += rows.trial.outcome.mean()
        else:  # a period or a category with no events has none, whatever its treatment
            separation = fitted.core.separation
            infinite = np.abs(self._untreated @ separation.aliases).max(axis=1, initial=0) > 1e-7
            self._predictor[infinite] = _AT_THE_LIMIT * separation.direction[infinite]
            self._known &= ~infinite | (separation.direction != 0)

    def of(self, target: Target, interval: str) -> tuple[Floats, Interval]:
        """Return the `MEASURES` and their intervals. The ratio's limits are on the log scale."""
        fitted = self._fitted
        control, treated = self._means(target)
        with np.errstate(all="ignore"):
            ratio = np.divide(treated.value, control.value)
            of_ratio = (treated.gradient - ratio * control.gradient) / control.value
            values = np.array([control.value, treated.value, treated.value - control.value, ratio])
            gradients = [control.gradient, treated.gradient, treated.gradient - control.gradient]
            alpha = fitted.request.alpha
            se, df, *_ = interval_of(fitted.fit, interval, np.array([*gradients, of_ratio]), alpha)
            plain = t_interval(values, se, df, alpha)
            of_logs = t_interval(np.log(values), se / values, df, alpha)
        possible = LOGIT if fitted.dataset.is_binary else fitted.request.family.link
        for limits, logs in ((plain.lower, of_logs.lower), (plain.upper, of_logs.upper)):
            limits[:2] = np.clip(limits[:2], possible.lowest, possible.highest)
            limits[3] = np.exp(logs[3])
        return values, plain

    def _means(self, target: Target) -> tuple[_Mean, _Mean]:
        """Return the mean without the intervention, and with it."""
        (intervention,) = target.interventions
        receivers = intervention if target.estimand.clock.runs_while_treated else None
        control, treated = [], []
        for weight, people, effect in self._effects(target):
            control.append(weight * self._mean(people, np.zeros_like(effect), None))
            treated.append(weight * self._mean(people, effect, receivers))
        sums = np.sum(control, axis=0), np.sum(treated, axis=0)
        return _Mean(sums[0][0], sums[0][1:]), _Mean(sums[1][0], sums[1][1:])

    def _effects(self, target: Target) -> Iterator[tuple[float, Bools, Floats]]:
        """Yield each effect that the estimand averages, as its weight, the rows that it is given
        to, and its columns. An effect on calendar time goes only to the people of its period."""
        terms = self._fitted.terms
        cells, weights = target.estimand.weighted(terms.layout, target.interventions)
        of_effect = terms.identified(terms.all_columns.effect_at(target, cells))[0]
        by_period = Clock.CALENDAR in (target.estimand.clock, terms.model.effect.clock)
        period = cells.period if by_period else np.zeros_like(cells.period)
        kinds, kind = np.unique(np.column_stack([period, of_effect]), axis=0, return_inverse=True)
        for row, weight in zip(kinds, np.bincount(kind.ravel(), weights), strict=True):
            people = self._known
            if by_period:
                people = people & (terms.layout.cell_period[self._rows.cell] == row[0])
            yield weight, people, self._fitted.fit.padded(row[None, 1:])[0]

    def _mean(self, people: Bools, effect: Floats, intervention: int | None) -> Floats:
        """Return these rows' mean, followed by its gradient."""
        fit = self._fitted.fit
        link = self._fitted.model.link
        variance = fit.terms.random.of_a_person(fit.parameters, intervention)
        shares = self._rows.weights[people] / self._rows.weights[people].sum()
        predictor = self._predictor[people] + effect @ fit.coefficients
        distinct, index = np.unique(predictor, return_inverse=True)
        slopes = shares * population_slope(link, distinct, variance)[index]
        gradient = slopes @ self._untreated[people] + slopes.sum() * effect
        return np.append(shares @ population_mean(link, distinct, variance)[index], gradient)

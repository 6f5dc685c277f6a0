"""One model's fit to a real trial, and what it can answer."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from scipy import special

from swsim.analysis.request import Request
from swsim.analysis.wording import Wording
from swsim.arrays import Floats
from swsim.data.dataset import Dataset
from swsim.design.estimands import Estimand, Target
from swsim.design.trial import Trial
from swsim.errors import ModelWarning, NotEstimableError, counted
from swsim.messages import warn
from swsim.models.answers import answers_of
from swsim.models.components import parameter_names
from swsim.models.core import Core
from swsim.models.engines import engine_for
from swsim.models.fits import Fit
from swsim.models.imputation.pooling import Pooled, pooled
from swsim.models.inference.bootstrap import percentile_interval, resample_estimates
from swsim.models.inference.intervals import (
    BOOTSTRAP,
    ROBUST,
    Interval,
    applicable,
    interval_of,
    t_interval,
)
from swsim.models.model import Model
from swsim.models.specification import Specification
from swsim.models.subgroups import contrasts_of
from swsim.models.terms import ModelTerms
from swsim.streams import Stream

if TYPE_CHECKING:
    from swsim.models.imputation.chained import Imputations


@dataclass(frozen=True, eq=False)
class Fitted:
    """One model's fit to a real trial, and what it can answer."""

    dataset: Dataset
    request: Request
    specification: Specification
    fit: Fit
    targets: Sequence[Target]  # those of the request that it can estimate
    trial: Trial  # as the model takes it, before any columns of subgroups
    # Its fits to the completed copies of the data. `fit` is then their mean, and `trial` the first.
    imputed: Sequence["Fitted"] = ()
    imputations: "Imputations | None" = None

    @property
    def copies(self) -> Sequence["Fitted"]:
        """The fits that each belong to one trial: itself, unless it pools several."""
        return self.imputed or [self]

    @property
    def rows_for_export(self) -> Trial:
        """The rows with their outcomes as recorded, and nothing missing; of the first copy, if
        any."""
        trial = self.copies[0].dataset.trial
        if self.request.roles.missing_indicator or self.model.auxiliary:
            return replace(trial, covariates=self.copies[0].trial.covariates)
        return trial

    @property
    def label(self) -> str:
        return self.specification.label

    @cached_property
    def wording(self) -> Wording:
        request = self.request
        return Wording(self.dataset, request.names, request.labels, request.named_interventions)

    @property
    def measure(self) -> str:
        """What the effects compare, such as "rate". A 0/1 outcome has a risk in any family."""
        return "risk" if self.dataset.is_binary else self.request.family.measure

    @property
    def terms(self) -> ModelTerms:
        return self.fit.terms

    @property
    def model(self) -> Model:
        return self.terms.model

    @property
    def core(self) -> Core:
        assert isinstance(self.fit.estimator, Core)
        return self.fit.estimator

    @cached_property
    def intervals(self) -> list[str]:
        return self.specification.intervals_on(self.dataset.trial)

    @property
    def preferred_interval(self) -> str:
        """The one to quote: the first that was asked for, and else the robust one if it applies."""
        is_chosen = self.request.intervals or self.request.is_prespecified
        if not is_chosen and applicable([ROBUST], self.model, self.dataset.trial):
            return ROBUST
        return self.intervals[0]

    @cached_property
    def main_targets(self) -> list[Target]:
        """The effects to quote: each intervention's, under the first estimand of treatment."""
        single = [t for t in self.targets if len(t.interventions) == 1 and len(t.levels) < 2]
        candidates = single or list(self.targets)
        chosen = [t for t in candidates if t.estimand.time_scale.runs_while_treated] or candidates
        return [target for target in chosen if target.estimand == chosen[0].estimand]

    @cached_property
    def curve(self) -> list[Target]:
        """The times, on the model's time scale, at which each effect is estimable."""
        levels = range(len(self.trial.labels.subgroups))
        people = [(level,) for level in levels] if self.model.subgroup else [()]
        times = [replace(time, levels=whose) for whose in people for time in each_time(self.terms)]
        return list(filter(self.can_estimate, times)) if self.model.reports_coefficients else []

    def contrasts(self, targets: Sequence[Target]) -> Floats:
        return contrasts_of(self.terms, self.trial, targets)

    def answers(self, name: str, targets: Sequence[Target]) -> tuple[Floats, Interval]:
        """Return the targets' estimates, with that interval."""
        if self.imputed:
            estimates, se, df, _ = self.pooled(name, targets)
            return estimates, t_interval(estimates, se, df, self.specification.alpha)
        contrasts = self.contrasts(targets)
        if name == BOOTSTRAP:
            return self.fit.estimates(contrasts), self.interval(name, contrasts)
        return answers_of(self.fit, targets, contrasts, name, self.specification.alpha)

    def pooled(self, name: str, targets: Sequence[Target]) -> Pooled:
        """Return the copies' answers, pooled. A report asks for the same ones many times."""
        if unknown := [target for target in targets if (name, target) not in self._pooled]:
            found = pooled_over([copy.answers(name, unknown) for copy in self.imputed])
            for target, numbers in zip(unknown, np.transpose(found), strict=True):
                self._pooled[name, target] = numbers
        return Pooled(*np.transpose([self._pooled[name, target] for target in targets]))

    @cached_property
    def _pooled(self) -> dict[tuple[str, Target], Floats]:
        return {}

    def p_margin(self, name: str, target: Target, estimate: float, se: float, df: float) -> float:
        """Return the one-sided p-value against the margin, or NaN if the target has none."""
        hypothesis = self.request.hypothesis
        if hypothesis is None or not hypothesis.applies_to(target) or np.isnan(se):
            return np.nan
        if name != BOOTSTRAP:
            return float(
                special.stdtr(df, hypothesis.direction * (hypothesis.boundary - estimate) / se)
            )
        draws = self._resampled_coefficients @ self.contrasts([target])[0]
        is_worse = hypothesis.direction * (draws[~np.isnan(draws)] - hypothesis.boundary) <= 0
        return float((is_worse.sum() + 1) / (len(is_worse) + 1))

    def can_estimate(self, target: Target) -> bool:
        if faults_of(target, self.terms, self.trial):
            return False
        return not any(k.core.why_unknown(k.contrasts([target])[0]) for k in self.copies)

    def interval(self, name: str, contrasts: Floats) -> Interval:
        if self.imputed:
            each = [(k.fit.estimates(contrasts), k.interval(name, contrasts)) for k in self.imputed]
            return t_interval(*pooled_over(each)[:3], self.request.alpha)
        if name == BOOTSTRAP:
            draws = self._resampled_coefficients @ contrasts.T
            return percentile_interval(draws, self.request.alpha)
        return interval_of(self.fit, name, contrasts, self.request.alpha)

    @cached_property
    def components(self) -> list[str]:
        """The name of each parameter."""
        return parameter_names(self.terms, self.dataset.interventions)

    @cached_property
    def _resampled_coefficients(self) -> Floats:
        request = self.request
        terms = self.terms
        engine = engine_for(terms, request.engine), np.eye(terms.columns)
        seed = Stream.keyed(request.seed, {}).for_resamples(1)
        numbers = range(request.bootstrap_samples)
        (draws,) = resample_estimates([engine], self.trial, seed, numbers)
        if failed := int(np.isnan(draws[:, 0]).sum()):
            warn(
                f"Model {self.model.name}: {counted(failed, 'fit')} of resamples failed.",
                ModelWarning,
            )
        return draws


def pooled_over(answers: Sequence[tuple[Floats, Interval]]) -> Pooled:
    """Return Rubin's rules for the estimates and intervals of each completed copy."""
    numbers = [(estimates, interval.se, interval.df) for estimates, interval in answers]
    return pooled(*np.swapaxes(numbers, 0, 1))


def each_time(terms: ModelTerms) -> list[Target]:
    """Return each intervention's effect at each time on the model's own time scale."""
    time_scale = terms.model.effect.time_scale
    return [
        Target((index,), Estimand(time, time, time_scale))
        for index, longest in enumerate(terms.layout.cells.times[time_scale].max(axis=0).tolist())
        for time in range(1, longest + 1)
    ]


def faults_of(target: Target, terms: ModelTerms, trial: Trial) -> list[str]:
    try:
        contrasts_of(terms, trial, [target])
    except NotEstimableError as error:
        return str(error).splitlines()
    return []

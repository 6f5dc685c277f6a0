"""What is computed for each replicate, and how its results are laid out."""

from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from swsim.arrays import Floats
from swsim.models.bootstrap import percentile_interval, resample_estimates
from swsim.models.engines import make_engine
from swsim.models.fits import FAILED, Engine, Trials
from swsim.models.intervals import BOOTSTRAP, FittedTrial, Interval
from swsim.models.model import Model
from swsim.models.terms import Terms, terms_of
from swsim.scenario.scenario import Scenario
from swsim.trial.estimands import Estimand, Target
from swsim.trial.layout import Layout, Trial

# A replicate's results are an array (rows, FIELDS). Both orders are part of the stored format.
FIELDS = ESTIMATE, SE, LOWER, UPPER, STATUS, FAILED_RESAMPLES = range(6)

Draws = dict[str, Floats]  # by model label: estimates (resamples, targets)


class Row(NamedTuple):
    model: str
    interval: str
    target: Target


def rows_of(scenario: Scenario) -> list[Row]:
    return [
        Row(label, interval, target)
        for label, model in scenario.models.items()
        for interval in scenario.intervals_of(model)
        for target in terms_of(scenario.layout, model).targets(scenario.estimands)
    ]


class Fitter(NamedTuple):
    terms: Terms
    contrasts: Floats
    engine: Engine

    def fit(self, trials: Sequence[Trial]) -> list[FittedTrial]:
        fits = self.engine.fit(Trials(trials))
        return [
            FittedTrial(self.terms, self.contrasts, trial, fit)
            for trial, fit in zip(trials, fits, strict=True)
        ]


@lru_cache(maxsize=8)
def fitter_for(
    layout: Layout, model: Model, estimands: tuple[Estimand, ...], engine: str
) -> Fitter:
    terms = terms_of(layout, model)
    contrasts = terms.contrasts(terms.targets(estimands))
    return Fitter(terms, contrasts, make_engine(engine, terms, contrasts))


class Methods:
    """A scenario's models and intervals, applied to its trials."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario, self._rows = scenario, rows_of(scenario)
        self._slices: dict[tuple[str, str], slice] = {}
        for index, row in enumerate(self._rows):
            first = self._slices.get(row[:2], slice(index, index)).start
            self._slices[row[:2]] = slice(first, index + 1)
        self.resampled = [label for label, interval in self._slices if interval == BOOTSTRAP]

    def fit(self, trials: Sequence[Trial]) -> Floats:
        """Results (trials, rows, FIELDS), complete but for the bootstrap intervals."""
        values = np.full((len(trials), len(self._rows), len(FIELDS)), np.nan)
        values[:, :, FAILED_RESAMPLES] = 0
        for label in dict.fromkeys(row.model for row in self._rows):
            fitted = self._fitter(label).fit(trials)
            for results in values:
                self._record(label, fitted.pop(0), results)  # popped, to free its matrices
        return values

    def resample(self, trial: Trial, replicate: int, numbers: range) -> Draws:
        engines = [self._fitter(label).engine for label in self.resampled]
        seed = self._scenario.stream.for_resamples(replicate)
        draws = resample_estimates(engines, trial, seed, numbers)
        return dict(zip(self.resampled, draws, strict=True))

    def add_bootstrap(self, results: Floats, draws: Mapping[str, Floats]) -> None:
        """Complete one replicate's results, given all its resamples."""
        for label, estimates in draws.items():
            rows = results[self._slices[label, BOOTSTRAP]]
            rows[:, FAILED_RESAMPLES] = np.isnan(estimates[:, 0]).sum()
            _store(percentile_interval(estimates, self._scenario.settings.alpha), rows)

    def _fitter(self, label: str) -> Fitter:
        scenario = self._scenario
        model, engine = scenario.models[label], scenario.settings.engine
        return fitter_for(scenario.layout, model, scenario.estimands, engine)

    def _record(self, label: str, fitted: FittedTrial, results: Floats) -> None:
        for interval in self._scenario.intervals_of(fitted.terms.model):
            rows = results[self._slices[label, interval]]
            rows[:, ESTIMATE], rows[:, STATUS] = fitted.fit.estimates, fitted.fit.status
            if interval != BOOTSTRAP:
                _store(fitted.interval(interval, self._scenario.settings.alpha), rows)


def _store(interval: Interval, rows: Floats) -> None:
    rows[:, SE], rows[:, LOWER], rows[:, UPPER] = interval.se, interval.lower, interval.upper
    rows[~np.isfinite(rows[:, :STATUS]).all(axis=1), STATUS] = FAILED

"""What is computed for each replicate, and how its results are laid out."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from swsim.arrays import Floats, Ints
from swsim.design.estimands import Target
from swsim.design.layout import Layout
from swsim.design.trial import Trial
from swsim.errors import InputError
from swsim.models.answers import answers_of, estimates_of
from swsim.models.engines import Engine, engine_for
from swsim.models.fits import FAILED, OK, Fit
from swsim.models.imputation.pooling import pooled
from swsim.models.inference.bootstrap import percentile_interval, resample_estimates
from swsim.models.inference.intervals import (
    BOOTSTRAP,
    Interval,
    needs_rows,
    t_interval,
    why_inapplicable,
)
from swsim.models.subgroups import contrasts_of, with_subgroups
from swsim.models.terms import ModelTerms, terms_for, terms_of
from swsim.scenario.scenario import Scenario
from swsim.study.quantities import quantities_of
from swsim.study.selecting import CHOSEN, NO_CHOICE, OBSERVATIONS, choices
from swsim.study.trials import Simulated
from swsim.study.user_code.methods import OWN, further_numbers, read_answer

# A replicate's results are an array (rows, FIELDS). Both orders are part of the stored format.
FIELDS = ESTIMATE, SE, LOWER, UPPER, STATUS, FAILED_RESAMPLES, DF, P_VALUE = range(8)

Draws = dict[str, Floats]  # by model label: estimates (resamples, targets)


class Row(NamedTuple):
    model: str
    interval: str
    target: Target


def rows_of(scenario: Scenario) -> list[Row]:
    rows = []
    for label in scenario.labels:
        if model := scenario.models.get(label):
            terms = terms_of(scenario.layout, model)
            intervals = scenario.intervals_of(model)
            targets = terms.targets(scenario.estimands_of(label), scenario.contrasts)
            rows += [Row(label, interval, target) for interval in intervals for target in targets]
        elif label in scenario.selections:
            rows += _rows_in_common(scenario.with_candidates, label)
        else:
            rows += [Row(label, OWN, target) for target in scenario.own_targets(label)]
    return rows


def _rows_in_common(scenario: Scenario, label: str) -> list[Row]:
    """Return a selection's rows: those that all of its candidates have."""
    first, *others = (
        [row._replace(model=label) for row in rows_of(scenario.only([candidate]))]
        for candidate in scenario.selections[label].candidates
    )
    return [row for row in first if all(row in rows for rows in others)]


class Failure(NamedTuple):
    replicate: int
    model: str
    reason: str


@dataclass
class Results:
    """The results of some replicates of one scenario."""

    replicates: Ints
    values: Floats  # (replicates, rows, FIELDS)
    failures: list[Failure] = field(default_factory=list)
    quantities: dict[tuple[str, str], Floats] = field(default_factory=dict)  # by model and name

    def quantity(self, label: str, name: str) -> Floats:
        """Return the array that holds a quantity for each replicate. It starts as NaN."""
        return self.quantities.setdefault((label, name), np.full(len(self.replicates), np.nan))

    def taken(self, positions: Ints) -> "Results":
        numbers = self.replicates[positions]
        kept = set(numbers.tolist())
        return Results(
            numbers,
            self.values[positions],
            [failure for failure in self.failures if failure.replicate in kept],
            {key: values[positions] for key, values in self.quantities.items()},
        )

    @classmethod
    def joined(cls, parts: Sequence["Results"]) -> "Results":
        keys = dict.fromkeys(key for part in parts for key in part.quantities)
        return cls(
            np.concatenate([part.replicates for part in parts]),
            np.concatenate([part.values for part in parts]),
            [failure for part in parts for failure in part.failures],
            {key: np.concatenate([part.quantity(*key) for part in parts]) for key in keys},
        )


class Prepared(NamedTuple):
    """One model on one trial."""

    engine: Engine
    contrasts: Floats
    trial: Trial


class ReplicateFitter:
    """A scenario's models and intervals, applied to its trials."""

    def __init__(self, scenario: Scenario) -> None:
        # Candidates that only a selection needs come last, and are dropped once it has chosen.
        self._reported = set(scenario.labels)
        self._scenario = scenario = scenario.with_candidates
        self._rows = rows_of(scenario)
        self._candidates = {k for each in scenario.selections.values() for k in each.candidates}
        self._slices: dict[str, dict[str, slice]] = defaultdict(dict)
        for index, (label, interval, _) in enumerate(self._rows):
            first = self._slices[label].get(interval, slice(index, index)).start
            self._slices[label][interval] = slice(first, index + 1)
        self._targets = {
            label: tuple(row.target for row in self._rows[next(iter(parts.values()))])
            for label, parts in self._slices.items()
        }
        self._specifications = {label: scenario.specification(label) for label in scenario.models}
        self._planned: dict[str, tuple[Engine, Floats]] = {}
        self.resampled = [
            label
            for label, parts in self._slices.items()
            if BOOTSTRAP in parts and label in scenario.models
        ]

    def fit(self, trials: Sequence[Simulated]) -> Results:
        """Complete but for the bootstrap intervals."""
        results = self._unfitted(np.array([trial.replicate for trial in trials]))
        scenario = self._scenario
        for label in self._slices:
            if label in scenario.models:
                self._fit_model(label, trials, results)
            elif label in scenario.functions:
                self._call_method(label, trials, results)
        if not scenario.selections:
            return results
        for label in scenario.selections:
            self._select(label, results)
        for label in self._candidates:
            results.quantities.pop((label, OBSERVATIONS), None)
        recorded = self._reported if scenario.settings.record_fits else scenario.selections
        return Results(
            results.replicates,
            results.values[:, : sum(row.model in self._reported for row in self._rows)],
            [failure for failure in results.failures if failure.model in self._reported],
            {key: each for key, each in results.quantities.items() if key[0] in recorded},
        )

    def _unfitted(self, replicates: Ints) -> Results:
        values = np.full((len(replicates), len(self._rows), len(FIELDS)), np.nan)
        values[..., STATUS] = FAILED
        values[..., FAILED_RESAMPLES] = 0
        return Results(replicates, values)

    def _select(self, label: str, results: Results) -> None:
        """Give a selection, in each replicate, the results of the candidate that it chooses."""
        selection = self._scenario.selections[label]
        count = len(results.replicates)
        chosen = choices(selection, results.quantities, count, self._scenario.settings.alpha)
        own = [index for index, row in enumerate(self._rows) if row.model == label]
        for position, candidate in enumerate(selection.candidates):
            theirs = [self._rows.index(self._rows[k]._replace(model=candidate)) for k in own]
            where = np.flatnonzero(chosen == position)[:, None]
            results.values[where, own] = results.values[where, theirs]
            is_chosen = np.where(chosen == NO_CHOICE, np.nan, chosen == position)
            results.quantities[label, CHOSEN + candidate] = is_chosen
        for index in np.flatnonzero((results.values[:, own, STATUS] == FAILED).any(axis=1)):
            reason = "the chosen model has no estimate or no interval"
            if chosen[index] == NO_CHOICE:
                reason = "one of the models to choose from failed, or had other rows to fit"
            results.failures.append(Failure(int(results.replicates[index]), label, reason))

    def resample(self, simulated: Simulated, numbers: range) -> Draws:
        """Return the resamples' estimates, for the models that can be fitted to this trial."""
        engines = {}
        for label in self.resampled:
            try:
                engines[label] = self.engine(label, simulated)[:2]
            except InputError:  # `fit` has recorded why
                continue
        if not engines:
            return {}
        seed = self._scenario.stream.for_resamples(simulated.replicate)
        trial = simulated.trial(self._scenario.models[next(iter(engines))])
        draws = resample_estimates(list(engines.values()), trial, seed, numbers)
        return dict(zip(engines, draws, strict=True))

    def add_bootstrap(self, results: Results, index: int, draws: Mapping[str, Floats]) -> None:
        """Complete the results at `index`, given all that replicate's resamples."""
        reported = {label: each for label, each in draws.items() if label in self._reported}
        for label, estimates in (reported | self._chosen_draws(results, index, draws)).items():
            rows = self._slices[label][BOOTSTRAP]
            if label in reported:
                results.values[index, rows, FAILED_RESAMPLES] = np.isnan(estimates[:, 0]).sum()
            interval = percentile_interval(estimates, self._scenario.settings.alpha)
            _store(results, index, rows, interval, label, "too many fits of resamples failed")
            results.values[index, rows, P_VALUE] = np.nan  # a run keeps only those of a t or z test

    def _chosen_draws(self, results: Results, index: int, draws: Mapping[str, Floats]) -> Draws:
        """Return each selection's resamples, which are those of the model that it chose."""
        found = {}
        for label, selection in self._scenario.selections.items():
            for candidate in selection.candidates:
                is_chosen = results.quantities[label, CHOSEN + candidate][index] == 1
                if is_chosen and BOOTSTRAP in self._slices.get(label, ()):
                    columns = [self._targets[candidate].index(t) for t in self._targets[label]]
                    found[label] = draws[candidate][:, columns]
        return found

    def engine(self, label: str, simulated: Simulated) -> "Prepared":
        """Return what is needed to fit one model. Raises InputError if this trial allows none."""
        scenario = self._scenario
        model = self._specifications[label].model
        trial = simulated.trial(model)
        as_planned = not scenario.transform and trial.layout is scenario.layout
        if as_planned and label in self._planned:
            engine, contrasts = self._planned[label]
        else:
            engine, contrasts = self._engine_and_contrasts(label, simulated)
            if as_planned:
                self._planned[label] = engine, contrasts
        if model.subgroup:
            contrasts = contrasts_of(engine.terms, trial, self._targets[label], contrasts)
        return Prepared(engine, contrasts, with_subgroups(engine.terms, trial))

    def _engine_and_contrasts(self, label: str, simulated: Simulated) -> tuple[Engine, Floats]:
        scenario = self._scenario
        model = scenario.models[label]
        trial = simulated.trial(model)
        intervals = list(self._slices[label])
        for interval in intervals:
            if reason := why_inapplicable(interval, model, trial):
                raise InputError(reason)
        terms = terms_for(trial, model, scenario.layout)
        targets = self._targets[label]
        # An estimand keeps its planned cells. One that weights by size takes the sizes that are
        # analysed, as it does in a real trial.
        by_size = any(target.estimand.weighting for target in targets)
        reference = trial.layout if by_size else scenario.layout
        engine = engine_for(terms, scenario.settings.engine, needs_rows(model, intervals))
        return engine, _contrasts(terms, targets, reference)

    def _call_method(self, label: str, trials: Sequence[Simulated], results: Results) -> None:
        scenario = self._scenario
        rows = self._slices[label][OWN]
        targets = scenario.own_targets(label)
        for index, simulated in enumerate(trials):
            values = results.values[index, rows]
            try:
                answer = simulated.answer_of(scenario.functions[label])
                numbers = read_answer(answer, targets, scenario.settings.alpha)
                values[:, [ESTIMATE, SE, LOWER, UPPER, DF, P_VALUE]] = numbers
                if scenario.settings.record_fits:
                    for name, value in further_numbers(answer).items():
                        results.quantity(label, name)[index] = value
                sound = np.isfinite(values[:, [ESTIMATE, LOWER, UPPER]]).all(axis=1)
                values[sound, STATUS] = OK
                if not sound.all():
                    lacking = targets[int(np.argmin(sound))].in_words
                    raise InputError(f"it returned no finite estimate and interval for {lacking}")
            except InputError as error:
                results.failures.append(Failure(simulated.replicate, label, str(error)))

    def _fit_model(self, label: str, trials: Sequence[Simulated], results: Results) -> None:
        groups: dict[tuple[Engine, bytes], dict[int, Prepared]] = defaultdict(dict)
        for index, simulated in enumerate(trials):
            try:
                prepared = self.engine(label, simulated)
                if len(copies := simulated.copies(self._specifications[label].model)) > 1:
                    self._fit_copies(label, prepared, copies, results, index)
                    continue
                groups[prepared.engine, prepared.contrasts.tobytes()][index] = prepared
            except InputError as error:
                results.failures.append(Failure(simulated.replicate, label, str(error)))
        for members in groups.values():
            engine, contrasts, _ = next(iter(members.values()))
            positions = np.array(list(members))
            for taken, fit in engine.fits([each.trial for each in members.values()]):
                self._record(label, fit, contrasts, results, positions[taken])
                if self._scenario.settings.record_fits or label in self._candidates:
                    self._record_quantities(label, fit, trials, results, positions[taken])

    def _fit_copies(
        self, label: str, first: Prepared, copies: Sequence[Trial], results: Results, index: int
    ) -> None:
        """Store one replicate's results, pooled over its completed copies."""
        engine = first.engine
        replicate = int(results.replicates[index])
        each = self._unfitted(np.full(len(copies), replicate))
        for taken, fit in engine.fits([with_subgroups(engine.terms, copy) for copy in copies]):
            self._record(label, fit, first.contrasts, each, np.arange(len(copies))[taken])
        results.failures += dict.fromkeys(each.failures)
        for rows in self._slices[label].values():
            values = each.values[:, rows]
            estimates, se, df, _ = pooled(values[..., ESTIMATE], values[..., SE], values[..., DF])
            results.values[index, rows, ESTIMATE] = estimates
            results.values[index, rows, STATUS] = values[..., STATUS].max(axis=0)
            interval = t_interval(estimates, se, df, self._specifications[label].alpha)
            _store(results, index, rows, interval, label, "the pooled fits have no interval")

    def _record_quantities(
        self, label: str, fit: Fit, trials: Sequence[Simulated], results: Results, index: Ints
    ) -> None:
        model = self._specifications[label].model
        fitted = [trials[position] for position in np.atleast_1d(index)]
        shape = np.shape(index)
        sizes = np.reshape([each.trial(model).layout.observations for each in fitted], shape)
        constants = np.reshape([each.loglik_within_cells(model) for each in fitted], shape)
        for name, values in quantities_of(fit, sizes, constants).items():
            results.quantity(label, name)[index] = values
        if label in self._candidates:
            results.quantity(label, OBSERVATIONS)[index] = sizes

    def _record(
        self, label: str, fit: Fit, contrasts: Floats, results: Results, index: Ints
    ) -> None:
        """Store a fit's estimates and intervals.

        A contrast that the data leave unknown fails alone.
        """
        reasons = fit.estimator.reasons_unknown(contrasts)
        if fit.failure:
            reasons[:] = fit.failure
        else:  # the core fits again, and explains, what a kernel failed on
            reasons = np.where(fit.status[..., None] == FAILED, "", reasons)
        is_unknown = reasons != ""
        if is_unknown.any():
            numbers = np.broadcast_to(results.replicates[index][..., None], reasons.shape)
            found = zip(numbers[is_unknown].tolist(), reasons[is_unknown], strict=True)
            results.failures += [Failure(n, label, reason) for n, reason in dict.fromkeys(found)]
        is_unknown = is_unknown | (fit.status[..., None] == FAILED)
        if is_unknown.all():
            return
        targets = self._targets[label]
        alpha = self._specifications[label].alpha
        status = np.where(is_unknown, FAILED, fit.status[..., None])
        for name, rows in self._slices[label].items():
            if name == BOOTSTRAP:  # whose interval `add_bootstrap` adds
                estimates, interval = estimates_of(fit, targets, contrasts), None
            else:
                estimates, interval = answers_of(fit, targets, contrasts, name, alpha)
            results.values[index, rows, ESTIMATE] = np.where(is_unknown, np.nan, estimates)
            results.values[index, rows, STATUS] = status
            if interval:
                interval = Interval(*np.where(is_unknown, np.nan, np.array(interval)))
                _store(results, index, rows, interval, label, f"the fit has no {name} interval")


@lru_cache(maxsize=16)
def _contrasts(terms: ModelTerms, targets: tuple[Target, ...], planned: Layout) -> Floats:
    """Return the contrasts for the scenario's estimands, whatever cells a trial lacks."""
    return terms.contrasts(targets, planned)


def _store(
    results: Results, index: Ints | int, rows: slice, interval: Interval, label: str, reason: str
) -> None:
    """Store an interval in the results, and mark the rows that lack it as failed.

    `reason` is recorded for a fit that succeeded, but has no such interval.
    """
    block = results.values[index, rows]
    block[..., SE], block[..., LOWER], block[..., UPPER] = interval.se, *interval[2:4]
    block[..., DF], block[..., P_VALUE] = interval.df, interval.p_value
    lost = ~np.isfinite(block[..., :STATUS]).all(axis=-1) & (block[..., STATUS] != FAILED)
    block[lost, STATUS] = FAILED
    results.values[index, rows] = block
    numbers = np.atleast_1d(results.replicates[index])[np.atleast_1d(lost.any(axis=-1))]
    results.failures += [Failure(number, label, reason) for number in numbers.tolist()]

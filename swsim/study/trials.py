"""One replicate's trial, as the models see it and as a DataFrame."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property, lru_cache
from typing import TYPE_CHECKING, NamedTuple, Self

import numpy as np

from swsim.design.layout import Layout
from swsim.design.trial import Trial
from swsim.errors import InputError
from swsim.messages import without_notes
from swsim.models.engines import FAST
from swsim.models.model import Model
from swsim.models.terms import as_model_takes_it
from swsim.scenario.scenario import Scenario
from swsim.scenario.user_code import Call
from swsim.simulation.mechanism import Mechanism
from swsim.simulation.people import People
from swsim.simulation.steps.covariates import covariates_of
from swsim.study.user_code.methods import called

if TYPE_CHECKING:
    import pandas as pd


class _Drawn(NamedTuple):
    mechanism: Mechanism  # with this replicate's sizes
    table: People
    rng: np.random.Generator  # as the table left it


class Simulated:
    """Each form is made when first needed."""

    def __init__(self, scenario: Scenario, replicate: int, drawn: _Drawn | None = None) -> None:
        if drawn is None:
            mechanism = scenario.mechanism_for(replicate)
            rng = scenario.stream.for_trial(replicate)
            drawn = _Drawn(mechanism, mechanism.tables([rng])[0], rng)
        self.scenario = scenario
        self.replicate = replicate
        self.mechanism, self._table, self._rng = drawn
        self._by_model: dict[int, list[Trial]] = {}  # by identity, since a model is slow to hash
        self._by_columns: dict[tuple[object, ...], Trial] = {}

    @classmethod
    def together(cls, scenario: Scenario, replicates: Sequence[int]) -> list[Self]:
        """Return the same as one at a time would give, but sooner."""
        if scenario.design.redraws:
            return [cls(scenario, replicate) for replicate in replicates]
        mechanism = scenario.mechanism
        rngs = scenario.stream.for_trials(replicates)
        return [
            cls(scenario, replicate, _Drawn(mechanism, table, rng))
            for replicate, table, rng in zip(replicates, mechanism.tables(rngs), rngs, strict=True)
        ]

    def trial(self, model: Model) -> Trial:
        """Return the trial as one of the models sees it. Raises InputError if the transform
        failed, or if nothing is left to fit."""
        return self.copies(model)[0]

    def copies(self, model: Model) -> list[Trial]:
        """Return `trial`, or each completed copy of it if the model imputes any value."""
        if id(model) not in self._by_model:
            trial = self._seen_by(model)
            is_own_family = model.family.name == self.mechanism.family.name
            copies = [trial]
            if model.impute and trial.has_missing_values:
                copies = self._imputed(trial, model)
            names = [name for name in model.covariates if name != model.subgroup]
            self._by_model[id(model)] = [
                as_model_takes_it(each.adjusted_for(names), model, is_own_family) for each in copies
            ]
        return self._by_model[id(model)]

    def _imputed(self, trial: Trial, model: Model) -> list[Trial]:
        from swsim.models.imputation.chained import imputations_of  # it loads the core

        if model.family.has_residual:
            trial = trial.as_measurements()
        rng = self.scenario.stream.for_imputation(self.replicate)
        compiled = self.scenario.settings.engine == FAST
        with without_notes():
            return imputations_of(trial, model, "y", rng, compiled).copies(model.shift)

    def _seen_by(self, model: Model) -> Trial:
        is_own_family = model.family.name == self.mechanism.family.name
        names = model.covariates if model.subgroup is None else (*model.covariates, model.subgroup)
        if self.scenario.transform:
            imputed: tuple[str, ...] = ()
            if model.impute:
                outcome = () if model.family.is_censored else ("y",)
                imputed = (*outcome, *model.covariates, *model.auxiliary)
            trial = self._transformed_trial((*names, *model.auxiliary), model.received, imputed)
        elif model.impute:
            trial = self._people.trial(keeps_missing=True)
        elif not is_own_family or (model.gee and model.family.has_time):
            trial = self._of_people  # these need the spread within cells
        else:
            trial = self._as_drawn
        if model.subgroup:  # a centred 0/1 covariate is positive where it is 1
            trial = replace(trial, subgroup=(trial.covariates[model.subgroup] > 0).astype(np.int64))
        return trial

    def loglik_within_cells(self, model: Model) -> float:
        """Return what turns a model's log-likelihood into that of the people in `frame`.

        Binary outcomes and counts may be fitted from totals, whose likelihood lacks the chance of
        their split among people. That depends on no parameter.
        """
        family = model.family.name
        is_own_family = family == self.mechanism.family.name
        if self.scenario.transform or not is_own_family or family not in ("binomial", "poisson"):
            return 0.0
        return _log_constant(self._of_people, family) - _log_constant(self.trial(model), family)

    def _transformed_trial(
        self, covariates: tuple[str, ...], received: tuple[str, ...], imputed: tuple[str, ...]
    ) -> Trial:
        from swsim.study.user_code.transformed import trial_of  # it loads pandas

        columns = covariates, received, imputed
        if columns not in self._by_columns:
            self._by_columns[columns] = trial_of(self.frame, self.scenario.mechanism, *columns)
        return self._by_columns[columns]

    @cached_property
    def _as_drawn(self) -> Trial:
        return self._table.trial()

    @cached_property
    def _people(self) -> People:
        people = replace(self._table)  # other models still take its cells
        people.share_out(self._rng, self.mechanism.family)
        return people

    @cached_property
    def _of_people(self) -> Trial:
        return self._people.trial()

    @property
    def frame(self) -> "pd.DataFrame":
        """One row per observation, after any transform. Raises InputError if that failed."""
        if isinstance(self._transformed, InputError):
            raise self._transformed
        return self._transformed

    def answer_of(self, method: Call) -> object:
        """Return what a user's method gives for a copy of the trial, which it may alter freely."""
        return called(method, self.scenario, self.replicate, self.frame.copy())

    @cached_property
    def _transformed(self) -> "pd.DataFrame | InputError":
        drawn = self._as_frame()
        transform = self.scenario.transform
        if transform is None:
            return drawn
        try:
            frame = called(transform, self.scenario, self.replicate, drawn)
        except InputError as error:
            return error
        if isinstance(frame, type(drawn)):
            return frame.reset_index(drop=True)
        return InputError(f"{transform.name} returned {type(frame).__name__}; return the DataFrame")

    def _as_frame(self) -> "pd.DataFrame":
        people = self._people
        layout = people.layout
        assert people.outcome is not None
        frame = _blank_frame(layout).copy()
        if people.person is not None:
            frame["person"] = people.person + 1
        frame["y"] = people.outcome.astype(np.int64 if self.mechanism.family.is_whole else float)
        if people.time != 1:
            frame["person_time"] = people.time
        if self.scenario.settings.design.strata:
            frame["stratum"] = people.of_cells(layout.stratum[layout.cell_cluster]) + 1
        if people.subcluster is not None:
            frame["subcluster"] = people.subcluster + 1
        if people.status is not None:
            frame["status"] = people.status.astype(np.int64)
        for name, covariate in covariates_of(self.mechanism).items():
            frame[name] = people.covariates[name].astype(np.int64 if covariate.is_binary else float)
        if people.recorded is not None:
            for name in frame.columns.intersection(["y", "status"]):
                frame[name] = frame[name].where(people.recorded)
        return frame


def _log_constant(trial: Trial, family: str) -> float:
    """Return the terms of a binomial or Poisson log-likelihood that hold no parameter."""
    from scipy.special import gammaln  # slow to import

    weights = trial.summaries.weights if trial.summaries else np.ones(len(trial.outcome))
    events = trial.outcome * weights
    if family == "binomial":
        terms = gammaln(weights + 1) - gammaln(weights - events + 1)
    else:
        terms = events * np.log(weights)
    return float((terms - gammaln(events + 1)).sum())


@lru_cache(maxsize=1)  # copying it is far quicker than building it
def _blank_frame(layout: Layout) -> "pd.DataFrame":
    """Return a trial's rows without their outcomes, with a new person in each."""
    import pandas as pd  # slow to import, and most runs never need it

    from swsim.study.user_code.transformed import design_columns

    frame = pd.DataFrame(design_columns(layout))
    frame.insert(2, "person", np.arange(layout.observations) + 1)
    return frame.copy()  # which joins its columns in one block

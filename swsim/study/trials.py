"""One replicate's trial, as the models see it and as a DataFrame."""

from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from swsim.errors import InputError
from swsim.models.model import Model
from swsim.scenario.scenario import Scenario
from swsim.scenario.user_code import Call
from swsim.study.user_methods import called
from swsim.trial.families import POISSON
from swsim.trial.trial import Trial

if TYPE_CHECKING:
    import pandas as pd


class Simulated:
    """Each form is made when first needed."""

    def __init__(self, scenario: Scenario, replicate: int) -> None:
        self.scenario = scenario
        self.replicate = replicate
        self._by_covariates: dict[tuple[str, ...], Trial] = {}

    def trial(self, model: Model) -> Trial:
        """Return it as this model sees it. Raises InputError if the transform failed, or left
        nothing to fit."""
        family = self.scenario.mechanism.family
        if self.scenario.transform:
            trial = self._transformed_trial(model.covariates)
        elif model.family != family or (model.gee and family == POISSON):
            trial = self._of_people  # these need the spread within cells
        else:
            return self._as_drawn
        return trial if model.family == family else trial.as_measurements()

    def _transformed_trial(self, covariates: tuple[str, ...]) -> Trial:
        from swsim.study.transformed import trial_of  # it loads pandas

        if covariates not in self._by_covariates:
            mechanism = self.scenario.mechanism
            self._by_covariates[covariates] = trial_of(self.frame, mechanism, covariates)
        return self._by_covariates[covariates]

    @cached_property
    def _as_drawn(self) -> Trial:
        return self.scenario.trial(self.replicate)

    @cached_property
    def _of_people(self) -> Trial:
        mechanism = self.scenario.mechanism_for(self.replicate)
        return mechanism.draw_people(self.scenario.stream.for_trial(self.replicate))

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
        drawn = self._drawn()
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

    def _drawn(self) -> "pd.DataFrame":
        import pandas as pd  # slow to import, and most runs never need it

        from swsim.study.transformed import design_columns

        mechanism = self.scenario.mechanism
        trial = self._of_people
        layout = trial.layout
        cell = trial.cell
        planned = {name: values.copy() for name, values in design_columns(layout).items()}
        columns: dict[str, Any] = {
            "cluster": planned.pop("cluster"),
            "period": planned.pop("period"),
            "person": 1 + (np.arange(len(cell)) if trial.person is None else trial.person),
            **planned,
            "y": trial.outcome.copy(),
        }
        if mechanism.family.counts_events:
            columns["y"] = np.rint(trial.outcome * trial.weights).astype(np.int64)
        if mechanism.person_time != 1:
            columns["person_time"] = trial.weights.copy()
        if self.scenario.settings.design.strata:
            columns["stratum"] = layout.stratum[layout.cell_cluster[cell]] + 1
        return pd.DataFrame(columns, copy=False)

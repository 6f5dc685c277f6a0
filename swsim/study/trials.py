"""One replicate's trial, as the models see it and as a DataFrame."""

from functools import cached_property, lru_cache
from typing import TYPE_CHECKING

import numpy as np

from swsim.design.layout import Layout
from swsim.design.trial import Trial
from swsim.errors import InputError
from swsim.models.model import Model
from swsim.outcomes.poisson import POISSON
from swsim.scenario.scenario import Scenario
from swsim.scenario.user_code import Call
from swsim.study.user_code.methods import called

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
        from swsim.study.user_code.transformed import trial_of  # it loads pandas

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
        mechanism = self.scenario.mechanism
        trial = self._of_people
        layout = trial.layout
        frame = _blank_frame(layout).copy()
        if trial.person is not None:
            frame["person"] = trial.person + 1
        if mechanism.family.counts_events:
            frame["y"] = np.rint(trial.outcome * trial.weights).astype(np.int64)
        else:
            frame["y"] = trial.outcome
        if mechanism.person_time != 1:
            frame["person_time"] = trial.weights
        if self.scenario.settings.design.strata:
            frame["stratum"] = layout.stratum[layout.cell_cluster[trial.cell]] + 1
        return frame


@lru_cache(maxsize=1)  # copying it is far quicker than building it
def _blank_frame(layout: Layout) -> "pd.DataFrame":
    """Return a trial's rows without their outcomes, with a new person in each."""
    import pandas as pd  # slow to import, and most runs never need it

    from swsim.study.user_code.transformed import design_columns

    frame = pd.DataFrame(design_columns(layout))
    frame.insert(2, "person", np.arange(layout.observations) + 1)
    return frame.copy()  # which joins its columns in one block

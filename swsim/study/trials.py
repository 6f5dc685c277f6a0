"""One replicate's trial, as the models see it and as a DataFrame."""

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from swsim.errors import InputError
from swsim.scenario.scenario import Scenario
from swsim.scenario.user_code import Call
from swsim.study.user_methods import called
from swsim.trial.trial import Trial

if TYPE_CHECKING:
    import pandas as pd


class Simulated:
    """Each form is made when first needed."""

    def __init__(self, scenario: Scenario, replicate: int) -> None:
        self.scenario, self.replicate = scenario, replicate
        self._trials: dict[tuple[str, ...], Trial] = {}

    def trial(self, covariates: tuple[str, ...] = ()) -> Trial:
        """Raises InputError if the transform failed, or left nothing to fit."""
        if covariates not in self._trials:
            scenario = self.scenario
            if scenario.transform:
                from swsim.study.transformed import trial_of  # it loads pandas

                self._trials[covariates] = trial_of(self.frame, scenario.mechanism, covariates)
            else:
                self._trials[covariates] = scenario.trial(self.replicate)
        return self._trials[covariates]

    @property
    def frame(self) -> "pd.DataFrame":
        """One row per observation, after any transform. Raises InputError if that failed."""
        if isinstance(self._transformed, InputError):
            raise self._transformed
        return self._transformed

    def answer_of(self, method: Call) -> object:
        """It gets a copy, so that it cannot affect the other models."""
        return called(method, self.scenario, self.replicate, self.frame.copy())

    @cached_property
    def _transformed(self) -> "pd.DataFrame | InputError":
        drawn, transform = self._drawn(), self.scenario.transform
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

        mechanism = self.scenario.mechanism_for(self.replicate)
        trial = mechanism.draw_people(self.scenario.stream.for_trial(self.replicate))
        layout, cell, family = trial.layout, trial.cell, mechanism.family
        events = (
            np.rint(trial.outcome * trial.weights).astype(np.int64)
            if family.counts_events
            else None
        )
        return pd.DataFrame(
            {
                "cluster": layout.cell_cluster[cell] + 1,
                "period": layout.cell_period[cell] + 1,
                "person": mechanism.person + 1,
                **layout.treatment_columns(cell),
                "y": trial.outcome if events is None else events,
                **({"person_time": trial.weights} if mechanism.person_time != 1 else {}),
            }
        )

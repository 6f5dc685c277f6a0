"""One replicate's trial, as the models see it and as a DataFrame."""

from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from swsim.scenario.scenario import Scenario
from swsim.trial.trial import Trial

if TYPE_CHECKING:
    import pandas as pd


class Simulated:
    """Each form is made when first needed."""

    def __init__(self, scenario: Scenario, replicate: int) -> None:
        self.scenario, self.replicate = scenario, replicate

    def trial(self, covariates: Sequence[str] = ()) -> Trial:
        return self._drawn

    @cached_property
    def frame(self) -> "pd.DataFrame":
        """One row per observation."""
        import pandas as pd  # slow to import, and most runs never need it

        mechanism = self.scenario.mechanism_for(self.replicate)
        trial = mechanism.draw_people(self.scenario.stream.for_trial(self.replicate))
        layout, cell, family = trial.layout, trial.cell, mechanism.family
        exposures = dict(enumerate(layout.cell_exposure[cell].T, start=1))
        events = None if family.linear else np.rint(trial.outcome * trial.weights).astype(np.int64)
        return pd.DataFrame(
            {
                "cluster": layout.cell_cluster[cell] + 1,
                "period": layout.cell_period[cell] + 1,
                "person": mechanism.person + 1,
                **{f"x{number}": np.minimum(times, 1) for number, times in exposures.items()},
                **{f"e{number}": times for number, times in exposures.items()},
                "y": trial.outcome if events is None else events,
                **({"person_time": trial.weights} if mechanism.person_time != 1 else {}),
            }
        )

    @cached_property
    def _drawn(self) -> Trial:
        return self.scenario.trial(self.replicate)

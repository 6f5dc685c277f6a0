"""What decides the time to a competing event."""

from typing import TYPE_CHECKING

import numpy as np

from swsim.outcomes.family import Latent
from swsim.simulation.people import People
from swsim.simulation.steps.cell_effects import CellEffects
from swsim.simulation.steps.cohort import CohortMembers
from swsim.simulation.steps.covariates import LOG_SIZE, covariates_of
from swsim.simulation.steps.step import Step
from swsim.simulation.steps.wards import Wards

if TYPE_CHECKING:
    from swsim.simulation.mechanism import Mechanism


class CompetingEvent(Step):
    """Periods and covariates act on both hazards alike, so that every untreated person has the
    stated share. The interventions' effects and the random effects are the event's own."""

    @classmethod
    def is_implied_by(cls, mechanism: "Mechanism") -> bool:
        return "competing" in mechanism.family.stated

    def apply(self, people: People, mechanism: "Mechanism", rng: np.random.Generator) -> None:
        layout = people.layout
        log_ratios = np.log(mechanism.family.stated["competing"].ratio)
        of_cells = mechanism.under_control(layout.cells)
        of_cells = of_cells + (mechanism.treated * log_ratios).sum(axis=1)
        other = People(layout, of_cells, people.time, hidden=np.zeros(len(of_cells)))
        for kind in (CellEffects, Wards, CohortMembers):
            if kind.is_implied_by(mechanism):
                kind().apply(other, mechanism, rng)
        other.spread()
        for name, covariate in covariates_of(mechanism).items():
            if name != LOG_SIZE:  # which `under_control` has
                other.predictor += covariate.effect * people.centred[name]
        assert other.hidden is not None
        people.competing = Latent(other.predictor, other.hidden)

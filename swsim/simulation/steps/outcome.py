"""The outcome, which the family draws."""

from typing import TYPE_CHECKING

import numpy as np

from swsim.outcomes.family import Noise
from swsim.simulation.people import People
from swsim.simulation.steps.step import Step

if TYPE_CHECKING:
    from swsim.simulation.mechanism import Mechanism


class DrawOutcome(Step):
    def apply(self, people: People, mechanism: "Mechanism", rng: np.random.Generator) -> None:
        family = mechanism.drawn_family
        if people.by_cell:
            people.outcome = family.draw_cells(rng, people.predictor, mechanism.cell_weights)
        if people.outcome is None:
            people.spread()
            noise = Noise(mechanism.variance.residual, people.time, people.hidden)
            people.outcome, people.status = family.draw_people(rng, people.predictor, noise)

"""Who is followed through the periods, and their own effects."""

from typing import TYPE_CHECKING

import numpy as np

from swsim.simulation.people import People
from swsim.simulation.steps.step import Step

if TYPE_CHECKING:
    from swsim.simulation.mechanism import Mechanism


class CohortMembers(Step):
    @classmethod
    def is_implied_by(cls, mechanism: "Mechanism") -> bool:
        return mechanism.variance["individual"] > 0

    def apply(self, people: People, mechanism: "Mechanism", rng: np.random.Generator) -> None:
        variance = mechanism.variance
        people.spread()
        person, effects = mechanism.cohort.draw(rng, variance["individual_decay"])
        people.add_random(np.sqrt(variance["individual"]) * effects)
        if mechanism.is_cohort:
            people.person = person

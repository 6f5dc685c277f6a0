"""The outcome, which the family draws."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from swsim.arrays import Generators
from swsim.outcomes.family import Noise
from swsim.simulation.people import People
from swsim.simulation.steps.step import BatchStep

if TYPE_CHECKING:
    from swsim.simulation.mechanism import Mechanism


class DrawOutcome(BatchStep):
    def apply_to_each(
        self, tables: Sequence[People], mechanism: "Mechanism", rngs: Generators
    ) -> None:
        family = mechanism.drawn_family
        if tables[0].by_cell:
            predictors = np.array([people.predictor for people in tables])
            totals = family.draw_cells(rngs, predictors, mechanism.cell_weights)
            if totals is not None:
                for people, total in zip(tables, totals, strict=True):
                    people.outcome = total
                return
        for people, rng in zip(tables, rngs, strict=True):
            people.spread()
            noise = Noise(mechanism.variance.residual, people.time, people.hidden, people.competing)
            people.outcome, people.status = family.draw_people(rng, people.predictor, noise)

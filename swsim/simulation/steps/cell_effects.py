"""The random effects that everybody in a cell has."""

from typing import TYPE_CHECKING

import numpy as np

from swsim.simulation.people import People
from swsim.simulation.steps.step import Step

if TYPE_CHECKING:
    from swsim.simulation.mechanism import Mechanism


class CellEffects(Step):
    def apply(self, people: People, mechanism: "Mechanism", rng: np.random.Generator) -> None:
        terms = mechanism.cell_terms
        standard = {source.key: source.kind.draw(rng, own, source.decay) for source, own in terms}
        if correlation := mechanism.variance.treatment_correlation:
            from_cluster = correlation * standard["cluster"] * mechanism.treated.sum(axis=1)
            own_part = np.sqrt(1 - correlation**2) * standard["treatment"]
            standard["treatment"] = from_cluster + own_part
        total = np.zeros(len(people.layout.cell_sizes))
        for source, _ in terms:
            total += np.sqrt(source.variance) * standard[source.key]
        people.add_random(people.of_cells(total))

"""The random effects that everybody in a cell has."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from swsim.arrays import Generators
from swsim.simulation.people import People
from swsim.simulation.steps.step import BatchStep

if TYPE_CHECKING:
    from swsim.simulation.mechanism import Mechanism


class CellEffects(BatchStep):
    def apply_to_each(
        self, tables: Sequence[People], mechanism: "Mechanism", rngs: Generators
    ) -> None:
        terms = mechanism.cell_terms
        standard = {source.key: source.kind.draw(rngs, own, source.decay) for source, own in terms}
        if correlation := mechanism.variance.treatment_correlation:
            from_cluster = correlation * standard["cluster"] * mechanism.treated.sum(axis=1)
            own_part = np.sqrt(1 - correlation**2) * standard["treatment"]
            standard["treatment"] = from_cluster + own_part
        totals = np.zeros((len(tables), len(mechanism.treated)))
        for source, _ in terms:
            totals += np.sqrt(source.variance) * standard[source.key]
        for people, total in zip(tables, totals, strict=True):
            people.add_random(people.of_cells(total))

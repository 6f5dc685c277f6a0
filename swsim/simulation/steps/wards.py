"""Who is in which ward, and the wards' effects."""

from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np

from swsim.arrays import Ints
from swsim.design.layout import Layout
from swsim.design.random_terms import RandomTerm
from swsim.simulation.people import People
from swsim.simulation.steps.step import Step

if TYPE_CHECKING:
    from swsim.simulation.mechanism import Mechanism


class Wards(Step):
    """A cell's people are shared equally among its cluster's wards."""

    @classmethod
    def is_implied_by(cls, mechanism: "Mechanism") -> bool:
        return mechanism.layout.subclusters is not None

    def apply(self, people: People, mechanism: "Mechanism", rng: np.random.Generator) -> None:
        layout = people.layout
        people.spread()
        people.subcluster = ward_of_each_person(layout)
        for source in mechanism.variance.sources:
            if source.kind.of_subclusters:
                count, effect = _effects(source.kind, layout)
                people.add_random((np.sqrt(source.variance) * rng.standard_normal(count))[effect])


@lru_cache(maxsize=4)
def _effects(kind: type[RandomTerm], layout: Layout) -> tuple[int, Ints]:
    """Return how many effects of this kind are drawn, and which each person receives."""
    term = kind(layout)
    level = term.level_of_rows(layout.person_cell, ward_of_each_person(layout))
    cluster = layout.cell_cluster[layout.person_cell]
    return layout.clusters * term.levels, cluster * term.levels + level


@lru_cache(maxsize=2)
def ward_of_each_person(layout: Layout) -> Ints:
    """People take the wards in turn, so that in a cohort each place stays in one ward."""
    cell = layout.person_cell
    place = np.arange(layout.observations) - layout.cell_starts[cell]
    return np.asarray(place % layout.wards[layout.cell_cluster[cell]])

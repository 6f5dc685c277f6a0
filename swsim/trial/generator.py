"""The data-generating mechanism: person-level outcomes for a layout."""

from dataclasses import asdict, dataclass
from functools import cached_property

import numpy as np

from swsim.arrays import Floats, Ints
from swsim.trial.effects import Effects
from swsim.trial.layout import Layout, Trial
from swsim.trial.streams import Stream
from swsim.trial.variance import Variance


@dataclass(frozen=True, eq=False)
class Mechanism:
    """Everything that decides the distribution of a trial's data."""

    layout: Layout
    period_effects: Floats
    effects: Effects
    variance: Variance

    @cached_property
    def expected_cell_means(self) -> Floats:
        return self.period_effects[self.layout.cell_period] + self.effects.by_cell(self.layout)

    @cached_property
    def person(self) -> Ints:
        """Who each observation is of. In a cohort, a cell of n holds its cluster's first n."""
        layout = self.layout
        rows = np.arange(layout.observations)
        if self.variance.individual == 0:
            return rows
        cohorts = layout.sizes.max(axis=1)
        first: Ints = (np.cumsum(cohorts) - cohorts)[layout.cell_cluster]
        return rows + np.repeat(first - layout.cell_starts, layout.cell_sizes)

    def stream(self, seed: int) -> Stream:
        """Keyed by the seed and this mechanism.

        Only variances that differ from their defaults enter the key, so adding a setting never
        changes existing results. Rounding hides the last bits, which differ between platforms.
        """
        defaults = asdict(Variance(residual=0.0))
        numbers = {
            name: [value]
            for name, value in asdict(self.variance).items()
            if value != defaults[name]
        }
        numbers["means"] = self.expected_cell_means.tolist()
        key = {name: [f"{x + 0.0:.10g}" for x in values] for name, values in numbers.items()}
        return Stream.keyed(seed, {"layout": self.layout.digest, **key})

    def draw(self, rng: np.random.Generator) -> Trial:
        layout, variance = self.layout, self.variance
        outcome = np.repeat(self.expected_cell_means + self._cell_noise(rng), layout.cell_sizes)
        if variance.individual:
            people = int(self.person.max()) + 1
            paths = _paths(rng, people, layout.periods, variance.individual_decay)
            period = np.repeat(layout.cell_period, layout.cell_sizes)
            outcome += np.sqrt(variance.individual) * paths[self.person, period]
        outcome += np.sqrt(variance.residual) * rng.standard_normal(layout.observations)
        return Trial(layout, outcome)

    def _cell_noise(self, rng: np.random.Generator) -> Floats:
        """The sum of the random effects that are constant within a cell."""
        layout, variance = self.layout, self.variance
        noise = np.zeros(len(layout.cell_sizes))
        if variance.cluster:
            paths = _paths(rng, layout.clusters, layout.periods, variance.cluster_decay)
            noise += np.sqrt(variance.cluster) * paths[layout.observed]
        if variance.cluster_period:
            noise += np.sqrt(variance.cluster_period) * rng.standard_normal(len(noise))
        if variance.treatment:
            slopes = rng.standard_normal((layout.clusters, layout.interventions))
            received = slopes[layout.cell_cluster] * (layout.cell_exposure > 0)
            noise += np.sqrt(variance.treatment) * received.sum(axis=1)
        if variance.exposure:
            wobble = Effects(tuple(rng.standard_normal(size) for size in layout.longest_exposure))
            noise += np.sqrt(variance.exposure) * wobble.by_cell(layout)
        return noise


def _paths(rng: np.random.Generator, units: int, periods: int, decay: float) -> Floats:
    """(units, periods) standard normals whose correlation is `decay` to the power of the gap."""
    if decay == 1:
        return np.broadcast_to(rng.standard_normal((units, 1)), (units, periods))
    paths = rng.standard_normal((units, periods))
    for period in range(1, periods):
        paths[:, period] = decay * paths[:, period - 1] + np.sqrt(1 - decay**2) * paths[:, period]
    return paths

"""The data-generating mechanism: outcomes for a layout."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from swsim import limits
from swsim.arrays import Floats, Ints
from swsim.trial.covariance import RandomTerm, correlated_paths
from swsim.trial.effects import Effects
from swsim.trial.families import GAUSSIAN, Events, Family
from swsim.trial.layout import Layout
from swsim.trial.links import Scale
from swsim.trial.streams import Stream
from swsim.trial.trial import Summaries, Trial
from swsim.trial.variance import Source, Variance


@dataclass(frozen=True, eq=False)
class Mechanism:
    """Everything that decides the distribution of a trial's data."""

    layout: Layout
    period_effects: Floats  # the linear predictor under control, with no random effects
    effects: Effects
    variance: Variance
    family: Family = GAUSSIAN
    person_time: float = 1.0  # per person and period
    intercept: float = 0.0  # the part of `period_effects` that is the baseline

    @property
    def scale(self) -> Scale:
        """The scale of `period_effects` and `effects`."""
        return Scale(self.family.link, conditional=self.family.counts_events)

    @property
    def effect_in_words(self) -> str:
        """What one of its effects is, such as "log odds ratio"."""
        return self.scale.in_words(self.family.measure)

    @cached_property
    def expected_cell_means(self) -> Floats:
        """On the scale of the linear predictor."""
        return self.period_effects[self.layout.cell_period] + self.effects.total(self.layout.cells)

    @property
    def is_possible(self) -> bool:
        """Whether every cell's mean is one that the outcome can have."""
        if not self.family.counts_events:
            return True
        return bool(np.abs(self.expected_cell_means).max() <= limits.PREDICTOR)

    @cached_property
    def cell_weights(self) -> Floats:
        """People, or their time at risk."""
        return np.asarray(self.person_time * self.layout.cell_sizes, dtype=float)

    @cached_property
    def cell_noise(self) -> Floats:
        """The sampling variance of each cell's mean, on the scale of the linear predictor.

        For events it is that of the working linear model, with the random effects at zero.
        """
        if self.family.has_residual:
            return self.variance.residual / self.cell_weights
        return 1 / (self.cell_weights * self.family.link.slope(self.expected_cell_means))

    @cached_property
    def cell_covariance(self) -> Floats:
        """(clusters, periods, periods), meaningful where observed. See `Variance.blocks`."""
        return self.variance.blocks(self.layout) + self.layout.diagonal(self.cell_noise)

    @cached_property
    def person(self) -> Ints:
        """Who each observation is of. In a cohort, a cell of n holds its cluster's first n."""
        layout = self.layout
        rows = np.arange(layout.observations)
        if self.variance["individual"] == 0:
            return rows
        cohorts = layout.sizes.max(axis=1)
        first: Ints = (np.cumsum(cohorts) - cohorts)[layout.cell_cluster]
        return rows + np.repeat(first - layout.cell_starts, layout.cell_sizes)

    def stream(self, seed: int) -> Stream:
        """Keyed by the seed and this mechanism.

        Only variances that differ from their defaults enter the key, so adding a setting never
        changes existing results. Rounding hides the last bits, which differ between platforms.
        """
        numbers = {name: [value] for name, value in self.variance.settings.items()}
        numbers["means"] = self.expected_cell_means.tolist()
        key = {name: [f"{x + 0.0:.10g}" for x in values] for name, values in numbers.items()}
        if self.family.counts_events:
            key["outcome"] = [self.family.name, f"{self.person_time:.10g}"]
        return Stream.keyed(seed, {"layout": self.layout.digest, **key})

    def draw(self, rng: np.random.Generator) -> Trial:
        """Events are drawn cell by cell, unless people are followed."""
        layout, variance, family = self.layout, self.variance, self.family
        predictor = self.expected_cell_means + self._cell_effects(rng)
        if isinstance(family, Events) and not variance["individual"]:
            cells, weights = np.arange(len(predictor)), self.cell_weights
            events = family.draw(rng, family.link.mean(predictor), weights)
            return Trial(layout, events / weights, Summaries(cells, weights))
        predictor = np.repeat(predictor, layout.cell_sizes)
        if variance["individual"]:
            paths = correlated_paths(rng, self.people, layout.periods, variance["individual_decay"])
            predictor += np.sqrt(variance["individual"]) * paths[self.person, self._person_period]
        if isinstance(family, Events):
            time = np.full(len(predictor), self.person_time)
            return self._of_people(family.draw(rng, family.link.mean(predictor), time))
        noise = rng.standard_normal(layout.observations)
        noise *= np.sqrt(variance.residual)
        predictor += noise
        return self._of_people(predictor)

    def draw_people(self, rng: np.random.Generator) -> Trial:
        """The trial that `draw` gives, with a row per person."""
        trial, family = self.draw(rng), self.family
        if not isinstance(family, Events) or self.variance["individual"]:
            return trial
        cells = zip(np.rint(trial.outcome * trial.weights), self.layout.cell_sizes, strict=True)
        return self._of_people(np.concatenate([family.share_out(rng, int(e), n) for e, n in cells]))

    @property
    def people(self) -> int:
        layout = self.layout
        return int(
            layout.sizes.max(axis=1).sum() if self.variance["individual"] else layout.observations
        )

    @cached_property
    def is_cohort(self) -> bool:
        """Whether anyone is seen twice."""
        return bool(self.variance["individual"] and self.layout.observed.sum(axis=1).max() > 1)

    def _of_people(self, outcome: Floats) -> Trial:
        layout, person = self.layout, self.person if self.is_cohort else None
        if self.person_time == 1:
            return Trial(layout, outcome, person=person)
        times = Summaries(layout.person_cell, np.full(len(outcome), self.person_time))
        return Trial(layout, outcome / self.person_time, times, person)

    def _cell_effects(self, rng: np.random.Generator) -> Floats:
        """The sum of the random effects that are constant within a cell."""
        noise = np.zeros(len(self.layout.cell_sizes))
        for source, terms in self._cell_terms:
            noise += np.sqrt(source.variance) * source.kind.draw(rng, terms, source.decay)
        return noise

    @cached_property
    def _cell_terms(self) -> list[tuple[Source, Sequence[RandomTerm]]]:
        return [(s, s.kind.on(self.layout)) for s in self.variance.sources if not s.kind.of_people]

    @cached_property
    def _person_period(self) -> Ints:
        return self.layout.cell_period[self.layout.person_cell]

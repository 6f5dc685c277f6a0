"""The data-generating mechanism: outcomes for a layout."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from functools import cached_property

import numpy as np

from swsim import limits
from swsim.arrays import Floats, Ints
from swsim.design.clocks import Cells
from swsim.design.layout import Layout
from swsim.design.random_terms import RandomTerm
from swsim.design.trial import Summaries, Trial
from swsim.outcomes.correlations import Correlations
from swsim.outcomes.events import Events
from swsim.outcomes.family import Family
from swsim.outcomes.gaussian import GAUSSIAN
from swsim.outcomes.links import Link, Scale
from swsim.outcomes.population import population_mean, predictor_for
from swsim.simulation.cohorts import Cohort
from swsim.simulation.effects import Effects
from swsim.simulation.variance import Source, Variance
from swsim.streams import Stream


@dataclass(frozen=True, eq=False)
class Mechanism:
    """Everything that decides the distribution of a trial's data.

    `period_effects` and `effects` add up to each cell's *stated* predictor, on `scale`. The random
    effects are always normal on the scale of the family's own link.
    """

    layout: Layout
    period_effects: Floats  # (strata, periods) the stated predictor under control
    effects: Effects
    variance: Variance
    family: Family = GAUSSIAN
    person_time: float = 1.0  # per person and period
    intercept: float = 0.0  # the part of `period_effects` that is the baseline
    marginal_link: Link | None = None  # if what is stated is this link of the population's mean
    correlations: Correlations | None = None  # those that a marginal file gave for the variances

    @property
    def scale(self) -> Scale:
        if self.marginal_link:
            return Scale(self.marginal_link, conditional=False)
        return self.scale_of_random_effects

    @property
    def scale_of_random_effects(self) -> Scale:
        return Scale(self.family.link, conditional=self.family.counts_events)

    @property
    def effect_in_words(self) -> str:
        """What one of its effects is, such as "log odds ratio"."""
        return self.scale.in_words(self.family.measure)

    def under_control(self, cells: Cells) -> Floats:
        """Return the stated predictor that each cell would have without any intervention."""
        return self.period_effects[self.layout.stratum[cells.cluster], cells.period]

    @cached_property
    def stated(self) -> Floats:
        """(cells,) the stated predictor."""
        cells = self.layout.cells
        return self.under_control(cells) + self.effects.total(cells)

    def population_mean(self, stated: Floats, interventions: Ints) -> Floats:
        """Return the mean of cells with this stated predictor and so many interventions."""
        if self.marginal_link:
            return self.marginal_link.mean(stated)
        return population_mean(self.family.link, stated, self.variance.of_a_person(interventions))

    def converted(self, scale: Scale, stated: Floats, interventions: Ints) -> Floats:
        """Return the predictor of such cells on another scale."""
        if scale == self.scale:
            return stated
        mean = self.population_mean(stated, interventions)
        if scale.conditional:
            return predictor_for(scale.link, mean, self.variance.of_a_person(interventions))
        return scale.link.of(mean)

    def predictor_on(self, scale: Scale) -> Floats:
        """Return each cell's true predictor on any scale."""
        return self.converted(scale, self.stated, self._interventions)

    @cached_property
    def cell_means(self) -> Floats:
        """(cells,) in the population."""
        return self.population_mean(self.stated, self._interventions)

    @cached_property
    def cell_predictor(self) -> Floats:
        """(cells,) what the random effects are added to."""
        return self.predictor_on(self.scale_of_random_effects)

    @cached_property
    def cell_variances(self) -> Floats:
        """(cells,) of all the random effects of one of its people."""
        return self.variance.of_a_person(self._interventions)

    @cached_property
    def impossibility(self) -> str | None:
        """Which cell has a mean that the outcome cannot have, with or without its treatment."""
        cells = self.layout.cells
        link = self.scale.link
        if not (self.family.counts_events or link.gives_ratios):
            return None
        measure = self.family.measure
        for stated, when in ((self.stated, ""), (self.under_control(cells), " without treatment")):
            mean = link.mean(np.minimum(stated, 700) if link.gives_ratios else stated)
            impossible = ~self.family.allows(mean)
            if link.gives_ratios and (self.marginal_link or not when):
                impossible |= np.abs(stated) > limits.PREDICTOR
            if impossible.any():
                cell = int(np.argmax(impossible))
                place = f"cluster {cells.cluster[cell] + 1}, period {cells.period[cell] + 1}"
                return f"an impossible {measure} of {mean[cell]:.3g} in {place}{when}"
        return None

    @property
    def is_possible(self) -> bool:
        return self.impossibility is None

    @cached_property
    def _interventions(self) -> Ints:
        return np.asarray(self.layout.cells.treated.sum(axis=1))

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
        return 1 / (self.cell_weights * self.family.link.slope(self.cell_predictor))

    @cached_property
    def _cohort(self) -> Cohort:
        return Cohort(self.layout, self.variance.churn)

    def stream(self, seed: int) -> Stream:
        """Return the stream that is keyed by the seed and by what the scenario states.

        Only settings that differ from their defaults enter the key, so adding a setting never
        changes existing results. Rounding hides the last bits, which differ between platforms.
        """
        settings = dict(self.variance.settings)
        if self.correlations:  # as stated, in place of the variances that were solved for
            solved = ("cluster", "cluster_period", "individual")
            settings = {name: value for name, value in settings.items() if name not in solved}
            settings |= asdict(self.correlations)
        numbers = {name: [value] for name, value in settings.items()}
        numbers["means"] = self.stated.tolist()
        key = {name: [f"{x + 0.0:.10g}" for x in values] for name, values in numbers.items()}
        if self.family.counts_events:
            key["outcome"] = [self.family.name, f"{self.person_time:.10g}"]
        if self.marginal_link:
            key["marginal"] = [self.marginal_link.name]
        return Stream.keyed(seed, {"layout": self.layout.digest, **key})

    def draw(self, rng: np.random.Generator) -> Trial:
        """Return one trial. Events are drawn cell by cell, unless people are followed."""
        layout = self.layout
        variance = self.variance
        family = self.family
        predictor = self.cell_predictor + self._cell_effects(rng)
        if isinstance(family, Events) and not variance["individual"]:
            cells = np.arange(len(predictor))
            weights = self.cell_weights
            events = family.draw(rng, family.link.mean(predictor), weights)
            return Trial(layout, events / weights, Summaries(cells, weights))
        predictor = np.repeat(predictor, layout.cell_sizes)
        person = None
        if variance["individual"]:
            person, effects = self._cohort.draw(rng, variance["individual_decay"])
            predictor += np.sqrt(variance["individual"]) * effects
        if isinstance(family, Events):
            time = np.full(len(predictor), self.person_time)
            return self._of_people(family.draw(rng, family.link.mean(predictor), time), person)
        noise = rng.standard_normal(layout.observations)
        noise *= np.sqrt(variance.residual)
        predictor += noise
        return self._of_people(predictor, person)

    def draw_people(self, rng: np.random.Generator) -> Trial:
        """Return the trial that `draw` gives, with a row per person."""
        trial = self.draw(rng)
        family = self.family
        if not isinstance(family, Events) or self.variance["individual"]:
            return trial
        cells = zip(np.rint(trial.outcome * trial.weights), self.layout.cell_sizes, strict=True)
        return self._of_people(np.concatenate([family.share_out(rng, int(e), n) for e, n in cells]))

    @property
    def people(self) -> int:
        """How many different people the trial is expected to see."""
        if self.variance["individual"]:
            return round(self._cohort.expected_people)
        return self.layout.observations

    @cached_property
    def is_cohort(self) -> bool:
        """Whether anyone is seen twice."""
        people_stay = self.variance["individual"] > 0 and self.variance.churn < 1
        return people_stay and bool(self.layout.observed.sum(axis=1).max() > 1)

    def _of_people(self, outcome: Floats, person: Ints | None = None) -> Trial:
        layout = self.layout
        if not self.is_cohort:
            person = None
        if self.person_time == 1:
            return Trial(layout, outcome, person=person)
        times = Summaries(layout.person_cell, np.full(len(outcome), self.person_time))
        return Trial(layout, outcome / self.person_time, times, person)

    def _cell_effects(self, rng: np.random.Generator) -> Floats:
        """Return the sum of the random effects that are constant within a cell."""
        standard = {s.key: s.kind.draw(rng, terms, s.decay) for s, terms in self._cell_terms}
        if correlation := self.variance.treatment_correlation:
            from_cluster = correlation * standard["cluster"] * self._interventions
            standard["treatment"] = (
                from_cluster + np.sqrt(1 - correlation**2) * standard["treatment"]
            )
        total = np.zeros(len(self.layout.cell_sizes))
        for source, _ in self._cell_terms:
            total += np.sqrt(source.variance) * standard[source.key]
        return total

    @cached_property
    def _cell_terms(self) -> list[tuple[Source, Sequence[RandomTerm]]]:
        return [(s, s.kind.on(self.layout)) for s in self.variance.sources if not s.kind.of_people]

"""The data-generating mechanism: outcomes for a layout."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from functools import cached_property, partial
from types import MappingProxyType

import numpy as np

from swsim import limits
from swsim.arrays import Bools, Floats, Generators
from swsim.design.design import Design
from swsim.design.layout import Layout
from swsim.design.random_terms import Grouping, RandomTerm
from swsim.design.time_scales import Cells
from swsim.design.trial import Trial
from swsim.outcomes.correlations import Correlations
from swsim.outcomes.family import Family
from swsim.outcomes.gaussian import GAUSSIAN
from swsim.outcomes.links import CAUSE_SPECIFIC, Link, Scale
from swsim.outcomes.population import Variation, predictor_for
from swsim.simulation.cohorts import Cohort
from swsim.simulation.effects import Effects
from swsim.simulation.people import People
from swsim.simulation.steps import STEPS
from swsim.simulation.steps.step import Step
from swsim.simulation.variance import Source, Variance
from swsim.streams import Stream

Held = Mapping[str, float]  # covariates that some people share, with their values
_NOTHING: Held = MappingProxyType({})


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
    stated_steps: tuple[Step, ...] = ()  # those of `STEPS` that have a key in the file
    mean_size: float | None = None  # the design's, which a layout with drawn sizes does not show

    @property
    def scale(self) -> Scale:
        if self.marginal_link:
            return Scale(self.marginal_link, conditional=False)
        return self.scale_of_random_effects

    @property
    def scale_of_random_effects(self) -> Scale:
        qualifier = CAUSE_SPECIFIC if "competing" in self.family.stated else ""
        return Scale(self.family.link, "laplace" in self.family.methods, qualifier)

    @property
    def effect_in_words(self) -> str:
        """The name of an effect on the stated scale, such as "log odds ratio"."""
        return self.scale.in_words(self.family.measure)

    def under_control(self, cells: Cells) -> Floats:
        """Return the stated predictor that each cell would have without any intervention."""
        predictor = self.period_effects[self.layout.stratum[cells.cluster], cells.period]
        for step in self.stated_steps:
            shifts = self.layout.on_grid(np.zeros(len(self.treated)) + step.shift(self))
            predictor = predictor + shifts[cells.cluster, cells.period]
        return predictor

    def modification(self, cells: Cells) -> Floats:
        """Return what the steps add to each intervention's stated effect, (cells,
        interventions)."""
        total = np.zeros(self.treated.shape)
        for step in self.stated_steps:
            total += step.modification(self)
        return np.asarray(self.layout.on_grid(total)[cells.cluster, cells.period] * cells.treated)

    @cached_property
    def stated(self) -> Floats:
        """(cells,) the stated predictor."""
        cells = self.layout.cells
        stated = self.under_control(cells) + self.effects.total(cells)
        if self.stated_steps:
            stated += self.modification(cells).sum(axis=1)
        return stated

    def in_cells(self, stated: Floats, untreated: Floats, treated: Bools) -> "Mechanism":
        """Return the mechanism whose `predictor` and `converted` serve these cells, and no others.

        On a population's scale, what a step does to the linear predictor depends on the cell.
        """
        if not (self.marginal_link and self.stated_steps):
            return self
        steps = (step.in_cells(self, stated, untreated, treated) for step in self.stated_steps)
        return replace(self, stated_steps=tuple(steps))

    @cached_property
    def _in_own_cells(self) -> "Mechanism":
        if not (self.marginal_link and self.stated_steps):
            return self
        return self.in_cells(self.stated, self.under_control(self.layout.cells), self.treated)

    def variation(self, treated: Bools, held: Held = _NOTHING) -> Variation:
        """Return how predictors vary among people who are `treated` so, (cells, interventions),
        and who share the covariates that are `held`."""
        variation = Variation(self.variance.of_a_person(treated.sum(axis=-1)))
        for step in self.stated_steps:
            variation = step.varied(variation, treated, held)
        return variation

    def population_mean(self, stated: Floats, treated: Bools) -> Floats:
        """Return the mean of cells with this stated predictor, on the family's fitted scale."""
        if self.marginal_link:
            return self.marginal_link.mean(stated)
        return self.variation(treated).mean(self.family.link, stated)

    def predictor(self, stated: Floats, treated: Bools) -> Floats:
        """Return the linear predictor of an average person in a typical cluster."""
        if not self.marginal_link:
            return stated
        mean = self.marginal_link.mean(stated)
        return self.variation(treated).predictor_for(self.family.link, mean)

    def converted(
        self, scale: Scale, stated: Floats, treated: Bools, held: Held = _NOTHING
    ) -> Floats:
        """Return the predictor of such cells on any scale, among people who share the covariates
        that are `held`, and averaged over the others."""
        if scale == self.scale and not held and (self.marginal_link or not self.stated_steps):
            return stated
        if self.marginal_link and not (scale.conditional or held):
            return scale.link.of(self.marginal_link.mean(stated))
        predictor = self.predictor(stated, treated)
        for step in self.stated_steps:
            predictor = predictor + step.held_shift(treated, held)
        return self._averaged(scale, predictor, treated, held)

    def _averaged(self, scale: Scale, predictor: Floats, treated: Bools, held: Held) -> Floats:
        """Return a linear `predictor` on any scale, averaged over the covariates not `held`."""
        family = self.drawn_family
        variation = self.variation(treated, held)
        if not family.links_the_mean:  # its ratio is always quoted for people who are alike
            if scale == self.scale:
                return predictor
            mean_outcome = partial(family.mean_outcome, residual=self.variance.residual)
            return variation.average(mean_outcome, predictor)
        random = self.variance.of_a_person(treated.sum(axis=-1))
        is_alike = not variation.offsets.any() and np.array_equal(variation.variance, random)
        if scale == self.scale_of_random_effects and (is_alike or scale.link.is_linear):
            return predictor
        mean = variation.mean(family.link, predictor)
        return predictor_for(scale.link, mean, random) if scale.conditional else scale.link.of(mean)

    def predictor_on(self, scale: Scale) -> Floats:
        """Return each cell's true predictor on any scale."""
        return self._in_own_cells.converted(scale, self.stated, self.treated)

    @cached_property
    def cell_means(self) -> Floats:
        """(cells,) in the population."""
        return self.population_mean(self.stated, self.treated)

    @cached_property
    def cell_predictor(self) -> Floats:
        """(cells,) what the random effects are added to."""
        return self._in_own_cells.predictor(self.stated, self.treated)

    @cached_property
    def cell_variances(self) -> Floats:
        """(cells,) of all the random effects of one of its people."""
        return self.variance.of_a_person(self.treated.sum(axis=1))

    @cached_property
    def impossibility(self) -> str | None:
        """Which cell has a mean that the outcome cannot have, with or without its treatment."""
        cells = self.layout.cells
        link = self.scale.link
        if link.is_linear and not self.family.is_binary_or_count:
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
        if self.marginal_link and self.stated_steps and np.isnan(self.cell_predictor).any():
            return (
                f"an impossible {measure} at some value of a covariate that `modifies` the effect"
            )
        return None

    @property
    def is_possible(self) -> bool:
        return self.impossibility is None

    @cached_property
    def treated(self) -> Bools:
        """(cells, interventions)"""
        return self.layout.cells.treated

    @cached_property
    def drawn_family(self) -> Family:
        untreated = np.zeros(self.layout.interventions, dtype=bool)
        return self.family.in_population(self.variation(untreated))

    @cached_property
    def cell_weights(self) -> Floats:
        """People, or their time at risk."""
        return np.asarray(self.person_time * self.layout.cell_sizes, dtype=float)

    @cached_property
    def cell_noise(self) -> Floats:
        """The sampling variance of each cell's mean, on the scale of the linear predictor.

        For a binary or count outcome it is that of the working linear model, with the random
        effects at zero.
        """
        if self.family.has_residual:
            return self.variance.residual / self.cell_weights
        return 1 / (self.cell_weights * self.family.link.slope(self.cell_predictor))

    @cached_property
    def cohort(self) -> Cohort:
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
        if self.family != GAUSSIAN:
            own_keys = map(str, self.family.stated.items())
            key["outcome"] = [self.family.name, f"{self.person_time:.10g}", *own_keys]
        key |= {f"step {step.key}": [repr(step)] for step in self.stated_steps}
        if self.marginal_link:
            key["marginal"] = [self.marginal_link.name]
        return Stream.keyed(seed, {"layout": self.layout.digest, **key})

    def tables(self, rngs: Generators) -> list[People]:
        """Return each generator's table, after every step. Its rows may still be cells."""
        tables = [People(self.layout, self.cell_predictor.copy(), self.person_time) for _ in rngs]
        if self.family.hides_random_effects:
            for people in tables:
                people.hidden = np.zeros(len(people.predictor))
        for step in self._steps:
            step.apply_to_each(tables, self, rngs)
        return tables

    def draw(self, rng: np.random.Generator) -> Trial:
        """Return one trial. Binary and count outcomes are drawn cell by cell, unless people
        differ."""
        return self.tables([rng])[0].trial()

    @cached_property
    def _steps(self) -> list[Step]:
        stated = {type(step): step for step in self._in_own_cells.stated_steps}
        kinds = [kind for kind in STEPS if kind in stated or kind.is_implied_by(self)]
        return [stated.get(kind) or kind() for kind in kinds]

    def draw_people(self, rng: np.random.Generator) -> Trial:
        """Return the trial that `draw` gives, with a row per person."""
        (people,) = self.tables([rng])
        people.share_out(rng, self.family)
        return people.trial()

    @property
    def people(self) -> int:
        """How many different people the trial is expected to see."""
        if self.variance["individual"]:
            return round(self.cohort.expected_people)
        return self.layout.observations

    @cached_property
    def is_cohort(self) -> bool:
        """Whether anyone is seen twice."""
        people_stay = self.variance["individual"] > 0 and self.variance.churn < 1
        return people_stay and bool(self.layout.observed.sum(axis=1).max() > 1)

    @cached_property
    def cell_terms(self) -> list[tuple[Source, Sequence[RandomTerm]]]:
        """The random terms that are constant within cells, each on its layout."""
        of_cells = (Grouping.CLUSTER, Grouping.TRIAL)
        sources = [source for source in self.variance.sources if source.kind.grouping in of_cells]
        return [(source, source.kind.on(self.layout)) for source in sources]

    def on_design(self, design: Design, layout: Layout | None = None) -> "Mechanism":
        """Return this data-generating mechanism with its design replaced. `layout` is another that
        the design could have."""
        return replace(self, layout=layout or design.layout, mean_size=design.mean_size)

    def scaled(self, factor: float) -> "Mechanism":
        """Return this mechanism with every effect of the interventions multiplied by `factor`."""
        steps = tuple(step.scaled(factor) for step in self.stated_steps)
        return replace(self, effects=self.effects.scaled(factor), stated_steps=steps)

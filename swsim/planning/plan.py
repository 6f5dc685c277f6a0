"""A plan: one model's analysis of a scenario, and how its power can be found."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from swsim.arrays import Bools, Floats
from swsim.design.design import Design
from swsim.design.estimands import Estimand, Target
from swsim.errors import NotEstimableError, counted
from swsim.messages import option
from swsim.models.inference.intervals import (
    BOOTSTRAP,
    JACKKNIFE,
    KENWARD_ROGER,
    ROBUST,
    applicable,
    default_interval,
)
from swsim.models.model import Model
from swsim.models.terms import terms_of
from swsim.outcomes.survival import Survival
from swsim.planning.formula.equivalent import for_known_variances, for_planned_analysis
from swsim.planning.formula.predicted import (
    fitted_under,
)
from swsim.planning.testing import Testing
from swsim.scenario.checks import inestimable
from swsim.scenario.mistakes import Mistake
from swsim.scenario.resolve import resolve
from swsim.scenario.resolve.wedge import timing_keys, wedge_of
from swsim.scenario.scenario import Scenario
from swsim.simulation.effects import Effects
from swsim.simulation.mechanism import Mechanism
from swsim.simulation.steps.covariates import covariates_of

WITHOUT_FORMULA = (JACKKNIFE, KENWARD_ROGER)  # of the intervals


def why_untestable(
    scenario: Scenario, testing: Testing, adding_clusters: bool = False
) -> Iterator[Mistake]:
    """Yield each reason why a valid scenario cannot be tested in this way."""
    count = scenario.layout.interventions
    yield from inestimable(scenario, answerable(scenario), adding_clusters)
    if any(max(which) >= count for which, _ in testing.deciding):
        message = f"has {counted(count, 'intervention')}; give {option('for')} among them"
        yield Mistake(("design",), message)
    if any(max(pair) >= count for pair, _ in testing.contrasts):
        message = f"has {counted(count, 'intervention')}; give {option('contrast')} among them"
        yield Mistake(("design",), message)
    if scenario.hypothesis:
        at_the_margin = Plan(scenario, "", (), testing).null.scenario.mechanism
        if not at_the_margin.is_possible:
            yield Mistake(("hypothesis",), "has a margin that no trial could have; bring it nearer")
    if testing.degrees_of_freedom(scenario.layout) < 1 and not adding_clusters:
        yield Mistake(("design",), f"has too few clusters for a t reference; give {option('df')}")


def answerable(scenario: Scenario) -> dict[str, Model]:
    """Return the models that are asked for anything, and that get a power without being asked to
    simulate."""
    models = scenario.models.items()
    return {
        label: model
        for label, model in models
        if (model.has_formula or may_simulate(scenario, model))
        and scenario.estimands_of(label)
        and not needs_the_transform(scenario, model)
    }


def needs_the_transform(scenario: Scenario, model: Model) -> bool:
    """Whether a model cannot be fitted without a column that a transform adds. Planning applies no
    transform."""
    stated = covariates_of(scenario.mechanism)
    return bool(model.received) or any(name not in stated for name in model.auxiliary)


def may_simulate(scenario: Scenario, model: Model) -> bool:
    """Whether the plan has anything that the formulas were not made for. A plan of cells alone is
    never simulated unasked, not even Model C's."""
    mechanism = scenario.mechanism
    has_people = bool(mechanism.stated_steps) or mechanism.layout.subclusters is not None
    interval = next((name for name in scenario.intervals_of(model) if name != BOOTSTRAP), None)
    return (
        has_people or interval in WITHOUT_FORMULA or for_planned_analysis(mechanism, model) is None
    )


@dataclass(frozen=True, eq=False)
class Plan:
    """One model's analysis of a scenario. Sizes that are not yet known are averaged over."""

    scenario: Scenario
    label: str  # of the model
    estimands: Sequence[Estimand]
    testing: Testing

    @classmethod
    def of(cls, scenario: Scenario, label: str, testing: Testing) -> Self:
        """Return the plan for all the estimands of one model."""
        return cls(scenario, label, scenario.estimands_of(label), testing)

    @property
    def model(self) -> Model:
        return self.scenario.models[self.label]

    @property
    def analysed_model(self) -> Model:
        return fitted_under(self.scenario.mechanism, self.model)

    @property
    def title(self) -> str:
        names = ", ".join(estimand.name for estimand in self.estimands)
        return f"Scenario {self.scenario.number}, model {self.label}, {names}"

    @cached_property
    def stated_interval(self) -> str | None:
        """The first of the file's intervals that applies, unless that is the bootstrap."""
        formulas = [name for name in self.scenario.settings.intervals if name != BOOTSTRAP]
        if not self.model.is_mixed:  # GLS with known variances is not this one, even at its best
            formulas.append(self.model.method.default_interval)
        if not self.model.reports_coefficients:
            formulas = [JACKKNIFE]
        return next(iter(applicable(formulas, self.model, self.scenario.layout)), None)

    @cached_property
    def interval(self) -> str:
        layout = self.scenario.layout
        fallback = [*applicable([ROBUST], self.model, layout), default_interval(self.model, layout)]
        return self.stated_interval or fallback[0]

    @cached_property
    def has_formula(self) -> bool:
        """Whether the power of the planned analysis can be calculated."""
        has_equivalent = for_planned_analysis(self.scenario.mechanism, self.model) is not None
        return self.model.has_formula and has_equivalent and self.interval not in WITHOUT_FORMULA

    @cached_property
    def has_known_variance_power(self) -> bool:
        return (
            self.model.has_formula
            and for_known_variances(self.scenario.mechanism, self.model) is not None
        )

    @property
    def is_simulated(self) -> bool:
        """Whether the power of the planned analysis comes from simulation, unasked."""
        return not self.has_formula and may_simulate(self.scenario, self.model)

    @cached_property
    def deciding(self) -> Bools:
        """Which of the plan's targets a sample size must serve."""
        chosen = self.testing.deciding
        return np.array(
            [
                (not chosen or (each.interventions, each.signs) in chosen)
                and not self.is_assumed_absent(each)
                for each in self.targets
            ]
        )

    def is_assumed_absent(self, target: Target) -> bool:
        """Return whether a target is an interaction, or a difference between subgroups, that the
        model fits and the scenario does not have. No sample size could detect it."""
        mechanism = self.scenario.mechanism
        if target.is_interaction:
            return not mechanism.effects.interaction or len(target.levels) > 1
        if len(target.levels) < 2:
            return False
        modifies = covariates_of(mechanism)[str(self.model.subgroup)].modifies
        signs = target.signs or (1,)
        return not np.dot(signs, [modifies[index] for index in target.interventions])

    @cached_property
    def targets(self) -> list[Target]:
        terms = terms_of(self.scenario.layout, self.model)
        return list(terms.targets(self.estimands, self.testing.contrasts))

    @cached_property
    def truths(self) -> Floats:
        """The targets' true values, on the model's own scale."""
        scenario = self.scenario.with_sizes_redrawn
        return np.array([scenario.truth(self.label, target) for target in self.targets])

    def with_design(self, design: Design) -> "Plan":
        return replace(self, scenario=self.scenario.on_design(design))

    def with_mechanism(self, **changes: Any) -> "Plan":
        return self._with(replace(self.scenario.mechanism, **changes))

    def restated(self, section: str, **changes: Any) -> "Plan":
        """Return the plan of a file with other keys in one section. Raises NotEstimableError if
        that file would be refused."""
        given = self.scenario.settings
        changed = getattr(given, section).model_copy(update=changes)
        scenario, mistakes = resolve(given.model_copy(update={section: changed}))
        if scenario is None or mistakes:
            raise NotEstimableError(mistakes[0].describe("the file"))
        return replace(
            self,
            scenario=replace(scenario, number=self.scenario.number, varied=self.scenario.varied),
        )

    def with_periods(self, periods: int) -> "Plan":
        """Return the plan over so many periods, or for a wedge as many as hold whole steps."""
        given = self.scenario.settings.design
        if not timing_keys(given):
            return self.restated("design", periods=periods)
        wedge = wedge_of(given).within(periods)
        if wedge.periods > periods:
            raise NotEstimableError(f"one step takes {wedge.periods} periods")
        return self.restated("design", periods=wedge.periods, steps=wedge.steps)

    def scaled(self, factor: float) -> "Plan":
        return self._with(self.scenario.mechanism.scaled(factor))

    @property
    def null(self) -> "Plan":
        """The plan under its null hypothesis: with no effect, or with each at the margin."""
        null = self.scaled(0)
        model = self.scenario.models.get(self.label)
        if model and model.subdistribution:
            # An effect on the competing event alone would still change the cumulative incidence.
            family = null.scenario.mechanism.family
            assert isinstance(family, Survival)
            null = null.with_mechanism(family=family.with_no_competing_effect())
        if (hypothesis := self.scenario.hypothesis) is None:
            return null
        curves = self.scenario.mechanism.effects.curves
        at_the_margin = tuple(np.full(len(curve), hypothesis.boundary) for curve in curves)
        return null.with_mechanism(effects=Effects(at_the_margin))

    def where_null_holds(self, rates: Floats) -> Floats:
        """Return each target's rate under `null`, or NaN for a contrast that is not at the margin
        when each intervention is."""
        hypothesis = self.scenario.hypothesis
        is_off = [bool(hypothesis and t.signs and hypothesis.applies_to(t)) for t in self.targets]
        return np.where(is_off, np.nan, rates)

    def _with(self, mechanism: Mechanism) -> "Plan":
        return replace(self, scenario=replace(self.scenario, mechanism=mechanism))

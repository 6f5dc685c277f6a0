"""Two-sided power: of the ideal analysis, and of the one that a scenario states."""

import itertools
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
from scipy import special

from swsim.arrays import Bools, Floats
from swsim.design.design import Design
from swsim.design.estimands import Estimand, Target
from swsim.errors import NotEstimableError, counted
from swsim.messages import option
from swsim.models.inference.intervals import (
    BOOTSTRAP,
    CR1,
    JACKKNIFE,
    KENWARD_ROGER,
    ROBUST,
    SATTERTHWAITE,
    WALD,
    applicable,
    default_interval,
)
from swsim.models.model import Model
from swsim.models.terms import terms_of
from swsim.planning.formula.cluster_levels import given_cluster_levels
from swsim.planning.formula.equivalent import Equivalent, as_analysed, for_the_ideal
from swsim.planning.formula.ideal import Ideal, without_noise
from swsim.planning.formula.predicted import (
    PredictedPerformance,
    fitted_under,
    predicted_performance,
)
from swsim.planning.testing import Testing, critical_value, exceedance, one_sided_exceedance
from swsim.scenario.checks import inestimable
from swsim.scenario.mistakes import Mistake
from swsim.scenario.resolve import resolve
from swsim.scenario.scenario import Scenario
from swsim.simulation.effects import Effects
from swsim.simulation.mechanism import Mechanism

WITHOUT_FORMULA = (JACKKNIFE, KENWARD_ROGER)  # of the intervals
Record = dict[str, Any]
_NULL_CASES = 8  # a type I error varies little between them
_FEW_DF = 15  # below it, a normal reference rejects a true null more than 7% of the time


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
        if (model.has_formula or may_simulate(scenario, model)) and scenario.estimands_of(label)
    }


def may_simulate(scenario: Scenario, model: Model) -> bool:
    """Whether the plan has anything that the formulas were not made for. A plan of cells alone is
    never simulated unasked, not even Model C's."""
    mechanism = scenario.mechanism
    has_people = bool(mechanism.stated_steps) or mechanism.layout.subclusters is not None
    interval = next((name for name in scenario.intervals_of(model) if name != BOOTSTRAP), None)
    return has_people or interval in WITHOUT_FORMULA or as_analysed(mechanism, model) is None


class Figures(NamedTuple):
    """Each is (cases, targets). The cases are equally likely sets of sizes or cluster effects."""

    expected: Floats
    se: Floats
    power: Floats

    @property
    def mean_expected(self) -> Floats:
        return np.asarray(self.expected.mean(axis=0))

    @property
    def mean_se(self) -> Floats:
        """The root mean square."""
        return np.asarray(np.sqrt(np.square(self.se).mean(axis=0)))

    @property
    def mean_power(self) -> Floats:
        return np.asarray(self.power.mean(axis=0))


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
        if not self.model.is_mixed:  # the ideal analysis is not this one, even at its best
            formulas.append(self.model.method.default_interval)
        if self.model.standardised:
            formulas = [JACKKNIFE]
        return next(iter(applicable(formulas, self.model, self.scenario.layout)), None)

    @cached_property
    def interval(self) -> str:
        layout = self.scenario.layout
        fallback = [*applicable([ROBUST], self.model, layout), default_interval(self.model, layout)]
        return self.stated_interval or fallback[0]

    @cached_property
    def has_formula(self) -> bool:
        """Whether its power as analysed can be calculated."""
        has_equivalent = as_analysed(self.scenario.mechanism, self.model) is not None
        return self.model.has_formula and has_equivalent and self.interval not in WITHOUT_FORMULA

    @cached_property
    def has_ideal(self) -> bool:
        return (
            self.model.has_formula
            and for_the_ideal(self.scenario.mechanism, self.model) is not None
        )

    @property
    def is_simulated(self) -> bool:
        """Whether its power as analysed comes from simulation, unasked."""
        return not self.has_formula and may_simulate(self.scenario, self.model)

    @cached_property
    def deciding(self) -> Bools:
        """Which of its targets a sample size must serve."""
        chosen = self.testing.deciding
        return np.array([not chosen or (t.interventions, t.signs) in chosen for t in self.targets])

    @cached_property
    def targets(self) -> list[Target]:
        terms = terms_of(self.scenario.layout, self.model)
        return list(terms.targets(self.estimands, self.testing.contrasts))

    @cached_property
    def truths(self) -> Floats:
        """On the model's own scale."""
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

    def scaled(self, factor: float) -> "Plan":
        return self._with(self.scenario.mechanism.scaled(factor))

    @property
    def null(self) -> "Plan":
        """The plan under its null hypothesis: with no effect, or with each at the margin."""
        null = self.scaled(0)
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

    @cached_property
    def ideal(self) -> Figures:
        """With every variance known and allowed for."""
        equivalent = for_the_ideal(self.scenario.mechanism, self.model)
        assert equivalent is not None
        mechanisms = self._on_each_layout(equivalent.mechanism)
        return self._ideal_figures(Ideal(mechanism, self.model) for mechanism in mechanisms)

    @property
    def ideal_over_cluster_levels(self) -> Floats | None:
        """The ideal power, with each cluster's events at its own level of risk. None unless the
        model's effects are within clusters."""
        if not self.model.scale.conditional:
            return None
        cases = itertools.islice(given_cluster_levels(self._mechanisms), _NULL_CASES)
        return self._ideal_figures(Ideal(m, self.model, noise) for m, noise in cases).mean_power

    def _ideal_figures(self, analyses: Iterable[Ideal]) -> Figures:
        df = self.testing.degrees_of_freedom(self.scenario.layout)
        each = []
        for ideal in analyses:
            expected = self._tidied(ideal.expected(self._contrasts))
            se = ideal.se(self._contrasts)
            power = np.zeros(len(se))
            if df >= 1:
                power = self._beyond(expected, se, critical_value(self._level, df), np.asarray(df))
            each.append((expected, se, power))
        return Figures(*np.swapaxes(each, 0, 1))

    @cached_property
    def analysed(self) -> Figures:
        """For its own model and interval. The SE is the true SD of the estimate."""
        each = [
            (self._tidied(analysed.expected), analysed.sd, self._rejection(analysed))
            for analysed in self._analyses(self._mechanisms)
        ]
        return Figures(*np.swapaxes(each, 0, 1))

    @cached_property
    def type_1_error(self) -> Floats:
        nulls = itertools.islice(self._analyses(self._nulls), _NULL_CASES)
        return self.where_null_holds(np.mean([self._rejection(null) for null in nulls], axis=0))

    @property
    def reference_df(self) -> float:
        """The fewest degrees of freedom that its interval is expected to have."""
        return float(self._as_stated.spread(self.interval).reference_df.min())

    @property
    def wants_more_clusters(self) -> bool:
        """Whether a normal reference ignores that the variances are poorly known."""
        if self.interval != WALD:
            return False
        if not self.model.has_residual_df:
            return self.scenario.layout.clusters <= _FEW_DF
        spread = predicted_performance(
            self._nulls[0], self._equivalent.model, self._contrasts
        ).spread(SATTERTHWAITE)
        return bool(spread.df.min() < _FEW_DF)

    def records(self) -> list[Record]:
        """Return a row for each target. A model without a formula has only its truths."""
        unknown = np.full(len(self.targets), np.nan)
        ideal = analysed = Figures(unknown[None], unknown[None], unknown[None])
        type_1_error = unknown
        if self.has_ideal:
            ideal = self.ideal
        if self.has_formula:
            analysed = self.analysed
            type_1_error = self.type_1_error
        mechanisms = self._on_each_layout(self.scenario.mechanism)
        people = round(np.mean([mechanism.people for mechanism in mechanisms]))
        columns: dict[str, Any] = {
            "intervention": [target.label for target in self.targets],
            "estimand": [target.estimand.name for target in self.targets],
            "truth": self.truths,
            "expected": self._tidied(ideal.mean_expected),
            "se": ideal.mean_se,
            "power": ideal.mean_power,
            "interval": [self.interval] * len(self.targets),
            "expected_analysed": self._tidied(analysed.mean_expected),
            "se_analysed": analysed.mean_se,
            "power_analysed": analysed.mean_power,
            "people": [people] * len(self.targets),
            "clusters": [self.scenario.layout.clusters] * len(self.targets),
            "type_1_error": type_1_error,
        }
        if len(mechanisms) > 1:
            for name, figures in (("power", ideal), ("power_analysed", analysed)):
                columns[f"{name}_p10"] = np.quantile(figures.power, 0.1, axis=0)
                columns[f"{name}_p90"] = np.quantile(figures.power, 0.9, axis=0)
        columns["scale"] = [self.model.scale.name] * len(self.targets)
        columns["subgroup"] = [target.subgroup() for target in self.targets]
        head = self.scenario.columns | {"model": self.label}
        return [
            head | {name: column[row] for name, column in columns.items()}
            for row in range(len(self.targets))
        ]

    def _analyses(self, mechanisms: Sequence[Mechanism]) -> Iterator[PredictedPerformance]:
        """Yield one for each set of sizes and, for events, of cluster effects."""
        if self.model.scale.conditional and not mechanisms[0].variance["individual"]:
            for mechanism, noise in given_cluster_levels(mechanisms):
                yield predicted_performance(
                    mechanism, self._equivalent.model, self._contrasts, noise
                )
        else:
            for mechanism in mechanisms:
                if mechanism is self._equivalent.mechanism:
                    yield self._as_stated
                else:
                    yield predicted_performance(mechanism, self._equivalent.model, self._contrasts)

    @cached_property
    def _as_stated(self) -> PredictedPerformance:
        return predicted_performance(
            self._equivalent.mechanism, self._equivalent.model, self._contrasts
        )

    def _rejection(self, analysed: PredictedPerformance) -> Floats:
        """Return the chance that each interval rejects its null hypothesis."""
        sd = analysed.sd
        spread = analysed.spread(self.interval)
        variance, reference_df = spread.mean, spread.reference_df
        if self.interval == CR1:
            clusters = self.scenario.layout.clusters
            variance = variance * clusters / (clusters - 1)
            reference_df = np.minimum(reference_df, clusters - 1)
        half_width = -special.stdtrit(reference_df, self._level / 2) * np.sqrt(variance)
        return self._beyond(analysed.expected, sd, half_width / sd, spread.df)

    def _beyond(self, expected: Floats, sd: Floats, critical: Floats, df: Floats) -> Floats:
        """Return the chance of an estimate beyond zero on either side, or on the better side of
        the margin where there is one."""
        two_sided = exceedance(expected / sd, critical, df)
        if (hypothesis := self.scenario.hypothesis) is None:
            return two_sided
        shift = hypothesis.direction * (expected - hypothesis.boundary) / sd
        has_margin = [hypothesis.applies_to(target) for target in self.targets]
        return np.where(has_margin, one_sided_exceedance(shift, critical, df), two_sided)

    def _tidied(self, expected: Floats) -> Floats:
        largest = self.scenario.mechanism.effects.largest or 1.0
        return without_noise(self.truths + without_noise(expected - self.truths, largest), largest)

    @property
    def _level(self) -> float:
        return self.testing.level(self.scenario)

    @cached_property
    def _contrasts(self) -> Floats:
        return terms_of(self.scenario.layout, self.model).contrasts(self.targets)

    @cached_property
    def _equivalent(self) -> Equivalent:
        equivalent = as_analysed(self.scenario.mechanism, self.model)
        assert equivalent is not None
        return equivalent

    @cached_property
    def _mechanisms(self) -> list[Mechanism]:
        return self._on_each_layout(self._equivalent.mechanism)

    def _on_each_layout(self, mechanism: Mechanism) -> list[Mechanism]:
        layouts = self.scenario.design.possible_layouts
        return [replace(mechanism, layout=layout) for layout in layouts] if layouts else [mechanism]

    @cached_property
    def _nulls(self) -> list[Mechanism]:
        return self.null._mechanisms

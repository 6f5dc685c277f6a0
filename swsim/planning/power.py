"""Power by formula: with known variances, and of the planned analysis."""

import itertools
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from swsim.arrays import Floats
from swsim.models.inference.intervals import (
    CR1,
    SATTERTHWAITE,
    WALD,
)
from swsim.models.terms import terms_of
from swsim.planning.formula.cluster_levels import given_cluster_levels
from swsim.planning.formula.equivalent import Equivalent, for_known_variances, for_planned_analysis
from swsim.planning.formula.known_variances import KnownVariances, without_noise
from swsim.planning.formula.predicted import (
    PredictedPerformance,
    predicted_performance,
)
from swsim.planning.plan import Plan
from swsim.planning.testing import critical_value, exceedance, one_sided_exceedance
from swsim.simulation.mechanism import Mechanism

Record = dict[str, Any]
NULL_BIAS = "null_bias"  # in SDs; a key of a simulated record, but not a column of the table
_NULL_CASES = 8  # a type I error varies little between them
_FEW_DF = 15  # below it, a normal reference rejects a true null more than 7% of the time


class Figures(NamedTuple):
    """Expected estimates, SEs and powers, each (cases, targets). The cases are equally likely sets
    of sizes or cluster effects."""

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


@lru_cache(maxsize=2)
def formula_power(plan: Plan) -> "FormulaPower":
    """Return a plan's formulas. Only the latest are kept, since they hold large matrices."""
    return FormulaPower(plan)


@dataclass(frozen=True, eq=False)
class FormulaPower:
    """A plan's figures by formula, each calculated when it is first needed."""

    plan: Plan

    @cached_property
    def known_variances(self) -> Figures:
        """The figures with every variance known and allowed for."""
        equivalent = for_known_variances(self.plan.scenario.mechanism, self.plan.model)
        assert equivalent is not None
        mechanisms = self.on_each_layout(equivalent.mechanism)
        return self._gls_figures(
            KnownVariances(mechanism, self.plan.model) for mechanism in mechanisms
        )

    @property
    def power_over_cluster_levels(self) -> Floats | None:
        """The power with known variances, with each cluster's events at its own level of risk. None
        unless the model's effects are within clusters."""
        if not self.plan.model.scale.conditional:
            return None
        cases = itertools.islice(given_cluster_levels(self._mechanisms), _NULL_CASES)
        model = self.plan.model
        at_levels = self._gls_figures(KnownVariances(m, model, noise) for m, noise in cases)
        # These few sets of sizes may be better or worse than all of them, which must not count.
        on_the_same_sizes = self.known_variances.power[:_NULL_CASES].mean(axis=0)
        return np.asarray(
            self.known_variances.mean_power + at_levels.mean_power - on_the_same_sizes
        )

    def _gls_figures(self, analyses: Iterable[KnownVariances]) -> Figures:
        df = self.plan.testing.degrees_of_freedom(self.plan.scenario.layout)
        each = []
        for gls in analyses:
            expected = self.tidied(gls.expected(self._contrasts))
            se = gls.se(self._contrasts)
            power = np.zeros(len(se))
            if df >= 1:
                power = self._beyond(expected, se, critical_value(self._level, df), np.asarray(df))
            each.append((expected, se, power))
        return Figures(*np.swapaxes(each, 0, 1))

    @cached_property
    def analysed(self) -> Figures:
        """The figures for the planned model and interval. The SE is the true SD of the estimate."""
        each = [
            (self.tidied(analysed.expected), analysed.sd, self._rejection(analysed))
            for analysed in self._analyses(self._mechanisms)
        ]
        return Figures(*np.swapaxes(each, 0, 1))

    @cached_property
    def type_1_error(self) -> Floats:
        nulls = itertools.islice(self._analyses(self._nulls), _NULL_CASES)
        return self.plan.where_null_holds(
            np.mean([self._rejection(null) for null in nulls], axis=0)
        )

    @property
    def reference_df(self) -> float:
        """The fewest degrees of freedom that the planned interval is expected to have."""
        return float(self._as_stated.spread(self.plan.interval).reference_df.min())

    @property
    def wants_more_clusters(self) -> bool:
        """Whether a normal reference ignores that the variances are poorly known."""
        if self.plan.interval != WALD:
            return False
        if not self.plan.model.has_residual_df:
            return self.plan.scenario.layout.clusters <= _FEW_DF
        spread = predicted_performance(
            self._nulls[0], self._equivalent.model, self._contrasts
        ).spread(SATTERTHWAITE)
        return bool(spread.df.min() < _FEW_DF)

    def _analyses(self, mechanisms: Sequence[Mechanism]) -> Iterator[PredictedPerformance]:
        """Yield the predicted performance for each set of sizes and, for a binary or count outcome,
        of cluster effects."""
        if self.plan.model.scale.conditional and not mechanisms[0].variance["individual"]:
            sets = self.plan.scenario.design.sets
            for mechanism, noise in given_cluster_levels(mechanisms, sets):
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
        spread = analysed.spread(self.plan.interval)
        variance, reference_df = spread.mean, spread.reference_df
        if self.plan.interval == CR1:
            clusters = self.plan.scenario.layout.clusters
            variance = variance * clusters / (clusters - 1)
            reference_df = np.minimum(reference_df, clusters - 1)
        half_width = -special.stdtrit(reference_df, self._level / 2) * np.sqrt(variance)
        return self._beyond(analysed.expected, sd, half_width / sd, spread.df)

    def _beyond(self, expected: Floats, sd: Floats, critical: Floats, df: Floats) -> Floats:
        """Return the chance of an estimate beyond zero on either side, or on the better side of
        the margin where there is one."""
        two_sided = exceedance(expected / sd, critical, df)
        if (hypothesis := self.plan.scenario.hypothesis) is None:
            return two_sided
        shift = hypothesis.direction * (expected - hypothesis.boundary) / sd
        has_margin = [hypothesis.applies_to(target) for target in self.plan.targets]
        return np.where(has_margin, one_sided_exceedance(shift, critical, df), two_sided)

    def tidied(self, expected: Floats) -> Floats:
        largest = self.plan.scenario.mechanism.effects.largest or 1.0
        return without_noise(
            self.plan.truths + without_noise(expected - self.plan.truths, largest), largest
        )

    @property
    def _level(self) -> float:
        return self.plan.testing.level(self.plan.scenario)

    @cached_property
    def _contrasts(self) -> Floats:
        return terms_of(self.plan.scenario.layout, self.plan.model).contrasts(self.plan.targets)

    @cached_property
    def _equivalent(self) -> Equivalent:
        equivalent = for_planned_analysis(self.plan.scenario.mechanism, self.plan.model)
        assert equivalent is not None
        return equivalent

    @cached_property
    def _mechanisms(self) -> list[Mechanism]:
        return self.on_each_layout(self._equivalent.mechanism)

    def on_each_layout(self, mechanism: Mechanism) -> list[Mechanism]:
        layouts = self.plan.scenario.design.possible_layouts
        return [replace(mechanism, layout=layout) for layout in layouts] if layouts else [mechanism]

    @cached_property
    def _nulls(self) -> list[Mechanism]:
        return FormulaPower(self.plan.null)._mechanisms


def formula_records(plan: Plan) -> list[Record]:
    """Return a row for each target. A model without a formula has only its truths."""
    formula = formula_power(plan)
    unknown = np.full(len(plan.targets), np.nan)
    gls = analysed = Figures(unknown[None], unknown[None], unknown[None])
    type_1_error = unknown
    if plan.has_known_variance_power:
        gls = formula.known_variances
    if plan.has_formula:
        analysed = formula.analysed
        type_1_error = formula.type_1_error
    mechanisms = formula.on_each_layout(plan.scenario.mechanism)
    people = round(np.mean([mechanism.people for mechanism in mechanisms]))
    columns: dict[str, Any] = {
        "intervention": [target.label for target in plan.targets],
        "estimand": [target.estimand.name for target in plan.targets],
        "truth": plan.truths,
        "expected": formula.tidied(gls.mean_expected),
        "se": gls.mean_se,
        "power": gls.mean_power,
        "interval": [plan.interval] * len(plan.targets),
        "expected_analysed": formula.tidied(analysed.mean_expected),
        "se_analysed": analysed.mean_se,
        "power_analysed": analysed.mean_power,
        "people": [people] * len(plan.targets),
        "clusters": [plan.scenario.layout.clusters] * len(plan.targets),
        "type_1_error": type_1_error,
    }
    if len(mechanisms) > 1:
        for name, figures in (("power", gls), ("power_analysed", analysed)):
            columns[f"{name}_p10"] = np.quantile(figures.power, 0.1, axis=0)
            columns[f"{name}_p90"] = np.quantile(figures.power, 0.9, axis=0)
    columns["scale"] = [plan.model.scale.name] * len(plan.targets)
    columns["subgroup"] = [target.subgroup() for target in plan.targets]
    head = plan.scenario.columns | {"model": plan.label}
    return [
        head | {name: column[row] for name, column in columns.items()}
        for row in range(len(plan.targets))
    ]

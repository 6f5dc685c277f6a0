"""Two-sided power: of the ideal analysis, and of the one that a scenario states."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy import special

from swsim.arrays import Floats
from swsim.errors import InputError, counted, suggest
from swsim.models.intervals import (
    BOOTSTRAP,
    ROBUST,
    SATTERTHWAITE,
    WALD,
    applicable,
    default_interval,
)
from swsim.models.model import Model
from swsim.models.terms import terms_of
from swsim.planning.analysed import Analysed, fitted_under
from swsim.planning.ideal import Ideal, without_noise
from swsim.scenario.checks import inestimable
from swsim.scenario.mistakes import Mistake
from swsim.scenario.scenario import Scenario
from swsim.trial.design import Design
from swsim.trial.estimands import Combination, Estimand, Target, combination_named
from swsim.trial.generator import Mechanism
from swsim.trial.layout import Layout
from swsim.trial.schedule import MAX_INTERVENTIONS
from swsim.trial.true_values import true_value

REFERENCES = ("normal", "t")
Record = dict[str, Any]
_FEW_DF = 15  # below it, a normal reference rejects a true null more than 7% of the time


@dataclass(frozen=True)
class Testing:
    """How each null hypothesis is tested. The reference is the ideal analysis's alone."""

    reference: str = "normal"
    df: float | None = None  # implies t; by default clusters - interventions - 1
    bonferroni: bool = False
    contrasts: tuple[Combination, ...] = ()

    @classmethod
    def of(
        cls, reference: str, df: float | None, bonferroni: bool, contrasts: Sequence[str]
    ) -> Self:
        """From the words that users write."""
        if reference.casefold() not in REFERENCES:
            raise InputError(
                f"--reference {reference}: not known; {suggest(reference, REFERENCES)}"
            )
        if df is not None and not 1 <= df < np.inf:
            raise InputError(f"--df {df:g}: give at least 1 degree of freedom")
        numbers = [str(number + 1) for number in range(MAX_INTERVENTIONS)]
        pairs = tuple(combination_named(text, numbers) for text in contrasts)
        return cls(reference.casefold(), df, bonferroni, pairs)

    def degrees_of_freedom(self, layout: Layout) -> float:
        default = layout.clusters - layout.interventions - 1 if self.reference == "t" else np.inf
        return self.df or default

    def level(self, scenario: Scenario) -> float:
        return scenario.settings.alpha / (scenario.layout.interventions if self.bonferroni else 1)

    def unfit(self, scenario: Scenario, adding_clusters: bool = False) -> Iterator[Mistake]:
        """What this needs of a scenario, beyond its being valid."""
        count = scenario.layout.interventions
        yield from inestimable(scenario, with_formula(scenario).values(), adding_clusters)
        if any(max(pair) >= count for pair, _ in self.contrasts):
            message = f"has {counted(count, 'intervention')}; give --contrast among them"
            yield Mistake(("design",), message)
        if self.degrees_of_freedom(scenario.layout) < 1 and not adding_clusters:
            yield Mistake(("design",), "has too few clusters for a t reference; give --df")


def with_formula(scenario: Scenario) -> dict[str, Model]:
    return {label: model for label, model in scenario.models.items() if model.has_formula}


@dataclass(frozen=True, eq=False)
class Plan:
    """One model's analysis of a scenario. Sizes that are not yet known are averaged over."""

    scenario: Scenario
    label: str
    estimands: Sequence[Estimand]
    testing: Testing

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
        """The first of the file's intervals that has a formula."""
        formulas = [name for name in self.scenario.settings.intervals if name != BOOTSTRAP]
        return next(iter(applicable(formulas, self.model, self.scenario.layout)), None)

    @cached_property
    def interval(self) -> str:
        layout = self.scenario.layout
        fallback = [*applicable([ROBUST], self.model, layout), default_interval(self.model, layout)]
        return self.stated_interval or fallback[0]

    @cached_property
    def targets(self) -> list[Target]:
        terms = terms_of(self.scenario.layout, self.model)
        return list(terms.targets(self.estimands, self.testing.contrasts))

    @cached_property
    def truths(self) -> Floats:
        return np.array([true_value(target, self.scenario.mechanism) for target in self.targets])

    def with_design(self, design: Design) -> "Plan":
        mechanism = replace(self.scenario.mechanism, layout=design.layout)
        return replace(self, scenario=replace(self.scenario, design=design, mechanism=mechanism))

    def with_mechanism(self, **changes: Any) -> "Plan":
        mechanism = replace(self.scenario.mechanism, **changes)
        return replace(self, scenario=replace(self.scenario, mechanism=mechanism))

    def scaled(self, factor: float) -> "Plan":
        return self.with_mechanism(effects=self.scenario.mechanism.effects.scaled(factor))

    @cached_property
    def ideal(self) -> Floats:
        """(sizes, 3, targets): the expected estimate, its SE and the power."""
        rows, df = [], self.testing.degrees_of_freedom(self.scenario.layout)
        for mechanism in self._mechanisms:
            ideal = Ideal(mechanism, self.model)
            expected, se = self._tidied(ideal.expected(self._contrasts)), ideal.se(self._contrasts)
            rows.append([expected, se, two_sided_power(expected / se, self._level, df)])
        return np.array(rows)

    @cached_property
    def analysed(self) -> Floats:
        """Like `ideal`, with the true SD of the estimate."""
        return np.array([self._analysed(mechanism) for mechanism in self._mechanisms])

    @cached_property
    def type_1_error(self) -> Floats:
        return np.asarray(np.mean([self._analysed(null)[2] for null in self._nulls], axis=0))

    @property
    def wants_more_clusters(self) -> bool:
        """Whether a normal reference ignores that the variances are poorly known."""
        if self.interval != WALD or not self.model.is_linear_mixed:
            return self.interval == WALD and self.scenario.layout.clusters <= _FEW_DF
        spread = Analysed(self._nulls[0], self.model, self._contrasts).spread(SATTERTHWAITE)
        return bool(spread.df.min() < _FEW_DF)

    def records(self) -> list[Record]:
        """A model without a formula has only its truths."""
        scenario, formula = self.scenario, self.model.has_formula
        unknown = np.full((1, 3, len(self.targets)), np.nan)
        ideal, analysed = (self.ideal, self.analysed) if formula else (unknown, unknown)
        people = np.mean([mechanism.people for mechanism in self._mechanisms])
        columns = {
            "intervention": [target.label for target in self.targets],
            "estimand": [target.estimand.name for target in self.targets],
            "truth": self.truths,
            **dict(zip(("expected", "se", "power"), self._averaged(ideal), strict=True)),
            "interval": self.interval,
            **dict(
                zip(
                    ("expected_analysed", "se_analysed", "power_analysed"),
                    self._averaged(analysed),
                    strict=True,
                )
            ),
            "people": round(people),
            "clusters": scenario.layout.clusters,
            "type_1_error": self.type_1_error if formula else np.nan,
        }
        if len(self._mechanisms) > 1:
            for name, rows in (("power", ideal), ("power_analysed", analysed)):
                columns[f"{name}_p10"], columns[f"{name}_p90"] = np.quantile(
                    rows[:, 2], [0.1, 0.9], axis=0
                )
        head = scenario.columns | {"model": self.label}
        return [
            head
            | {k: v[row] if isinstance(v, list | np.ndarray) else v for k, v in columns.items()}
            for row in range(len(self.targets))
        ]

    def _averaged(self, rows: Floats) -> list[Floats]:
        if len(rows) == 1:
            return list(rows[0])
        expected, _, power = rows.mean(axis=0)
        return [self._tidied(expected), np.sqrt(np.square(rows[:, 1]).mean(axis=0)), power]

    def _analysed(self, mechanism: Mechanism) -> list[Floats]:
        analysed = Analysed(mechanism, self.model, self._contrasts)
        expected, sd, spread = analysed.expected, analysed.sd, analysed.spread(self.interval)
        critical = -special.stdtrit(spread.reference_df, self._level / 2) * np.sqrt(spread.mean)
        return [self._tidied(expected), sd, exceedance(expected / sd, critical / sd, spread.df)]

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
    def _mechanisms(self) -> list[Mechanism]:
        mechanism, layouts = self.scenario.mechanism, self.scenario.design.possible_layouts
        return [replace(mechanism, layout=layout) for layout in layouts] if layouts else [mechanism]

    @cached_property
    def _nulls(self) -> list[Mechanism]:
        return [replace(m, effects=m.effects.scaled(0)) for m in self._mechanisms[:8]]


def two_sided_power(noncentrality: Floats, alpha: float, df: float) -> Floats:
    """The probability of rejecting, in either tail."""
    if df < 1:
        return np.asarray(0 * noncentrality)
    critical = -special.ndtri(alpha / 2) if df == np.inf else -special.stdtrit(df, alpha / 2)
    return exceedance(noncentrality, np.asarray(critical), np.asarray(df))


def exceedance(shift: Floats, critical: Floats, df: Floats) -> Floats:
    """P(|Z + shift| > critical · √(χ² / df)), for independent Z and χ²."""
    normal = special.ndtr(shift - critical) + special.ndtr(-shift - critical)
    if (df > 1e7).all():
        return np.asarray(normal)
    # The square is a noncentral F, which covers both tails. It is NaN where it underflows.
    within = special.ncfdtr(1, np.minimum(df, 1e7), np.clip(shift**2, 1e-12, 1e8), critical**2)
    return np.asarray(np.where((df > 1e7) | np.isnan(within), normal, 1 - within))

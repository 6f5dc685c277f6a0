"""Exact two-sided power for Models A and B."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from swsim.arrays import Floats
from swsim.errors import InputError, ModelWarning, counted, suggest
from swsim.models.model import Model
from swsim.notes import warn
from swsim.planning.exact import estimator_for, without_noise
from swsim.scenario.checks import inestimable
from swsim.scenario.mistakes import Mistake, shown
from swsim.scenario.scenario import Scenario
from swsim.trial.estimands import Estimand, Target
from swsim.trial.generator import Mechanism

REFERENCES = ("normal", "t")
_NO_FORMULA = "Models C and C-cell have no power formula; `swsim run` gives it as `rejection`"


@dataclass(frozen=True)
class Test:
    """How each null hypothesis is tested."""

    reference: str = "normal"
    df: float | None = None  # implies t; by default clusters - interventions - 1
    bonferroni: bool = False
    contrasts: tuple[tuple[int, int], ...] = ()  # pairs of interventions, counted from 0

    @classmethod
    def of(
        cls, reference: str, df: float | None, bonferroni: bool, contrasts: Sequence[str]
    ) -> "Test":
        """From the words that users write."""
        if reference.casefold() not in REFERENCES:
            raise InputError(
                f"--reference {reference}: not known; {suggest(reference, REFERENCES)}"
            )
        if df is not None and not 1 <= df < np.inf:
            raise InputError(f"--df {df:g}: give at least 1 degree of freedom")
        return cls(reference.casefold(), df, bonferroni, tuple(map(_pair, contrasts)))

    def degrees_of_freedom(self, mechanism: Mechanism) -> float:
        layout = mechanism.layout
        default = layout.clusters - layout.interventions - 1 if self.reference == "t" else np.inf
        return self.df or default

    def unfit(self, scenario: Scenario, adding_clusters: bool) -> Iterator[Mistake]:
        """What this test needs of a scenario, beyond its being valid."""
        models, count = with_formula(scenario), scenario.layout.interventions
        yield from inestimable(scenario, models.values())
        if not models:
            yield Mistake(
                ("models",), f"{_NO_FORMULA}, or add A or B", shown(list(scenario.models))
            )
        if any(max(pair) >= count for pair in self.contrasts):
            yield Mistake(
                ("design",), f"has {counted(count, 'intervention')}; give --contrast among them"
            )
        if self.degrees_of_freedom(scenario.mechanism) < 1 and not adding_clusters:
            yield Mistake(("design",), "has too few clusters for a t reference; give --df")


class Power(NamedTuple):
    intervention: str
    estimand: str
    truth: float
    expected: float
    se: float
    power: float


def with_formula(scenario: Scenario) -> dict[str, Model]:
    return {label: model for label, model in scenario.models.items() if not model.effect.random}


def note_models_without_formula(scenarios: Sequence[Scenario]) -> None:
    if any(len(with_formula(scenario)) < len(scenario.models) for scenario in scenarios):
        warn(f"{_NO_FORMULA}.", ModelWarning)


def power_frame(scenarios: Sequence[Scenario], test: Test) -> pd.DataFrame:
    return pd.DataFrame(
        scenario.columns | {"model": label} | row._asdict()
        for scenario in scenarios
        for label, model in with_formula(scenario).items()
        for row in power_of(
            scenario.mechanism, model, scenario.estimands, scenario.settings.alpha, test
        )
    )


def power_of(
    mechanism: Mechanism, model: Model, estimands: Sequence[Estimand], alpha: float, test: Test
) -> list[Power]:
    """A row for each target, then for each contrast between two interventions."""
    estimator, effects = (
        estimator_for(mechanism.layout, model, mechanism.variance),
        mechanism.effects,
    )
    targets = estimator.terms.targets(estimands)
    names = [(target.label, target.estimand.name) for target in targets]
    combinations = list(np.eye(len(targets)))
    for pair in test.contrasts:
        for estimand in estimands:
            first, second = (targets.index(Target((index,), estimand)) for index in pair)
            names.append((f"{pair[0] + 1} vs {pair[1] + 1}", estimand.name))
            combinations.append(combinations[first] - combinations[second])
    contrasts = np.array(combinations) @ estimator.terms.contrasts(targets)
    truths = np.array(combinations) @ [target.truth(effects) for target in targets]
    expected = estimator.expected(contrasts, effects)
    expected = truths + without_noise(expected - truths, effects.largest)
    se = estimator.se(contrasts)
    level = alpha / mechanism.layout.interventions if test.bonferroni else alpha
    power = two_sided_power(expected / se, level, test.degrees_of_freedom(mechanism))
    return [
        Power(*name, *map(float, numbers))
        for name, *numbers in zip(names, truths, expected, se, power, strict=True)
    ]


def two_sided_power(noncentrality: Floats, alpha: float, df: float) -> Floats:
    """The probability of rejecting, in either tail."""
    shift = np.abs(noncentrality)
    if df == np.inf:
        critical = special.ndtri(alpha / 2)
        return np.asarray(special.ndtr(critical + shift) + special.ndtr(critical - shift))
    from scipy.stats import ncf  # slow to import

    if df < 1:
        return np.zeros_like(shift)
    # T² is a noncentral F, which covers both tails and stays accurate far into them.
    squared = np.clip(shift**2, 1e-12, 1e8)
    return np.asarray(ncf.sf(special.stdtrit(df, alpha / 2) ** 2, 1, df, squared))


def _pair(text: str) -> tuple[int, int]:
    found = re.fullmatch(r"\s*([1-9]\d?)\s*(?:-|,|vs)\s*([1-9]\d?)\s*", text)
    if not found or found[1] == found[2]:
        raise InputError(f"--contrast {text}: name two different interventions, as in 1-2")
    return int(found[1]) - 1, int(found[2]) - 1

"""How a plan's null hypotheses are tested, and the chance that a test rejects."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import special

from swsim import parsers
from swsim.arrays import Floats
from swsim.design.estimands import Combination, combination_named
from swsim.design.layout import Layout
from swsim.design.schedule import MAX_INTERVENTIONS
from swsim.errors import InputError, suggest
from swsim.messages import option
from swsim.scenario.scenario import Scenario

REFERENCES = ("normal", "t")


@dataclass(frozen=True)
class Testing:
    """How each null hypothesis is tested. The reference is for the power with known variances
    alone."""

    reference: str = "normal"
    df: float | None = None  # implies t; by default clusters - interventions - 1
    bonferroni: bool = False
    contrasts: tuple[Combination, ...] = ()
    deciding: tuple[Combination, ...] = ()  # the only targets that a sample size must serve

    @classmethod
    def of(
        cls,
        reference: str,
        df: float | None,
        bonferroni: bool,
        contrasts: Sequence[str],
        deciding: Sequence[str] = (),
    ) -> Self:
        """Return the way of testing that users' words describe."""
        if str(reference).casefold() not in REFERENCES:
            raise InputError(
                f"{option('reference', reference)}: not known; {suggest(reference, REFERENCES)}"
            )
        if df is not None and not (df := parsers.option("df", df, parsers.number())) >= 1:
            raise InputError(f"{option('df', f'{df:g}')}: give at least 1 degree of freedom")
        numbers = [str(number + 1) for number in range(MAX_INTERVENTIONS)]
        pairs = tuple(combination_named(text, numbers) for text in contrasts)
        chosen = tuple(_one_or_a_pair(text, numbers) for text in deciding)
        pairs = tuple(dict.fromkeys([*pairs, *(each for each in chosen if each[1])]))
        return cls(str(reference).casefold(), df, bonferroni, pairs, chosen)

    def degrees_of_freedom(self, layout: Layout) -> float:
        default = layout.clusters - layout.interventions - 1 if self.reference == "t" else np.inf
        return self.df or default

    def level(self, scenario: Scenario) -> float:
        return scenario.settings.alpha / (scenario.layout.interventions if self.bonferroni else 1)


def _one_or_a_pair(text: str, numbers: Sequence[str]) -> Combination:
    """Return the intervention or the contrast that a value of `--for` names."""
    if text.strip() in numbers:
        return (numbers.index(text.strip()),), ()
    return combination_named(text, numbers, "for")


def critical_value(alpha: float, df: float) -> Floats:
    return np.asarray(
        -special.ndtri(alpha / 2) if df == np.inf else -special.stdtrit(df, alpha / 2)
    )


def one_sided_exceedance(shift: Floats, critical: Floats, df: Floats) -> Floats:
    """Return P(Z + shift > critical · √(χ² / df)), for independent Z and χ²."""
    within = special.nctdtr(np.minimum(df, 1e7), shift, critical)
    return np.where((df > 1e7) | np.isnan(within), special.ndtr(shift - critical), 1 - within)


def exceedance(shift: Floats, critical: Floats, df: Floats) -> Floats:
    """Return P(|Z + shift| > critical · √(χ² / df)), for independent Z and χ²."""
    normal = special.ndtr(shift - critical) + special.ndtr(-shift - critical)
    if (df > 1e7).all():
        return np.asarray(normal)
    # The square is a noncentral F, which covers both tails. It is NaN where it underflows.
    within = special.ncfdtr(1, np.minimum(df, 1e7), np.clip(shift**2, 1e-12, 1e8), critical**2)
    return np.asarray(np.where((df > 1e7) | np.isnan(within), normal, 1 - within))

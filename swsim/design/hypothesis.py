"""Non-inferiority: an effect must be shown to lie on the better side of a margin."""

import math
from dataclasses import dataclass
from typing import Self

from swsim.arrays import Bools, Floats
from swsim.design.estimands import Target
from swsim.errors import InputError
from swsim.outcomes.links import Scale

BETTER = ("lower", "higher")


@dataclass(frozen=True)
class Hypothesis:
    margin: float  # as it is stated: a ratio on a log scale, and otherwise a difference
    better: str
    scale: Scale

    @classmethod
    def of(cls, margin: float, better: str, scale: Scale) -> Self:
        """Return the hypothesis. Raises InputError if the margin cannot be one on this scale."""
        if scale.link.gives_ratios and margin <= 0:
            raise InputError(f"a margin of {margin:g} is no ratio; give one above 0, such as 1.2")
        return cls(margin, better, scale)

    def check_for_risks(self) -> None:
        """Raise InputError if the margin is one that no difference in risks could reach."""
        if not self.scale.link.gives_ratios and abs(self.margin) >= 1:
            raise InputError(
                f"a margin of {self.margin:g} is a risk difference of {100 * self.margin:g} "
                f"percentage points; for {self.margin:g} points, give {self.margin / 100:g}"
            )

    @property
    def boundary(self) -> float:
        """The margin on the scale of the estimates."""
        return math.log(self.margin) if self.scale.link.gives_ratios else self.margin

    @property
    def direction(self) -> int:
        """The sign of a step towards the better side."""
        return 1 if self.better == "higher" else -1

    @property
    def asks_for_more(self) -> bool:
        """Whether the margin lies on the better side of no effect, as is seldom meant."""
        return self.direction * self.boundary > 0

    def applies_to(self, target: Target) -> bool:
        """An interaction, a difference between subgroups and an effect in untreated cells are
        still tested against zero."""
        is_effect = not target.is_interaction and len(target.levels) < 2
        return is_effect and target.estimand.time_scale.runs_while_treated

    def is_shown(self, lower: Floats, upper: Floats) -> Bools:
        """Return which intervals lie wholly on the better side."""
        return lower > self.boundary if self.better == "higher" else upper < self.boundary

    def in_words(self, measure: str) -> str:
        side = "above" if self.better == "higher" else "below"
        margin = self.margin_in_words(measure)
        return f"the {self.scale.comparison(measure)} is {side} the margin of {margin}"

    def margin_in_words(self, measure: str) -> str:
        """Return the margin in the unit in which reports quote an effect on this measure."""
        if measure == "risk" and not self.scale.link.gives_ratios:
            return f"{100 * self.margin:g} percentage points"
        return f"{self.margin:g}"

"""Estimands: means of an effect curve over a window of exposure times."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from swsim.arrays import Floats
from swsim.errors import InputError, listing
from swsim.files.text import fold
from swsim.trial.effects import Effects

Combination = tuple[tuple[int, ...], tuple[int, ...]]  # two interventions, and their signs


@dataclass(frozen=True)
class Estimand:
    """The mean effect over exposure times `first` to `last`; by default, over all of them."""

    first: int = 1
    last: int | None = None

    @classmethod
    def parse(cls, name: str) -> Self:
        name = name.strip().casefold()
        if name == "average":
            return cls()
        if window := re.fullmatch(r"exposure_(\d{1,6})(?:_(\d{1,6}))?", name):
            first, last = int(window[1]), int(window[2] or window[1])
            if 1 <= first <= last:
                return cls(first, last)
        raise InputError(
            f"'{name}' is not an estimand; write average, exposure_4 (one exposure time) or "
            "exposure_3_6 (a window, low to high, counted from 1)"
        )

    @property
    def name(self) -> str:
        if self.last is None:
            return "average"
        return f"exposure_{self.first}" + (f"_{self.last}" if self.last > self.first else "")

    def within(self, longest: int) -> "Estimand":
        """The same window, for a curve of that length, with its end spelt out."""
        return Estimand(self.first, self.last or longest)

    def of(self, curves: Floats) -> Floats:
        """Its value for curves (exposure times, ...)."""
        return np.asarray(curves[self.first - 1 : self.last].mean(axis=0))


@dataclass(frozen=True)
class Target:
    """An estimand of one intervention, or the interaction of two. Indices count from 0.

    With `signs`, it is the difference between two interventions, or the effect of both together.
    """

    interventions: tuple[int, ...]
    estimand: Estimand
    signs: tuple[int, ...] = ()

    @property
    def is_interaction(self) -> bool:
        return len(self.interventions) > 1 and not self.signs

    def weight_of(self, part: tuple[int, ...]) -> int:
        """The weight in it of one intervention's effect, or of one interaction."""
        if not self.signs:
            return int(part == self.interventions)
        signs = dict(zip(self.interventions, self.signs, strict=True))
        return int(all(signs.get(k) == 1 for k in part)) if part[1:] else signs.get(part[0], 0)

    def named(self, names: Sequence[str] | None = None) -> str:
        parts = [names[index] if names else str(index + 1) for index in self.interventions]
        return (" vs " if -1 in self.signs else " and " if self.signs else "+").join(parts)

    @property
    def label(self) -> str:
        return self.named()

    @property
    def subject(self) -> str:
        return f"{'interaction' if self.is_interaction else 'intervention'} {self.label}"

    @property
    def in_words(self) -> str:
        return f"{self.estimand.name} of {self.subject}"

    def truth(self, effects: Effects) -> float:
        total = (
            self.weight_of(self.interventions) * effects.interaction * (len(self.interventions) > 1)
        )
        for index in () if self.is_interaction else self.interventions:
            total += self.weight_of((index,)) * float(self.estimand.of(effects.curves[index]))
        # Summation error would print an average of 0.1 as 0.09999999999999999.
        return float(f"{total:.15g}")


def combination_named(text: str, names: Sequence[str]) -> Combination:
    """The interventions and signs of a contrast such as 1-2 or 1+2, by number or by name."""
    known = {str(k + 1): k for k in range(len(names))} | {fold(n): k for k, n in enumerate(names)}
    typed = "1+2" if fold(text) == "both" and len(names) == 2 else fold(text)
    for joint in re.finditer(r"[-,+&]|vs\.?|\band\b", typed):
        pair = typed[: joint.start()].strip(), typed[joint.end() :].strip()
        if set(pair) <= known.keys() and known[pair[0]] != known[pair[1]]:
            sign = 1 if joint[0] in ("+", "&", "and") else -1
            return (known[pair[0]], known[pair[1]]), (1, sign)
    raise InputError(
        f"--contrast {text}: name two different interventions among {listing(names, 4)}, "
        "as in 1-2 for one against the other, or 1+2 for both against control"
    )

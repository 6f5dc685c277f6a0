"""Bases: the shapes that a model allows over exposure time, and over calendar time.

A basis gives its `curves`: the value of each of its columns at times 1, 2, ... Everything else,
from design matrices to estimands and fitted curves, follows from those.
"""

import re
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from swsim.arrays import Floats
from swsim.design.random_terms import Exposure, RandomTerm, TreatedCell
from swsim.design.time_scales import TimeScale
from swsim.errors import suggest

MOST_SIZE = 200


@dataclass(frozen=True)
class Basis(ABC):
    name: str
    size: int = 0  # the K of a name such as spline_K

    description: ClassVar[str]  # {size} is filled in
    least_size: ClassVar[int] = 0
    varies: ClassVar[bool] = True  # whether the curve can be anything but flat
    any_curve: ClassVar[bool] = False  # whether it can be any curve at all
    is_factor: ClassVar[bool] = False  # whether R gives its untreated a level of their own
    stretches: ClassVar[bool] = False  # whether a longer curve changes its first values' shapes
    time_scale: ClassVar[TimeScale] = TimeScale.EXPOSURE  # over which it runs, as an effect basis
    random: ClassVar[type[RandomTerm] | None] = None  # random departures from the curve

    @abstractmethod
    def curves(self, length: int) -> Floats:
        """Return the curves, (length, columns). They must be able to add up to a constant."""

    def at(self, times: Floats) -> Floats:
        """Return `curves` at increasing times from 1 to their number, which may be uneven."""
        return self.curves(len(times))

    @abstractmethod
    def in_r(self, time: str, length: int) -> str:
        """Return R's terms for the variable `time`, beside a constant one."""

    def column_names(self, length: int, time: str) -> list[str]:
        """Return names such as "exposure 3", where `time` is "exposure"."""
        columns = self.curves(length).shape[1]
        return [f"term {column + 1} in {time}" for column in range(columns)]

    @property
    def in_words(self) -> str:
        return self.description.format(size=self.size)


class Constant(Basis):
    description = "one constant effect per intervention"
    varies = False

    def curves(self, length: int) -> Floats:
        return np.ones((length, 1))

    def in_r(self, time: str, length: int) -> str:
        return ""

    def column_names(self, length: int, time: str) -> list[str]:
        return [""]


class SharedDepartures(Constant):
    description = "a mean effect plus a random one per exposure time, shared by all clusters"
    random = Exposure


class CellDepartures(Constant):
    description = "a mean effect plus a random one per treated cluster-period"
    random = TreatedCell


class Free(Basis):
    description = "a fixed effect for each intervention and exposure time"
    any_curve = True
    is_factor = True

    def curves(self, length: int) -> Floats:
        return np.eye(length)

    def in_r(self, time: str, length: int) -> str:
        return f"factor({time})"

    def column_names(self, length: int, time: str) -> list[str]:
        return [f"{time} {at + 1}" for at in range(length)]


class FreeByPeriod(Free):
    description = "a fixed effect for each intervention and period"
    is_factor = False
    time_scale = TimeScale.CALENDAR


class Saturated(FreeByPeriod):
    """An effect for each period and exposure time. `columns.py` makes it from the layout."""

    description = "a fixed effect for each intervention, period and exposure time"


class NoTime(Constant):
    description = "a single intercept, with no period effects"

    def in_r(self, time: str, length: int) -> str:
        return "1"

    def column_names(self, length: int, time: str) -> list[str]:
        return ["the intercept"]


class Delayed(Basis):
    description = "a free effect at each exposure time up to {size}, then one constant effect"
    least_size = 1
    is_factor = True

    def curves(self, length: int) -> Floats:
        return np.eye(min(self.size + 1, length))[np.minimum(np.arange(length), self.size)]

    def in_r(self, time: str, length: int) -> str:
        return f"factor(pmin({time}, {self.size + 1}))"

    def column_names(self, length: int, time: str) -> list[str]:
        names = [f"{time} {at + 1}" for at in range(min(self.size, length))]
        if length > self.size:
            names.append(f"{time} {self.size + 1} onwards")
        return names


class Spline(Basis):
    """Each coefficient is the curve's value at one knot. More knots than times add nothing."""

    description = "a natural cubic spline with {size} equally spaced knots"
    least_size = 2
    stretches = True

    def curves(self, length: int) -> Floats:
        return self.at(np.arange(1.0, length + 1))

    def at(self, times: Floats) -> Floats:
        from scipy.interpolate import CubicSpline  # slow to import

        length = len(times)
        if length <= self.size:
            return np.eye(length)
        spline = CubicSpline(self._knots(length), np.eye(self.size), bc_type="natural")
        return np.asarray(spline(times).round(14))  # zeros stay zeros

    def in_r(self, time: str, length: int) -> str:
        if length == 1:
            return ""
        inner = ", ".join(f"{knot:.10g}" for knot in self._knots(length)[1:-1])
        knots = f"knots = c({inner}), " if inner else ""
        return f"splines::ns({time}, {knots}Boundary.knots = c(1, {length}))"

    def _knots(self, length: int) -> Floats:
        return np.linspace(1, length, min(self.size, length))


class Line(Basis):
    description = "a straight line"

    def curves(self, length: int) -> Floats:
        return self.at(np.arange(1.0, length + 1))

    def at(self, times: Floats) -> Floats:
        return np.column_stack([np.ones(len(times)), times - times.mean()])

    def in_r(self, time: str, length: int) -> str:
        return time


# The names that users write. K stands for a whole number.
EFFECT_BASES: dict[str, type[Basis]] = {
    "A": Constant,
    "B": Free,
    "C": SharedDepartures,
    "C-cell": CellDepartures,
    "spline_K": Spline,
    "delayed_K": Delayed,
    "calendar": FreeByPeriod,
    "saturated": Saturated,
}
TIME_BASES: dict[str, type[Basis]] = {
    "categorical": Free,
    "linear": Line,
    "spline_K": Spline,
    "none": NoTime,
}


def basis_named(word: str, bases: Mapping[str, type[Basis]]) -> Basis:
    """Return the basis of that name. Raises ValueError, with the remedy."""
    if word in bases and not word.endswith("_K"):
        return bases[word](word, 0)
    typed = re.sub(r"[ -]", "_", word.casefold())
    for name, kind in bases.items():
        pattern = name.casefold().replace("-", "_").replace("_k", r"_?(\d{1,6})")
        if found := re.fullmatch(pattern, typed):
            size = int(found[1]) if found.groups() else 0
            if not kind.least_size <= size <= MOST_SIZE:
                raise ValueError(f"{name} needs K from {kind.least_size} to {MOST_SIZE}")
            return kind(name.replace("_K", f"_{size}"), size)
    examples = [name.replace("_K", "_3") for name in bases]
    raise ValueError(f"'{word}' is not known; {suggest(word, examples)}")

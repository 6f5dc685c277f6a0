"""A statistical analysis plan, once it has been read and checked."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import Enum
from pathlib import Path

from swsim.analysis.request import Request
from swsim.design.design import Design

MAIN = "main"


class Kind(Enum):
    MAIN = "main"
    SENSITIVITY = "sensitivity"
    SUBGROUP = "subgroup"


@dataclass(frozen=True, eq=False)
class Entry:
    """One analysis of the plan, which is one set of options of `analyze`."""

    outcome: str  # its name in the plan
    name: str  # main, a sensitivity analysis's own, or "by COLUMN"
    kind: Kind
    is_primary: bool  # whether its outcome is
    request: Request

    @property
    def title(self) -> str:
        return f"{self.outcome}, {self.name}"

    @property
    def has_tipping_point(self) -> bool:
        """Whether its paper gives one: for a primary outcome's imputation at random."""
        model = self.request.specifications[0].model
        is_at_random = bool(model.impute) and not model.shift
        return self.is_primary and self.kind != Kind.SUBGROUP and is_at_random


@dataclass(frozen=True, eq=False)
class Sap:
    entries: list[Entry]  # each outcome's main analysis comes before its others
    where: tuple[str, ...] = ()  # the conditions that define the analysis population
    characteristics: Mapping[str, str] = field(default_factory=dict)  # "mean" or "median"
    multiplicity: str | None = None
    designs: tuple[Design, ...] = ()  # of the file's scenarios, if it also sizes the trial
    path: Path | None = None  # None for a single command, whose results are to be a paper

    @property
    def primary(self) -> Entry:
        return next(entry for entry in self.entries if entry.is_primary)

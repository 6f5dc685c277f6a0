"""An entry of `models` that reports whichever of some other entries each replicate favours."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

from swsim.models.model import Model

if TYPE_CHECKING:
    from swsim.scenario.settings import ModelSettings

AIC, BIC, TEST = CRITERIA = ("aic", "bic", "test")


@dataclass(frozen=True, eq=False)
class Selection:
    """It holds its candidates, so that it can be added to a run that has them already."""

    by: str
    candidates: Mapping[str, Model]  # by label, in the order listed
    entries: "Mapping[str, ModelSettings]"  # the candidates' own

    @property
    def first(self) -> Model:
        """The first candidate. All have its scale and its true values."""
        return next(iter(self.candidates.values()))

    @property
    def in_words(self) -> str:
        *others, last = self.candidates
        if self.by == TEST:
            return f"{others[0]}, unless a likelihood-ratio test rejects it in favour of {last}"
        return f"whichever of {', '.join(others)} and {last} has the lowest {self.by.upper()}"

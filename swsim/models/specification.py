"""An analysis as one value, which simulated and real trials share."""

from dataclasses import dataclass

from swsim.design.estimands import Estimand
from swsim.design.hypothesis import Hypothesis
from swsim.design.layout import Layout
from swsim.design.trial import Trial
from swsim.models.inference.intervals import applicable, default_interval
from swsim.models.model import Model


@dataclass(frozen=True)
class Specification:
    """What is fitted, to which rows, and what is reported of the fit.

    The rows are those that meet every condition, and have the outcome and the model's covariates.
    """

    label: str
    model: Model
    estimands: tuple[Estimand, ...]
    intervals: tuple[str, ...]  # those that were asked for, which may be none
    alpha: float
    hypothesis: Hypothesis | None = None  # of non-inferiority
    outcome: str = "y"  # the column's name
    where: tuple[str, ...] = ()

    def intervals_on(self, data: Layout | Trial) -> list[str]:
        """Return the intervals that were asked for and apply; failing that, the default."""
        chosen = applicable(self.intervals, self.model, data)
        return chosen or [default_interval(self.model, data)]

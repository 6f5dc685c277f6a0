"""What every outcome family says of itself.

A row's `outcome` is a mean per unit of its `weight`: a proportion of so many people, or a rate
over so much time. A family's fields are its keys in a scenario file. A model's family leaves them
unset, since a fit estimates them.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from swsim.arrays import Bools, Floats, Generators
from swsim.outcomes.correlations import Correlations
from swsim.outcomes.likelihood import RowLikelihood
from swsim.outcomes.links import Link
from swsim.outcomes.population import Variation, population_mean


class Latent(NamedTuple):
    """What decides each person's time to one kind of event."""

    predictor: Floats
    hidden: Floats


class Noise(NamedTuple):
    """What a draw needs besides each person's predictor."""

    residual: float  # the variance of a normal error, or 0
    time: float  # at risk, for each person
    hidden: Floats | None  # the random effects, if the family keeps them out of the predictor
    competing: Latent | None = None


class Drawn(NamedTuple):
    outcome: Floats  # as `simulate` writes it
    status: Floats | None = None  # 1 for the event, 2 for a competing one, and 0 if censored


class Impossible(NamedTuple):
    """Which values a person's outcome cannot have."""

    rows: Bools
    problem: str  # as in "is not above zero"


@dataclass(frozen=True)
class Family(ABC):
    name: ClassVar[str]
    link: ClassVar[Link]  # on whose scale its effects are stated, and its random effects normal
    measure: ClassVar[str]  # what its mean is called
    distribution: ClassVar[str]  # what is fitted, as R names it
    weight: ClassVar[str] = "size"  # the column that says what a row's outcome is a mean over

    # How it is stated and drawn
    keys: ClassVar[Mapping[str, Any]] = {}  # the type of each of its fields in a scenario file
    required: ClassVar[tuple[str, ...]] = ("baseline",)  # keys of `outcome`
    optional: ClassVar[tuple[str, ...]] = ()  # of the keys that several families share
    has_residual: ClassVar[bool] = False  # whether a variance of its own must be estimated
    is_binary_or_count: ClassVar[bool] = False  # whether a row's total is a whole number from 0
    is_whole: ClassVar[bool] = False  # whether a person's outcome is a whole number
    is_binary: ClassVar[bool] = False  # whether that is 0 or 1, so that a mean tells its spread
    is_categorical: ClassVar[bool] = False  # whether that number only ranks some labels
    is_censored: ClassVar[bool] = False  # whether each outcome comes with a status
    links_the_mean: ClassVar[bool] = True  # whether `link` is a function of the outcome's mean
    hides_random_effects: ClassVar[bool] = False  # whether they act through `Noise.hidden`

    # How it is fitted
    methods: ClassVar[tuple[str, ...]] = ("laplace",)  # keys of METHODS; the first is the default
    mixed_links: ClassVar[tuple[Link, ...]] = ()  # the other links that its mixed model can have
    fitted_as: ClassVar[tuple[str, ...]] = ("gaussian",)  # other families that a model may name
    summaries: ClassVar[tuple[str, ...]] = ()  # the options that make a row stand for several
    has_formula: ClassVar[bool] = False  # whether planning can calculate its power

    @abstractmethod
    def draw_people(self, rng: np.random.Generator, predictor: Floats, noise: Noise) -> Drawn:
        """Return an outcome for each predictor, which it may overwrite."""

    def draw_cells(self, rngs: Generators, predictors: Floats, weights: Floats) -> Floats | None:
        """Return each cell's total, or None if that would not tell the whole story.

        Like `predictors`, the totals have a row for each trial's generator.
        """
        return None

    def share_out(self, rng: np.random.Generator, total: int, people: int) -> Floats:
        """Return each person's outcome, given a total from `draw_cells`."""
        raise NotImplementedError

    def intercept(self, baseline: float, link: Link) -> float | None:
        """Return the stated predictor of this baseline, or None if it is impossible."""
        mean = np.array(baseline)
        return float(link.of(mean)) if self.allows(mean) and link.allows(mean) else None

    def fault(self) -> str | None:
        """Return why the family's keys do not go together, or None if they do."""
        return None

    def why_no_correlations(self, is_marginal: bool) -> str | None:
        """Return why a file cannot give it an ICC in place of variances, or None if it can.

        This is asked only of a family with no residual variance, hidden or not.
        """
        return f"the {self.in_words} family takes variances on the {self.link.name} scale"

    def variances_for(
        self, wanted: Correlations, intercept: float, marginal_link: Link | None, time: float
    ) -> dict[str, float]:
        """Return the variances that give untreated outcomes these correlations.

        `intercept` is the stated predictor: a population's on `marginal_link`, or else a typical
        cluster's. Raises InputError if no variances can.
        """
        raise NotImplementedError

    def in_population(self, variation: Variation) -> Self:
        """Return this family ready to draw from, among untreated people who vary in this way."""
        return self

    def mean_outcome(self, predictor: Floats, variance: Floats, residual: float) -> Floats:
        """Return the outcome's mean, where the random effects have this variance."""
        return population_mean(self.link, predictor, variance)

    def variance(self, mean: Floats) -> Floats:
        """Return an outcome's variance per unit of weight, less any residual factor."""
        return np.ones_like(mean)

    def allows(self, mean: Floats) -> Bools:
        """Return which of these can be its mean."""
        return self.link.allows(mean)

    def impossible(self, values: Floats) -> Impossible:
        return Impossible(np.zeros(len(values), dtype=bool), "")

    def as_fitted(self, values: Floats) -> Floats:
        """Return the outcomes on the scale on which a model takes them."""
        return values

    def as_recorded(self, values: Floats) -> Floats:
        """Return the inverse of `as_fitted`."""
        return values

    def likelihood(self, link: Link) -> type[RowLikelihood]:
        """Return what Laplace's approximation needs of it."""
        raise NotImplementedError

    def shown(self, mean: float) -> str:
        """Return a mean as a report quotes it."""
        return f"{mean:.3g}"

    @property
    def has_time(self) -> bool:
        """Whether the family's mean is a rate, over each person's time at risk."""
        return self.weight == "person_time"

    @property
    def unstated(self) -> Self:
        """The family as a model has it."""
        return type(self)()

    @property
    def stated(self) -> dict[str, Any]:
        """The family's own keys that are set."""
        return {key: getattr(self, key) for key in self.keys if getattr(self, key) is not None}

    @property
    def in_words(self) -> str:
        return self.name.replace("_", " ")

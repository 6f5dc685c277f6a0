"""What a step of the generator is."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np

from swsim.arrays import Bools, Floats, Generators
from swsim.outcomes.population import Variation
from swsim.simulation.people import People
from swsim.simulation.variance import Variance

if TYPE_CHECKING:
    from swsim.simulation.mechanism import Mechanism


@dataclass(frozen=True)
class Step(ABC):
    """A step takes the table of people one stage further.

    A step with a `key` runs only in scenarios that have that key. Its fields then become part of
    the scenario's random key, so scenarios without it keep their numbers.
    """

    key: ClassVar[str] = ""  # at the top level of a scenario file
    setting: ClassVar[Any] = None  # the type of that key's value

    @classmethod
    def of(cls, given: Any, mechanism: "Mechanism") -> Self:
        """Return the step from its key's value. `mechanism` has the steps before it.

        Raises InputError if they do not go together.
        """
        return cls(**dict(given))

    @classmethod
    def is_implied_by(cls, mechanism: "Mechanism") -> bool:
        """Return whether the step runs without being asked for by its key."""
        return not cls.key

    @abstractmethod
    def apply(self, people: People, mechanism: "Mechanism", rng: np.random.Generator) -> None: ...

    def apply_to_each(
        self, tables: Sequence[People], mechanism: "Mechanism", rngs: Generators
    ) -> None:
        """Apply the step to several trials, each with its own generator."""
        for people, rng in zip(tables, rngs, strict=True):
            self.apply(people, mechanism, rng)

    def shift(self, mechanism: "Mechanism") -> Floats | float:
        """Return what the step adds to each cell's stated predictor, with or without treatment."""
        return 0.0

    def modification(self, mechanism: "Mechanism") -> Floats | float:
        """Return what the step adds to each intervention's stated effect, (cells,
        interventions)."""
        return 0.0

    def held_shift(self, treated: Bools, held: Mapping[str, float]) -> Floats | float:
        """Return how far the predictor of people whose covariates are `held` at these values lies
        from an average person's, in cells that are `treated` so."""
        return 0.0

    def varied(self, variation: Variation, treated: Bools, held: Mapping[str, float]) -> Variation:
        """Return how people's predictors vary after the step, in cells that are `treated` so."""
        return variation

    def in_cells(
        self, mechanism: "Mechanism", stated: Floats, untreated: Floats, treated: Bools
    ) -> Self:
        """Return the step as it acts in some cells of a file that states population means.

        The cells have the predictor `stated`, and would have `untreated` under control.
        """
        return self

    def as_variance(
        self, variance: Variance, mechanism: "Mechanism", adjusted: Collection[str]
    ) -> Variance | None:
        """Return `variance`, changed so that a normal outcome's cell means have the spread that
        this step leaves to a model with these covariates. None makes `power` simulate."""
        return None

    def scaled(self, factor: float) -> Self:
        """Return the step with its part of the interventions' effects multiplied by `factor`."""
        return self

    @property
    def in_words(self) -> str:
        """A sentence for reports."""
        return f"The data have {self.key}: {asdict(self)}"


class BatchStep(Step):
    """A step that is quicker for many trials at once than for one at a time."""

    def apply(self, people: People, mechanism: "Mechanism", rng: np.random.Generator) -> None:
        self.apply_to_each([people], mechanism, [rng])

    @abstractmethod
    def apply_to_each(
        self, tables: Sequence[People], mechanism: "Mechanism", rngs: Generators
    ) -> None: ...

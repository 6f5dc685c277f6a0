"""What a user asks to have fitted, checked once."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Self, TypeVar

from swsim.errors import InputError
from swsim.models.engines import ENGINES
from swsim.models.intervals import (
    INTERVALS,
)
from swsim.models.model import LIKELIHOODS, MODELS, RANDOM_EFFECTS, Model
from swsim.scenario import limits, values
from swsim.trial.estimands import Estimand

_Value = TypeVar("_Value")


@dataclass(frozen=True)
class Request:
    """What to fit."""

    models: tuple[Model, ...]
    intervals: tuple[str, ...]
    estimands: tuple[Estimand, ...]
    engine: str
    bootstrap_samples: int
    alpha: float
    seed: int

    @classmethod
    def of(cls, **options: Any) -> Self:
        """From the words that users write, under the names of the command's options."""

        def read(name: str, parse: Callable[[Any], _Value]) -> _Value:
            return values.option(name, options[name], parse)

        def several(name: str, parse: Callable[[Any], _Value]) -> tuple[_Value, ...]:
            words = re.split("[,+]", ",".join(read(name, values.each(values.text))))
            return tuple(dict.fromkeys(values.option(name, words, values.each(parse))))

        names = several("model", values.choice(MODELS))
        random = ("cluster", *several("random", values.choice(RANDOM_EFFECTS)))
        likelihood = read("likelihood", values.choice(LIKELIHOODS))
        if options["interaction"] and "A" not in names:
            raise InputError("--interaction: only Model A can fit one; add --model A")
        return cls(
            tuple(
                Model.of(n, likelihood, random, options["interaction"] and n == "A") for n in names
            ),
            several("interval", values.choice(INTERVALS)),
            several("estimand", Estimand.parse),
            read("engine", values.choice(ENGINES)),
            read("bootstrap_samples", values.whole(2, limits.RESAMPLES)),
            read("alpha", values.number(0, 1, exclude=(0, 1))),
            read("seed", values.whole(0, limits.SEED)),
        )

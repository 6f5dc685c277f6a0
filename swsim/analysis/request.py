"""What a user asks to have fitted, once checked."""

import re
from collections.abc import Callable
from typing import Any, TypeVar

from swsim import limits, parsers
from swsim.analysis.options import Options, Roles, listed
from swsim.errors import InputError
from swsim.models.bases import EFFECT_BASES, TIME_BASES, basis_named
from swsim.models.engines import ENGINES, STATSMODELS, why_not_mixedlm
from swsim.models.intervals import INTERVALS
from swsim.models.model import LIKELIHOODS, Model, random_term, takes_interaction
from swsim.trial.estimands import Estimand
from swsim.trial.families import FAMILIES
from swsim.trial.links import Scale

_Value = TypeVar("_Value")


class Request:
    """The options, checked."""

    def __init__(self, options: Options, roles: Roles) -> None:
        read = parsers.option
        self.family = FAMILIES[read("family", options.family, parsers.choice(FAMILIES))]
        self.intervals = _several("interval", options.intervals, parsers.choice(INTERVALS))
        self.estimands = _several("estimand", options.estimands, Estimand.parse)
        self.engine = read("engine", options.engine, parsers.choice(ENGINES))
        self.bootstrap_samples = read(
            "bootstrap_samples", options.bootstrap_samples, parsers.whole(2, limits.RESAMPLES)
        )
        self.alpha = read("alpha", options.alpha, parsers.number(0, 1, exclude=(0, 1)))
        self.seed = read("seed", options.seed, parsers.whole(0, limits.SEED))
        self.contrasts = listed(options.contrasts)
        self.models = self._models(options, roles)

    @property
    def scale(self) -> Scale:
        """The scale of the first model's estimates."""
        return self.models[0].scale

    def _models(self, options: Options, roles: Roles) -> list[Model]:
        effects = _several("model", options.models, lambda word: basis_named(word, EFFECT_BASES))
        if not effects or not self.estimands:
            raise InputError("--model and --estimand need at least one value each")
        if options.interaction and not any(map(takes_interaction, effects)):
            raise InputError("--interaction: only Model A can fit one; add --model A")
        time = parsers.option("time", str(options.time), lambda word: basis_named(word, TIME_BASES))
        likelihood = options.likelihood and parsers.option(
            "likelihood", options.likelihood, parsers.choice(LIKELIHOODS)
        )
        random = _several("random", options.random, random_term)
        if "individual" in random and not roles.person:
            raise InputError("--random individual: name the people's column with --person")
        random = ("cluster", *(random or Model.of("A", family=self.family).random))
        models = [
            Model.of(
                effect.name,
                likelihood,
                [*random, *["individual"] * bool(roles.person)],
                options.interaction and takes_interaction(effect),
                time.name,
                self.family,
                roles.covariates,
            )
            for effect in effects
        ]
        if self.engine == STATSMODELS and (reason := why_not_mixedlm(models[0])):
            raise InputError(f"--engine statsmodels: {reason}; leave this option out")
        return models


def _several(name: str, given: Any, parse: Callable[[str], _Value]) -> tuple[_Value, ...]:
    """Repeated, or joined by commas or plus signs."""
    if given is None:
        return ()
    words = re.split("[,+]", ",".join(parsers.option(name, given, parsers.each(parsers.text))))
    tidied = [parsers.word(word) for word in words]
    return tuple(dict.fromkeys(parsers.option(name, tidied, parsers.each(parse))))

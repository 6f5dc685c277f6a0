"""The one description of an analysis model."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass, replace
from typing import Self

from swsim import parsers
from swsim.errors import InputError
from swsim.models.bases import EFFECT_BASES, TIME_BASES, Basis, basis_named
from swsim.trial.covariance import DECAY, RANDOM_TERMS, RandomTerm, fitted_keys
from swsim.trial.families import GAUSSIAN, Family
from swsim.trial.links import Scale

LIKELIHOODS = ("reml", "ml")


@dataclass(frozen=True)
class Model:
    """A mixed model: a family, an effect basis, a time basis and random terms."""

    family: Family
    effect: Basis
    time: Basis
    random: tuple[str, ...]  # keys of RANDOM_TERMS, in its order
    reml: bool
    interaction: bool
    covariates: tuple[str, ...]

    @classmethod
    def of(
        cls,
        name: str,
        likelihood: str | None = None,
        random: Collection[str] | None = None,
        interaction: bool = False,
        time: str | None = None,
        family: Family = GAUSSIAN,
        covariates: Iterable[str] = (),
    ) -> Self:
        """From the words that users write. None stands for the family's default."""
        effect = basis_named(name, EFFECT_BASES)
        random = random or ("cluster", *["cluster_period"] * family.counts_events)
        if not {"cluster", "cluster_decay"} & {*random}:
            raise InputError(
                f"every model has a cluster effect; write cluster, {', '.join(random)}"
            )
        if interaction and not takes_interaction(effect):
            raise InputError(f"Model {name} has no interaction; only Model A can fit one")
        if likelihood == "reml" and not family.has_residual:
            raise InputError(f"a {family.name} model has no REML; write ml, or leave it out")
        return cls(
            family,
            effect,
            basis_named(time or "categorical", TIME_BASES),
            tuple(key for key in RANDOM_TERMS if key in {"cluster", *random}),
            family.has_residual and likelihood != "ml",
            interaction,
            tuple(covariates),
        )

    @property
    def name(self) -> str:
        return self.effect.name

    @property
    def scale(self) -> Scale:
        """The scale of its estimates."""
        return Scale(self.family.link, conditional=self.family.counts_events)

    @property
    def is_linear_mixed(self) -> bool:
        """Whether it is fitted by the exact normal likelihood."""
        return self.family.has_residual

    @property
    def is_laplace(self) -> bool:
        """Whether it is fitted by Laplace's approximation."""
        return self.family.counts_events

    @property
    def kinds(self) -> list[type[RandomTerm]]:
        """Its random terms: the cluster's first, and people's last."""
        kinds = [RANDOM_TERMS[key] for key in self.random if key + DECAY not in self.random]
        if self.effect.random:
            kinds.append(self.effect.random)
        return sorted(kinds, key=lambda kind: kind.of_people)

    @property
    def has_formula(self) -> bool:
        """Whether planning can calculate its power: its clusters must be independent."""
        return not (self.effect.random or any(kind.shared for kind in self.kinds))

    @property
    def follows_people(self) -> bool:
        return any(kind.of_people for kind in self.kinds)

    @property
    def needs_people(self) -> bool:
        """Whether anything in it varies within a cell."""
        return self.follows_people or bool(self.covariates)

    def residual_freedom(self, observations: int, columns: int) -> int:
        """Return what its residual sum of squares is divided by."""
        return observations - columns if self.reml else observations

    def without(self, key: str) -> Self:
        """Less one random term."""
        return replace(self, random=tuple(other for other in self.random if other != key))

    @property
    def in_words(self) -> str:
        *first, last = (kind.description for kind in self.kinds if kind is not self.effect.random)
        time = "fixed period effects" if self.time.any_curve else f"time as {self.time.in_words}"
        parts = [
            self.effect.in_words + ", with interactions" * self.interaction,
            time + (f"; adjusted for {', '.join(self.covariates)}" if self.covariates else ""),
            f"random {', '.join(first)}{' and ' * bool(first)}{last} effects",
            f"fitted by {'REML' if self.reml else 'ML'}"
            if self.is_linear_mixed
            else f"{self.family.name}, fitted by the Laplace likelihood",
        ]
        return "; ".join(parts)

    def __str__(self) -> str:
        likelihood = "reml" if self.reml else "ml"
        return " ".join([self.name, likelihood, *self.random, *["interaction"] * self.interaction])


def takes_interaction(effect: Basis) -> bool:
    return not (effect.varies or effect.random)


def random_term(word: object) -> str:
    """Return the key of the term that a word of `random` names. Raises ValueError."""
    kind = RANDOM_TERMS.get(parsers.normal_key(word))
    if kind and (reason := kind.why_not_fitted()):
        raise ValueError(f"'{word}' cannot be listed here: {reason}")
    return parsers.choice(fitted_keys())(word)

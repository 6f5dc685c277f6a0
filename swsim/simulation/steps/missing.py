"""Which outcomes are recorded. The truth stays that of everybody."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Any, Self

import numpy as np
from pydantic import Field

from swsim import parsers
from swsim.arrays import Floats
from swsim.errors import InputError, suggest
from swsim.outcomes.links import LOGIT
from swsim.schema import Section, Switch, a_number, read_by
from swsim.simulation.people import People
from swsim.simulation.steps.covariates import covariates_of
from swsim.simulation.steps.step import Step
from swsim.simulation.variance import Variance

if TYPE_CHECKING:
    from swsim.simulation.mechanism import Mechanism

_ENOUGH_LEFT = 8  # people in a cell; with fewer, a formula must count the cells that empty


def _log_odds(value: Any) -> dict[str, float]:
    if not isinstance(value, Mapping):
        raise ValueError("must map names to changes in the log odds; write {treated: 0.5}")
    return {name: parsers.number()(change) for name, change in value.items()}


class MissingSettings(Section):
    """Outcomes that are not recorded."""

    rate: Annotated[float, a_number(0, 1, exclude=(1,))] = Field(
        description="The chance for an untreated, average person in a period."
    )
    depends_on: Annotated[dict[str, float] | None, read_by(_log_odds, dict[str, float])] = Field(
        default=None, description="Changes in its log odds: by treated, outcome or a covariate."
    )
    permanent: Switch = Field(
        default=None, description="In a cohort, nobody who is missed returns."
    )


@dataclass(frozen=True)
class Missing(Step):
    key = "missing"
    setting = MissingSettings

    rate: float
    depends_on: tuple[tuple[str, float], ...]
    permanent: bool

    @classmethod
    def of(cls, given: MissingSettings, mechanism: "Mechanism") -> Self:
        known = ["treated", "outcome", *covariates_of(mechanism)]
        changes = given.depends_on or {}
        for name in changes:
            if name not in known:
                raise InputError(
                    f"depends on '{name}', which does not exist; {suggest(name, known)}"
                )
        if changes and not given.rate:
            raise InputError("has a rate of 0, whose odds nothing can change; give a rate above 0")
        if given.permanent and not mechanism.is_cohort:
            raise InputError(
                "is permanent, but nobody is seen twice; remove that, or give variance.individual"
            )
        return cls(given.rate, tuple(sorted(changes.items())), bool(given.permanent))

    def apply(self, people: People, mechanism: "Mechanism", rng: np.random.Generator) -> None:
        if not self.rate:
            return
        people.share_out(rng, mechanism.family)
        log_odds = LOGIT.of(np.array([self.rate]))
        for name, change in self.depends_on:
            log_odds = log_odds + change * _values(name, people, mechanism)
        is_missed = rng.random(people.layout.observations) < LOGIT.mean(log_odds)
        if self.permanent and people.person is not None:
            period = people.of_cells(people.layout.cell_period)
            first_missed = np.full(people.person.max() + 1, people.layout.periods)
            missed = np.flatnonzero(is_missed)
            np.minimum.at(first_missed, people.person[missed], period[missed])
            is_missed = period >= first_missed[people.person]
        people.recorded = ~is_missed

    def as_variance(
        self, variance: Variance, mechanism: "Mechanism", adjusted: Collection[str]
    ) -> Variance | None:
        """Losing people wholly at random is like having noisier ones."""
        kept = 1 - self.rate
        is_thin = kept * mechanism.layout.cell_sizes.min() < _ENOUGH_LEFT
        if self.depends_on or mechanism.is_cohort or is_thin:
            return None
        return variance.changed(residual=variance.residual / kept)

    @property
    def in_words(self) -> str:
        text = (
            f"In a period, {100 * self.rate:.3g}% of untreated, average people have no outcome "
            "recorded"
        )
        if self.depends_on:
            changes = (f"{change:g} per unit of {name}" for name, change in self.depends_on)
            text += f", and the log odds of that change by {', '.join(changes)}"
        return f"{text}; nobody who is missed returns" if self.permanent else text


def _values(name: str, people: People, mechanism: "Mechanism") -> Floats:
    """Return each person's value of something that missing can depend on."""
    if name == "treated":
        return people.of_cells(np.sign(mechanism.treated.sum(axis=1))).astype(float)
    if name != "outcome":
        return people.centred[name]
    assert people.outcome is not None
    layout = people.layout
    stated = mechanism.period_effects[layout.stratum[layout.cell_cluster], layout.cell_period]
    if mechanism.marginal_link:
        untreated = mechanism.marginal_link.mean(stated)
    else:
        family = mechanism.drawn_family
        untreated = family.mean_outcome(stated, np.zeros(1), mechanism.variance.residual)
    return people.outcome - people.time * people.of_cells(untreated)

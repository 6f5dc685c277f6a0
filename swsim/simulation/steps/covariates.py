"""Covariates of people, cells or clusters, which may change the outcome and the effect.

Each has a hidden standard normal value, of which the share `icc` of the variance lies between
clusters. A 0/1 covariate is 1 where that value is low enough.
"""

import math
import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from functools import lru_cache
from statistics import NormalDist
from typing import TYPE_CHECKING, Annotated, Self

import numpy as np
from pydantic import Field

from swsim import limits, parsers
from swsim.arrays import Bools, Floats
from swsim.errors import InputError, counted
from swsim.outcomes.links import Link
from swsim.outcomes.population import Variation
from swsim.schema import Section, a_number, a_word, one_or_more, read_by
from swsim.simulation.modifiers import Gradients, Spread
from swsim.simulation.people import People
from swsim.simulation.steps.step import Step
from swsim.simulation.variance import Variance

if TYPE_CHECKING:
    from swsim.simulation.mechanism import Mechanism

LOG_SIZE = "log_size"
_TAKEN = r"treated|outcome|y|cluster|subcluster|period|person|stratum|status|person_time|[xe]\d+"


class CovariateSettings(Section):
    """A normal covariate, or with `probability` a 0/1 one."""

    mean: Annotated[float | None, read_by(parsers.number(), float)] = None
    sd: Annotated[float | None, a_number(0, exclude=(0,))] = None
    probability: Annotated[float | None, a_number(0, 1, exclude=(0, 1))] = None
    level: Annotated[str | None, a_word(("person", "cell", "cluster"))] = None
    icc: Annotated[float | None, a_number(0, 1)] = Field(
        default=None, description="The share of its variance that lies between clusters."
    )
    effect: Annotated[float, read_by(parsers.number(), float)] = Field(
        default=0.0, description="The change in the linear predictor per unit."
    )
    modifies: Annotated[
        float | tuple[float, ...],
        read_by(parsers.one_or_each(parsers.number()), one_or_more(float)),
    ] = Field(
        default=0.0, description="The change in the effect per unit, on the scale of the effect."
    )
    modifies_on: Annotated[str | None, a_word(("effect", "predictor"))] = Field(
        default=None, description="The scale of modifies: the effect's, or the linear predictor's."
    )


@dataclass(frozen=True)
class Covariate:
    name: str
    mean: float
    sd: float
    is_binary: bool
    level: str
    icc: float
    effect: float
    modifies: tuple[float, ...]  # for each intervention
    # Not part of the random key, so that earlier releases' trials can be drawn again
    modifies_predictor: bool = field(default=False, repr=False)
    # Its slope in each of some cells, where `modifies` is not on the scale of the predictor
    slopes: Floats | None = field(default=None, repr=False, compare=False)

    @classmethod
    def of(cls, name: str, given: CovariateSettings, interventions: int) -> Self:
        if fault := _fault(name, given, interventions):
            raise InputError(f"{name} {fault}")
        modifies = tuple(np.broadcast_to(given.modifies, interventions).tolist())
        level = "cell" if name == LOG_SIZE else given.level or "person"
        icc = 1.0 if level == "cluster" else given.icc or 0.0
        if given.probability is None:
            mean = given.mean or 0.0
            sd = given.sd or 1.0
        else:
            mean = given.probability
            sd = math.sqrt(mean * (1 - mean))
        is_binary = given.probability is not None
        return cls(
            name,
            mean,
            sd,
            is_binary,
            level,
            icc,
            given.effect,
            modifies,
            given.modifies_on == "predictor",
        )

    @property
    def matters(self) -> bool:
        return bool(self.effect) or any(self.modifies)

    @property
    def modifies_effect(self) -> bool:
        """Whether the covariate modifies an effect on the scale on which that is stated."""
        return any(self.modifies) and not self.modifies_predictor

    @property
    def spread(self) -> Spread:
        return Spread(self.mean, self.sd, self.is_binary)

    def slope(self, treated: Bools) -> Floats:
        """Return the change in the predictor per unit, in cells that are `treated` so."""
        if self.slopes is not None:
            return self.slopes
        return np.asarray(self.effect + treated @ np.array(self.modifies))

    def draw(self, people: People, rng: np.random.Generator) -> Floats:
        layout = people.layout
        if self.level != "person":
            hidden = people.of_cells(rng.standard_normal(len(layout.cell_sizes)))
        elif people.person is None:
            hidden = rng.standard_normal(layout.observations)
        else:
            hidden = rng.standard_normal(people.person.max() + 1)[people.person]
        if self.icc:
            of_clusters = np.sqrt(self.icc) * rng.standard_normal(layout.clusters)
            shared = people.of_cells(of_clusters[layout.cell_cluster])
            hidden = np.sqrt(1 - self.icc) * hidden + shared
        if self.is_binary:
            return (hidden < NormalDist().inv_cdf(self.mean)).astype(float)
        return self.mean + self.sd * hidden

    @property
    def share_between_clusters(self) -> float:
        """The share between clusters of the covariate's own variance, and not of its hidden
        value's."""
        if not self.is_binary:
            return self.icc
        from scipy.special import owens_t  # slow to import

        apart = owens_t(NormalDist().inv_cdf(self.mean), math.sqrt((1 - self.icc) / (1 + self.icc)))
        return max(1 - 2 * float(apart) / self.sd**2, 0.0)

    @property
    def in_words(self) -> str:
        if self.name == LOG_SIZE:
            text = "the logarithm of a cluster-period's relative size"
        elif self.is_binary:
            text = f"{self.name} (of a {self.level}, with a probability of {self.mean:g})"
        else:
            text = f"{self.name} (of a {self.level}, with mean {self.mean:g} and SD {self.sd:g})"
        if 0 < self.icc < 1:
            text += f", with an ICC of {self.icc:g},"
        text += f" adds {self.effect:g} per unit to the linear predictor"
        if any(self.modifies):
            changes = " or ".join(f"{change:g}" for change in dict.fromkeys(self.modifies))
            text += f", and {changes} to the effect"
        return text


def _fault(name: str, given: CovariateSettings, interventions: int) -> str | None:
    described = [
        key
        for key, value in given
        if value is not None and key not in ("effect", "modifies", "modifies_on")
    ]
    if re.fullmatch(_TAKEN, name):
        return "is the name of another column; rename the covariate"
    if not name.isidentifier():
        return "is not a plain name; use letters, digits and underscores"
    if name == LOG_SIZE and described:
        return f"follows from design.n; remove {described[0]}"
    if given.probability and {"mean", "sd"} & {*described}:
        return "has a probability, and a mean or an sd; keep one kind"
    if given.level == "cluster" and given.icc not in (None, 1):
        return "belongs to a cluster, so all its variance lies between clusters; remove icc"
    if isinstance(given.modifies, tuple) and len(given.modifies) != interventions:
        return (
            f"modifies {counted(len(given.modifies), 'effect')}; give one number, or "
            f"{interventions}"
        )
    return None


@dataclass(frozen=True)
class StatedCovariates(Step):
    key = "covariates"
    setting = dict[str, CovariateSettings]

    drawn: tuple[Covariate, ...]  # in the order of their names, so that the file's changes nothing
    size: Covariate | None  # log_size, which is known before anything is drawn

    @classmethod
    def of(cls, given: Mapping[str, CovariateSettings], mechanism: "Mechanism") -> Self:
        binary = sum(each.probability is not None for each in given.values())
        if len(given) > limits.COVARIATES or binary > limits.BINARY_COVARIATES:
            raise InputError(
                f"is beyond the limit of {limits.COVARIATES} covariates, or of "
                f"{limits.BINARY_COVARIATES} that are 0/1; combine some into a score"
            )
        count = mechanism.layout.interventions
        stated = {name: Covariate.of(name, given[name], count) for name in sorted(given)}
        size = stated.pop(LOG_SIZE, None)
        return cls(tuple(stated.values()), size)

    @property
    def by_name(self) -> dict[str, Covariate]:
        return {each.name: each for each in filter(None, [*self.drawn, self.size])}

    def apply(self, people: People, mechanism: "Mechanism", rng: np.random.Generator) -> None:
        people.spread()
        for covariate in self.drawn:
            values = people.covariates[covariate.name] = covariate.draw(people, rng)
            centred = people.centred[covariate.name] = values - covariate.mean
            if any(covariate.modifies):
                people.predictor += people.of_cells(covariate.slope(mechanism.treated)) * centred
            else:
                people.predictor += covariate.effect * centred
        if self.size:
            values = people.of_cells(_log_sizes(mechanism))
            people.covariates[LOG_SIZE] = people.centred[LOG_SIZE] = values

    def shift(self, mechanism: "Mechanism") -> Floats | float:
        return self.size.effect * _log_sizes(mechanism) if self.size else 0.0

    def modification(self, mechanism: "Mechanism") -> Floats | float:
        return np.outer(_log_sizes(mechanism), self.size.modifies) if self.size else 0.0

    def held_shift(self, treated: Bools, held: Mapping[str, float]) -> Floats | float:
        shifts = [c.slope(treated) * (held[c.name] - c.mean) for c in self.drawn if c.name in held]
        return np.asarray(sum(shifts), dtype=float)

    def varied(self, variation: Variation, treated: Bools, held: Mapping[str, float]) -> Variation:
        for covariate in self.drawn:
            if covariate.matters and covariate.name not in held:
                variation = covariate.spread.added_to(variation, covariate.slope(treated))
        return variation

    def in_cells(
        self, mechanism: "Mechanism", stated: Floats, untreated: Floats, treated: Bools
    ) -> Self:
        link, stated_link = mechanism.family.link, mechanism.scale.link
        # A difference, or a ratio of means, is the same in a population as in a person.
        is_collapsible = link == stated_link and link.pools
        if is_collapsible or not any(each.modifies_effect for each in self.drawn):
            return self
        acting = tuple(each for each in self.drawn if each.matters)
        table = np.column_stack([stated, untreated, treated])
        distinct, row = np.unique(table, axis=0, return_inverse=True)
        cells = tuple(map(tuple, distinct.tolist()))
        slopes = _slopes(acting, mechanism.variance, link, stated_link, cells)[:, row.ravel()]
        solved = {each.name: own for each, own in zip(acting, slopes, strict=True)}
        return replace(self, drawn=tuple(replace(c, slopes=solved.get(c.name)) for c in self.drawn))

    def as_variance(
        self, variance: Variance, mechanism: "Mechanism", adjusted: Collection[str]
    ) -> Variance | None:
        """Adjusting for a person's covariate removes its variance, and costs next to nothing."""
        if self.size and (self.size.matters or LOG_SIZE in adjusted):
            return None
        for covariate in self.drawn:
            is_adjusted = covariate.name in adjusted
            is_mostly_shared = covariate.level != "person" or covariate.icc > 0.5
            if any(covariate.modifies) or (is_adjusted and is_mostly_shared):
                return None
            if is_adjusted or not covariate.effect:
                continue
            decays = variance["cluster_decay"] < 1 or variance["individual_decay"] < 1
            if decays or variance.treatment_correlation:  # its part would be given those too
                return None
            if covariate.level != "person":
                own = "cluster_period"
            elif mechanism.is_cohort:
                own = "individual"
            else:
                own = "residual"
            total = (covariate.effect * covariate.sd) ** 2
            between = total * covariate.share_between_clusters
            added = {"cluster": between, own: total - between}
            variance = variance.changed(**{key: variance[key] + x for key, x in added.items()})
        return variance

    def scaled(self, factor: float) -> Self:
        def scaled(covariate: Covariate) -> Covariate:
            return replace(covariate, modifies=tuple(factor * x for x in covariate.modifies))

        return replace(
            self, drawn=tuple(map(scaled, self.drawn)), size=self.size and scaled(self.size)
        )

    @property
    def in_words(self) -> str:
        return "Of the covariates, " + "; ".join(each.in_words for each in self.by_name.values())


@lru_cache(maxsize=32)
def _slopes(
    covariates: tuple[Covariate, ...],
    variance: Variance,
    link: Link,
    stated_link: Link,
    cells: tuple[tuple[float, ...], ...],
) -> Floats:
    """Return the slopes that give the stated modification, (covariates, cells).

    A cell is its stated predictor, that predictor under control, and its interventions.
    """
    table = np.array(cells)
    treated = table[:, 2:] > 0
    spreads = [each.spread for each in covariates]
    counts = treated.sum(axis=1)
    control = Gradients(spreads, link, stated_link, table[:, 1], variance.of_a_person(0 * counts))
    start = np.outer([each.effect for each in covariates], np.ones(len(table)))
    goals = {
        index: control.of(index, start) + treated @ np.array(each.modifies)
        for index, each in enumerate(covariates)
        if each.modifies_effect
    }
    own = Gradients(spreads, link, stated_link, table[:, 0], variance.of_a_person(counts))
    for index, each in enumerate(covariates):
        if index not in goals:
            start[index] = each.slope(treated)
    return own.solved(goals, start)


def covariates_of(mechanism: "Mechanism") -> dict[str, Covariate]:
    """Return the scenario's covariates, by name."""
    for step in mechanism.stated_steps:
        if isinstance(step, StatedCovariates):
            return step.by_name
    return {}


def _log_sizes(mechanism: "Mechanism") -> Floats:
    layout = mechanism.layout
    sizes = layout.cell_sizes / layout.wards[layout.cell_cluster]
    return np.asarray(np.log(sizes / (mechanism.mean_size or sizes.mean())))

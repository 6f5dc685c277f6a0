"""The one description of an analysis model."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

from swsim import parsers
from swsim.design.estimands import Estimand
from swsim.design.random_terms import (
    DECAY,
    RANDOM_TERMS,
    Cluster,
    ClusterPeriod,
    RandomTerm,
    fitted_keys,
)
from swsim.design.time_scales import TimeScale
from swsim.design.weighting import WEIGHTINGS
from swsim.errors import InputError, counted
from swsim.models.bases import EFFECT_BASES, TIME_BASES, Basis, basis_named
from swsim.models.methods import (
    COX,
    FIXED_CLUSTERS,
    LAPLACE,
    LINEAR,
    WORKING_CORRELATIONS,
    Method,
    WorkingCorrelation,
    method_for,
)
from swsim.models.rules import fault_of
from swsim.outcomes.family import Family
from swsim.outcomes.gaussian import GAUSSIAN
from swsim.outcomes.links import (
    CAUSE_SPECIFIC,
    COMPLIER,
    LINKS,
    SUBDISTRIBUTION,
    Link,
    Scale,
)

LIKELIHOODS = ("reml", "ml")


@dataclass(frozen=True)
class Model:
    """Fixed effects, and a method that allows for clusters, such as random effects or GEE."""

    method: Method
    family: Family
    link: Link
    effect: Basis
    time: Basis
    random: tuple[str, ...]  # keys of RANDOM_TERMS, in its order; empty unless it is mixed
    reml: bool  # whether its residual variance allows for the coefficients
    interaction: bool
    covariates: tuple[str, ...]  # names of columns
    gee: str | None = None  # a key of WORKING_CORRELATIONS
    anticipation: int = 0  # the periods before a start that share one more coefficient
    carryover: int = 0  # likewise, after a stop
    stratified: bool = False  # whether each stratum has its own terms for time
    correlated: bool = False  # whether a cluster's own effect and its treatment effects are
    subgroup: str | None = None  # the column whose levels have their own periods and effects
    standardised: bool = False  # whether it only predicts, for `inference/standardisation.py`
    competing: bool = False  # whether another event can prevent the outcome's
    subdistribution: bool = False  # whether it is then Fine and Gray's model
    received: tuple[str, ...] = ()  # the columns of receipt, for `inference/compliers.py`
    impute: int = 0  # the completed copies of the data that it is fitted to, if any
    auxiliary: tuple[str, ...] = ()  # the columns that only help to impute
    shift: float = 0.0  # added to the linear predictor of treated people's imputed outcomes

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
        *,
        gee: str | None = None,
        link: str | None = None,
        fixed_clusters: bool = False,
        anticipation: int = 0,
        carryover: int = 0,
        stratified: bool = False,
        correlated: bool = False,
        subgroup: str | None = None,
        standardised: bool = False,
        competing: bool = False,
        subdistribution: bool = False,
        received: Iterable[str] = (),
        impute: int = 0,
        auxiliary: Iterable[str] = (),
        shift: float = 0.0,
    ) -> Self:
        """Return a model from the words that users write. None stands for the family's default."""
        if gee and fixed_clusters:
            raise InputError("gee and fixed clusters are two ways to allow for clusters; keep one")
        method = method_for(family, gee, fixed_clusters)
        listed = {*(random or ())}
        if method.has_random_effects:
            listed = {"cluster", *(usual_random_terms(family) if random is None else random)}
        model = cls(
            method,
            family.unstated,
            link=LINKS[link] if link and link != family.link.name else family.link,
            effect=basis_named(name, EFFECT_BASES),
            time=basis_named(time or "categorical", TIME_BASES),
            random=tuple(key for key in RANDOM_TERMS if key in listed),
            reml=family.has_residual and not gee and likelihood != "ml",
            interaction=interaction,
            covariates=tuple(covariates),
            gee=gee,
            anticipation=anticipation,
            carryover=carryover,
            stratified=stratified,
            correlated=correlated,
            subgroup=subgroup,
            standardised=standardised,
            competing=competing and family.is_censored,
            subdistribution=subdistribution,
            received=tuple(received),
            impute=impute,
            auxiliary=tuple(auxiliary),
            shift=shift,
        )
        if fault := fault_of(model, likelihood):
            raise InputError(fault)
        return model

    @property
    def name(self) -> str:
        return self.effect.name

    @property
    def label(self) -> str:
        """The model's name, and whatever sets it apart from the mixed model of that name."""
        parts = [self.name]
        if self.gee:
            parts += ["gee", self.gee]
        if self.link != self.family.link:
            parts.append(self.link.name)
        if self.fixed_clusters:
            parts.append("fixed-clusters")
        parts += [f"{time_scale}-{periods}" for time_scale, periods in self.windows.items()]
        if self.stratified:
            parts.append("stratified")
        if self.correlated:
            parts.append("correlated")
        if self.standardised:
            parts.append("standardised")
        if self.subdistribution:
            parts.append("subdistribution")
        if self.received:
            parts.append("complier")
        if self.impute:
            parts.append("imputed")
        return "-".join(parts)

    def differences_from(self, other: "Model") -> list[str]:
        """Return words that tell it from another model with the same label."""
        words: list[str] = []
        if self.random != other.random:
            words += [key for key in self.random if key not in other.random] or self.random
        if self.reml != other.reml:
            words.append("reml" if self.reml else "ml")
        if self.time != other.time:
            words += ["time", self.time.name]
        if self.interaction != other.interaction:
            words.append("interaction" if self.interaction else "additive")
        if self.covariates != other.covariates:
            words += ["adjusted", *self.covariates] if self.covariates else ["unadjusted"]
        if self.subgroup != other.subgroup:
            words += ["by", self.subgroup] if self.subgroup else ["overall"]
        if self.auxiliary != other.auxiliary:
            words += ["with", *self.auxiliary] if self.auxiliary else ["alone"]
        if self.shift != other.shift:
            words += ["shift", f"{self.shift:g}"]
        if self.impute != other.impute:
            words.append(str(self.impute))
        return words

    @property
    def windows(self) -> dict[TimeScale, int]:
        """The periods that it fits on each time scale of untreated cells, where there are any."""
        periods = {TimeScale.ANTICIPATION: self.anticipation, TimeScale.CARRYOVER: self.carryover}
        return {time_scale: count for time_scale, count in periods.items() if count}

    @property
    def own_estimand(self) -> Estimand:
        """The estimand that the model reports where none is named."""
        if self.standardised:
            return Estimand.parse(next(iter(WEIGHTINGS)))
        return Estimand(time_scale=self.effect.time_scale)

    def answered(self, estimands: Iterable[Estimand]) -> tuple[Estimand, ...]:
        """Return the estimands that the model has coefficients for, each over its own window."""
        answered = []
        for estimand in estimands:
            if self.standardised and not estimand.weighting:
                continue
            if estimand.time_scale.runs_while_treated:
                answered.append(estimand)
            elif estimand.time_scale in self.windows:
                answered.append(replace(estimand, last=self.windows[estimand.time_scale]))
        return tuple(answered)

    @property
    def reports_coefficients(self) -> bool:
        """Whether its estimates are contrasts of its coefficients. Others need the jackknife."""
        return not (self.standardised or self.received)

    @property
    def fixed_clusters(self) -> bool:
        return self.method == FIXED_CLUSTERS

    @property
    def working_correlation(self) -> WorkingCorrelation | None:
        """None unless it is fitted by GEE."""
        return WORKING_CORRELATIONS[self.gee] if self.gee else None

    @property
    def scale(self) -> Scale:
        """The scale of its estimates."""
        has_own_link = self.link == self.family.link and not self.link.is_linear
        is_conditional = self.method.is_conditional and has_own_link and not self.standardised
        qualifier = COMPLIER if self.received else ""
        if self.competing:
            qualifier = SUBDISTRIBUTION if self.subdistribution else CAUSE_SPECIFIC
        return Scale(self.link, is_conditional, qualifier)

    @property
    def is_mixed(self) -> bool:
        return self.method.has_random_effects

    @property
    def is_linear_mixed(self) -> bool:
        """Whether the model is fitted by the exact normal likelihood."""
        return self.method == LINEAR

    @property
    def is_laplace(self) -> bool:
        """Whether the model is fitted by Laplace's approximation."""
        return self.method == LAPLACE

    @property
    def has_residual_df(self) -> bool:
        """Whether the model-based variance has degrees of freedom, from a residual variance."""
        return self.family.has_residual and not self.gee

    @property
    def kinds(self) -> list[type[RandomTerm]]:
        """The model's random terms: the cluster's first, and people's last."""
        kinds = [RANDOM_TERMS[key] for key in self.random if key + DECAY not in self.random]
        if self.effect.random:
            kinds.append(self.effect.random)
        return sorted(kinds, key=lambda kind: kind.of_people)

    @cached_property
    def has_formula(self) -> bool:
        """Whether planning can calculate its power: its clusters must be independent."""
        if self.subdistribution or self.received or self.impute:
            return False
        return not (self.effect.random or any(kind.shared for kind in self.kinds))

    @cached_property
    def follows_people(self) -> bool:
        if self.working_correlation:
            return self.working_correlation.follows_people
        return any(kind.of_people for kind in self.kinds)

    @property
    def is_nested_exchangeable(self) -> bool:
        """Whether people are correlated as by no effects but a cluster's and its periods'."""
        if self.working_correlation:
            return self.working_correlation.is_nested_exchangeable
        return set(self.kinds) <= {Cluster, ClusterPeriod}

    @property
    def has_subclusters(self) -> bool:
        return any(kind.of_subclusters for kind in self.kinds)

    @property
    def has_row_columns(self) -> bool:
        """Whether any of its fixed columns varies within a cell."""
        return bool(self.covariates or self.subgroup)

    @cached_property
    def needs_people(self) -> bool:
        """Whether anything in it varies within a cell."""
        return self.follows_people or self.has_row_columns or self.has_subclusters

    def residual_degrees_of_freedom(self, observations: int, columns: int) -> int:
        """Return what its residual sum of squares is divided by."""
        return observations - columns if self.reml else observations

    def without(self, key: str) -> Self:
        """Return the model less one random term, or the working correlation that stands for one."""
        if key == "individual" and self.gee == "cohort":
            return replace(self, gee="nested")
        return replace(self, random=tuple(other for other in self.random if other != key))

    @property
    def in_words(self) -> str:
        parts = [self.effect.in_words + (", with interactions" if self.interaction else "")]
        for time_scale, periods in self.windows.items():
            when = (
                "before each start" if time_scale == TimeScale.ANTICIPATION else "after each stop"
            )
            parts.append(
                f"an effect of {time_scale.in_words} in the {counted(periods, 'period')} {when}"
            )
        time = "fixed period effects" if self.time.any_curve else f"time as {self.time.in_words}"
        if self.method == COX and self.time.any_curve:
            time = "a baseline hazard for each period"
        parts.append(f"{time}, separately in each stratum" if self.stratified else time)
        if self.covariates:
            parts.append(f"adjusted for {', '.join(self.covariates)}")
        if self.subgroup:
            parts.append(
                f"separate period and intervention effects for each level of {self.subgroup}"
            )
        parts += self._estimator_in_words()
        if self.standardised:
            parts.append("used only to predict, for model-robust standardisation")
        if self.received:
            parts.append(f"divided by the same model's effect on {', '.join(self.received)}")
        if self.impute:
            helped = f", with the help of {', '.join(self.auxiliary)}" if self.auxiliary else ""
            parts.append(f"pooled over {self.impute} multilevel imputations{helped}")
        if self.shift:
            parts.append(f"treated people's imputed outcomes shifted by {self.shift:g}")
        return "; ".join(parts)

    def _estimator_in_words(self) -> list[str]:
        family = self.family.in_words
        if self.method == COX:
            words = ["fitted by Cox's partial likelihood, with Efron's rule for ties"]
            if self.subdistribution:
                words.append("competing events stay at risk, with Fine and Gray's weights")
            elif self.competing:
                words.append("competing events are censored, so the hazard is cause-specific")
            return words
        if self.gee:
            correlation = f"the {self.gee} working correlation"
            return [f"{family} with the {self.link.name} link", f"fitted by GEE with {correlation}"]
        if self.fixed_clusters:
            method = "least squares" if self.family.has_residual else "maximum likelihood"
            return ["a fixed effect for each cluster", f"{family}, fitted by {method}"]
        *first, last = (kind.description for kind in self.kinds if kind is not self.effect.random)
        random = (
            f"random {', '.join(first)} and {last} effects" if first else f"random {last} effects"
        )
        if self.correlated:
            random += ", of which a cluster's own and its treatment effects are correlated"
        if self.is_laplace:
            link = "" if self.link == self.family.link else f" with the {self.link.name} link"
            return [random, f"{family}{link}, fitted by the Laplace likelihood"]
        of_logs = " to the logarithms" if self.link.gives_ratios else ""
        return [random, f"fitted{of_logs} by {'REML' if self.reml else 'ML'}"]

    def __str__(self) -> str:
        words = [self.label, "reml" if self.reml else "ml", *self.random]
        return " ".join([*words, "interaction"] if self.interaction else words)


def usual_random_terms(family: Family) -> tuple[str, ...]:
    """Return the random terms of a mixed model that names none."""
    return ("cluster",) if family.has_residual else ("cluster", "cluster_period")


def unanswered(estimands: Iterable[Estimand], models: Collection[Model]) -> list[str]:
    """Return the names of the estimands that none of these models has a coefficient for."""
    fitted = {time_scale for model in models for time_scale in model.windows}
    return [
        e.name for e in estimands if not (e.time_scale.runs_while_treated or e.time_scale in fitted)
    ]


def random_term(word: object) -> str:
    """Return the key of the term that a word of `random` names. Raises ValueError."""
    kind = RANDOM_TERMS.get(parsers.normal_key(word))
    if kind and (reason := kind.why_not_fitted()):
        raise ValueError(f"'{word}' cannot be listed here: {reason}")
    return parsers.choice(fitted_keys())(word)

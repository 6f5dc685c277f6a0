"""What a user asks to have fitted, once checked."""

import re
from collections.abc import Callable, Collection, Mapping, Sequence
from pathlib import Path
from typing import Any, TypeVar

from swsim import limits, parsers
from swsim.allocation.record import Allocation, read_allocation
from swsim.analysis.options import Options
from swsim.analysis.plan import AnalysisPlan, planned_analysis
from swsim.data.alignment import Allocated
from swsim.data.dataset import Needs
from swsim.data.options import Roles
from swsim.design.estimands import Estimand
from swsim.design.hypothesis import BETTER, Hypothesis
from swsim.design.random_terms import RANDOM_TERMS
from swsim.design.weighting import WEIGHTINGS
from swsim.errors import InputError, ModelWarning, listing
from swsim.messages import notes, option, warn
from swsim.models.bases import EFFECT_BASES, TIME_BASES, Basis, basis_named
from swsim.models.engines import ENGINES, STATSMODELS, why_not_statsmodels
from swsim.models.inference.intervals import BOOTSTRAP, INTERVALS
from swsim.models.methods import WORKING_CORRELATIONS, method_for
from swsim.models.model import LIKELIHOODS, Model, random_term, takes_interaction, unanswered
from swsim.options import listed
from swsim.outcomes.families import FAMILIES
from swsim.outcomes.family import Family
from swsim.outcomes.links import LINKS

_Value = TypeVar("_Value")
_PERIODS = parsers.whole(0, limits.PERIODS)
# The options that a plan decides
_OF_THE_MODELS = (
    "family", "models", "time", "random", "likelihood", "interaction", "gee", "link",
    "fixed_clusters", "anticipation", "carryover", "correlated", "standardise",
)  # fmt: skip


class Request:
    """The options, checked. `stated` names those that the user gave."""

    def __init__(self, options: Options, roles: Roles, stated: Collection[str] = ()) -> None:
        read = parsers.option
        self.allocation = _allocation(options, roles)
        self._allocation_start = options.allocation_start
        self.subgroup = roles.subgroup  # the column's name
        self.family = FAMILIES[read("family", options.family, parsers.choice(FAMILIES))]
        self.intervals = _several("interval", options.intervals, parsers.choice(INTERVALS))
        named = _several("estimand", options.estimands, Estimand.parse)
        self.engine = read("engine", options.engine, parsers.choice(ENGINES))
        self.bootstrap_samples = read(
            "bootstrap_samples", options.bootstrap_samples, parsers.whole(2, limits.RESAMPLES)
        )
        self.permutations = _if_given(
            "permutations", options.permutations, parsers.whole(2, limits.RESAMPLES)
        )
        self.alpha = read("alpha", options.alpha, parsers.number(0, 1, exclude=(0, 1)))
        self.seed = read("seed", options.seed, parsers.whole(0, limits.SEED))
        self.contrasts = listed(options.contrasts)
        self.plan = None if options.plan is None else planned_analysis(options.plan, roles)
        if not named:
            raise InputError(
                f"{option('model')} and {option('estimand')} need at least one value each"
            )
        if self.plan:
            self.models = self.plan.models
        else:
            self.models = _models(options, roles, self.family)
        self.estimands = _estimands(self.models, named if "estimands" in stated else None)
        self.hypothesis = _hypothesis(options, self.models)
        if self.plan:
            self._follow(self.plan, stated)
            self._note_additions(self.plan, roles)
        if self.engine == STATSMODELS:
            for model in self.models.values():
                if reason := why_not_statsmodels(model):
                    raise InputError(
                        f"{option('engine', 'statsmodels')}: {reason}; leave this option out"
                    )
        if self.permutations and roles.transition:
            raise InputError(
                f"{option('permutations')}: the rows that {option('transition')} leaves out depend "
                "on the schedule, so the schedules cannot be dealt again; use "
                f"{option('interval', 'robust')}"
            )

    @property
    def needs(self) -> Needs:
        """What it needs of the data."""
        anticipation = max(model.anticipation for model in self.models.values())
        every_row = BOOTSTRAP in self.intervals or self.engine == STATSMODELS
        allocated = None
        if self.allocation:
            start = None if self._allocation_start is None else str(self._allocation_start)
            allocated = Allocated(self.allocation.schedule, self.allocation.sequences_of, start)
        return Needs(self.family, anticipation, every_row, allocated)

    def _follow(self, plan: AnalysisPlan, stated: Collection[str]) -> None:
        """Take the analysis from the plan.

        What is reported may depart from the plan, with a warning. What is fitted may not.
        """
        conflicts = [name for name in _OF_THE_MODELS if name in stated]
        if self.family == plan.family and "family" in conflicts:
            conflicts.remove("family")
        if conflicts:
            raise InputError(
                f"{option('plan')} decides the models, and so does "
                f"{listing(map(option, conflicts))}; keep one"
            )
        self.family = plan.family
        if self.hypothesis:
            stated = [*stated, "hypothesis"]
        for name in ("estimands", "intervals", "alpha", "hypothesis"):
            if name not in stated:
                setattr(self, name, getattr(plan, name))
            elif getattr(self, name) != getattr(plan, name):
                warn(f"This analysis departs from the plan in its {name}.", ModelWarning)

    def _note_additions(self, plan: AnalysisPlan, roles: Roles) -> None:
        """Record each option that the plan does not have, and that changes what is reported."""
        if self.permutations and plan.is_stratified and not (roles.stratum or self.allocation):
            raise InputError(
                f"{option('permutations')}: the plan randomises within strata, so the schedules "
                f"must be dealt within them; name their column with {option('stratum')}"
            )
        additions = {
            "it adjusts for": plan.added_covariates,
            "it adds the subgroup": plan.added_subgroup,
            "it keeps only the rows with": roles.where,
            "it leaves out the transition": roles.transition,
            "it adds the contrast": self.contrasts,
        }
        departures = [f"{what} {listing(names)}" for what, names in additions.items() if names]
        if self.permutations:
            departures.append("it adds a permutation test")
        for departure in departures:
            warn(f"This analysis departs from the plan: {departure}.", ModelWarning)
        if roles.subcluster and not any(model.has_subclusters for model in self.models.values()):
            notes.info("No model of the plan has a ward effect, so none is fitted.")
        if roles.person and not any(model.follows_people for model in self.models.values()):
            notes.info("No model of the plan has a person effect, so none is fitted.")


def _models(options: Options, roles: Roles, family: Family) -> dict[str, Model]:
    """Return them by name."""
    gee = _if_given("gee", options.gee, parsers.choice(WORKING_CORRELATIONS))
    is_mixed = method_for(family, gee, options.fixed_clusters).has_random_effects
    effects = _effects(options, is_mixed and not options.standardise)
    time = parsers.option("time", str(options.time), lambda word: basis_named(word, TIME_BASES))
    random = list(_several("random", options.random, random_term))
    if gee and WORKING_CORRELATIONS[gee].follows_people and not roles.person:
        raise InputError(f"{option('gee', gee)}: name the people's column with {option('person')}")
    if "individual" in random and not roles.person:
        raise InputError(
            f"{option('random', 'individual')}: name the people's column with {option('person')}"
        )
    if (of_wards := [k for k in random if RANDOM_TERMS[k].of_subclusters]) and not roles.subcluster:
        raise InputError(
            f"{option('random', of_wards[0])}: name the wards' column with {option('subcluster')}"
        )
    if is_mixed and not random:
        random = list(Model.of("A", family=family).random)
        if roles.subcluster:
            random.append("subcluster")
    if is_mixed:
        random.append("cluster")
    if is_mixed and roles.person:
        random.append("individual")
    models = {}
    for effect in effects:
        models[effect.name] = Model.of(
            effect.name,
            _if_given("likelihood", options.likelihood or None, parsers.choice(LIKELIHOODS)),
            random,
            options.interaction and takes_interaction(effect),
            time.name,
            family,
            roles.covariates,
            gee=gee,
            link=_if_given("link", options.link, parsers.choice(LINKS)),
            fixed_clusters=bool(options.fixed_clusters),
            anticipation=_if_given("anticipation", options.anticipation, _PERIODS) or 0,
            carryover=_if_given("carryover", options.carryover, _PERIODS) or 0,
            stratified=bool(roles.stratum),
            correlated=bool(options.correlated),
            subgroup=roles.subgroup,
            standardised=bool(options.standardise),
        )
    return models


def _estimands(
    models: Mapping[str, Model], named: Sequence[Estimand] | None
) -> dict[str, tuple[Estimand, ...]]:
    """Return what each model reports."""
    if lacking := unanswered(named or (), models.values()):
        name = lacking[0]
        raise InputError(f"{option('estimand', name)}: no model fits it; give {option(name, 1)}")
    if any(model.standardised for model in models.values()):
        for estimand in named or ():
            if not estimand.weighting:
                raise InputError(
                    f"{option('estimand', estimand.name)}: standardisation gives "
                    f"{', '.join(WEIGHTINGS)}; ask for one of those"
                )
    return {k: model.answered(named or [model.own_estimand]) for k, model in models.items()}


def _allocation(options: Options, roles: Roles) -> Allocation | None:
    if options.allocation is None:
        if options.allocation_start is not None:
            raise InputError(f"{option('allocation_start')} needs {option('allocation')}; give it")
        if not (roles.treatments or roles.start or roles.exposure):
            raise InputError(
                f"say who was treated, with {option('treatment')}, {option('start')} or "
                f"{option('exposure')}"
            )
        return None
    if roles.start or roles.exposure:
        raise InputError(
            f"{option('allocation')} gives the starts; leave out "
            f"{option('start' if roles.start else 'exposure')}"
        )
    return read_allocation(Path(options.allocation))


def _hypothesis(options: Options, models: Mapping[str, Model]) -> Hypothesis | None:
    if options.margin is None and options.better is None:
        return None
    if options.margin is None or options.better is None:
        raise InputError(f"{option('margin')} and {option('better')} go together; give both")
    scales = {model.scale.name: model.scale for model in models.values()}
    if len(scales) > 1:
        raise InputError(
            f"{option('margin')}: the models have the scales {listing(scales)}, and a margin has "
            "one; leave it out"
        )
    margin = parsers.option("margin", options.margin, parsers.number())
    better = parsers.option("better", options.better, parsers.choice(BETTER))
    hypothesis = Hypothesis.of(margin, better, *scales.values())
    if hypothesis.asks_for_more:
        warn(
            "The margin lies on the better side of no effect, which asks for more than "
            "superiority.",
            ModelWarning,
        )
    return hypothesis


def _effects(options: Options, is_mixed: bool) -> list[Basis]:
    effects = list(_several("model", options.models, lambda word: basis_named(word, EFFECT_BASES)))
    if options.models is Options.models and not is_mixed:  # Model C has random effects
        effects = [effect for effect in effects if not effect.random]
    if not effects:
        raise InputError(f"{option('model')} and {option('estimand')} need at least one value each")
    if options.interaction and not any(map(takes_interaction, effects)):
        raise InputError(
            f"{option('interaction')}: only Model A can fit one; add {option('model', 'A')}"
        )
    return effects


def _if_given(name: str, given: Any, parse: Callable[[Any], _Value]) -> _Value | None:
    return None if given is None else parsers.option(name, given, parse)


def _several(name: str, given: Any, parse: Callable[[str], _Value]) -> tuple[_Value, ...]:
    """Return the values of an option that is repeated, or joined by commas or plus signs."""
    if given is None:
        return ()
    words = re.split("[,+]", ",".join(parsers.option(name, given, parsers.each(parsers.text))))
    tidied = [parsers.word(word) for word in words]
    return tuple(dict.fromkeys(parsers.option(name, tidied, parsers.each(parse))))

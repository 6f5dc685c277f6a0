"""From the options of `analyze` to the analyses that they ask for, checked."""

import re
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, TypeVar

from swsim import limits, parsers
from swsim.allocation.record import Allocation, read_allocation
from swsim.analysis.options import Options
from swsim.analysis.plan import AnalysisPlan, planned_analysis
from swsim.data.alignment import Allocated
from swsim.data.dataset import Needs
from swsim.data.options import Reading, Roles, spline_size
from swsim.design.estimands import Estimand
from swsim.design.hypothesis import BETTER, Hypothesis
from swsim.errors import DataWarning, InputError, ModelWarning, listing
from swsim.files.text import fold
from swsim.messages import option, warn
from swsim.models.bases import EFFECT_BASES, TIME_BASES, basis_named
from swsim.models.engines import ENGINES, STATSMODELS, why_not_statsmodels
from swsim.models.inference.intervals import BOOTSTRAP, INTERVALS
from swsim.models.methods import WORKING_CORRELATIONS, method_for
from swsim.models.model import (
    LIKELIHOODS,
    Model,
    random_term,
    unanswered,
    usual_random_terms,
)
from swsim.models.rules import takes_interaction
from swsim.models.specification import Specification
from swsim.options import listed
from swsim.outcomes.families import FAMILIES
from swsim.outcomes.family import Family
from swsim.outcomes.links import LINKS
from swsim.scenario.resolve.entry import estimands_of, model_of, why_not_estimated
from swsim.scenario.settings import ModelSettings, NameSettings

_Value = TypeVar("_Value")


@dataclass(frozen=True, eq=False)
class Request:
    """One command: some analyses of one outcome, and how its data are read."""

    specifications: tuple[Specification, ...]  # they share their intervals, alpha and hypothesis
    family: Family  # the outcome's
    roles: Roles
    reading: Reading
    contrasts: list[str]
    engine: str
    bootstrap_samples: int
    permutations: int | None
    seed: int
    allocation: Allocation | None
    allocation_start: str | None
    plan: AnalysisPlan | None
    names: NameSettings | None = None  # what a scenario file calls things
    labels: Mapping[str, str] = field(default_factory=dict)  # by each column's folded name
    is_prespecified: bool = False  # whether it is an entry of an analysis plan
    # The data's names for the interventions that `names` lists, if another analysis may differ
    named_interventions: tuple[str, ...] = ()

    @property
    def models(self) -> dict[str, Model]:
        return {each.label: each.model for each in self.specifications}

    @property
    def intervals(self) -> tuple[str, ...]:
        return self.specifications[0].intervals

    @property
    def alpha(self) -> float:
        return self.specifications[0].alpha

    @property
    def hypothesis(self) -> Hypothesis | None:
        return self.specifications[0].hypothesis

    def roles_of(self, specification: Specification) -> Roles:
        """Return the columns that one analysis reads. No other can cost it a row."""
        model = specification.model
        own = {fold(name) for name in model.covariates}
        return replace(
            self.roles,
            outcome=specification.outcome,
            where=specification.where,
            covariates=[name for name in self.roles.covariates if fold(name) in own],
            splines=[text for text in self.roles.splines if spline_size(text)[0] in own],
            subgroup=self.roles.subgroup if model.subgroup else None,
            received=self.roles.received if model.received else (),
            auxiliary=model.auxiliary,
        )

    @property
    def needs(self) -> Needs:
        """What the analyses need of the data's reader."""
        anticipation = max(model.anticipation for model in self.models.values())
        every_row = BOOTSTRAP in self.intervals or self.engine == STATSMODELS
        allocated = None
        if self.allocation:
            schedule = self.allocation.schedule
            allocated = Allocated(schedule, self.allocation.sequences_of, self.allocation_start)
        imputes = all(model.impute for model in self.models.values())
        return Needs(self.family, anticipation, every_row, allocated, imputes=imputes)


def _each(parse: Callable[[str], _Value]) -> Callable[[Any], tuple[_Value, ...]]:
    """Return a parser of an option that is repeated, or joined by commas or plus signs."""

    def read(given: Any) -> tuple[_Value, ...]:
        words = re.split("[,+]", ",".join(parsers.each(parsers.text)(given)))
        return tuple(dict.fromkeys(parsers.each(parse)([parsers.word(word) for word in words])))

    return read


# How each option of `Options` that is more than a switch or a path is read
PARSERS: dict[str, Callable[[Any], Any]] = {
    "family": parsers.choice(FAMILIES),
    "models": _each(lambda word: basis_named(word, EFFECT_BASES)),
    "time": lambda word: basis_named(str(word), TIME_BASES).name,
    "random": _each(random_term),
    "likelihood": parsers.choice(LIKELIHOODS),
    "gee": parsers.choice(WORKING_CORRELATIONS),
    "link": parsers.choice(LINKS),
    "anticipation": parsers.whole(0, limits.PERIODS),
    "carryover": parsers.whole(0, limits.PERIODS),
    "engine": parsers.choice(ENGINES),
    "estimands": _each(Estimand.parse),
    "intervals": _each(parsers.choice(INTERVALS)),
    "alpha": parsers.number(0, 1, exclude=(0, 1)),
    "bootstrap_samples": parsers.whole(2, limits.RESAMPLES),
    "permutations": parsers.whole(2, limits.RESAMPLES),
    "seed": parsers.whole(0, limits.SEED),
    "margin": parsers.number(),
    "better": parsers.choice(BETTER),
    "allocation_start": str,
    "impute": parsers.whole(0, limits.IMPUTATIONS),
    "shift": parsers.number(),
}


def _read(options: Options, name: str) -> Any:
    """Return an option's value, or None if it is not given."""
    given = getattr(options, name)
    if given is None or (name == "likelihood" and not given):
        return None
    return parsers.option(name, given, PARSERS[name])


def request_of(
    options: Options, roles: Roles, reading: Reading, stated: Collection[str]
) -> Request:
    """Return the request. `stated` names the options that the user gave."""
    family = FAMILIES[_read(options, "family")]
    asked = _read(options, "estimands")
    if not asked:
        raise InputError(f"{option('model')} and {option('estimand')} need at least one value each")
    plan = None if options.plan is None else planned_analysis(options.plan, roles)
    if plan:
        plan.refuse_other_models(stated, family)
        family = plan.family
        models = {each.label: each.model for each in plan.specifications}
        if plan.has_stops and not roles.start:
            roles = replace(roles, stops=True)
    else:
        if options.subdistribution and not roles.competing:
            raise InputError(
                f"{option('subdistribution')} is for a time to an event that another event can "
                f"prevent; name that one with {option('competing')}"
            )
        models = {
            str(entry.name): model_of(entry, family, has_competing=bool(roles.competing))
            for entry in _entries(options, roles, family)
        }
    for label, model in models.items():
        _check_columns(model, roles, f"the plan's Model {label}" if plan else f"Model {label}")

    named = asked if "estimands" in stated else None
    _check_estimands(models.values(), named or ())
    intervals = _read(options, "intervals") or ()
    alpha = _read(options, "alpha")
    hypothesis = _hypothesis(options, models.values())
    specifications = tuple(
        Specification(
            label,
            model,
            estimands_of(model, named),
            intervals,
            alpha,
            hypothesis,
            roles.outcome,
            tuple(roles.where),
        )
        for label, model in models.items()
    )
    request = Request(
        plan.followed(specifications, stated) if plan else specifications,
        family,
        roles,
        reading,
        contrasts=listed(options.contrasts),
        engine=_read(options, "engine"),
        bootstrap_samples=_read(options, "bootstrap_samples"),
        permutations=_read(options, "permutations"),
        seed=_read(options, "seed"),
        allocation=_allocation(options, roles),
        allocation_start=_read(options, "allocation_start"),
        plan=plan,
        names=plan.names if plan else None,
    )
    _check_request(request)
    return request


def _entries(options: Options, roles: Roles, family: Family) -> list[ModelSettings]:
    """Return the models that the flags name, as a scenario file would state them."""
    gee = _read(options, "gee")
    is_mixed = method_for(family, gee, options.fixed_clusters).has_random_effects
    effects = _read(options, "models")
    if options.models is Options.models and not roles.period:  # there is one exposure time
        effects = effects[:1]
    if options.models is Options.models and (options.standardise or roles.received or not is_mixed):
        effects = tuple(effect for effect in effects if not effect.random)
    if not effects:
        raise InputError(f"{option('model')} and {option('estimand')} need at least one value each")
    if options.interaction and not any(map(takes_interaction, effects)):
        raise InputError(
            f"{option('interaction')}: only Model A can fit one; add {option('model', 'A')}"
        )
    random = _read(options, "random") or ()
    if is_mixed and not random:
        random = (*usual_random_terms(family), *(["subcluster"] if roles.subcluster else []))
    if is_mixed and roles.person:
        random = (*random, "individual")
    shared: dict[str, Any] = {
        "likelihood": _read(options, "likelihood"),
        "random": random,
        "time": _read(options, "time"),
        "covariates": tuple(roles.covariates),
        "gee": gee,
        "link": _read(options, "link"),
        "fixed_clusters": options.fixed_clusters,
        "anticipation": _read(options, "anticipation"),
        "carryover": _read(options, "carryover"),
        "stratified": bool(roles.stratum),
        "correlated": options.correlated,
        "subgroup": roles.subgroup,
        "standardise": options.standardise,
        "subdistribution": options.subdistribution,
        "received": tuple(roles.received),
        "impute": _read(options, "impute"),
        "auxiliary": tuple(roles.auxiliary),
        "shift": _read(options, "shift"),
    }
    return [
        ModelSettings.model_construct(
            name=effect.name,
            interaction=options.interaction and takes_interaction(effect),
            **shared,
        )
        for effect in effects
    ]


def _check_columns(model: Model, roles: Roles, subject: str) -> None:
    """Raise InputError unless an option names each column that the model needs."""
    given = {fold(name) for name in roles.covariates}
    lacking = [name for name in model.covariates if fold(name) not in given]
    has_subgroup = fold(model.subgroup or "") == fold(roles.subgroup or "")
    if lacking:
        need = f"is adjusted; give {option('covariate', lacking[0])}"
    elif model.follows_people and not roles.person:
        need = f"follows people; name the people's column with {option('person')}"
    elif model.stratified and not roles.stratum:
        need = f"is stratified; name the column with {option('stratum')}"
    elif model.has_subclusters and not roles.subcluster:
        need = f"has wards; name the wards' column with {option('subcluster')}"
    elif unnamed := {*map(fold, model.auxiliary)} - {*map(fold, roles.auxiliary), *given}:
        need = f"imputes with other columns; give {option('auxiliary', min(unnamed))}"
    elif model.received and not roles.received:
        need = f"is for compliers; say who received each intervention with {option('received')}"
    elif model.subdistribution and not roles.competing:
        need = f"is Fine and Gray's; name the competing event with {option('competing')}"
    elif model.subgroup and not has_subgroup:
        need = f"has subgroups; give {option('subgroup', model.subgroup)}"
    else:
        return
    raise InputError(f"{subject} {need}")


def _check_estimands(models: Collection[Model], named: Collection[Estimand]) -> None:
    for name in unanswered(named, models):
        raise InputError(f"{option('estimand', name)}: no model fits it; give {option(name, 1)}")
    for estimand in named:
        for reason in filter(None, (why_not_estimated(model, estimand) for model in models)):
            raise InputError(f"{option('estimand', estimand.name)}: {reason}")


def _check_request(request: Request) -> None:
    roles = request.roles
    _check_missing_values(request)
    adjusted = {fold(name) for name in (*roles.predictors, roles.subgroup or "")}
    if unused := [name for name in request.reading.categorical if fold(name) not in adjusted]:
        warn(
            f"{option('categorical', unused[0])} changes nothing, since the column is not a "
            f"covariate; to adjust for it, give {option('covariate', unused[0])} too.",
            DataWarning,
        )
    if request.engine == STATSMODELS:
        for reason in filter(None, map(why_not_statsmodels, request.models.values())):
            raise InputError(f"{option('engine', 'statsmodels')}: {reason}; leave this option out")
    has_compliers = any(model.received for model in request.models.values())
    if roles.received and not has_compliers:
        raise InputError(
            f"{option('received')}: no model of the plan is for compliers; add one with that key"
        )
    if request.permutations and has_compliers:
        raise InputError(
            f"{option('permutations')} tests the effect of allocation, and another allocation "
            f"would have had other receipt; leave out that option or {option('received')}"
        )
    is_stratified = request.plan and request.plan.is_stratified
    if request.permutations and is_stratified and not (request.roles.stratum or request.allocation):
        raise InputError(
            f"{option('permutations')}: the plan randomises within strata, so the schedules "
            f"must be permuted within them; name their column with {option('stratum')}"
        )


def _check_missing_values(request: Request) -> None:
    roles = request.roles
    imputes = any(model.impute for model in request.models.values())
    ways = {
        "impute": imputes,
        "imputed": roles.imputed,
        "missing_indicator": roles.missing_indicator,
    }
    chosen = [option(name) for name, is_given in ways.items() if is_given]
    if len(chosen) > 1:
        raise InputError(f"{chosen[0]} and {chosen[1]} each deal with missing values; keep one")
    if imputes and (roles.trials or roles.size):
        raise InputError(
            f"{option('impute')} needs a row for each person, with or without an outcome; leave "
            "out "
            f"{option('trials' if roles.trials else 'size')}"
        )
    if (imputes or roles.imputed) and request.permutations:
        raise InputError(
            f"{option('permutations')}: imputed values depend on the trial's own allocation, so "
            f"they cannot be kept under another; leave out that option or {chosen[0]}"
        )
    if roles.imputed and BOOTSTRAP in request.intervals:
        raise InputError(
            f"{option('interval', BOOTSTRAP)}: Rubin's rules need a variance and its degrees of "
            f"freedom; choose another interval, such as robust"
        )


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


def _hypothesis(options: Options, models: Iterable[Model]) -> Hypothesis | None:
    if options.margin is None and options.better is None:
        return None
    if options.margin is None or options.better is None:
        raise InputError(f"{option('margin')} and {option('better')} go together; give both")
    scales = {model.scale.name: model.scale for model in models}
    if len(scales) > 1:
        raise InputError(
            f"{option('margin')}: the models have the scales {listing(scales)}, and a margin has "
            "one; leave it out"
        )
    margin = _read(options, "margin")
    better = _read(options, "better")
    hypothesis = Hypothesis.of(margin, better, *scales.values())
    if hypothesis.asks_for_more:
        warn(
            "The margin lies on the better side of no effect, which asks for more than "
            "superiority.",
            ModelWarning,
        )
    return hypothesis

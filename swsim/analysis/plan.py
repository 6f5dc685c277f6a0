"""The analyses that a scenario file's `models` state, for a real trial."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace
from os import PathLike

from swsim.data.options import Roles
from swsim.design.design import Design
from swsim.errors import InputError, ModelWarning, PlanDeparture, listing
from swsim.files.text import fold
from swsim.messages import option, warn
from swsim.models.methods import METHODS
from swsim.models.specification import Specification
from swsim.outcomes.family import Family
from swsim.scenario.loading import load
from swsim.scenario.scenario import Scenario
from swsim.scenario.settings import NameSettings

# The options that a plan decides
_OF_THE_MODELS = (
    "family", "models", "time", "random", "likelihood", "interaction", "gee", "link",
    "fixed_clusters", "anticipation", "carryover", "correlated", "standardise",
    "subdistribution", "impute", "shift",
)  # fmt: skip


@dataclass(frozen=True)
class AnalysisPlan:
    family: Family
    specifications: tuple[Specification, ...]
    added_covariates: tuple[str, ...]  # those that the user names, and no model of the plan has
    added_subgroup: tuple[str, ...]  # likewise; one at most
    designs: tuple[Design, ...] = field(default=(), compare=False)  # of the file's scenarios
    names: NameSettings | None = field(default=None, compare=False)

    @property
    def is_stratified(self) -> bool:
        return all(design.strata > 1 for design in self.designs)

    @property
    def has_stops(self) -> bool:
        return any(design.schedule.has_stops for design in self.designs)

    def refuse_other_models(self, stated: Collection[str], family: Family) -> None:
        """Raise InputError if any of the `stated` options would change what is fitted."""
        conflicts = [name for name in _OF_THE_MODELS if name in stated]
        if family == self.family and "family" in conflicts:
            conflicts.remove("family")
        if conflicts:
            raise InputError(
                f"{option('plan')} decides the models, and so does "
                f"{listing(map(option, conflicts))}; keep one"
            )

    def followed(
        self, asked: Sequence[Specification], stated: Collection[str]
    ) -> tuple[Specification, ...]:
        """Return the plan's analyses, with whatever the user has `stated` that they report."""
        stated = [*stated, "hypothesis"] if asked[0].hypothesis else stated
        pairs = list(zip(asked, self.specifications, strict=True))
        from_the_plan = []
        for name in ("estimands", "intervals", "alpha", "hypothesis"):
            if name not in stated:
                from_the_plan.append(name)
            elif any(getattr(ours, name) != getattr(planned, name) for ours, planned in pairs):
                warn(f"This analysis departs from the plan in its {name}.", PlanDeparture)
        return tuple(
            replace(ours, **{name: getattr(planned, name) for name in from_the_plan})
            for ours, planned in pairs
        )


def planned_analysis(path: str | PathLike[str], roles: Roles) -> AnalysisPlan:
    """Return the analysis that a scenario file states.

    A file may hold several scenarios, if they all have one analysis.
    """
    scenarios = load(path)
    first, *others = (_of_scenario(scenario, roles) for scenario in scenarios)
    if any(other != first for other in others):
        raise InputError(
            f"{option('plan', path)}: its scenarios have different analyses; keep the one that was "
            "chosen"
        )
    if not first.specifications:
        raise InputError(f"{option('plan', path)}: it has no built-in model; add one, such as A")
    if functions := scenarios[0].functions:
        warn(f"The plan's own methods are not fitted here: {listing(functions)}.", ModelWarning)
    designs = tuple(scenario.design for scenario in scenarios)
    return replace(first, designs=designs, names=scenarios[0].settings.names)


def planned_intervals(scenario: Scenario) -> tuple[str, ...]:
    """Return the file's intervals. One that names none was sized for its method's usual one."""
    if "intervals" in scenario.settings.model_fields_set:
        return scenario.settings.intervals
    return (METHODS[scenario.mechanism.family.methods[0]].default_interval,)


def _of_scenario(scenario: Scenario, roles: Roles) -> AnalysisPlan:
    models = scenario.models.values()
    planned = {fold(name) for model in models for name in model.covariates}
    added = tuple(name for name in roles.covariates if fold(name) not in planned)
    new_subgroup = None if any(model.subgroup for model in models) else roles.subgroup
    specifications = []
    for label, model in scenario.models.items():
        covariates = (*model.covariates, *added)
        model = replace(model, covariates=covariates, subgroup=model.subgroup or new_subgroup)
        if model.family.is_censored and not model.subdistribution:
            model = replace(model, competing=bool(roles.competing))
        specifications.append(
            replace(
                scenario.specification(label), model=model, intervals=planned_intervals(scenario)
            )
        )
    family = scenario.mechanism.family.unstated
    return AnalysisPlan(family, tuple(specifications), added, tuple(filter(None, [new_subgroup])))

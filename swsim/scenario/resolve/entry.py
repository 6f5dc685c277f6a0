"""From the words of one model to a `Model` and its estimands.

Flags, plans and a scenario's `models` all state a model as a `ModelSettings`, and all come here.
"""

from collections.abc import Sequence

from swsim.design.estimands import Estimand
from swsim.design.weighting import WEIGHTINGS
from swsim.models.model import Model
from swsim.outcomes.families import FAMILIES
from swsim.outcomes.family import Family
from swsim.outcomes.links import Link
from swsim.scenario.settings import ModelSettings


def model_of(
    entry: ModelSettings, outcome: Family, link: Link | None = None, has_competing: bool = False
) -> Model:
    """Return the entry's model of this outcome. Raises InputError if its words do not go together.

    `link` is the scale on which a file states its effects, which GEE then takes by default.
    """
    family = FAMILIES[entry.family] if entry.family else outcome
    link_name = entry.link
    if link and not link_name and entry.gee and family.name == outcome.name:
        link_name = link.name
    return Model.of(
        str(entry.name),
        entry.likelihood,
        entry.random,
        entry.interaction,
        entry.time,
        family,
        entry.covariates or (),
        gee=entry.gee,
        link=link_name,
        fixed_clusters=bool(entry.fixed_clusters),
        anticipation=entry.anticipation or 0,
        carryover=entry.carryover or 0,
        stratified=bool(entry.stratified),
        correlated=bool(entry.correlated),
        subgroup=entry.subgroup,
        standardised=bool(entry.standardise),
        competing=has_competing or "competing" in outcome.stated,
        subdistribution=bool(entry.subdistribution),
        received=entry.received or (),
        impute=entry.impute or 0,
        auxiliary=entry.auxiliary or (),
        shift=entry.shift or 0.0,
    )


def estimands_of(model: Model, asked: Sequence[Estimand] | None) -> tuple[Estimand, ...]:
    """Return what a model reports: those of the estimands that it can, or by default its own."""
    if asked is None or (model.standardised and not model.answered(asked)):
        return (model.own_estimand,)
    return model.answered(asked)


def why_not_estimated(model: Model, estimand: Estimand) -> str | None:
    """Return why a standardised model cannot give an estimand, or None if that is no obstacle."""
    if model.standardised and not estimand.weighting:
        return f"standardisation gives {', '.join(WEIGHTINGS)}; ask for one of those"
    return None

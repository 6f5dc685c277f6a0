"""Recording the scale of each covariate's `modifies`, where there is more than one.

Before 0.3.0 it was always the linear predictor's. A run now stores the scale with its settings, so
a stored run that lacks one keeps the truths that its trials were drawn with.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from swsim.outcomes.families import FAMILIES
from swsim.outcomes.links import LINKS
from swsim.scenario.settings import Settings
from swsim.simulation.steps.covariates import LOG_SIZE


def with_modifier_scales(settings: Settings) -> Settings:
    """Return the settings with the default scale filled in."""
    covariates = getattr(settings, "covariates", None)
    if not covariates:
        return settings
    filled = {
        name: covariates[name].model_copy(update={"modifies_on": "effect"})
        for name in _without_a_scale(settings.as_data())
    }
    return settings.model_copy(update={"covariates": covariates | filled})


def as_before_scales(stored: Mapping[str, Any]) -> Mapping[str, Any]:
    """Return a run's stored settings, with the scale that an earlier release used."""
    names = _without_a_scale(stored)
    if not names:
        return stored
    covariates = stored["covariates"]
    filled = {name: covariates[name] | {"modifies_on": "predictor"} for name in names}
    return {**stored, "covariates": covariates | filled}


def _without_a_scale(data: Mapping[str, Any]) -> list[str]:
    """Return the effect modifiers that name no scale, if the two scales differ."""
    outcome = data.get("outcome", {})
    own = FAMILIES[outcome.get("family", "gaussian")].link
    stated = LINKS[outcome["link"]] if "link" in outcome else own
    if stated == own and (own.pools or not outcome.get("marginal")):
        return []
    return [
        name
        for name, each in data.get("covariates", {}).items()
        if np.any(each.get("modifies", 0)) and "modifies_on" not in each and name != LOG_SIZE
    ]

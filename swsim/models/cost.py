"""Guesses at the time that a fit takes, good to a factor of a few."""

from swsim.design.layout import Layout
from swsim.models.model import Model


def seconds_per_fit(layout: Layout, model: Model, by_statsmodels: bool) -> float:
    """Return the time for one fit by the core, and then by statsmodels if that is asked for."""
    seconds = seconds_in_the_core(layout, model)
    if by_statsmodels:
        seconds += 2e-6 * (layout.observations + 1000) * effort(model)
    return seconds


def seconds_in_the_core(layout: Layout, model: Model) -> float:
    seconds = 0.05 + 2e-9 * layout.clusters * fixed_columns(layout, model) ** 2
    if model.needs_people and model.is_laplace:
        seconds += 1e-4 * layout.observations
    return seconds * (len(model.kinds) or 0.1)


def effort(model: Model) -> int:
    """Return the length of its search, relative to that of a model with one variance."""
    return 1 + sum(15 if kind.each_intervention else 5 for kind in model.kinds[1:])


def fixed_columns(layout: Layout, model: Model) -> int:
    """Return about how many columns all clusters share."""
    if model.effect.varies or any(kind.shared for kind in model.kinds):
        return layout.periods + sum(layout.longest_exposure)
    return layout.periods + layout.interventions

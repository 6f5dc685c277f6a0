"""The study that stands in for a plan's formula, and whether it can be run.

Unlike `confirm.py`, this module does not load a run's machinery, so every plan can be checked
before any work is done.
"""

from collections.abc import Iterator
from dataclasses import replace

from swsim.errors import NotEstimableError
from swsim.models.inference.intervals import why_inapplicable
from swsim.planning.plan import Plan
from swsim.scenario.checks import inestimable, without_a_jackknife
from swsim.scenario.mistakes import Mistake
from swsim.scenario.scenario import Scenario

_REPLICATES = 2_000  # unless the file says; the Monte Carlo SE is then at most 1.1 points
_UNASKED_REPLICATES = 1_000  # likewise, at most 1.6 points


def as_simulated(plan: Plan) -> Scenario:
    """Return the scenario with only the plan's model, estimands, interval and level."""
    scenario = plan.scenario.only([plan.label]).with_sizes_redrawn
    given = scenario.settings
    usual = _UNASKED_REPLICATES if plan.is_simulated else _REPLICATES
    names = tuple(estimand.name for estimand in plan.estimands)
    changes = {
        "replicates": given.replicates if "replicates" in given.model_fields_set else usual,
        "intervals": (plan.interval,),
        "alpha": plan.testing.level(scenario),
        "models": (given.models[0].model_copy(update={"estimands": names}),),
        "transform": None,
    }
    settings = given.model_copy(update=changes)
    return replace(scenario, settings=settings, contrasts=plan.testing.contrasts)


def why_not_simulable(plan: Plan) -> Iterator[Mistake]:
    """Yield each reason why the plan's analysis, with its interval, is impossible."""
    scenario = as_simulated(plan)
    if reason := why_inapplicable(plan.interval, plan.model, scenario.layout):
        yield Mistake(("models",), f"{reason}; add clusters", inestimable=True)
        return
    yield from inestimable(scenario, scenario.models)
    yield from without_a_jackknife(scenario)


def check_simulable(plan: Plan) -> None:
    """Raise NotEstimableError if the plan's analysis, with its interval, is impossible."""
    if mistake := next(why_not_simulable(plan), None):
        raise NotEstimableError(mistake.message)

"""What fitting needs of a scenario, beyond its being valid."""

from collections.abc import Iterator, Mapping

from swsim.design.labels import Labels
from swsim.errors import NotEstimableError
from swsim.models.engines import STATSMODELS, why_not_statsmodels
from swsim.models.inference.intervals import JACKKNIFE, why_inapplicable
from swsim.models.inference.jackknife import why_no_jackknife
from swsim.models.model import Model
from swsim.models.terms import terms_of
from swsim.scenario.mistakes import Mistake, shown
from swsim.scenario.scenario import Scenario


def inestimable(
    scenario: Scenario, models: Mapping[str, Model], adding_clusters: bool = False
) -> Iterator[Mistake]:
    for label, model in models.items():
        terms = terms_of(scenario.layout, model)
        try:
            faults = terms.faults(terms.targets(scenario.estimands_of(label)), adding_clusters)
        except NotEstimableError as error:
            faults = [str(error)]
        yield from (Mistake(("models",), fault, inestimable=True) for fault in faults)


def without_a_jackknife(scenario: Scenario) -> Iterator[Mistake]:
    """Yield each model whose jackknife would lose a comparison along with some cluster."""
    for label, model in scenario.models.items():
        if JACKKNIFE not in scenario.intervals_of(model) or any(
            inestimable(scenario, {label: model})
        ):
            continue
        terms = terms_of(scenario.layout, model)
        targets = terms.targets(scenario.estimands_of(label))
        reasons = (why_no_jackknife(terms, target, Labels()) for target in targets)
        if reason := next(filter(None, reasons), None):
            yield Mistake(("models",), reason, inestimable=True)


def unfit_for_a_run(scenario: Scenario) -> Iterator[Mistake]:
    yield from inestimable(scenario, scenario.models)
    yield from without_a_jackknife(scenario)
    for label in scenario.functions:
        if not scenario.estimands_of(label):
            yield Mistake(("estimands",), f"{label} is asked for nothing; give it `estimands`")
        for target in scenario.own_targets(label):
            if reason := target.lack_of_cells(scenario.layout):
                fault = f"{label}: {target.in_words} is not estimable: {reason}"
                yield Mistake(("estimands",), fault, inestimable=True)
    if scenario.settings.engine == STATSMODELS:
        for model in scenario.models.values():
            if reason := why_not_statsmodels(model):
                yield Mistake(("engine",), f"{reason}; write fast", STATSMODELS)
    if not (scenario.functions or any(map(scenario.intervals_of, scenario.models.values()))):
        wanted = scenario.settings.intervals
        model = next(iter(scenario.models.values()))
        reason = why_inapplicable(wanted[0], model, scenario.layout)
        yield Mistake(("intervals",), f"{reason}; add wald or satterthwaite", shown(wanted))

"""Warnings about what a fit left out of its request, and about how it ended."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np

from swsim.analysis.fitted import Fitted
from swsim.errors import ModelWarning, listing
from swsim.messages import option, warn
from swsim.models.failures import Cause, cause_of
from swsim.models.inference.intervals import (
    why_inapplicable,
)
from swsim.models.inference.standardisation import periods_that_refits_lose
from swsim.models.laplace_error import POOR

_CLOSE_RIVAL = 2.0  # in log-likelihood: about what a 95% likelihood interval spans


def give_warnings(fits: Sequence[Fitted]) -> None:
    """Give each warning once, with the models that it is about."""
    models = defaultdict(list)
    for fitted in fits:
        for message in [*_about_the_request(fitted), *_about_the_ending(fitted)]:
            models[message].append(fitted.label)
    for message, names in models.items():
        warn(f"{'Models' if names[1:] else 'Model'} {', '.join(names)}: {message}.", ModelWarning)


def _about_the_request(fitted: Fitted) -> Iterator[str]:
    trial = fitted.core.rows.trial
    if dropped := [name for name in trial.covariates if name not in fitted.core.rows.covariates]:
        yield f"it leaves out {listing(dropped)}, which other terms span"
    if fitted.model.has_subclusters and fitted.terms.random.wards == 1:
        yield (
            "every cluster has one ward, whose variance cannot be told from the cluster's, so no "
            "ward effect is fitted"
        )
    if not fitted.model.time.varies and trial.layout.periods > 1:
        yield "it has no period effects, so any trend over time passes for an effect"
    if fitted.model.standardised:
        interventions = range(trial.layout.interventions)
        lost = {k for each in interventions for k in periods_that_refits_lose(trial.layout, each)}
        if lost:
            yield (
                f"in period {listing(fitted.dataset.periods[k] for k in sorted(lost))} one cluster "
                "alone has one of the conditions, so the jackknife's refit without that cluster "
                "leaves the period out"
            )
    reasons = [why_inapplicable(name, fitted.model, trial) for name in fitted.request.intervals]
    for reason in filter(None, reasons):
        yield f"{reason}; {fitted.intervals[0]} is given instead" if all(reasons) else reason


def _about_the_ending(fitted: Fitted) -> Iterator[str]:
    fit = fitted.fit
    core = fitted.core
    if fit.failure:
        yield f"the fit failed, as {fit.failure}; {_remedy_for_failure(fitted)}"
        return
    if fit.refitted and fitted.model.is_mixed:
        yield "theta is infinite (a boundary fit), so the fit is that of a Poisson model"
    elif fit.refitted:
        yield (
            "the working correlation was not positive definite, so it is held between 0 and 1, "
            "and no higher between periods than within them (a boundary fit)"
        )
    if fitted.model.is_mixed:
        yield from _about_the_optimum(fitted)
    if core.separation and core.separation.cause:
        yield (
            f"{core.separation.cause}. Those rows say nothing of the "
            f"{fitted.model.scale.comparison(fitted.model.family.measure)}s, which are the same "
            f"without them. The {fitted.model.family.measure}s and their difference do include "
            "those rows"
        )
    errors = zip(fitted.components, core.errors_of_approximation(fit), strict=False)
    if poor := [name for name, error in errors if error > POOR]:
        remedy = "Compare a fit with fewer random effects"
        if "gee" in fitted.model.family.methods and fitted.model.follows_people:
            remedy = (
                f"Use {option('gee', 'cohort')} for a population effect, which needs no "
                "approximation. glmer with that random effect alone and nAGQ = 25 shows the size "
                "of the error, but ignores the clusters"
            )
        elif "gee" in fitted.model.family.methods:
            remedy = (
                f"Use {option('gee', 'nested')} for a population effect, which needs no "
                "approximation, or glmer with that random effect alone and nAGQ = 25"
            )
        yield (
            f"the Laplace approximation is poor here, because each {listing(poor)} effect is large "
            "and rests on few events. That variance and the estimates may be far off, as in glmer "
            f"and glmmTMB. {remedy}"
        )


def _remedy_for_failure(fitted: Fitted) -> str:
    if cause_of(fitted.fit.failure) != Cause.OUT_OF_RANGE:
        return "try a simpler model"
    own_link = fitted.model.family.link
    if fitted.model.link == own_link:
        return f"try a smoother model, such as {option('time', 'linear')}"
    return (
        f"fit {option('link', own_link.name)}, which cannot leave it, and read the difference and "
        f"the ratio from {option('table', 'risks')}"
    )


def _about_the_optimum(fitted: Fitted) -> Iterator[str]:
    fit = fitted.fit
    random = fitted.terms.random
    if (bounded := np.array(fitted.components)[random.at_bound(fit.parameters)]).size:
        only_variances = len(random) == len(random.terms)
        what = (
            "a variance is estimated as zero" if only_variances else "a parameter is at its bound"
        )
        yield f"{what} (a boundary fit): {listing(bounded)}"
    if fit.rival_gap < _CLOSE_RIVAL:
        yield (
            f"the likelihood has a rival optimum, {fit.rival_gap:.2g} lower in log-likelihood. "
            "The best is reported; other software may stop at the rival"
        )

"""Warnings that an interval is too narrow, because its model leaves out some of the clustering."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from swsim.analysis.fitted import Fitted
from swsim.design.random_terms import RANDOM_TERMS
from swsim.design.trial import Trial
from swsim.errors import InputError, ModelWarning
from swsim.messages import option, warn
from swsim.models.core import Core, LaplaceModel, estimator_of
from swsim.models.fits import Fit
from swsim.models.inference.intervals import ROBUST, is_cluster_robust
from swsim.models.methods import METHODS
from swsim.models.model import Model
from swsim.models.terms import terms_for

_EVIDENCE = 2.71 / 2  # the gain in log-likelihood for p < 0.05, with a variance's bound at zero
_MOST_CELLS = 20_000  # beyond it the extra fits would take longer than the analysis
_SYMPTOMS = {
    "cluster_period": "Clusters' means vary between periods more than the models allow",
    "treatment": "The effect varies between clusters, which the models do not allow",
}


def note_omitted_variation(fits: Sequence[Fitted]) -> None:
    """Warn of each kind of fit whose interval trusts its model. A robust one needs no warning."""
    sound = [fitted for fitted in fits if not fitted.fit.failure]
    for kind in dict.fromkeys((fitted.model.method, fitted.model.gee) for fitted in sound):
        alike = [fitted for fitted in sound if (fitted.model.method, fitted.model.gee) == kind]
        exposed = [fitted for fitted in alike if not any(map(is_cluster_robust, fitted.intervals))]
        if exposed and len(exposed[0].terms.layout.cell_sizes) <= _MOST_CELLS:
            # The most flexible model is tested, so that a curve does not pass for noise.
            flexible = max(alike, key=lambda f: (f.terms.columns, len(f.terms.random)))
            if message := next(_omissions(flexible, exposed[0].intervals[0]), None):
                warn(message, ModelWarning)


def _omissions(fitted: Fitted, interval: str) -> Iterator[str]:
    """Yield a warning for each variance that a likelihood-ratio test finds lacking."""
    model = fitted.model
    remedy = option("interval", model.method.default_interval)
    working = model.working_correlation
    allowed = model.random or (working.allows_for if working else model.method.allows_for)
    if not allowed:
        yield (
            f"Model {fitted.label}: the {interval} interval ignores the clustering, and so is "
            f"likely to be too narrow. Use {remedy}."
        )
        return
    trial = fitted.core.rows.trial
    narrow = fitted.fit if model.is_mixed else _mixed_fit(model, allowed, trial)
    for key, symptom in _SYMPTOMS.items():
        if key in allowed:
            continue
        wide = _mixed_fit(model, (*allowed, key), trial, narrow)
        if narrow and wide and wide.loglik - narrow.loglik > _EVIDENCE:
            if model.is_mixed:
                terms = option(
                    "random", ",".join(k for k in wide.terms.model.random if k != "individual")
                )
                remedy = terms if ROBUST in fitted.request.intervals else f"{terms} and {remedy}"
            yield (
                f"{symptom} (likelihood-ratio p < 0.05 under Model {fitted.label}), so "
                f"{interval} intervals are too narrow. Use {remedy}."
            )


def _mixed_fit(
    model: Model, random: Sequence[str], trial: Trial, narrower: Fit | None = None
) -> Fit | None:
    """Return the mixed model's fit with these random terms, or None if it has nothing to add."""
    mixed = replace(model, random=tuple(key for key in RANDOM_TERMS if key in random))
    if not model.is_mixed:
        family = model.family
        method = METHODS[family.methods[0]]
        mixed = replace(mixed, method=method, gee=None, link=family.link, reml=family.has_residual)
    with suppress(InputError):
        terms = terms_for(trial, mixed)
        if narrower is None or len(terms.random) > len(narrower.terms.random):
            core = estimator_of(terms, trial)
            return core.maximise(_widened(narrower, core) if narrower else None)
    return None


def _widened(narrower: Fit, core: Core) -> Fit | None:
    """Return a start for Laplace's slow search: the narrower fit, with the new variances small."""
    if narrower.failure or not isinstance(core, LaplaceModel) or narrower.terms.random.decaying:
        return None
    if narrower.terms.random.correlated:
        return None
    names = [(term.name, term.intervention) for term in narrower.terms.random.terms]
    known = dict(zip(names, narrower.parameters, strict=True))
    terms = zip(core.terms.random.terms, core.units, strict=True)
    start = [known.get((term.name, term.intervention), unit) for term, unit in terms]
    return replace(narrower, parameters=np.array(start))

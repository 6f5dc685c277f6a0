"""Warning when the data show variation that the fitted model leaves out."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

from swsim.analysis.fitting import Fitted
from swsim.design.random_terms import RANDOM_TERMS
from swsim.errors import InputError, ModelWarning
from swsim.messages import option, warn
from swsim.models.engines import fit_one
from swsim.models.inference.intervals import ROBUST, is_cluster_robust
from swsim.models.terms import terms_for

_EVIDENCE = 2.71 / 2  # the gain in log-likelihood for p < 0.05, with a variance's bound at zero
_MOST_CELLS = 20_000  # beyond it the extra fits would take longer than the analysis
_SYMPTOMS = {
    "cluster_period": "Clusters' means vary between periods more than the models allow",
    "treatment": "The effect varies between clusters, which the models do not allow",
}


def note_omitted_variation(fits: Sequence[Fitted]) -> None:
    """Warn of variation in the data that the models leave out.

    By a likelihood-ratio test under the most flexible model, so that a curve does not pass
    for noise. The robust interval needs no warning.
    """
    fits = [fitted for fitted in fits if fitted.model.is_mixed]
    exposed = [f for f in fits if not (any(map(is_cluster_robust, f.intervals)) or f.fit.failure)]
    if not exposed or len(exposed[0].terms.layout.cell_sizes) > _MOST_CELLS:
        return
    fitted = max(fits, key=lambda f: (not f.fit.failure, f.terms.columns, len(f.terms.random)))
    model = fitted.model
    trial = fitted.core.rows.trial
    if model.is_laplace and model.needs_people:
        return
    for key, symptom in _SYMPTOMS.items():
        wider = replace(model, random=tuple(k for k in RANDOM_TERMS if k in (*model.random, key)))
        terms = terms_for(trial, wider)
        if len(terms.random) == len(fitted.terms.random):
            continue
        with suppress(InputError):
            if fit_one(terms, trial).loglik - fitted.fit.loglik > _EVIDENCE:
                random = ",".join(k for k in wider.random if k != "individual")
                advice = option("random", random)
                if any(ROBUST not in f.request.intervals for f in exposed):
                    advice += f" and {option('interval', ROBUST)}"
                warn(
                    f"{symptom} (likelihood-ratio p < 0.05 under Model {fitted.label}), so "
                    f"{exposed[0].intervals[0]} intervals are too narrow. Use {advice}.",
                    ModelWarning,
                )
                return

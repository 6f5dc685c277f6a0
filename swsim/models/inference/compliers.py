"""The complier average causal effect (Angrist, Imbens and Rubin 1996).

The model's estimates τ, one for each intervention, are the effects of allocation. The same
estimator, at the same variances, gives Γ: the effect of each allocation on the receipt of each
intervention. The effects among compliers are Γ⁻¹τ. With fixed clusters that is two-stage least
squares. It assumes that allocation changes an outcome only by changing what is received.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from swsim.arrays import Floats
from swsim.design.estimands import Target
from swsim.models.fits import Fit, Refit
from swsim.models.inference.jackknife import coefficients_of_receipt, core_of, refits_of
from swsim.models.subgroups import contrasts_of

_UNMOVED = 1e-7  # the least singular value of a Γ that has no inverse


def among_compliers(fit: Fit, targets: Sequence[Target], jackknife: bool = True) -> Floats:
    """Return the targets' estimates: from the whole trial, and then without each cluster."""
    fits = _whole_and_refits(fit, jackknife)
    estimates = np.zeros((len(fits), len(targets)))
    for column, target in enumerate(targets):
        levels: Mapping[int | None, int] = dict(target.level_signs.items()) or {None: 1}
        for level, side in levels.items():
            contrasts = _of_each_intervention(fit, target, level)
            effects = np.array([_solved(each, contrasts) for each in fits])
            for (intervention,), sign in target.parts.items():
                estimates[:, column] += side * sign * effects[:, intervention]
    return estimates


def uptake(fit: Fit, target: Target) -> Floats:
    """Return Γ for one intervention's estimand: from the whole trial, then without each cluster."""
    contrasts = _of_each_intervention(fit, target, next(iter(target.levels), None))
    return np.array([_gamma(each, contrasts) for each in _whole_and_refits(fit, jackknife=True)])


def is_unmoved(gamma: Floats) -> bool:
    """Whether allocation fails to change the receipt of each intervention separately."""
    return not np.isfinite(gamma).all() or np.linalg.svd(gamma, compute_uv=False)[-1] < _UNMOVED


def _whole_and_refits(fit: Fit, jackknife: bool) -> list[Refit]:
    nothing = np.empty((len(fit.coefficients), 0))
    whole = Refit(fit.coefficients, nothing, fit.person_variances, coefficients_of_receipt(fit))
    return [whole, *(refits_of(fit) if jackknife else [])]


def _of_each_intervention(fit: Fit, target: Target, level: int | None) -> Floats:
    """Return the contrasts of the target's estimand, (interventions, columns)."""
    levels = () if level is None else (level,)
    every = [
        replace(target, interventions=(index,), signs=(), levels=levels)
        for index in range(fit.terms.layout.interventions)
    ]
    return fit.padded(contrasts_of(fit.terms, core_of(fit).rows.trial, every))


def _gamma(fit: Refit, contrasts: Floats) -> Floats:
    if fit.of_receipt is None or np.abs(contrasts @ fit.aliases).max(initial=0) > 1e-6:
        return np.full((len(contrasts), len(contrasts)), np.nan)
    return contrasts @ fit.of_receipt


def _solved(fit: Refit, contrasts: Floats) -> Floats:
    gamma = _gamma(fit, contrasts)
    if is_unmoved(gamma):
        return np.full(len(contrasts), np.nan)
    return np.asarray(np.linalg.solve(gamma, contrasts @ fit.coefficients), dtype=float)

"""Satterthwaite degrees of freedom, as lmerTest defines them, with exact derivatives."""

from dataclasses import dataclass

import numpy as np

from swsim.arrays import Floats
from swsim.models.fits import ZERO_RATIO, Fit
from swsim.models.gls import Gls, cross, noise_blocks, term_blocks
from swsim.models.terms import Terms
from swsim.trial.layout import Trial


def degrees_of_freedom(variances: Floats, gradients: Floats, hessian: Floats) -> Floats:
    """From the estimates' variances, their gradients (parameters, targets) in the variance
    parameters, and the deviance's Hessian in the same parameters."""
    scale = np.sqrt(np.abs(np.diag(hessian))) + np.finfo(float).tiny
    curvatures, directions = np.linalg.eigh(hessian / scale / scale[:, None])
    identified = curvatures > 1e-8
    slopes = directions[:, identified].T @ (gradients / scale[:, None])
    return np.asarray(variances**2 / (slopes**2 / curvatures[identified, None]).sum(axis=0))


def satterthwaite_df(terms: Terms, trial: Trial, fit: Fit, gls: Gls, contrasts: Floats) -> Floats:
    """One value per contrast. A variance estimated as zero counts as known, as in lmerTest."""
    layout = terms.layout
    parts = [_Derivative(noise_blocks(layout), nested=True)] + [
        _Derivative(layout.on_grid(term.indicators), nested=False)
        if term.kind == "exposure"
        else _Derivative(term_blocks(term, layout), nested=True)
        for term, ratio in zip(terms.random, fit.ratios, strict=True)
        if ratio >= ZERO_RATIO
    ]
    weights = gls.weights(contrasts)
    gradients = np.array([(weights * part.times(weights)).sum(axis=(0, 1)) for part in parts])

    means = layout.on_grid(trial.cell_means[:, None]) / np.sqrt(fit.residual_variance)
    residuals = gls.project(means)
    working = np.concatenate([part.times(residuals) for part in parts], axis=2)
    hessian = 2 * cross(working, gls.project(working)) - _traces(gls, parts, terms.model.reml)
    within_freedom = layout.observations - len(layout.cell_sizes)
    hessian[0, 0] += 2 * trial.within_squares / fit.residual_variance - within_freedom
    return degrees_of_freedom(gls.variances(contrasts), gradients, hessian)


@dataclass(frozen=True)
class _Derivative:
    """The derivative of V in one variance: a block per cluster, or Z Z' for a crossed term."""

    values: Floats  # the blocks, or Z
    nested: bool

    def times(self, other: Floats) -> Floats:
        return self.values @ (other if self.nested else cross(self.values, other))


def _traces(gls: Gls, parts: list[_Derivative], reml: bool) -> Floats:
    """tr(P V_k P V_l), with P = B - U K⁻¹ U'. Under ML, P is V⁻¹: U has no fixed columns."""
    size = len(gls.henderson) if reml else gls.crossed.shape[2]
    weighted, inverse = gls.weighted[:, :, :size], np.linalg.inv(gls.henderson[:size, :size])
    applied = [part.times(weighted) for part in parts]
    small = [inverse @ cross(weighted, product) for product in applied]
    traces = np.empty((len(parts), len(parts)))
    for k, part in enumerate(parts):
        mixed = gls.precision @ applied[k] @ inverse
        for j in range(k + 1):
            traces[k, j] = traces[j, k] = (
                _block_trace(gls.precision, part, parts[j])
                - 2 * np.vdot(mixed, applied[j])
                + np.vdot(small[k], small[j].T)
            )
    return traces


def _block_trace(precision: Floats, first: _Derivative, second: _Derivative) -> float:
    """tr(B V_k B V_l)"""
    if first.nested and second.nested:
        return float(np.vdot(precision @ first.values, second.values @ precision))
    crossed, other = (second, first) if first.nested else (first, second)
    weighted = precision @ crossed.values
    return float(np.vdot(weighted, other.times(weighted)))

"""Joint draws of a mixed model's fixed and random effects, at known variances.

With the random effects standardised, the linear predictor is Zu + Xβ. Their joint distribution is
normal about its mode, with the precision

    P = [Z X]'W[Z X] + diag(1, ..., 1, the fixed effects' prior precisions).

The intercept and the cluster effects are strongly correlated, so they must be drawn together. An
effect that no observed row has is drawn from its prior, with no special case.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from swsim.arrays import Floats
from swsim.models.core.equations import scaled
from swsim.outcomes.likelihood import RowLikelihood

_MOST_STEPS = 100
_SETTLED = 1e-4  # a change in the linear predictor
_LONGEST_STEP = 2.0


class Effects(NamedTuple):
    random: Floats
    fixed: Floats


class Design(NamedTuple):
    """Some rows of Z and X."""

    random: sparse.csr_array
    fixed: Floats

    def times(self, effects: Effects) -> Floats:
        return np.asarray(self.random @ effects.random + self.fixed @ effects.fixed)


class _Precision:
    """P, factorised with the random effects eliminated first, since they are sparse."""

    def __init__(self, design: Design, weights: Floats, prior: Floats) -> None:
        self._design = design
        self._weights = weights
        self._prior = prior
        self._by_effect = design.random.T  # slow to make, and every draw needs it
        weighted = scaled(design.random, weights).T
        identity = sparse.eye_array(design.random.shape[1])
        self._of_random = splu(sparse.csc_array(weighted @ design.random + identity))
        self._mixed = weighted @ design.fixed
        self._pull = self._of_random.solve(self._mixed)
        of_fixed = design.fixed.T @ (weights[:, None] * design.fixed) + np.diag(prior)
        self._inverse = np.linalg.inv(of_fixed - self._mixed.T @ self._pull)

    def solve(self, by_row: Floats, added: Effects) -> Effects:
        """Return P⁻¹([Z X]' `by_row` + `added`)."""
        random = self._of_random.solve(self._by_effect @ by_row + added.random)
        fixed = self._inverse @ (
            self._design.fixed.T @ by_row + added.fixed - self._mixed.T @ random
        )
        return Effects(random - self._pull @ fixed, fixed)

    def noise(self, rng: np.random.Generator) -> Effects:
        """Return a draw whose covariance is P⁻¹: the solution for one whose covariance is P."""
        by_row = np.sqrt(self._weights) * rng.standard_normal(len(self._weights))
        random = rng.standard_normal(self._design.random.shape[1])
        fixed = np.sqrt(self._prior) * rng.standard_normal(len(self._prior))
        return self.solve(by_row, Effects(random, fixed))


class Posterior(NamedTuple):
    mode: Effects
    precision: _Precision
    squares: float = 0.0  # a normal column's penalised residual sum of squares
    df: int = 0  # its degrees of freedom; 0 for any other column

    def draw(self, rng: np.random.Generator) -> tuple[Effects, float]:
        """Return the effects, and the residual SD that they were drawn with."""
        sd = float(np.sqrt(self.squares / rng.chisquare(self.df))) if self.df else 1.0
        noise = self.precision.noise(rng)
        return Effects(self.mode.random + sd * noise.random, self.mode.fixed + sd * noise.fixed), sd


def normal_posterior(design: Design, response: Floats, prior: Floats) -> Posterior:
    """Return a normal column's. The variances in `design` are ratios to the residual's."""
    precision = _Precision(design, np.ones(len(response)), prior)
    mode = precision.solve(response, _zeros(design))
    residuals = response - design.times(mode)
    squares = residuals @ residuals + mode.random @ mode.random + prior @ mode.fixed**2
    return Posterior(mode, precision, float(squares), len(response) - len(prior))


def laplace_posterior(
    design: Design, likelihood: RowLikelihood, extra: Floats, prior: Floats, start: Effects | None
) -> Posterior:
    """Return the normal approximation at the mode. Raises LinAlgError if there is no mode."""
    mode = start or _zeros(design)
    for _ in range(_MOST_STEPS):
        scores, weights = likelihood.curvature(design.times(mode), extra)
        precision = _Precision(design, weights, prior)
        step = precision.solve(scores, Effects(-mode.random, -prior * mode.fixed))
        length = np.abs(design.times(step)).max()
        share = _LONGEST_STEP / max(length, _LONGEST_STEP)
        mode = Effects(mode.random + share * step.random, mode.fixed + share * step.fixed)
        if length**2 < _SETTLED:  # Newton's next step would be about this one's square
            return Posterior(mode, precision)
    raise np.linalg.LinAlgError("the search for the mode did not converge")


def _zeros(design: Design) -> Effects:
    return Effects(np.zeros(design.random.shape[1]), np.zeros(design.fixed.shape[1]))

"""A model written out with one row per observation, where terms may vary within a cell."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from swsim.arrays import Floats, Ints
from swsim.models.fits import ZERO_RATIO, Fit
from swsim.models.gls import contrast_variances
from swsim.models.satterthwaite import degrees_of_freedom
from swsim.models.terms import Terms

_STEP = 2e-3


@dataclass(frozen=True, eq=False)
class PersonModel:
    """The fixed columns and random terms of a linear mixed model."""

    fixed: Floats  # (observations, columns)
    levels: tuple[Ints, ...]  # per random term, clusters first: each row's effect, or -1
    reml: bool

    @classmethod
    def of(cls, terms: Terms, covariates: Floats | None = None, person: Ints | None = None) -> Self:
        sizes = terms.layout.cell_sizes
        fixed = np.repeat(terms.fixed, sizes, axis=0)
        levels = tuple(np.repeat(term.level, sizes) for term in terms.random)
        return cls(
            fixed if covariates is None else np.hstack([fixed, covariates]),
            levels if person is None else (*levels, person),
            terms.model.reml,
        )

    @property
    def degrees_of_freedom(self) -> int:
        return len(self.fixed) - self.reml * len(self.fixed.T)

    @cached_property
    def indicators(self) -> list[sparse.csr_array]:
        """Each random term's (observations, levels) matrix."""
        matrices = []
        for level in self.levels:
            rows = np.flatnonzero(level >= 0)
            entries = (np.ones(len(rows)), (rows, level[rows]))
            matrices.append(sparse.csr_array(entries, shape=(len(level), level.max() + 1)))
        return matrices


class Equations:
    """The sparse mixed-model equations of one outcome."""

    def __init__(self, model: PersonModel, outcome: Floats) -> None:
        self.model = model
        random = sparse.hstack(model.indicators, format="csc")
        residuals = outcome - model.fixed @ np.linalg.lstsq(model.fixed, outcome)[0]
        columns = np.column_stack([model.fixed, residuals])
        self._random = sparse.csc_array(random.T @ random)
        self._mixed, self._fixed = random.T @ columns, columns.T @ columns
        self._levels = [block.shape[1] for block in model.indicators]

    def solve(self, ratios: Floats) -> tuple[float, float, Floats]:
        """The likelihood's log determinant, y'Py, and (X'V⁻¹X)⁻¹, at unit residual variance."""
        by_level = np.repeat(np.maximum(ratios, 1e-30), self._levels)
        system = self._random.copy()
        system.setdiag(system.diagonal() + 1 / by_level)
        factor = splu(system, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0)
        information = self._fixed - self._mixed.T @ factor.solve(self._mixed)
        covariance, scores = np.linalg.inv(information[:-1, :-1]), information[-1, :-1]
        pivots = np.abs(factor.U.diagonal())[factor.perm_c]
        log_determinant = np.log(pivots * by_level).sum()
        log_determinant -= self.model.reml * np.linalg.slogdet(covariance)[1]
        return log_determinant, information[-1, -1] - scores @ covariance @ scores, covariance

    def profiled_deviance(self, ratios: Floats) -> float:
        """Up to a constant."""
        log_determinant, squares, _ = self.solve(ratios)
        relative = squares / self._fixed[-1, -1]
        return float(log_determinant + self.model.degrees_of_freedom * np.log(relative))

    def se(self, fit: Fit, contrasts: Floats) -> Floats:
        return np.sqrt(
            fit.residual_variance * contrast_variances(self.solve(fit.ratios)[2], contrasts)
        )

    def satterthwaite_df(self, fit: Fit, contrasts: Floats) -> Floats:
        """By central differences in the log variances; lmerTest's are numerical too."""
        free = np.flatnonzero(np.append(fit.ratios, 1) >= ZERO_RATIO)
        steps = _STEP * np.eye(len(fit.ratios) + 1)[free]

        def at(step: Floats) -> tuple[float, Floats]:
            """The deviance and the contrasts' variances. The last step is the residual's."""
            log_determinant, squares, covariance = self.solve(fit.ratios * np.exp(step[:-1]))
            scale = np.exp(step[-1])
            deviance = log_determinant + self.model.degrees_of_freedom * step[-1]
            deviance += squares / (scale * fit.residual_variance)
            return deviance, scale * contrast_variances(covariance, contrasts)

        hessian = [
            [at(a + b)[0] - at(a - b)[0] - at(b - a)[0] + at(-a - b)[0] for a in steps]
            for b in steps
        ]
        gradients = np.array([at(step)[1] - at(-step)[1] for step in steps]) / (2 * _STEP)
        return degrees_of_freedom(
            at(0 * steps[0])[1], gradients, np.array(hessian) / (2 * _STEP) ** 2
        )

"""A model written out with one row per observation, where terms may vary within a cell."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from swsim.arrays import Floats, Ints
from swsim.models.fits import ZERO_RATIO, Fit
from swsim.models.satterthwaite import degrees_of_freedom
from swsim.models.terms import Terms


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


class PersonGls:
    """Standard errors and Satterthwaite df at a fit, from sparse mixed-model equations."""

    def __init__(self, model: PersonModel, outcome: Floats, fit: Fit, contrasts: Floats) -> None:
        free = np.flatnonzero(fit.ratios >= ZERO_RATIO)
        blocks = [model.indicators[term] for term in free]
        random = sparse.hstack([sparse.csr_array((len(outcome), 0)), *blocks], format="csc")
        residuals = outcome - model.fixed @ np.linalg.lstsq(model.fixed, outcome)[0]
        columns = np.column_stack([model.fixed, residuals / np.sqrt(fit.residual_variance)])
        self._model, self._contrasts, self._fit = model, contrasts, fit
        self._levels = [block.shape[1] for block in blocks]
        self._products = (random.T @ random, random.T @ columns, columns.T @ columns)
        self._optimum = np.log(np.append(fit.ratios[free], 1.0))

    @property
    def se(self) -> Floats:
        return np.sqrt(self._fit.residual_variance * self._evaluate(self._optimum)[1])

    @property
    def satterthwaite_df(self) -> Floats:
        """By central differences in the log variances, which are numerical in lmerTest too."""
        width = 2e-3
        steps = width * np.eye(len(self._optimum))

        def deviance(step: Floats) -> float:
            return self._evaluate(self._optimum + step)[0]

        def variances(step: Floats) -> Floats:
            return self._evaluate(self._optimum + step)[1]

        hessian = [
            [deviance(a + b) - deviance(a - b) - deviance(b - a) + deviance(-a - b) for a in steps]
            for b in steps
        ]
        gradients = np.array([variances(step) - variances(-step) for step in steps]) / (2 * width)
        return degrees_of_freedom(
            variances(0 * steps[0]), gradients, np.array(hessian) / (2 * width) ** 2
        )

    def _evaluate(self, parameters: Floats) -> tuple[float, Floats]:
        """The deviance and the contrasts' variances, at log ratios and a log residual variance."""
        random, mixed, information = self._products
        deviance = self._model.degrees_of_freedom * parameters[-1]
        if self._levels:
            ratios = np.repeat(np.exp(parameters[:-1]), self._levels)
            system = sparse.csc_array(random + sparse.diags_array(1 / ratios))
            factor = splu(system, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0)
            deviance += np.log(np.abs(factor.U.diagonal()) * ratios).sum()
            information = information - mixed.T @ factor.solve(mixed)
        covariance, scores = np.linalg.inv(information[:-1, :-1]), information[-1, :-1]
        scale = np.exp(parameters[-1])
        deviance += (information[-1, -1] - scores @ covariance @ scores) / scale
        deviance -= self._model.reml * np.linalg.slogdet(covariance)[1]
        return deviance, scale * ((self._contrasts @ covariance) * self._contrasts).sum(axis=1)

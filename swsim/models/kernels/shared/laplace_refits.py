"""The jackknife of a logistic or Poisson mixed model. Each refit is one more sample, in which a
cluster's rows have a negligible weight, and starts from the whole trial's variances."""

from collections.abc import Callable, Sequence
from functools import cached_property, partial
from types import ModuleType
from typing import Any, Protocol

import numpy as np

from swsim.arrays import Bools, Floats
from swsim.design.trial import Trial
from swsim.models.core.laplace import LaplaceModel
from swsim.models.fits import Fit, Refit
from swsim.models.kernels.shared.calls import SingleKernel
from swsim.models.kernels.shared.lanes import WIDTH
from swsim.models.kernels.shared.search import Strategy
from swsim.models.terms import ModelTerms

_LEAST_LEFT = 1e-6  # the share of its products that the other clusters keep in any direction


class Summarising(Protocol):
    """A kernel that fits summaries of trials."""

    strategy: Strategy

    @property
    def module(self) -> ModuleType: ...

    def __init__(self, terms: ModelTerms) -> None: ...

    @staticmethod
    def supports(terms: ModelTerms) -> bool: ...

    def summary(self, trial: Trial) -> Any: ...

    def without(self, summary: Any, cluster: int) -> Any: ...

    def fit_summaries(self, summaries: Sequence[Any], strategy: Strategy) -> Fit: ...


class _WithRefits(LaplaceModel):
    find_refits: Callable[[], dict[int, Refit]] = dict

    def quick_refit(self, fit: Fit, cluster: int) -> Refit | None:
        return self._known.get(cluster)

    @cached_property
    def _known(self) -> dict[int, Refit]:
        return self.find_refits()


class LaplaceRefits(SingleKernel):
    """Its fit has the core's estimator, which also makes any refit that is not plain."""

    kind: type[Summarising]

    @classmethod
    def supports(cls, terms: ModelTerms) -> bool:
        """From one start, two searches for a decay or a correlation may end apart."""
        return cls.kind.supports(terms) and len(terms.random) == len(terms.random.terms)

    def __init__(self, terms: ModelTerms) -> None:
        super().__init__(terms)
        self._kernel = self.kind(terms)
        self.module = self._kernel.module

    def fit_one(self, trial: Trial) -> Fit | None:
        summary = self._kernel.summary(trial)
        if summary is None or summary.separation is not None:
            return None
        whole = self._kernel.fit_summaries([summary], self._kernel.strategy)
        if np.isnan(whole.loglik[0]):
            return None
        core = _WithRefits(self.terms, trial)
        if core.separation.cause:
            return None
        core.find_refits = partial(self._refits, _is_plain_without(core), summary, whole.parameters)
        return Fit(
            core,
            whole.coefficients[0],
            whole.parameters[0],
            scale=np.array(1.0),
            loglik=np.asarray(whole.loglik[0]),
            rival_gap=np.asarray(whole.rival_gap[0]),
            extra=np.zeros(0),
        )

    def _refits(self, is_plain: Bools, summary: Any, starts: Floats) -> dict[int, Refit]:
        """Return the refits by cluster. One that only a covariate separates does not converge."""
        strategy = self._kernel.strategy._replace(starts=np.array(starts), raised_starts=0)
        plain = np.flatnonzero(is_plain).tolist()
        refits = {}
        for first in range(0, len(plain), WIDTH):
            clusters = plain[first : first + WIDTH]
            summaries = [self._kernel.without(summary, cluster) for cluster in clusters]
            found = self._kernel.fit_summaries(summaries, strategy)
            no_aliases = np.empty((found.estimator.columns, 0))
            for sample in np.flatnonzero(np.isfinite(found.loglik)).tolist():
                variances = self.terms.person_variances(found.parameters[sample])
                refits[clusters[sample]] = Refit(found.coefficients[sample], no_aliases, variances)
        return refits


def _is_plain_without(core: LaplaceModel) -> Bools:
    """Return, for each cluster, whether the others keep every random term, and identify every
    column from cells that cannot be separated."""
    terms, rows = core.terms, core.rows
    link = terms.model.family.link
    means = rows.trial.by_cell(rows.trial.outcome)
    is_mixed = (link.lowest < means) & (means < link.highest)
    columns = np.hstack([terms.fixed[rows.cell], rows.covariate_values]) * is_mixed[rows.cell, None]
    edges = np.flatnonzero(np.diff(terms.layout.cell_cluster[rows.cell])) + 1
    products = np.array([own.T @ own for own in np.split(columns, edges)])
    try:
        whitening = np.linalg.inv(np.linalg.cholesky(products.sum(axis=0)))
    except np.linalg.LinAlgError:
        return np.zeros(len(products), dtype=bool)
    left = whitening @ (products.sum(axis=0) - products) @ whitening.T
    keeps_terms = [len(terms.without(k).random) == len(terms.random) for k in range(len(products))]
    return np.asarray((np.linalg.eigvalsh(left).min(axis=1) > _LEAST_LEFT) & keeps_terms)

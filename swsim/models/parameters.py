"""A model's variance parameters, and where a search for them starts."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from swsim.arrays import Bools, Floats
from swsim.trial.covariance import RandomTerm
from swsim.trial.layout import Layout

ZERO_RATIO = 1e-8  # lme4 calls a fit singular below this variance ratio
_FIRST_DECAYS = (0.7, 0.98, 0.2)
_DECAYS_AT_ZERO = (0.0, 0.6, 1.0)
_MANY_CLUSTERS = 16


@dataclass(frozen=True, eq=False)
class Parameters:
    """The layout of a parameter vector: each term's variance, then each decay.

    In a linear model the variances are ratios to the residual variance.
    """

    terms: tuple[RandomTerm, ...]

    def __len__(self) -> int:
        return len(self.terms) + len(self.decaying)

    @cached_property
    def decaying(self) -> list[int]:
        """The term of each decay."""
        return [index for index, term in enumerate(self.terms) if term.decays]

    @cached_property
    def upper(self) -> Floats:
        """Bounds. The lower ones are zero."""
        return np.where(np.arange(len(self)) < len(self.terms), np.inf, 1.0)

    def at_bound(self, values: Floats) -> Bools:
        return (values < ZERO_RATIO) | (values > self.upper - ZERO_RATIO)

    def person(self, values: Floats) -> float:
        """The variance of a person effect, or 0."""
        return float(values[len(self.terms) - 1]) if self.terms[-1].of_people else 0.0

    def covariances(self, values: Floats) -> list[Floats]:
        """Of each term's levels."""
        decays = dict(zip(self.decaying, values[len(self.terms) :], strict=True))
        return [values[k] * term.correlation(decays.get(k, 0)) for k, term in enumerate(self.terms)]

    def slopes(self, values: Floats) -> Iterator[tuple[int, Floats]]:
        """For each parameter, its term and the derivative of that term's covariance."""
        decays = dict(zip(self.decaying, values[len(self.terms) :], strict=True))
        for index, term in enumerate(self.terms):
            yield index, term.correlation(decays.get(index, 0))
        for index, decay in decays.items():
            yield index, values[index] * self.terms[index].correlation_slope(decay)

    def blocks(self, values: Floats, clusters: slice = slice(None), people: bool = True) -> Floats:
        """(clusters, periods, periods): the part of the terms that stay within clusters."""
        parts = (
            term.blocks(covariance, clusters)
            for term, covariance in zip(self.terms, self.covariances(values), strict=True)
            if not term.shared and (people or not term.of_people)
        )
        return np.asarray(sum(parts))

    def units(self, cell_weights: Floats) -> Floats:
        """Natural scales: for a variance, the one at which its effects match their noise."""
        sizes = self.terms[0].layout.cell_sizes
        weights = (cell_weights / sizes if t.of_people else cell_weights for t in self.terms)
        variances = [
            1 / t.effect_weights(w).mean() for t, w in zip(self.terms, weights, strict=True)
        ]
        return np.array([*variances, *[1.0] * len(self.decaying)])

    def starts(self, thorough: bool) -> Floats:
        """(starts, parameters), in `units`."""
        variances = self._first_variances(thorough)
        if not self.decaying:
            return variances
        first_decays = [np.resize(_FIRST_DECAYS, len(variances))] * len(self.decaying)
        usual = np.column_stack([variances, *first_decays])
        # A decay has no slope while its variance is zero, so a search that lands there cannot
        # tell whether another decay would lift it off.
        own = np.eye(len(self.terms))[self.decaying[0]]
        low = [1 - own, 0.3 * own] if len(own) > 1 else [1 - own]
        return np.vstack(
            [
                usual,
                *(
                    [*row, *[decay] * len(self.decaying)]
                    for row in low
                    for decay in _DECAYS_AT_ZERO
                ),
            ]
        )

    def _first_variances(self, thorough: bool) -> Floats:
        """Rival optima differ in which terms take up the variation that the fixed effects leave.

        So each term is at zero in one start, with the others large. `thorough` adds more starts,
        but needs only one for terms that are nested in many clusters of like size.
        """
        every, alone = np.ones(len(self.terms)), np.eye(len(self.terms))
        nested = not any(term.each_intervention for term in self.terms)
        if thorough and nested and _many_alike(self.terms[0].layout):
            return 5 * every[None]
        starts = 5 * (1 - alone)
        if len(every) < 3:  # those would be too few, and small models cost little
            starts = np.vstack([5 * every, starts, 1000 * every])
        if thorough:
            more = [0 * every, every, 30 * every, 1000 * every, 10 * alone, 1000 * alone]
            starts = np.vstack([starts, *more, 2 * (1 - alone)])
        return starts


def _many_alike(layout: Layout) -> bool:
    sizes = layout.cell_sizes
    return layout.clusters >= _MANY_CLUSTERS and bool(sizes.max() <= 2 * sizes.min())

"""The Poisson model that has Cox's expected events, and a rate of its own for each stratum.

Its information is near Cox's, is never less, and is a sum over clusters. So it says what each refit
of a jackknife loses, at the cost of that cluster's units alone.
"""

from typing import NamedTuple

import numpy as np

from swsim.arrays import Floats, Ints

_SINGULAR = 1e-7  # a share of the whole trial's information


class Local(NamedTuple):
    """Each of several fits, at the whole trial's coefficients."""

    information: Floats  # (fits, columns, columns)
    scores: Floats  # (fits, columns) less the whole trial's


class PoissonModel:
    def __init__(self, values: Floats, stratum: Ints, events: Floats, expected: Floats) -> None:
        """Each argument has a row for each unit."""
        self._count = values.shape[1]
        self._columns = np.hstack([values, np.equal.outer(stratum, np.arange(stratum.max() + 1))])
        self._weighted = expected[:, None] * self._columns
        self._residuals = events - expected
        self._whole = self._columns.T @ self._weighted

    def without(self, parts: list[slice]) -> Local | None:
        """Return the fits without each part's units, or None if any loses a coefficient."""
        of_parts = np.array([self._columns[part].T @ self._weighted[part] for part in parts])
        scores = -np.array([self._residuals[part] @ self._columns[part] for part in parts])
        products = self._whole - of_parts

        # The strata's rates are eliminated. One that has no events left is dropped.
        own = slice(self._count)
        rates = slice(self._count, None)
        weights = np.diagonal(products, axis1=1, axis2=2)[:, rates]
        has_events = weights > _SINGULAR * np.diagonal(self._whole)[rates]
        means = products[:, own, rates] / np.where(has_events, weights, np.inf)[:, None]
        information = products[:, own, own] - means @ products[:, rates, own]
        centred = scores[:, own, None] - means @ scores[:, rates, None]

        roots = np.sqrt(np.diagonal(self._whole)[own])
        if not (roots > 0).all():
            return None
        if np.linalg.eigvalsh(information / roots / roots[:, None]).min() < _SINGULAR:
            return None
        return Local(information, centred[..., 0])

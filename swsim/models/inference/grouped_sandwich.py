"""The sandwiches of `models/sandwich.py` from cross-products alone, however many people there are.

A cluster's rows split into orthogonal groups, with the projections Pₘ: the contrasts within people,
and the means of people whose rows have one total weight m. With J for its slots
(`models/kernels/shared/slots.py`),

    V = Σ dₘ Pₘ + J G J',   S = V − J F J',   where dₘ = 1 + r m and F = X M X'.

Every vector that a sandwich needs is Σ Pₘ J αₘ for some short αₘ. So the products Γₘ = J'PₘJ are
all that it needs of the rows. In particular Vw = Jg, where g = X M c.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy.special import ellipj, ellipkm1

from swsim.arrays import Bools, Floats, cross
from swsim.models.person_effect import shrinkage
from swsim.models.sandwich import (
    NO_RESIDUAL,
    Clusters,
    Correction,
    ScoreMoments,
    sandwich_se_and_df,
)

_QUADRATURE_ERROR = 1e-8  # relative


@dataclass(frozen=True, eq=False)
class GroupedClusters:
    products: Floats  # (clusters, groups, slots, slots) Γₘ
    noise: Floats  # (clusters, groups) dₘ
    random: Floats  # (clusters, slots, slots) G
    fixed: Floats  # (clusters, slots, columns) X
    held: (
        Floats | float
    )  # (columns,) added to their information: see `models/kernels/shared/separated.py`

    @classmethod
    def of(
        cls,
        plain: Floats,
        totals: Floats,
        weights: Floats,
        ratio: float,
        random: Floats,
        fixed: Floats,
        held: Floats | float = 0.0,
    ) -> Self:
        """Return the clusters' products, by group.

        `plain` is J'J. `totals` has the products of people's totals, by group, and `weights`
        (clusters, groups) the total weight m of each of a group's people, or 0 if it has none.
        """
        of_means = totals / np.where(weights > 0, weights, np.inf)[..., None, None]
        within = plain - of_means.sum(axis=1)
        noise = 1 / shrinkage(ratio, np.pad(weights, [(0, 0), (1, 0)]))
        products = np.concatenate([within[:, None], of_means], axis=1)
        return cls(products, noise, random, fixed, held)

    @cached_property
    def covariance(self) -> Floats:
        """M = (X'V⁻¹X)⁻¹"""
        return self.covariance_given_shared(np.empty(0))

    def covariance_given_shared(self, variances: Floats) -> Floats:
        """Return M, where the first columns are not fixed but shared effects of these variances."""
        shared = len(variances)
        sds = np.append(np.sqrt(variances), np.ones(self.fixed.shape[2] - shared))
        system = sds[:, None] * cross(self.fixed, self._precision @ self.fixed) * sds
        system[:shared, :shared] += np.eye(shared)
        system[np.diag_indices_from(system)] += self.held
        return np.asarray(np.linalg.inv(system)[shared:, shared:], dtype=float)

    def se_and_df(self, contrasts: Floats, correction: Correction) -> tuple[Floats, Floats]:
        """Return each contrast's SE and degrees of freedom."""
        if self.noise.shape[1] == 1:
            return sandwich_se_and_df([self._in_few_rows()], self.covariance, contrasts, correction)
        pulled = self.fixed @ self.covariance
        adjusted = self._adjusted(pulled @ contrasts.T, pulled @ self.fixed.mT, correction)
        by_group = self.products @ adjusted
        totals = by_group.sum(axis=1)  # J'a, (clusters, slots, contrasts)
        unfitted = np.einsum("cg,cgsk,cgsk->ck", self.noise, adjusted, by_group)
        unfitted += (totals * (self.random @ totals)).sum(axis=1)
        moments = ScoreMoments(self.covariance, contrasts, correction)
        moments.add_products(unfitted.T, (totals.mT @ self.fixed).swapaxes(0, 1))
        se = np.sqrt(np.square(self._residuals.mT @ totals).sum(axis=(0, 1)))
        df = moments.df
        return np.where(np.isnan(df), np.nan, se), df

    @property
    def _residuals(self) -> Floats:
        """(clusters, slots, 1): e, as a combination of the slots, of which the first is y."""
        coefficients = self.covariance @ cross(self.fixed, self._precision[..., :1])
        residuals = -self.fixed @ coefficients
        residuals[:, 0] = 1
        return residuals

    def _in_few_rows(self) -> Clusters:
        """Return the clusters as a few rows each.

        With one group, any root of its products serves for the rows.
        """
        rows = self._root(self.products[:, 0]).mT
        blocks = np.eye(rows.shape[1]) + rows @ self.random @ rows.mT
        return Clusters(blocks, rows @ self.fixed, (rows @ self._residuals)[..., 0])

    def _adjusted(self, targets: Floats, fitted: Floats, correction: Correction) -> Floats:
        """Return the adjusted weights' αₘ, (clusters, groups, slots, contrasts), from g and F.

        A direction that one cluster alone informs has no residual, so its weight does not matter.
        """
        if correction == Correction.CR0:
            return self._solved(targets)
        root = self._root(self._precision)
        if correction == Correction.CR2:
            left = 1 - np.linalg.eigvalsh(root.mT @ fitted @ root)
            return self._bell_mccaffrey(targets, fitted, left[left > NO_RESIDUAL].min(initial=0.5))
        # S⁻¹Jg = V⁻¹J (I − FΠ)⁻¹ g
        leverages, vectors = np.linalg.eigh(root.mT @ fitted @ root)
        left = np.where(1 - leverages > NO_RESIDUAL, 1 - leverages, np.inf)
        directions = root @ vectors
        return self._solved(
            targets + fitted @ directions @ (directions.mT @ targets / left[..., None])
        )

    def _solved(self, targets: Floats) -> Floats:
        """Return the αₘ of V⁻¹J `targets`."""
        left = targets - self.random @ (self._precision @ targets)
        return np.asarray(left[:, None] / self.noise[..., None, None])

    def _bell_mccaffrey(self, targets: Floats, fitted: Floats, least: float) -> Floats:
        """Return the αₘ of (VS)^(−½) Jg = (2/π) ∫ (VS + t²)⁻¹ Jg dt.

        At each t, x = (VS + t²)⁻¹Jg and y = Sx / t solve Vy + tx = Jg / t. With p = (G − F) J'x and
        h = g/t − GJ'y, x has αₘ = (t h − dₘ p) / (dₘ² + t²), and y has (dₘ h + t p) / (dₘ² + t²).
        Putting those back into p and h leaves a system of twice the slots. No eigenvalue of VS is
        below `least`.
        """
        clusters, groups, slots, _ = self.products.shape
        traces = np.einsum("cij,cji->c", self.random, self.products.sum(axis=1))
        nodes, weights = _inverse_root_rule(least, (self.noise.max() + traces.max()) ** 2)
        denominators = self.noise[:, None] ** 2 + nodes[:, None] ** 2  # (clusters, nodes, groups)
        by_node = nodes[:, None] / denominators
        by_noise = self.noise[:, None] / denominators
        with_node = self._sums(by_node)
        with_noise = self._sums(by_noise)

        unfitted = (self.random - fitted)[:, None]
        random = self.random[:, None]
        system = np.empty((clusters, len(nodes), 2 * slots, 2 * slots))
        system[..., :slots, :slots] = unfitted @ with_noise
        system[..., :slots, slots:] = -unfitted @ with_node
        system[..., slots:, :slots] = random @ with_node
        system[..., slots:, slots:] = random @ with_noise
        system += np.eye(2 * slots)
        right = np.zeros((*system.shape[:3], targets.shape[2]))
        right[:, :, slots:] = targets[:, None] / nodes[:, None, None]
        p, h = np.moveaxis(
            np.linalg.solve(system, right).reshape(clusters, len(nodes), 2, -1), 2, 0
        )
        adjusted = (weights * by_node.mT) @ h - (weights * by_noise.mT) @ p
        return np.asarray(adjusted.reshape(clusters, groups, *targets.shape[1:]))

    def _sums(self, factors: Floats) -> Floats:
        """Return Σ factorₘ Γₘ for `factors` (clusters, rows, groups), as (clusters, rows, ...)."""
        clusters, groups, slots, _ = self.products.shape
        flat = factors @ self.products.reshape(clusters, groups, -1)
        return flat.reshape(clusters, -1, slots, slots)

    @cached_property
    def _precision(self) -> Floats:
        """Π = J'V⁻¹J"""
        absorbed = self._sums(1 / self.noise[:, None])[:, 0]
        spread = np.eye(absorbed.shape[1]) + absorbed @ self.random
        return np.asarray(np.linalg.solve(spread, absorbed), dtype=float)

    def _root(self, products: Floats) -> Floats:
        """Return L, where LL' is each cluster's `products`. They may be singular, and their slots
        in any units."""
        with suppress(np.linalg.LinAlgError):  # far quicker, and as exact wherever it succeeds
            return np.asarray(np.linalg.cholesky(products), dtype=float)
        lengths = np.sqrt(np.einsum("cgii->ci", self.products))[..., None]
        lengths = np.where(lengths > 0, lengths, 1.0)
        values, vectors = np.linalg.eigh(products / lengths / lengths.mT)
        return np.asarray(lengths * vectors * np.sqrt(np.maximum(values, 0))[:, None])


def sandwiches(
    clusters_of: Callable[[int], GroupedClusters],
    fitted: Bools,
    contrasts: Floats,
    correction: Correction,
) -> tuple[Floats, Floats]:
    """Return SEs and degrees of freedom, (samples, contrasts), with NaN where there are none."""
    results = np.full((2, len(fitted), len(contrasts)), np.nan)
    for sample in np.flatnonzero(fitted).tolist():
        with suppress(np.linalg.LinAlgError):
            results[:, sample] = clusters_of(sample).se_and_df(contrasts, correction)
    return results[0], results[1]


def _inverse_root_rule(least: float, most: float) -> tuple[Floats, Floats]:
    """Return nodes t and weights w, where Σ w / (λ + t²) = λ^(−½) for λ from `least` to `most`.

    This is method 3 of Hale, Higham and Trefethen (2008), whose error falls geometrically.
    """
    count = np.ceil(np.log(16 * most / least) * np.log(4 / _QUADRATURE_ERROR) / (2 * np.pi**2))
    step = ellipkm1(least / most) / count
    # The nodes mirror each other about the middle, and only the first half keeps its digits.
    position = np.arange(count) + 0.5
    sn, cn, dn, _ = ellipj(step * np.minimum(position, count - position), 1 - least / most)
    is_first = position <= count / 2
    nodes = np.where(is_first, np.sqrt(least) * sn / cn, np.sqrt(most) * cn / sn)
    slopes = np.where(is_first, np.sqrt(least) / cn**2, np.sqrt(most) / sn**2) * dn
    return nodes, 2 / np.pi * step * slopes

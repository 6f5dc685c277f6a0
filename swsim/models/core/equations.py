"""Henderson's mixed-model equations, with each block's own effects eliminated block by block."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from swsim.arrays import Floats
from swsim.models.core.rows import Rows


class Gram(NamedTuple):
    """Weighted cross-products of the blocks' own effects and of the other, common, columns."""

    own: Floats  # (blocks, width, width)
    mixed: Floats  # (blocks, width, common)
    common: Floats  # (common, common)

    @classmethod
    def of(cls, rows: Rows, matrix: sparse.csr_array, weights: Floats) -> "Gram":
        """`matrix` has the blocks' own effects first, and no row in two blocks."""
        split, count = rows.blocks * rows.width, matrix.shape[1] - rows.blocks * rows.width
        product = sparse.coo_array(matrix.T @ scaled(matrix, weights))
        row, column = product.coords
        packed = np.zeros((split + count, rows.width + count))
        wanted = (row < split) | (column >= split)
        position = np.where(column < split, column % rows.width, column - split + rows.width)
        packed[row[wanted], position[wanted]] = product.data[wanted]
        top = packed[:split].reshape(rows.blocks, rows.width, -1)
        return cls(top[..., : rows.width], top[..., rows.width :], packed[split:, rows.width :])

    def plus(self, factor: float, other: "Gram") -> "Gram":
        return Gram(*(ours + factor * theirs for ours, theirs in zip(self, other, strict=True)))


def scaled(matrix: sparse.csr_array, factors: Floats) -> sparse.csr_array:
    """Each row times its factor."""
    data = matrix.data * np.repeat(factors, np.diff(matrix.indptr))
    return sparse.csr_array((data, matrix.indices, matrix.indptr), shape=matrix.shape)


def cross(left: Floats, right: Floats) -> Floats:
    """left' right, summed over blocks."""
    rows = left.shape[0] * left.shape[1]
    return left.reshape(rows, left.shape[2]).T @ right.reshape(rows, right.shape[2])


class Equations:
    """The equations at one value of the parameters. Any person effect is already in `gram`.

    The first common columns are the shared random effects. No step divides by a variance.
    """

    def __init__(self, rows: Rows, gram: Gram, values: Floats) -> None:
        self._rows, self._gram, self._values = rows, gram, values
        covariances = rows.terms.random.covariances(values)
        prior = _diagonal([covariances[k] for k in rows.own] * (rows.width // rows.own_width))
        spread = np.eye(rows.width) + gram.own @ prior
        self._shrink = np.linalg.inv(spread)
        self._posterior = prior @ self._shrink  # of own effects, given the common ones
        self._pull = self._posterior @ gram.mixed
        self._shared_prior = np.diag(_diagonal([covariances[k] for k in rows.shared]))
        self._log_determinant = float(np.linalg.slogdet(spread)[1].sum())
        self.information = gram.common - cross(gram.mixed, self._pull)

    def posterior(self, size: int) -> tuple[Floats, float]:
        """With the first `size` common columns fitted: their covariance, padded with zeros, and
        the log determinant of the whole system."""
        shared = len(self._shared_prior)
        root = np.concatenate([np.sqrt(self._shared_prior), np.ones(size - shared)])
        system = root[:, None] * self.information[:size, :size] * root
        lower = np.linalg.cholesky(system + np.diag(np.arange(size) < shared))
        half = np.linalg.inv(lower) * root
        covariance = np.zeros_like(self.information)
        covariance[:size, :size] = half.T @ half
        return covariance, self._log_determinant + 2 * float(np.log(np.diag(lower)).sum())

    def solve(self, covariance: Floats, totals: Floats) -> Floats:
        """The effects, own then common, for a right-hand side laid out likewise."""
        split = self._rows.blocks * self._rows.width
        own = totals[:split].reshape(self._rows.blocks, -1, 1)
        common = covariance @ (totals[split:] - cross(self._pull, own)[:, 0])
        return np.append((self._posterior @ own)[..., 0] - self._pull @ common, common)

    def leverages(self, covariance: Floats, matrix: sparse.csr_array) -> Floats:
        """The posterior variance of each row of `matrix` times the effects."""
        blocks, width, count = self._pull.shape
        own, layout = matrix[:, : blocks * width], (np.arange(blocks), np.arange(blocks + 1))
        posterior = sparse.bsr_array((self._posterior, *layout)).tocsr()
        left = matrix @ np.vstack([-self._pull.reshape(blocks * width, count), np.eye(count)])
        within = (own @ posterior).multiply(own).sum(axis=1)
        return np.asarray(within + ((left @ covariance) * left).sum(axis=1))

    def total_leverage(self, covariance: Floats, gram: Gram) -> float:
        """The sum of `leverages` over the rows behind `gram`."""
        half = cross(gram.mixed - gram.own @ self._pull / 2, self._pull)
        common = np.vdot(covariance, gram.common - half - half.T)
        return float(common + np.vdot(self._posterior, gram.own))

    def scores(self, combination: Floats) -> Floats:
        """Z' V⁻¹ r for every random effect, where r is that combination of the common columns."""
        own = self._shrink @ (self._gram.mixed @ combination)[..., None]
        return np.append(own, self.information[: len(self._shared_prior)] @ combination)

    def gradient(self, covariance: Floats, left: Floats, right: Floats) -> Floats:
        """tr(P V_k) - left' G_k right for each parameter, where `left` and `right` are scores and
        P goes with `covariance`. A person effect's entry is left at zero."""
        rows, shared = self._rows, len(self._shared_prior)
        split, terms = rows.blocks * rows.width, rows.terms.random.terms
        mixed, crossed = self._shrink @ self._gram.mixed, self.information[:shared]
        own = (self._shrink @ self._gram.own).sum(axis=0)
        own -= np.tensordot(mixed @ covariance, mixed, axes=((0, 2), (0, 2)))
        own -= left[:split].reshape(rows.blocks, -1).T @ right[:split].reshape(rows.blocks, -1)
        copies = rows.width // rows.own_width
        own = np.einsum("iaib->ab", own.reshape(copies, rows.own_width, copies, rows.own_width))
        common = crossed[:, :shared] - crossed @ covariance @ crossed.T
        moments = _diagonal([own, common - np.outer(left[split:], right[split:])])
        order = [*rows.own, *rows.shared]
        edges = np.cumsum([0, *(terms[k].levels for k in order)])
        span = {k: slice(edges[at], edges[at + 1]) for at, k in enumerate(order)}
        return np.array(
            [
                np.vdot(slope, moments[span[k], span[k]]) if k in span else 0.0
                for k, slope in rows.terms.random.slopes(self._values)
            ]
        )


def _diagonal(blocks: list[Floats]) -> Floats:
    """A block-diagonal matrix. SciPy's takes longer than the rest of a small evaluation."""
    size, first = sum(map(len, blocks)), 0
    matrix = np.zeros((size, size))
    for block in blocks:
        matrix[first : first + len(block), first : first + len(block)] = block
        first += len(block)
    return matrix

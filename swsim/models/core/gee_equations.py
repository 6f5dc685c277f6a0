"""Generalised estimating equations, with geepack's moment estimates of the working correlation.

Each row is divided by its SD under the model: its residual is e = √w (y − μ) / √v, and its columns
are D = √w x μ′ / √v, where w is its people times their time. The equations are ΣDᵢ'Rᵢ⁻¹eᵢ = 0.

Two people have the correlation α₀ within a period, and α₁ between periods. So a cluster's rows
split into its cells' totals, each over √n, whose correlation matrix is

    diag(1 − α₀ + n (α₀ − α₁)) + α₁ √n √n',

and the contrasts within cells, which are uncorrelated and have the variance 1 − α₀.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from swsim.arrays import Bools, Floats, Ints, cross
from swsim.models.failures import NO_VARIATION, NOT_CONVERGED, out_of_range
from swsim.models.rank import triangle_of
from swsim.models.sandwich import Clusters, few_at_a_time
from swsim.models.terms import ModelTerms

_MOST_STEPS = 300
_MOST_HALVINGS = 30
_SETTLED = 1e-9  # a step, in standard errors
_EDGE = 1e-9  # a mean this near the end of its range has reached it, relative to the overall one
HIGHEST_CORRELATION = 0.999


class GeeError(Exception):
    """The equations have no solution. Its argument is the `Reason`."""


class _NotPositiveDefiniteError(Exception):
    pass


@dataclass(frozen=True, eq=False)
class Observations:
    """Rows, ordered by cell. Each stands for people who have the same columns and time at risk."""

    cell: Ints  # (rows,)
    fixed: Floats  # (cells, columns) those that are constant within cells
    covariates: Floats  # (rows, covariates) the columns after those
    people: Floats  # (rows,)
    time: Floats  # (rows,) each one's time at risk; 1 unless the outcome is a count
    outcome: Floats  # (rows,) the mean per person and unit of time
    squares: Floats  # (rows,) its people's squared deviations from that mean, summed
    count: int  # N, the observations whose squares are known
    person: Ints | None = None  # (rows,) who each is of, in a cohort

    def predictor(self, coefficients: Floats) -> Floats:
        """Return each row's linear predictor."""
        width = self.fixed.shape[1]
        of_cells = self.fixed @ coefficients[:width]
        return np.asarray(of_cells[self.cell] + self.covariates @ coefficients[width:])

    def only(self, rows: Bools, columns: Bools) -> "Observations":
        of_cells, of_rows = np.split(columns, [self.fixed.shape[1]])
        return Observations(
            cell=self.cell[rows],
            fixed=self.fixed[:, of_cells],
            covariates=self.covariates[rows][:, of_rows],
            people=self.people[rows],
            time=self.time[rows],
            outcome=self.outcome[rows],
            squares=self.squares[rows],
            count=self.count - round(self.people[~rows].sum()),
            person=None if self.person is None else self.person[rows],
        )


class Within(NamedTuple):
    """The contrasts within cells of [D | e], rotated so that few of them have every column.

    In one cell, the columns that are constant all vary as √w μ′ / √v does: in one direction.
    """

    along: Floats  # (clusters, periods, columns + 1) in that direction
    across: Floats  # (rows, covariates + 1) what is left, in which those columns are zero

    @property
    def products(self) -> Floats:
        """(columns + 1, columns + 1)"""
        products = cross(self.along, self.along)
        last = slice(-self.across.shape[1], None)
        products[last, last] += self.across.T @ self.across
        return products


class Linearised(NamedTuple):
    """[D | e] at some coefficients."""

    scale: Floats  # (rows,) √w / √v
    cells: Floats  # (clusters, periods, columns + 1) each cell's total over √n
    within: Within | None  # what is left, unless each cell has one row
    squares: float  # Σe² over all the people
    rows: Floats  # (rows, 1 + covariates + 1) with one column for all those constant in cells


class Solution(NamedTuple):
    coefficients: Floats
    correlations: Floats  # α₀ and α₁
    dispersion: float  # φ = Σe² / N
    refitted: bool  # whether the correlations were held to 0 ≤ α₁ ≤ α₀


class GeeEquations:
    def __init__(self, terms: ModelTerms, data: Observations) -> None:
        self.terms = terms
        self.data = data
        self._model = terms.model
        cells = len(terms.layout.cell_sizes)
        cell_sizes = np.bincount(data.cell, data.people, cells).astype(float)
        self.sizes = terms.layout.on_grid(cell_sizes)  # (clusters, periods)
        self._shares = np.sqrt(data.people / cell_sizes[data.cell])
        entries = self._shares, (data.cell, np.arange(len(data.cell)))
        self._totals = sparse.csr_array(entries, shape=(cells, len(data.cell)))
        self._varies_within_cells = len(data.cell) > np.count_nonzero(cell_sizes)

    def solve(self) -> Solution:
        """Return the solution of the equations. Raises GeeError if there is none.

        If a working correlation is not positive definite, the fit is made again within bounds.
        """
        start = self._first_coefficients()
        try:
            return self._iterate(start, bounded=False)
        except _NotPositiveDefiniteError:
            bounded = self._iterate(start, bounded=True)
        try:  # the trouble may have been only an early, poor fit
            return self._iterate(bounded.coefficients, bounded=False)
        except (_NotPositiveDefiniteError, GeeError):
            return bounded

    def linearised(self, coefficients: Floats) -> Linearised:
        data = self.data
        link = self._model.link
        predictor = data.predictor(coefficients)
        mean = link.mean(predictor)
        variance = self._model.family.variance(mean)
        scale = np.sqrt(data.people * data.time / variance)
        residuals = scale * (data.outcome - mean)
        slopes = scale * link.slope(predictor)
        rows = np.column_stack([slopes, slopes[:, None] * data.covariates, residuals])
        cells = self._totals @ rows
        within = None
        if self._varies_within_cells:
            within = self._within(rows - self._shares[:, None] * cells.take(data.cell, axis=0))
        squares = residuals @ residuals + (data.time * data.squares / variance).sum()
        return Linearised(scale, self._written_out(cells), within, float(squares), rows)

    def _within(self, deviations: Floats) -> Within:
        """Split each row's deviations from its cell along those of the first column, and across."""
        cell = self.data.cell
        cells = len(self.data.fixed)
        first = deviations[:, 0]
        lengths = np.sqrt(np.bincount(cell, np.square(first), cells))
        direction = first / np.where(lengths > 0, lengths, 1.0)[cell]
        sums = [np.bincount(cell, direction * column, cells) for column in deviations.T]
        along = np.column_stack(sums).astype(float)
        across = deviations[:, 1:] - direction[:, None] * along[:, 1:].take(cell, axis=0)
        return Within(self._written_out(along), across)

    def _written_out(self, by_cell: Floats) -> Floats:
        """Return (clusters, periods, columns + 1) from (cells, 1 + covariates + 1), whose first
        column is the factor of every column that is constant within cells."""
        columns = np.hstack([by_cell[:, :1] * self.data.fixed, by_cell[:, 1:]])
        return self.terms.layout.on_grid(columns)

    def blocks(self, correlations: Floats) -> Floats:
        """Return the working correlation of each cluster's cells, (clusters, periods, periods)."""
        within, between = correlations
        root = np.sqrt(self.sizes)[:, :, None]
        diagonal = np.where(self.sizes > 0, 1 - within + self.sizes * (within - between), 1.0)
        return np.asarray(diagonal[:, :, None] * np.eye(root.shape[1]) + between * root * root.mT)

    def products(self, linearised: Linearised, correlations: Floats) -> Floats:
        """Return Σ [D | e]' R⁻¹ [D | e]. Raises LinAlgError unless R is positive definite."""
        if not correlations.any():
            whitened = linearised.cells
        else:
            whitened = (
                np.linalg.inv(np.linalg.cholesky(self.blocks(correlations))) @ linearised.cells
            )
        if correlations[0] >= 1:
            raise np.linalg.LinAlgError("the contrasts within cells have no variance")
        products = cross(whitened, whitened)
        if linearised.within:
            products += linearised.within.products / (1 - correlations[0])
        return products

    def sums_of_squares(self, linearised: Linearised) -> Floats:
        """Return the sums of squares of people's residuals, cells' totals and clusters' totals."""
        totals = np.sqrt(self.sizes) * linearised.cells[..., -1]
        of_clusters = np.square(totals.sum(axis=1)).sum()
        return np.array([linearised.squares, np.square(totals).sum(), of_clusters])

    def _moments(self, linearised: Linearised) -> tuple[float, Floats]:
        """Return φ, and each α: the mean product of its pairs' residuals, over φ."""
        sums = self.sums_of_squares(linearised)
        dispersion = float(sums[0] / self.data.count)
        if not dispersion > 0:
            raise GeeError(NO_VARIATION)
        return dispersion, self.correlations(linearised, np.diff(sums), dispersion)

    def correlations(self, linearised: Linearised, products: Floats, dispersion: float) -> Floats:
        """Return the working correlation's parameters. `products` are the sums of the residuals'
        products over `pairs`."""
        pairs = self.pairs
        if self._model.gee == "nested" and pairs.all():
            return products / pairs / dispersion
        if self._model.gee in ("nested", "exchangeable") and pairs.any():
            return np.full(2, products.sum() / pairs.sum() / dispersion)
        return np.zeros(2)

    def bounded(self, correlations: Floats) -> Floats:
        """Return the nearest parameters whose correlation matrices are sure to be valid."""
        within = np.clip(correlations[0], 0, HIGHEST_CORRELATION)
        return np.array([within, np.clip(correlations[1], 0, within)])

    def clusters(self, linearised: Linearised, correlations: Floats) -> Iterator[Clusters]:
        """Yield the clusters as a sandwich takes them: their cells, then the contrasts within."""
        blocks = self.blocks(correlations)
        if not linearised.within:
            yield Clusters(blocks, linearised.cells[..., :-1], linearised.cells[..., -1])
            return
        parts = [linearised.cells, linearised.within.along, self._triangles(linearised.within)]
        rows = np.concatenate(parts, axis=1)
        clusters, size, columns = rows.shape
        periods = self.terms.layout.periods
        for part in few_at_a_time(clusters, size, columns):
            covariance = np.tile((1 - correlations[0]) * np.eye(size), (len(rows[part]), 1, 1))
            covariance[:, :periods, :periods] = blocks[part]
            yield Clusters(covariance, rows[part, :, :-1], rows[part, :, -1])

    def _triangles(self, within: Within) -> Floats:
        """Return each cluster's `across`, (clusters, covariates + 1, columns + 1).

        Its rows have equal variances, so a triangle with the same cross-products stands for them.
        """
        layout = self.terms.layout
        width = within.across.shape[1]
        edges = np.searchsorted(layout.cell_cluster[self.data.cell], np.arange(1, layout.clusters))
        triangles = np.zeros((layout.clusters, width, within.along.shape[2]))
        for triangle, rows in zip(triangles, np.split(within.across, edges), strict=True):
            if len(rows):
                triangle[: len(rows), -width:] = triangle_of(rows)
        return triangles

    @cached_property
    def pairs(self) -> Floats:
        """How many ordered pairs of people share a cell, and how many share only a cluster."""
        sizes = self.sizes
        return np.diff([sizes.sum(), np.square(sizes).sum(), np.square(sizes.sum(axis=1)).sum()])

    def _iterate(self, coefficients: Floats, bounded: bool) -> Solution:
        """Alternate a scoring step with the moments. The first step is under independence."""
        for number in range(_MOST_STEPS):
            linearised = self.linearised(coefficients)
            dispersion, correlations = self._moments(linearised)
            if number == 0:
                correlations = np.zeros_like(correlations)
            elif bounded:
                correlations = self.bounded(correlations)
            try:
                products = self.products(linearised, correlations)
            except np.linalg.LinAlgError:
                raise _NotPositiveDefiniteError from None
            scores = products[:-1, -1]
            try:
                step = np.asarray(np.linalg.solve(products[:-1, :-1], scores), dtype=float)
            except np.linalg.LinAlgError:
                raise GeeError(out_of_range(self._model.link)) from None
            if number and abs(step @ scores) < _SETTLED**2 * dispersion:
                return Solution(coefficients, correlations, dispersion, bounded)
            coefficients = self._stepped(coefficients, step)
        raise GeeError(
            NOT_CONVERGED if self._is_inside(coefficients, 1e-4) else out_of_range(self._model.link)
        )

    def _stepped(self, coefficients: Floats, step: Floats) -> Floats:
        """Return the coefficients after the step, halved until every mean is within its range."""
        for _ in range(_MOST_HALVINGS):
            if self._is_inside(coefficients + step, 0.0):
                if not self._is_inside(coefficients + step, _EDGE):
                    break
                return coefficients + step
            step = step / 2
        raise GeeError(out_of_range(self._model.link))

    def _is_inside(self, coefficients: Floats, margin: float) -> bool:
        link = self._model.link
        own_link = self._model.family.link
        predictor = self.data.predictor(coefficients)
        with np.errstate(over="ignore"):  # every link rises with the mean
            least, most = link.mean(np.array([predictor.min(), predictor.max()]))
        lowest = max(link.lowest, own_link.lowest) + margin * abs(self._overall_mean)
        highest = min(link.highest, own_link.highest) - margin
        return bool(lowest < least and most < highest)

    def _first_coefficients(self) -> Floats:
        """Return the coefficients that give every row the overall mean."""
        mean = np.array(self._overall_mean)
        if not (self._model.link.allows(mean) and self._model.family.allows(mean)):
            raise GeeError(out_of_range(self._model.link))
        fixed = self.data.fixed[self.sizes[self.terms.layout.observed] > 0]
        of_ones = np.linalg.solve(fixed.T @ fixed, fixed.sum(axis=0))
        of_ones = np.pad(of_ones, (0, self.data.covariates.shape[1]))
        return np.asarray(self._model.link.of(mean) * of_ones)

    @cached_property
    def _overall_mean(self) -> float:
        return float(np.average(self.data.outcome, weights=self.data.people * self.data.time))

"""A model's fixed columns, written out on a trial's rows."""

from functools import cached_property

import numpy as np
from scipy import sparse

from swsim.arrays import Floats, Ints
from swsim.design.trial import Trial
from swsim.errors import NotEstimableError, listing
from swsim.models.failures import Cause, Reason
from swsim.models.rank import independent_columns, spans, triangle_of
from swsim.models.terms import ModelTerms


class Rows:
    """The rows are the trial's cells if `by_cell`, and otherwise its own rows.

    Attributes
    ----------
    cell, weights
        (rows,) each row's cell, and the people or the time of which its outcome is a mean.
    person
        (rows,) who each row is of, if the model has a person effect.
    """

    def __init__(self, terms: ModelTerms, trial: Trial, by_cell: bool = True) -> None:
        """The rows are reduced to cells if `by_cell` allows it, and the model does."""
        self.terms = terms
        self.trial = trial
        self.person = trial.person if terms.model.follows_people else None
        self.subcluster = trial.subcluster if terms.random.wards > 1 else None
        is_alike = self.person is None and self.subcluster is None and not trial.covariates
        self.by_cell = by_cell and is_alike
        if self.by_cell:
            self.cell = np.arange(len(terms.layout.cell_sizes))
            self.weights = trial.cell_weights
        else:
            self.cell = trial.cell
            self.weights = trial.weights

    def reduced(self, values: Floats) -> Floats:
        """Return a value for each of the trial's rows as one for each of these."""
        return self.trial.by_cell(values) if self.by_cell else values

    @cached_property
    def slot(self) -> Ints:
        """(rows,) each row's place in its cluster: see `Parameters.wards`."""
        layout = self.terms.layout
        period = layout.cell_period[self.cell]
        return period if self.subcluster is None else period + layout.periods * self.subcluster

    @property
    def squares_within(self) -> float:
        """The sum of squares among the people whom the rows summarise, if it is known."""
        if self.by_cell:
            return self.trial.within_squares
        return (self.trial.summaries and self.trial.summaries.squares) or 0.0

    @property
    def people_move(self) -> bool:
        """Whether a person effect ties clusters together."""
        return self.person is not None and self.trial.people_move

    @property
    def columns(self) -> int:
        return self.terms.columns + len(self.covariates)

    @cached_property
    def fixed(self) -> sparse.csr_array:
        """(rows, columns): those of `terms`, then the covariates."""
        of_cells = sparse.csr_array(self.terms.distinct)[self.terms.kind_of_cell[self.cell]]
        if not self.covariates:
            return of_cells
        return sparse.hstack([of_cells, sparse.csr_array(self.covariate_values)], format="csr")

    @cached_property
    def covariates(self) -> list[str]:
        """The covariates that the other columns do not span.

        Raises NotEstimableError if they leave nothing for a random cluster effect.
        """
        names = list(self.trial.covariates)
        if not names:
            return []
        kept = independent_columns(self._compressed)
        if self.terms.random.terms and self._identify_clusters(self._compressed[:, kept]):
            raise NotEstimableError(
                f"Model {self.terms.model.name}: the cluster variance is not estimable, as "
                "the covariates identify every cluster; leave out those that describe clusters"
            )
        return [name for name, keep in zip(names, kept[self.terms.columns :], strict=True) if keep]

    @cached_property
    def covariate_values(self) -> Floats:
        """(rows, covariates)"""
        values = np.empty((len(self.covariates), len(self.cell)))
        for row, name in enumerate(self.covariates):
            values[row] = self.trial.covariates[name]
        return values.T

    def confounding(self, contrast: Floats) -> str:
        """Return which dropped covariates a contrast cannot be told from, or "" if none."""
        names = np.array(list(self.trial.covariates))
        is_kept = np.isin(names, self.covariates)
        if is_kept.all():
            return ""
        kept = np.append(np.ones(self.terms.columns, dtype=bool), is_kept)
        dropped = self._compressed[:, ~kept]
        dropped = dropped / np.maximum(np.abs(dropped).max(axis=0), 1e-300)
        aliases = np.linalg.lstsq(self._compressed[:, kept], dropped)[0]
        own = slice(self.terms.columns)
        culprits = names[~is_kept][np.abs(contrast[own] @ aliases[own]) > 1e-6]
        if not culprits.size:
            return ""
        words = f"the treatment is confounded with {listing(culprits)}; leave that covariate out"
        return Reason(Cause.CONFOUNDED, words)

    def _identify_clusters(self, compressed: Floats) -> bool:
        layout = self.terms.layout
        if layout.clusters > compressed.shape[1]:
            return False
        clusters = np.zeros((len(compressed), layout.clusters))
        clusters[np.arange(len(layout.cell_sizes)), layout.cell_cluster] = 1
        return spans(compressed, clusters)

    @cached_property
    def _compressed(self) -> Floats:
        """Every fixed column, in few rows with the same dependencies: cell means, then a triangle
        for the variation within cells."""
        values = np.column_stack(list(self.trial.covariates.values()))
        means = np.column_stack([self.trial.by_cell(column) for column in values.T])
        within = triangle_of(values - means[self.cell]) / np.sqrt(len(values) / len(means))
        return np.block(
            [[self.terms.fixed, means], [np.zeros((len(within), self.terms.columns)), within]]
        )

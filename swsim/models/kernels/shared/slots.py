"""Slots, through which the kernels take models in which something varies within cells.

A cluster's *slots* are its outcome, its covariates and then its cells' indicators. Let Γ be their
weighted cross-products, once any person effect is absorbed, and G the covariance of the cells'
random effects. Absorbing those too leaves Π = (I + ΓG)⁻¹Γ. From there on, `blocks.py` treats the
slots as it does cells, with Π for their precision.
"""

from typing import NamedTuple

import numpy as np

from swsim.arrays import Floats
from swsim.design.random_terms import Cluster, Individual
from swsim.design.trial import Trial
from swsim.errors import NotEstimableError
from swsim.models.core.rows import Rows
from swsim.models.kernels.shared import blocks as steps
from swsim.models.kernels.shared.algebra import sweep
from swsim.models.kernels.shared.batch import exposure_block, sparse_of
from swsim.models.kernels.shared.blocks import Blocks
from swsim.models.kernels.shared.compile import allocator, routine
from swsim.models.kernels.shared.lanes import LaneArray, full, matrix
from swsim.models.terms import ModelTerms, terms_of

LEAST_LEFT = 1e-6  # the share of a sum of squares that must be left for products to keep digits


class Slots:
    """The slots of one model with a given number of covariates."""

    def __init__(self, terms: ModelTerms, covariates: int) -> None:
        self.terms = terms
        self.extras = 1 + covariates  # the slots before a cluster's cells
        self.count = self.extras + terms.layout.most_cells
        cells = terms.layout.observed.sum(axis=1)
        self._is_in_use = np.arange(self.count) < self.extras + cells[:, None]
        self.design = self._design()
        self.blocks = self._blocks()

    def covariance(self, values: Floats) -> Floats:
        """Return G, (clusters, slots, slots)."""
        random = self.terms.random
        shapes = self.blocks.shapes
        multiples = np.append(values[: len(random.terms)], random.linked_covariances(values))
        in_use = shapes.reshape(-1, len(multiples)) @ multiples
        in_use = in_use.reshape(shapes.shape[:2])
        if random.decaying:
            in_use += multiples[0] * shapes[..., 0] * (values[-1] ** self.blocks.gaps - 1)
        result = np.zeros((*self._is_in_use.shape, self.count))
        result[self._is_in_use] = in_use
        return result

    def _design(self) -> Floats:
        """Return (clusters, slots, columns): each column as a combination of the slots."""
        layout = self.terms.layout
        covariates = self.extras - 1
        of_cells = np.hstack([exposure_block(self.terms)[0], self.terms.fixed])
        width = of_cells.shape[1]
        design = np.zeros((layout.clusters, self.count, width + covariates))
        design[:, 1 : self.extras, width:] = np.eye(covariates)
        design[layout.cell_cluster, self.extras + layout.cell_rank, :width] = of_cells
        return design

    def _blocks(self) -> Blocks:
        layout = self.terms.layout
        of_cells = steps.prepare(self.terms, self.terms.random.terms or [Cluster(layout)])
        counts = self.extras + np.diff(of_cells.starts)
        starts = np.append(0, np.cumsum(counts))
        position = starts[layout.cell_cluster] + self.extras + layout.cell_rank
        shapes = np.zeros((starts[-1], self.count, of_cells.shapes.shape[2]))
        shapes[position, self.extras :] = of_cells.shapes
        for index, term in enumerate(self.terms.random.terms):
            if term.of_people or term.of_subclusters:  # those effects are in Γ
                shapes[..., index] = 0
        gaps = np.zeros(shapes.shape[:2], dtype=np.uint32)
        gaps[position, self.extras :] = of_cells.gaps
        design = sparse_of(self.design[self._is_in_use])
        columns = self.design.shape[2]
        return of_cells._replace(
            starts=starts, design=design, columns=columns, shapes=shapes, gaps=gaps
        )


def fit_in_slots(terms: ModelTerms) -> bool:
    """Whether a mixed model can have slots."""
    followed = [type(term) for term in terms.random.terms if term.of_people]
    return terms.model.is_mixed and steps.fit_in_blocks(terms) and followed in ([], [Individual])


def keeps_every_covariate(terms: ModelTerms, trial: Trial) -> bool:
    """Whether the covariates vary independently within cells, so that a fit drops none."""
    if not trial.covariates:
        return True
    values = np.array(list(trial.covariates.values()))
    means = np.array([trial.by_cell(each) for each in values])
    products = (trial.weights * values if trial.summaries else values) @ values.T
    within = products - (trial.cell_weights * means) @ means.T
    if np.linalg.eigvalsh(within - LEAST_LEFT * np.diag(np.diag(products))).min() > 0:
        return True
    try:
        kept = Rows(terms_of(trial.layout, terms.model), trial).covariates
    except NotEstimableError:
        return False
    return len(kept) == len(trial.covariates)


class Work(NamedTuple):
    steps: steps.Work
    covariance: LaneArray  # (all slots, slots) G
    gram: LaneArray  # (slots, slots) one cluster's Γ, which `absorb_cells` uses up
    remainder: LaneArray  # (slots, slots) one cluster's R = I − GΠ


@allocator
def new_work(blocks: Blocks) -> Work:
    count, slots = blocks.gaps.shape
    work = steps.new_work(blocks)
    for slot in range(count):
        work.weight[slot] = np.inf  # the noise is in Γ
    for cluster in range(len(blocks.starts) - 1):
        work.outcome[blocks.starts[cluster]] = 1.0
    return Work(work, matrix(count, slots), matrix(slots, slots), matrix(slots, slots))


@routine
def absorb_cells(blocks: Blocks, both: Work, extras: int, cluster: int) -> None:
    """Fill the cluster's `covariance` and `precision`, and `by_cell` with factors of |I + ΓG|.

    Sweeping the cells of Γ leaves minus their noise's covariance there. Less G that is −V, and
    sweeping again gives Π, but for the sign where cells meet extras.
    """
    work = both.steps
    gram = both.gram
    first, count = steps.span(blocks, cluster)
    steps.fill_covariance(blocks, work, cluster)
    sweep(gram[:count], extras, count, work.pivots, work.column)
    for a in range(count):
        work.by_cell[first + a] = work.pivots[a] if a >= extras else full(1.0)
        for b in range(a + 1):
            gram[a, b] -= work.block[a, b]
            both.covariance[first + a, b] = both.covariance[first + b, a] = work.block[a, b]
    sweep(gram[:count], extras, count, work.pivots, work.column)
    for a in range(count):
        if a >= extras:
            work.by_cell[first + a] *= -work.pivots[a]
        for b in range(a + 1):
            value = -gram[a, b] if b < extras <= a else gram[a, b]
            work.precision[first + a, b] = work.precision[first + b, a] = value


@routine
def fill_remainder(both: Work, first: int, count: int) -> None:
    for a in range(count):
        for b in range(count):
            total = full(1.0 if a == b else 0.0)
            for c in range(count):
                total -= both.covariance[first + a, c] * both.steps.precision[first + b, c]
            both.remainder[a, b] = total


@routine
def fill_residual(both: Work, first: int, count: int, result: LaneArray) -> None:
    """Give y less every effect but a person's own, as a combination of one cluster's slots.

    It needs `blocks.fill_scores`.
    """
    for a in range(count):
        result[a] = both.steps.by_cell[first + a]
        for b in range(count):
            result[a] -= both.covariance[first + a, b] * both.steps.scores[first + b]

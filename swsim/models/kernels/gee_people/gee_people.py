"""GEE on people's rows, as `core/gee_equations.py` defines it, in slots (see `shared/slots.py`).

The first slot holds the residuals e, and the others the columns of D. Over 1 − α₀, the working
correlation is I + r₁ Σ 1ₜ1ₜ' + r₀ 11', where 1ₜ marks a cell's rows. With a cell's sums s = J'1ₜ
and h = 1 / (1 + r₁n), that leaves the slots the products

    Γ − Σ r₁ h s s' − r₀ τ τ' / (1 + r₀ Σ n h),   where τ = Σ h s.
"""

from typing import NamedTuple

import numpy as np

from swsim.arrays import Floats, Ints
from swsim.models.kernels.gee_cells import gee
from swsim.models.kernels.gee_cells.gee import System
from swsim.models.kernels.shared import blocks as steps
from swsim.models.kernels.shared.algebra import clear, exp, factorise, penalise, sweep
from swsim.models.kernels.shared.batch import row_dot
from swsim.models.kernels.shared.compile import kernel, routine
from swsim.models.kernels.shared.lanes import (
    LaneArray,
    Lanes,
    Mask,
    any_lane,
    full,
    matrix,
    sqrt,
    vector,
    view,
    where,
)


class Data(NamedTuple):
    starts: Ints  # (cells + 1,) each cell's first row, with room for the most that any sample has
    rows: Floats  # (groups, extras, rows, WIDTH) the outcome, and then the covariates
    sizes: Floats  # (groups, clusters, most cells, WIDTH)


class Solutions(NamedTuple):
    """The solutions of the estimating equations. Each array is (groups, ..., WIDTH)."""

    coefficients: Floats  # (columns,) it also gives the first guess
    correlations: Floats  # (2,) α₀ and α₁
    ratios: Floats  # (2,) r₀ and r₁
    dispersion: Floats  # NaN on failure
    covariance: Floats  # (columns, columns) M
    products: Floats  # (clusters, slots, slots) the lower triangle of Γ
    sums: Floats  # (clusters, most cells, slots) s


@routine
def _at_predictor(system: System, predictor: Lanes) -> tuple[Lanes, Lanes, Lanes]:
    """Return the mean, its slope, and 1 over the root of its variance."""
    if system.link == gee.LOGIT and system.family == gee.BINOMIAL:
        # The root of the odds gives all three, for one division and no square root.
        root = exp(0.5 * predictor)
        total = 1.0 + root * root
        inverse = 1.0 / (root * total)
        sd = root * root * inverse
        return root * sd, sd * sd, total * total * inverse
    mean, slope = gee.mean_and_slope(system.link, predictor)
    return mean, slope, 1.0 / sqrt(gee.variance(system.family, mean))


@routine
def _add_cell(
    system: System,
    rows: LaneArray,
    span: tuple[int, int],
    size: Lanes,
    of_cell: Lanes,
    coefficients: LaneArray,
    slot: int,
    products: LaneArray,
    sums: LaneArray,
    values: LaneArray,
) -> Mask:
    """Add a cell's rows to Γ and to its sums. Return whether every mean is within bounds.

    `coefficients` are the covariates', and `values` is scratch.
    """
    extras = len(rows)
    inside = full(1.0) > 0.0
    for row in range(span[0], span[1]):
        predictor = of_cell
        for a in range(1, extras):
            predictor += coefficients[a - 1] * rows[a, row]
        mean, slope, scale = _at_predictor(system, predictor)
        is_there = size > row - span[0]
        inside = inside & (~is_there | ((mean > system.lowest) & (mean < system.highest)))
        scale = where(is_there, scale, 0.0)
        slope *= scale
        sums[slot] += slope
        products[slot, slot] += slope * slope
        for a in range(extras):
            value = slope * rows[a, row] if a else scale * (rows[0, row] - mean)
            values[a] = value
            sums[a] += value
            products[slot, a] += slope * value
            for b in range(a + 1):
                products[a, b] += value * values[b]
    return inside


@routine
def _linearise(system: System, work: steps.Work, data: Data, out: Solutions, group: int) -> Mask:
    """Fill `products` and `sums`, and return whether every mean is within bounds."""
    blocks = system.blocks
    rows = view(data.rows)[group]
    extras = len(rows)
    coefficients = view(out.coefficients)[group]
    of_covariates = coefficients[blocks.columns - extras + 1 :]
    inside = full(1.0) > 0.0
    cell = 0
    for cluster in range(len(blocks.starts) - 1):
        first, count = steps.span(blocks, cluster)
        products = view(out.products)[group, cluster]
        for slot in range(count):
            clear(products[slot])
        for slot in range(extras, count):
            sums = view(out.sums)[group, cluster, slot - extras]
            clear(sums)
            span = data.starts[cell], data.starts[cell + 1]
            size = view(data.sizes)[group, cluster, slot - extras]
            of_cell = row_dot(blocks.design, first + slot, coefficients)
            inside = inside & _add_cell(
                system, rows, span, size, of_cell, of_covariates, slot, products, sums, work.column
            )
            cell += 1
    return inside


@routine
def _moments(system: System, data: Data, out: Solutions, group: int) -> tuple[Lanes, Lanes, Lanes]:
    """Return φ, α₀ and α₁."""
    of_people = of_cells = of_clusters = full(0.0)  # sums of squared totals of the residuals
    people = cell_pairs = cluster_pairs = full(0.0)  # the same, of the sizes
    for cluster in range(data.sizes.shape[1]):
        total = in_cluster = full(0.0)
        for cell in range(data.sizes.shape[2]):
            size = view(data.sizes)[group, cluster, cell]
            own = view(out.sums)[group, cluster, cell, 0]
            of_cells += own * own
            cell_pairs += size * size
            total += own
            in_cluster += size
        of_people += view(out.products)[group, cluster, 0, 0]
        of_clusters += total * total
        people += in_cluster
        cluster_pairs += in_cluster * in_cluster
    dispersion = of_people / people
    if system.correlation == gee.NESTED:
        within = (of_cells - of_people) / (cell_pairs - people) / dispersion
        between = (of_clusters - of_cells) / (cluster_pairs - cell_pairs) / dispersion
        return dispersion, within, between
    both = (of_clusters - of_people) / (cluster_pairs - people) / dispersion
    if system.correlation == gee.INDEPENDENCE:
        both = full(0.0)
    return dispersion, both, both


@routine
def _absorb(
    system: System, work: steps.Work, data: Data, out: Solutions, group: int, cluster: int
) -> Mask:
    """Fill the cluster's `precision`, and return whether its correlation is positive definite."""
    first, count = steps.span(system.blocks, cluster)
    extras = data.rows.shape[1]
    ratios = view(out.ratios)[group]
    left, totals = work.block, work.column
    clear(totals)
    for a in range(count):
        for b in range(a + 1):
            left[a, b] = view(out.products)[group, cluster, a, b]
    definite = full(1.0) > 0.0
    spread = full(1.0)
    for slot in range(extras, count):
        size = view(data.sizes)[group, cluster, slot - extras]
        sums = view(out.sums)[group, cluster, slot - extras]
        share = 1.0 / (1.0 + ratios[1] * size)
        definite = definite & (share > 0.0)
        spread += ratios[0] * size * share
        totals[slot] = share * sums[slot]
        left[slot, slot] -= ratios[1] * totals[slot] * sums[slot]
        for a in range(extras):
            totals[a] += share * sums[a]
            left[slot, a] -= ratios[1] * totals[slot] * sums[a]
            for b in range(a + 1):
                left[a, b] -= ratios[1] * share * sums[a] * sums[b]
    factor = ratios[0] / spread
    for a in range(count):
        for b in range(a + 1):
            value = left[a, b] - factor * totals[a] * totals[b]
            work.precision[first + a, b] = work.precision[first + b, a] = value
    return definite & (spread > 0.0)


@routine
def _scoring_step(blocks: steps.Blocks, work: steps.Work, no_ratios: LaneArray) -> Lanes:
    """Leave the scoring step in `totals`, and return its squared length."""
    last = blocks.columns
    steps.accumulate(blocks, work)
    penalise(work.information, no_ratios, blocks.exposure_term, work.swept)
    factorise(work.swept, 0, last, work.column)
    return gee.step_from(work.swept, work.information[last, :last], work.totals)


@kernel
def fit(system: System, data: Data, out: Solutions) -> None:
    """Alternate a scoring step with the moments. A lane that has settled keeps its coefficients."""
    blocks = system.blocks
    work = steps.new_work(blocks)
    no_ratios = vector(1)
    history = matrix(3, blocks.columns)
    scores = work.information[blocks.columns, : blocks.columns]
    for group in range(len(data.rows)):
        coefficients = view(out.coefficients)[group]
        dispersion = within = between = length = full(0.0)
        moving = sound = full(1.0) > 0.0
        was_closing = ~moving
        for number in range(gee.MOST_STEPS):
            sound = sound & _linearise(system, work, data, out, group)
            dispersion, within, between = _moments(system, data, out, group)
            if not number:
                within = between = full(0.0)
            view(out.ratios)[group, 0] = between / (1.0 - within)
            view(out.ratios)[group, 1] = (within - between) / (1.0 - within)
            for cluster in range(len(blocks.starts) - 1):
                work.outcome[blocks.starts[cluster]] = 1.0
                sound = sound & _absorb(system, work, data, out, group, cluster)
            previous = length
            length = _scoring_step(blocks, work, no_ratios) / (dispersion * (1.0 - within))
            sound = sound & (within < 1.0) & (dispersion > 0.0)
            if number:
                moving = sound & ~(length < gee.SETTLED**2)
            if not any_lane(moving):
                break
            for column in range(blocks.columns):
                work.totals[column] = where(moving, work.totals[column], 0.0)
            is_closing = moving & gee.is_closing_in(length, previous)
            gee.advance(coefficients, work.totals, scores, history, is_closing & was_closing)
            was_closing = is_closing
        view(out.dispersion)[group] = where(sound & ~moving, dispersion, np.nan)
        view(out.correlations)[group, 0] = within
        view(out.correlations)[group, 1] = between
        penalise(work.information, no_ratios, blocks.exposure_term, work.swept)
        sweep(work.swept, 0, blocks.columns, work.pivots, work.column)
        steps.copy_covariance(work, 1.0 - within, view(out.covariance)[group])

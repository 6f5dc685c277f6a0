"""Absorbing a cluster's ward effects into the products of its slots.

A ward's n people in one cell have the mean slots J. With the ratio r₂ of the ward-period effect,
that mean has the precision d = n / (1 + n r₂). The ward's own effect, of ratio r₁, then takes
k t t' from the products, where t = Σ d J and k = r₁ / (1 + r₁ Σ d).
"""

import numpy as np

from swsim.arrays import Floats
from swsim.design.trial import Trial
from swsim.models.kernels.shared.algebra import clear, log_product
from swsim.models.kernels.shared.blocks import Work
from swsim.models.kernels.shared.compile import routine
from swsim.models.kernels.shared.lanes import LaneArray, Lanes, full


def ward_means(trial: Trial, extras: Floats, wards: int) -> Floats:
    """Return (clusters, wards, cells, 1 + extras): each one's people, and then their means."""
    layout = trial.layout
    shape = layout.clusters, wards, layout.most_cells
    first_ward = layout.cell_cluster * wards * layout.most_cells + layout.cell_rank
    assert trial.subcluster is not None
    group = np.repeat(first_ward, layout.cell_sizes) + layout.most_cells * trial.subcluster
    sizes = np.bincount(group, minlength=np.prod(shape))
    means = [np.bincount(group, each, len(sizes)) / np.maximum(sizes, 1) for each in extras.T]
    return np.column_stack([sizes, *means]).reshape(*shape, -1)


def as_one_ward(products: Floats, extras: int) -> Floats:
    """Return `ward_means` with each cluster for a ward, from its slots' products Γ₀."""
    sizes = np.diagonal(products, axis1=1, axis2=2)[:, extras:, None]
    means = products[:, extras:, :extras] / np.maximum(sizes, 1)
    return np.concatenate([sizes, means], axis=2)[:, None]


def in_ward_slots(
    means: Floats, design: Floats, plain: Floats, of_cells: Floats, ratios: Floats
) -> tuple[Floats, Floats, Floats]:
    """Return the design, Γ and G with a slot for each ward in each cell, as a sandwich needs them.

    All but `design` are in lanes. `of_cells` is the G of the terms that wards share, and `ratios`
    (groups, 2, WIDTH) holds r₁ and r₂.
    """
    wards, cells = means.shape[2:4]
    extras = design.shape[1] - cells
    sizes = means[..., 0, :]
    of_ward = np.zeros((2, extras + cells, extras + cells))
    of_ward[0, extras:, extras:] = 1
    of_ward[1, extras:, extras:] = np.eye(cells)
    within_ward = np.einsum("kab,gkl->gabl", of_ward, ratios)[:, None]
    are_alike = extras == 1 and (sizes == sizes[:, :, :1]).all()
    if wards == 1 or are_alike:  # no estimate sees contrasts of such wards
        return design, plain, of_cells + within_ward / wards

    slot = np.append(np.arange(extras), np.tile(extras + np.arange(cells), wards))
    ward = np.append(np.full(extras, -1), np.repeat(np.arange(wards), cells))
    random = of_cells[:, :, slot[:, None], slot]
    random += within_ward[:, :, slot[:, None], slot] * np.equal.outer(ward, ward)[..., None]

    products = np.zeros(random.shape)
    products[:, :, :extras, :extras] = plain[:, :, :extras, :extras]
    flat = means.reshape(*means.shape[:2], wards * cells, *means.shape[4:])
    own = np.arange(extras, len(slot))
    products[:, :, own, own] = flat[:, :, :, 0]
    products[:, :, extras:, :extras] = flat[:, :, :, :1] * flat[:, :, :, 1:]  # its lower triangle
    return design[:, slot], products, np.ascontiguousarray(random)


@routine
def _add_cell(products: LaneArray, means: LaneArray, slot: int, factor: Lanes) -> None:
    """Add `factor` times J J' to a lower triangle, for one ward in the cell of this slot."""
    products[slot, slot] += factor
    for a in range(len(means)):
        products[slot, a] += factor * means[a]
        for b in range(a + 1):
            products[a, b] += factor * means[a] * means[b]


@routine
def absorb_ward(
    means: LaneArray,
    share: Lanes,
    ratios: tuple[Lanes, Lanes],
    gram: LaneArray,
    declines: tuple[LaneArray, LaneArray],
    traces: LaneArray,
    work: Work,
) -> Lanes:
    """Take one ward's effects from `gram`, add to each ratio's E and trace, and return the ward's
    log determinant. `means` is (cells, 1 + extras), and each person counts for `share`."""
    extras = means.shape[1] - 1
    count = len(gram)
    once, twice, factors = work.column, work.pivots, work.block[0]  # t, Σ d² J, and 1 + n r₂
    clear(once)
    clear(twice)
    total = full(0.0)
    squares = full(0.0)
    for slot in range(extras, count):
        size = share * means[slot - extras, 0]
        own = means[slot - extras, 1:]
        factors[slot] = 1.0 + size * ratios[1]
        precision = size / factors[slot]
        _add_cell(gram, own, slot, precision - size)
        _add_cell(declines[1], own, slot, precision * precision)
        once[slot] = precision
        twice[slot] = precision * precision
        for a in range(extras):
            once[a] += once[slot] * own[a]
            twice[a] += twice[slot] * own[a]
        total += once[slot]
        squares += twice[slot]

    factors[0] = 1.0 + ratios[0] * total
    left = 1.0 / factors[0]
    k = ratios[0] * left
    for a in range(count):
        for b in range(a + 1):
            product = once[a] * once[b]
            gram[a, b] -= k * product
            declines[0][a, b] += left * left * product
            crossed = twice[a] * once[b] + once[a] * twice[b]
            declines[1][a, b] += k * (k * squares * product - crossed)
    traces[0] += total * left
    traces[1] += total - k * squares
    return log_product(factors[:1]) + log_product(factors[extras:count])

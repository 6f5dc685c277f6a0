"""The moment estimates of a decaying working correlation, as `core/gee_correlations.py` has them.

With s for the sum of the residuals' products at each gap g, and p for their number of pairs, a
decay ρ has the level Σ s ρᵍ / Σ p ρ²ᵍ. The best decay explains the largest sum of squares.
"""

from swsim.models.kernels.shared import blocks as steps
from swsim.models.kernels.shared.algebra import clear
from swsim.models.kernels.shared.blocks import Blocks
from swsim.models.kernels.shared.compile import inlined, routine
from swsim.models.kernels.shared.lanes import LaneArray, Lanes, full, maximum, minimum, where

_GRID = 100  # steps from 0 to 1
_HALVINGS = 42  # of two such steps, which leaves under 1e-14


@routine
def _fit_at(by_gap: LaneArray, decay: Lanes) -> tuple[Lanes, Lanes, Lanes]:
    """Return the level, the sum of squares that it explains, and half of that sum's slope."""
    sums = full(0.0)
    sums_slope = full(0.0)
    pairs = full(0.0)
    pairs_slope = full(0.0)  # in ρ²
    for gap in range(by_gap.shape[1] - 1, -1, -1):
        sums_slope = sums_slope * decay + sums
        sums = sums * decay + by_gap[0, gap]
        pairs_slope = pairs_slope * (decay * decay) + pairs
        pairs = pairs * (decay * decay) + by_gap[1, gap]
    level = sums / maximum(pairs, 1e-300)
    return level, level * sums, level * (sums_slope - level * decay * pairs_slope)


@inlined
def _best_decay(by_gap: LaneArray) -> Lanes:
    """Return the best decay on a grid, or the optimum that lies between its two neighbours."""
    best = full(0.0)
    most = full(-1.0)
    for step in range(_GRID + 1):
        explained = _fit_at(by_gap, full(step / _GRID))[1]
        best = where(explained > most, step / _GRID, best)
        most = maximum(explained, most)
    low = maximum(best - 1 / _GRID, 0.0)
    high = minimum(best + 1 / _GRID, 1.0)
    is_between = (_fit_at(by_gap, low)[2] > 0.0) & (_fit_at(by_gap, high)[2] < 0.0)
    for _ in range(_HALVINGS):
        middle = 0.5 * (low + high)
        rises = _fit_at(by_gap, middle)[2] > 0.0
        low = where(rises, middle, low)
        high = where(rises, high, middle)
    return where(is_between, low, best)


@routine
def moments(
    blocks: Blocks, totals: LaneArray, people: LaneArray, dispersion: Lanes, by_gap: LaneArray
) -> tuple[Lanes, Lanes]:
    """Return α₀ and ρ, from each cell's total of Pearson residuals. `by_gap` is room for s and
    p."""
    clear(by_gap[0])
    clear(by_gap[1])
    for cluster in range(len(blocks.starts) - 1):
        first, count = steps.span(blocks, cluster)
        for cell in range(first, first + count):
            by_gap[0, 0] += totals[cell] * totals[cell] - dispersion * people[cell]
            by_gap[1, 0] += people[cell] * (people[cell] - 1.0)
            for earlier in range(first, cell):
                gap = blocks.gaps[cell, earlier - first]
                by_gap[0, gap] += 2.0 * totals[cell] * totals[earlier]
                by_gap[1, gap] += 2.0 * people[cell] * people[earlier]
    decay = _best_decay(by_gap)
    return _fit_at(by_gap, decay)[0] / dispersion, decay

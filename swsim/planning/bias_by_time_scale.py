"""Where a bias comes from.

An estimate is a weighted sum of the cell means, w'y. So the true effects on each time scale add a
share of their own to its bias: w'(those effects), less their share of the truth.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from swsim.arrays import Floats
from swsim.design.estimands import Target
from swsim.design.layout import Layout
from swsim.design.time_scales import TimeScale
from swsim.outcomes.links import Scale
from swsim.simulation.effects import Effects
from swsim.simulation.mechanism import Mechanism
from swsim.simulation.truth import true_value


def bias_by_time_scale(
    mechanism: Mechanism, scale: Scale, targets: Sequence[Target], cell_weights: Floats
) -> dict[TimeScale, Floats]:
    """Return each time scale's share of each target's bias. `cell_weights` is (targets, cells).

    The time scales are switched on one after another. Their order matters only on a scale other
    than the stated one, where effects do not add up exactly.
    """

    def bias_with(time_scales: Sequence[TimeScale]) -> Floats:
        partial = replace(mechanism, effects=_only(mechanism.effects, time_scales))
        truths = [true_value(target, partial, scale) for target in targets]
        return np.asarray(cell_weights @ partial.predictor_on(scale) - truths)

    shares = {time_scale: np.zeros(len(targets)) for time_scale in TimeScale}
    time_scales = list(mechanism.effects.by_time_scale)
    before = bias_with([])
    for count, time_scale in enumerate(time_scales, start=1):
        after = bias_with(time_scales[:count])
        shares[time_scale] = after - before
        before = after
    return shares


def _only(effects: Effects, time_scales: Sequence[TimeScale]) -> Effects:
    """Return the effects on these time scales, without any interaction."""
    kept = {time_scale: effects.by_time_scale[time_scale] for time_scale in time_scales}
    nothing = tuple(np.zeros_like(curve) for curve in effects.curves)
    return Effects(kept.pop(TimeScale.EXPOSURE, nothing), on_other_time_scales=kept)


def weights_on(
    time_scale: TimeScale, intervention: int, layout: Layout, cell_weights: Floats
) -> Floats:
    """Return (estimates, times): each estimate's weight on one intervention's effect at times
    1, 2, ... of a time scale. Over exposure time, these are the paper's H."""
    times = layout.cells.times[time_scale][:, intervention]
    return cell_weights @ np.equal.outer(times, np.arange(1, times.max() + 1))

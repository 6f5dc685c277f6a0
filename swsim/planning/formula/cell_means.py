"""The true covariance of the cell means themselves: of proportions, not of their log odds.

Two people in cells s and t of one cluster share the random effects of those cells, and so have a
covariance Kₛₜ. One person seen in both also shares their own effect, and has Kₛₜ + Pₛₜ. So

    Cov(ȳₛ, ȳₜ) = Kₛₜ + Pₛₜ × (the share of pairs that are one person),

where for s = t, P includes the outcome's own noise.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from swsim.arrays import Floats
from swsim.outcomes.links import Scale
from swsim.outcomes.population import population_covariance, population_slope
from swsim.simulation.mechanism import Mechanism


@dataclass(frozen=True, eq=False)
class CellMeans:
    mechanism: Mechanism

    @cached_property
    def blocks(self) -> Floats:
        """(clusters, periods, periods): their covariance, less what crosses clusters."""
        layout = self.mechanism.layout
        sizes = np.maximum(layout.sizes, 1)
        one_person = 1 / np.maximum(sizes[:, :, None], sizes[:, None, :])
        blocks = self._of_two_people + one_person * self._more_for_one_person
        return np.asarray(blocks * layout.observed_pairs)

    @cached_property
    def shared_root(self) -> Floats:
        """F (cells, effects): to first order, F F' is the covariance that crosses clusters."""
        return self.slopes[:, None] * self.mechanism.variance.shared_root(self.mechanism.layout)

    @cached_property
    def slopes(self) -> Floats:
        """(cells,) of each mean in a random effect."""
        mechanism = self.mechanism
        link = mechanism.family.link
        return population_slope(link, mechanism.cell_predictor, mechanism.cell_variances)

    @cached_property
    def within_variances(self) -> Floats:
        """(cells,) the expected sample variance of a cell's people."""
        diagonal = np.diagonal(self._more_for_one_person, axis1=1, axis2=2)
        return np.asarray(diagonal[self.mechanism.layout.observed])

    def on(self, scale: Scale) -> tuple[Floats, Floats]:
        """Return `blocks` and `shared_root` on the scale of a link, by the delta method."""
        slopes = 1 / scale.link.slope(self.mechanism.predictor_on(scale))
        on_grid = self.mechanism.layout.on_grid(slopes)[:, :, None]
        return on_grid * self.blocks * on_grid.mT, slopes[:, None] * self.shared_root

    @cached_property
    def _of_two_people(self) -> Floats:
        """K"""
        return self._covariance_sharing(self._of_cells)

    @cached_property
    def _more_for_one_person(self) -> Floats:
        """P, times the chance that the person has not been replaced."""
        mechanism = self.mechanism
        layout = mechanism.layout
        family = mechanism.family
        variance = mechanism.variance
        of_one_person = self._of_two_people
        if variance["individual"]:
            own_effect = variance["individual"] * variance["individual_decay"] ** layout.gaps
            of_one_person = self._covariance_sharing(self._of_cells + own_effect)
        if family.has_residual:
            noise = np.full(len(layout.cell_sizes), variance.residual)
        else:
            noise = family.variance(mechanism.cell_means) / mechanism.person_time
        if family.is_binary:  # E p(1 − p) = μ(1 − μ) − Var p
            noise = noise - np.diagonal(of_one_person, axis1=1, axis2=2)[layout.observed]
        stays = (1 - variance.churn) ** layout.gaps
        return np.asarray(stays * (of_one_person - self._of_two_people) + layout.diagonal(noise))

    @cached_property
    def _of_cells(self) -> Floats:
        """The covariance of the random effects that everyone in a cell has."""
        layout = self.mechanism.layout
        return self.mechanism.variance.blocks(layout, people=False) * layout.observed_pairs

    def _covariance_sharing(self, shared: Floats) -> Floats:
        mechanism = self.mechanism
        layout = self.mechanism.layout
        predictor = layout.on_grid(mechanism.cell_predictor)
        variances = layout.on_grid(mechanism.cell_variances)
        shared = shared * layout.observed_pairs
        return population_covariance(mechanism.family.link, predictor, variances, shared)

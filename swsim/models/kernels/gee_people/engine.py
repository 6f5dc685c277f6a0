"""The GEE kernel for covariates, behind the interface of the core."""

from collections.abc import Sequence
from functools import cache, partial

import numpy as np

from swsim.arrays import Floats, Ints
from swsim.design.trial import Trial
from swsim.models.fits import Estimator, Fit
from swsim.models.kernels.gee_cells import gee
from swsim.models.kernels.gee_cells.engine import first_coefficients, is_known, system_of
from swsim.models.kernels.gee_people import gee_people
from swsim.models.kernels.shared.calls import alike, from_lanes, to_lanes
from swsim.models.kernels.shared.lanes import WIDTH
from swsim.models.kernels.shared.slot_sandwich import sandwich_in_slots
from swsim.models.kernels.shared.slots import Slots, keeps_every_covariate
from swsim.models.sandwich import Correction
from swsim.models.terms import ModelTerms

_MOST_PRODUCTS = 500_000  # in a trial; each takes 128 bytes in each of a few arrays
_MOST_VALUES = 1_000_000  # the same, of its rows


class GeePeopleKernel:
    """A trial with separation does not settle within bounds, and so is left to the core."""

    module = gee_people

    @staticmethod
    def supports(terms: ModelTerms) -> bool:
        return bool(terms.model.gee) and is_known(terms)

    def __init__(self, terms: ModelTerms) -> None:
        self.terms = terms
        self._slots = cache(partial(Slots, terms))

    def fit(self, trials: Sequence[Trial]) -> tuple[Ints, Fit | None]:
        """Return which trials the kernel can take at once, and their fit."""
        chosen = alike(trials, self._checked)
        taken = np.array(list(chosen), dtype=np.int64)
        if not chosen:
            return taken, None
        slots = self._slots(len(trials[taken[0]].covariates))
        return taken, GeePeopleBatch(slots, list(chosen.values())).solve()

    def _checked(self, trial: Trial) -> Trial | None:
        layout = trial.layout
        extras = 1 + len(trial.covariates)
        is_small = layout.clusters * (extras + 2 * layout.most_cells) ** 2 <= _MOST_PRODUCTS
        if trial.summaries or not is_small or extras * layout.observations > _MOST_VALUES:
            return None
        has_room = layout.observations >= self.terms.columns + extras
        return trial if has_room and keeps_every_covariate(self.terms, trial) else None


class GeePeopleBatch(Estimator):
    def __init__(self, slots: Slots, trials: Sequence[Trial]) -> None:
        self.terms = slots.terms
        self.columns = self.terms.columns + slots.extras - 1
        self._slots = slots
        self._samples = len(trials)
        self._system = system_of(self.terms, slots.blocks)
        self._data = self._in_lanes(trials)
        overall = np.array([trial.outcome.mean() for trial in trials])
        first = np.pad(first_coefficients(self.terms, overall), [(0, 0), (0, slots.extras - 1)])
        groups, clusters, cells, _ = self._data.sizes.shape
        shapes = [(2,), (2,), (), (self.columns,) * 2, (clusters, slots.count, slots.count)]
        shapes.append((clusters, cells, slots.count))
        zeros = (np.zeros((groups, *shape, WIDTH)) for shape in shapes)
        self._lanes = gee_people.Solutions(to_lanes(first), *zeros)

    def solve(self) -> Fit:
        gee_people.fit(self._system, self._data, self._lanes)
        coefficients, correlations, _, dispersion = (
            from_lanes(values, self._samples) for values in self._lanes[:4]
        )
        nothing = np.full(self._samples, np.nan)
        parameters = correlations[:, : self.terms.parameter_count]
        return Fit(
            self, coefficients, parameters, dispersion, nothing, np.full(self._samples, np.inf)
        )

    def covariance(self, fit: Fit) -> Floats:
        return fit.scale[:, None, None] * from_lanes(self._lanes.covariance, self._samples)

    def sandwich(
        self, fit: Fit, contrasts: Floats, correction: Correction
    ) -> tuple[Floats, Floats]:
        """The correlation lies along sums of rows, and so each such sum gets a slot too."""
        sums, sizes = self._lanes.sums, self._data.sizes
        if self._system.correlation != gee.NESTED:
            sums, sizes = sums.sum(axis=2, keepdims=True), sizes.sum(axis=2, keepdims=True)
        count = self._slots.count
        added = count + np.arange(sums.shape[2])
        products = np.zeros((*sums.shape[:2], added[-1] + 1, added[-1] + 1, WIDTH))
        products[:, :, :count, :count] = self._lanes.products
        products[:, :, count:, :count] = sums
        products[:, :, added, added] = sizes
        random = np.zeros(products.shape)
        random[:, :, count:, count:] = self._lanes.ratios[:, 0, None, None, None]
        random[:, :, added, added] += self._lanes.ratios[:, 1, None, None]
        design = np.pad(self._slots.design, [(0, 0), (0, len(added)), (0, 0)])
        return sandwich_in_slots(design, products, random, contrasts, correction, self._samples)

    def _in_lanes(self, trials: Sequence[Trial]) -> gee_people.Data:
        layout = self.terms.layout
        cell_sizes = np.array([trial.layout.cell_sizes for trial in trials])
        starts = np.append(0, np.cumsum(cell_sizes.max(axis=0)))
        rows = np.zeros((len(trials), self._slots.extras, starts[-1]))
        for own, trial in zip(rows, trials, strict=True):
            place: Ints | slice = slice(None)
            if len(trial.outcome) < starts[-1]:
                shifts = starts[:-1] - trial.layout.cell_starts
                place = np.arange(len(trial.outcome)) + shifts[trial.cell]
            own[:, place] = [trial.outcome, *trial.covariates.values()]
        sizes = np.zeros((len(trials), layout.clusters, layout.most_cells))
        sizes[:, layout.cell_cluster, layout.cell_rank] = cell_sizes
        return gee_people.Data(starts, to_lanes(rows), to_lanes(sizes))

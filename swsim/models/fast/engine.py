"""The fast engine: prepares a model once, then fits batches of samples."""

import numpy as np

from swsim.arrays import Floats
from swsim.models.fast import cellwise, spectral
from swsim.models.fast.batch import LeastSquares, Results, ones_of
from swsim.models.fast.lanes import WIDTH
from swsim.models.fast.search import Plan
from swsim.models.fits import Fit, Samples
from swsim.models.terms import Terms

_MAX_SPECTRAL_CLUSTERS = 500  # its rotation is quadratic in clusters; `cellwise` is linear


class FastEngine:
    """Maximises the exact person-level likelihood on cell summaries."""

    def __init__(self, terms: Terms, contrasts: Floats) -> None:
        constant_weights = all(term.kind != "cell" for term in terms.random)
        small = terms.layout.clusters <= _MAX_SPECTRAL_CLUSTERS
        self._kernel = spectral if constant_weights and small else cellwise
        self._system, corrections, self._constant = self._kernel.prepare(terms, contrasts)
        sizes, fixed = terms.layout.cell_sizes.astype(float), terms.fixed
        self._least_squares = LeastSquares(
            sizes=sizes,
            by_cell=ones_of(fixed),
            by_column=ones_of(fixed.T),
            inverse=np.linalg.inv(fixed.T @ (sizes[:, None] * fixed)),
            contrasts=np.ascontiguousarray(contrasts),
            corrections=np.ascontiguousarray(corrections),
        )
        self._quick, self._thorough = _plans(terms)

    def fit(self, samples: Samples) -> list[Fit]:
        results = self._run(samples, self._thorough)
        freedom = self._thorough.degrees_of_freedom
        deviance = results.deviance + self._constant + freedom * (1 + np.log(2 * np.pi / freedom))
        return [
            Fit(
                estimates,
                ratios,
                results.residual[i] / freedom,
                -deviance[i] / 2,
                results.rival[i] / 2,
            )
            if np.isfinite(deviance[i])
            else Fit.failed(len(estimates), len(ratios))
            for i, (estimates, ratios) in enumerate(
                zip(results.estimates, results.ratios, strict=True)
            )
        ]

    def estimate(self, samples: Samples) -> Floats:
        results = self._run(samples, self._quick)
        return np.where(np.isfinite(results.deviance)[:, None], results.estimates, np.nan)

    def _run(self, samples: Samples, plan: Plan) -> Results:
        means, within = (_to_lanes(summary) for summary in samples.summaries)
        results = Results(
            estimates=np.empty((len(means), len(self._least_squares.contrasts), WIDTH)),
            ratios=np.empty((len(means), len(plan.levels), WIDTH)),
            deviance=np.empty_like(within),
            residual=np.empty_like(within),
            rival=np.empty_like(within),
        )
        self._kernel.fit(self._system, self._least_squares, plan, means, within, results)
        return Results(*(_from_lanes(values)[: len(samples)] for values in results))


def _plans(terms: Terms) -> tuple[Plan, Plan]:
    """How to search on resamples, and on trials.

    Rival optima differ in which terms take up the variation that the fixed effects leave. So each
    term is at zero in one start, with the others large. Trials are few, and get more starts and a
    tighter tolerance.
    """
    sizes = [term.level_sizes(terms.layout) for term in terms.random]
    unit = np.array([1 / size.mean() for size in sizes])
    every, alone = np.ones(len(unit)), np.eye(len(unit))
    starts = 5 * (1 - alone)
    if len(unit) < 3:  # those would be too few, and small models cost little
        starts = np.vstack([5 * every, starts, 1000 * every])
    quick = Plan(
        starts=starts * unit,
        raised_starts=len(starts),
        levels=np.array([size.sum() ** 2 / np.square(size).sum() for size in sizes]),
        unit=unit,
        degrees_of_freedom=float(terms.degrees_of_freedom),
        tolerance=1e-10,
        merge_distance=0.1,
    )
    more = [0 * every, every, 30 * every, 1000 * every, 10 * alone, 1000 * alone, 2 * (1 - alone)]
    thorough = np.vstack([starts, *more]) * unit
    return quick, quick._replace(starts=thorough, tolerance=1e-16, merge_distance=1e-4)


def _to_lanes(values: Floats) -> Floats:
    """(samples, ...) as (groups, ..., WIDTH). Copies of the last sample fill the last group."""
    if spare := -len(values) % WIDTH:
        values = np.concatenate([values, np.repeat(values[-1:], spare, axis=0)])
    return np.ascontiguousarray(values.reshape(-1, WIDTH, *values.shape[1:]).swapaxes(1, -1))


def _from_lanes(values: Floats) -> Floats:
    return values.swapaxes(1, -1).reshape(-1, *values.shape[1:-1])

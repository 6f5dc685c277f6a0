"""The core's Laplace fit, with its deviance from a kernel and its rows tallied."""

from dataclasses import replace

import numpy as np

from swsim.arrays import Floats
from swsim.design.random_terms import Cluster, ClusterPeriod
from swsim.design.trial import Summaries, Trial
from swsim.models.core.laplace import LaplaceModel, Mode
from swsim.models.fits import Fit
from swsim.models.kernels.nested import nested
from swsim.models.kernels.shared.calls import SingleKernel
from swsim.models.terms import ModelTerms
from swsim.outcomes.negative_binomial import NegativeBinomialLikelihood
from swsim.outcomes.ordinal import OrdinalLikelihood

_LIKELIHOODS = (NegativeBinomialLikelihood, OrdinalLikelihood)
_LARGEST_TALLY = 1000  # outcomes beyond it seldom repeat within a cell


class NestedKernel(SingleKernel):
    module = nested

    @staticmethod
    def supports(terms: ModelTerms) -> bool:
        model = terms.model
        kinds = [type(term) for term in terms.random.terms]
        is_nested = kinds in ([Cluster], [Cluster, ClusterPeriod])
        return (
            model.is_laplace and is_nested and model.family.likelihood(model.link) in _LIKELIHOODS
        )

    def fit_one(self, trial: Trial) -> Fit | None:
        model = NestedModel(self.terms, _tallied(trial))
        return None if model.separation.cause else model.maximise()


def _tallied(trial: Trial) -> Trial:
    """Return the trial with one row for all the people of a cell who have one outcome, if they are
    alike."""
    width = int(trial.outcome.max()) + 1
    differ = trial.summaries or trial.covariates or trial.subgroup is not None
    if differ or width > _LARGEST_TALLY or (trial.outcome % 1).any():
        return trial
    counts = np.bincount(trial.cell * width + trial.outcome.astype(np.int64))
    cell, outcome = np.divmod(np.flatnonzero(counts), width)
    copies = counts[counts > 0].astype(float)
    summaries = Summaries(cell, copies, copies=copies)
    return replace(
        trial, outcome=outcome.astype(float), summaries=summaries, person=None, subcluster=None
    )


class NestedModel(LaplaceModel):
    def __init__(self, terms: ModelTerms, trial: Trial) -> None:
        super().__init__(terms, trial)
        layout = terms.layout
        likelihood = self.likelihood
        cell = self.rows.cell
        copies = likelihood.copies
        counts = np.zeros(len(cell))  # an ordinal row has none
        self._log_times: Floats | float = 0.0
        family = nested.ORDINAL
        if isinstance(likelihood, NegativeBinomialLikelihood):
            family = nested.NEGATIVE_BINOMIAL
            counts = likelihood.counts
            self._log_times = np.log(likelihood.times)
            if not self.rows.covariates and np.ptp(self._log_times) == 0:
                # All but the rising product is linear in the count, so a cell's mean will do.
                totals = np.bincount(cell, copies * counts)
                copies = np.bincount(cell, copies).astype(float)
                cell = np.arange(len(copies))
                counts = totals / copies
                self._log_times = float(self._log_times[0])
        self._cell = cell
        self._rows = nested.Rows(
            family,
            np.searchsorted(layout.cell_cluster, np.arange(layout.clusters + 1)),
            np.searchsorted(cell, np.arange(len(layout.cell_sizes) + 1)),
            copies,
            predictor=np.zeros(len(cell)),
            first=np.zeros(len(cell)),
            second=np.array(counts, dtype=float),
        )
        self._slopes = nested.Slopes(*(np.zeros(size) for size in [len(cell)] * 3 + [2]))
        self._random = np.zeros(len(layout.cell_sizes))
        self._variances = np.zeros(2)
        self._work = np.zeros((5, layout.periods))

    def evaluate(self, unbounded: Floats, values: Floats) -> tuple[float, Floats]:
        if self.separation.cause:  # as a jackknife's refit may be
            return super().evaluate(unbounded, values)
        rows = self._rows
        slopes = self._slopes
        likelihood = self.likelihood
        width = self.terms.columns
        extra = unbounded[self.columns :]
        rows.predictor[:] = (self.terms.fixed @ unbounded[:width])[self._cell] + self._log_times
        if self.rows.covariates:
            rows.predictor[:] += self.rows.covariate_values @ unbounded[width : self.columns]
        self._variances[: len(values)] = values

        if isinstance(likelihood, OrdinalLikelihood):
            thresholds = likelihood.thresholds(extra)
            rows.first[:] = thresholds[likelihood.category + 1]
            rows.second[:] = thresholds[likelihood.category]
            deviance = self._run()
            by_threshold = np.bincount(likelihood.category, slopes.first)[:-1]
            by_threshold += np.bincount(likelihood.category, slopes.second)[1:]
            by_extra = by_threshold @ likelihood.centring * np.exp(extra)
        else:
            assert isinstance(likelihood, NegativeBinomialLikelihood)
            rows.first[:] = kappa = float(extra[0]) ** 2
            rising, rising_slope = likelihood.rising(kappa)
            # The core leaves the log of the times to the likelihood's constant.
            of_times = 2 * float(rows.copies @ (rows.second * self._log_times))
            deviance = self._run() - 2 * rising + of_times
            by_extra = 2 * extra * (slopes.first.sum() - 2 * rising_slope)

        by_column = [np.bincount(self._cell, slopes.predictor) @ self.terms.fixed]
        if self.rows.covariates:
            by_column.append(slopes.predictor @ self.rows.covariate_values)
        return deviance, np.concatenate([*by_column, by_extra, slopes.variances[: len(values)]])

    def mode(self, unbounded: Floats, values: Floats) -> Mode:
        """Start the core's steps at the kernel's mode, so that it needs only one."""
        if not self.separation.cause:
            self.evaluate(unbounded, values)
            fixed_part = self.rows.fixed @ unbounded[: self.columns]
            self.last_predictor = fixed_part + self._random[self.rows.cell]
        return super().mode(unbounded, values)

    def _run(self) -> float:
        deviance = nested.fit(self._rows, self._variances, self._random, self._work, self._slopes)
        if not np.isfinite(deviance):
            self._random[:] = 0
            raise np.linalg.LinAlgError("the random effects have no mode")
        return deviance

"""Cox's model, stratified by period, with Efron's rule for ties.

The terms' columns for time are constant within strata, so their coefficients are held at zero.
At a time with d events, the k-th of them from 0 has the risk set less the share k/d of those d
(Efron 1977). The score residuals are those of Therneau and Grambsch (2000, chapter 7).

In Fine and Gray's (1999) model, a person with a competing event at time s stays in the risk set of
a later time t, with the weight G(t−)/G(s−). G is the stratum's chance of remaining uncensored.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from swsim.arrays import Bools, Floats, Ints
from swsim.design.trial import Trial
from swsim.models.core.cox_refits import refitted
from swsim.models.core.rows import Rows
from swsim.models.failures import NOT_CONVERGED, Cause, Reason
from swsim.models.fits import Estimator, Fit, Refit
from swsim.models.rank import aliases_of, independent_columns, triangle_of
from swsim.models.sandwich import Correction
from swsim.models.terms import ModelTerms

_MOST_STEPS = 60
_SETTLED = 1e-12  # the gain in log-likelihood that a step promises
_VANISHED = 1e-8  # the share of its first information that an infinite coefficient is left with


class Sums(NamedTuple):
    """The log partial likelihood, and its derivatives in the free coefficients."""

    loglik: float
    scores: Floats
    information: Floats


class Staying(NamedTuple):
    """The two factors of Fine and Gray's weights, for one stratum's rows."""

    uncensored: Floats  # G just before each row's time
    inverse: Floats  # 1/G there, for a row with a competing event, and else 0


class RiskSets(NamedTuple):
    """One stratum's rows, latest first, so that a risk set is a run of them from the first."""

    columns: Ints  # the free columns that vary in it
    values: Floats  # (rows, those columns) centred
    status: Floats  # (rows,)
    cluster: Ints  # (rows,)
    tie: Ints  # (rows,) numbers the distinct times
    times: Floats  # (rows,)
    staying: Staying | None = None

    def sums(
        self, coefficients: Floats, emphasis: Floats | None = None, by_row: bool = True
    ) -> tuple[Sums, Floats]:
        """Return the stratum's sums over its own columns, and each row's score residuals, which
        have no columns unless `by_row`.

        `emphasis` is a function of each row's time, by which its event then counts in them.
        """
        x, tie = self.values, self.tie
        predictor = x @ coefficients[self.columns]
        predictor -= predictor.max()
        risk = np.exp(predictor)
        weighted = np.column_stack([risk, risk[:, None] * x])
        firsts = np.flatnonzero(np.diff(tie, prepend=-1))
        at_risk = np.cumsum(_totals(weighted, firsts), axis=0)
        if self.staying:
            uncensored = self.staying.uncensored[firsts, None]
            competing = _totals(self.staying.inverse[:, None] * weighted, firsts)
            at_risk += uncensored * _sums_before(competing[::-1])[::-1]
        ending = _totals(self.status[:, None] * weighted, firsts)

        events = np.flatnonzero(self.status)
        time = tie[events]
        counts = np.bincount(time, minlength=len(firsts))
        gone = (np.arange(len(events)) - np.searchsorted(time, time)) / counts[time]
        totals = at_risk[time] - gone[:, None] * ending[time]
        means = totals[:, 1:] / totals[:, :1]

        first_events = np.flatnonzero(np.diff(time, prepend=-1))

        def by_time(of_events: Floats) -> Floats:
            sums = np.zeros((len(firsts), of_events.shape[1]))
            sums[counts > 0] = _totals(of_events, first_events)
            return sums

        # Each row's cumulative hazard, and beside it the same weighted by the risk sets' means
        wanted = slice(None if by_row else 0)
        jumps = np.column_stack([np.ones(len(events)), means[:, wanted]]) / totals[:, :1]
        status = self.status if emphasis is None else self.status * emphasis
        jumps *= status[events, None]
        hazards = np.cumsum(by_time(jumps)[::-1], axis=0)[::-1][tie]
        hazards -= self.status[:, None] * by_time(gone[:, None] * jumps)[tie]
        if self.staying:
            later = _sums_before(uncensored * by_time(jumps))
            hazards += self.staying.inverse[:, None] * later[tie]
        expected = risk * hazards[:, 0]
        residuals = risk[:, None] * hazards[:, 1:] - expected[:, None] * x[:, wanted]
        schoenfeld = x[events, wanted] - by_time(means[:, wanted])[time] / counts[time, None]
        residuals[events] += status[events, None] * schoenfeld
        loglik = predictor[events].sum() - np.log(totals[:, 0]).sum()
        information = x.T @ (expected[:, None] * x) - means.T @ (status[events, None] * means)
        return Sums(float(loglik), x.T @ (status - expected), information), residuals


def _totals(values: Floats, firsts: Ints) -> Floats:
    """Return the sum of each run of rows, given the first of each. Most runs are one row."""
    return values if len(firsts) == len(values) else np.add.reduceat(values, firsts)


def _sums_before(values: Floats) -> Floats:
    """Return, for each row, the sum of those above it."""
    return np.vstack([np.zeros(values.shape[1]), np.cumsum(values[:-1], axis=0)])


class CoxModel(Estimator):
    separation = None  # it leaves out no rows; an infinite coefficient joins its `aliases`

    def __init__(self, terms: ModelTerms, trial: Trial) -> None:
        assert trial.status is not None
        self.terms = terms
        self.rows = rows = Rows(terms, trial, by_cell=False)
        self.columns = rows.columns
        self.origin = 0.0
        self._staying = _staying(rows) if terms.model.subdistribution else None
        strata = list(_strata(rows))
        centred = [self._centred(own) for own in strata]
        triangles = [np.zeros((1, self.columns)), *(_triangle(values) for values in centred)]
        compressed = np.vstack(triangles)
        self.free = independent_columns(compressed)
        self.aliases = aliases_of(compressed, self.free)
        self.risk_sets = [self._risk_sets(*pair) for pair in zip(strata, centred, strict=True)]

    def maximise(self, start: Fit | None = None) -> Fit:
        """Return the optimum by Newton's method, with steps halved until they gain."""
        if not self.free.any():
            return Fit.failed(self, self._no_events)
        coefficients = np.zeros(int(self.free.sum()))
        sums = first = self.sums(coefficients)
        for _ in range(_MOST_STEPS):
            inverse, lost = _inverse(sums.information, first.information)
            step = inverse @ sums.scores
            if step @ sums.scores < _SETTLED:
                break
            for _ in range(_MOST_STEPS):
                if (later := self.sums(coefficients + step)).loglik >= sums.loglik - 1e-9:
                    break
                step = step / 2
            coefficients = coefficients + step
            sums = later
        else:
            return Fit.failed(self, NOT_CONVERGED)
        self.aliases = np.hstack([self.aliases, self.in_all_columns(lost)])
        self.inverse_information = inverse
        in_all = self.in_all_columns(coefficients)
        return Fit(
            self, in_all, np.zeros(0), np.array(1.0), np.array(sums.loglik), np.array(np.inf)
        )

    def quick_refit(self, fit: Fit, cluster: int) -> Refit | None:
        """Fine and Gray's weights must be estimated again, so that model has none."""
        has_infinite = self.aliases.shape[1] > np.count_nonzero(~self.free)
        if self._staying or has_infinite or fit.failure:
            return None
        whole = fit.coefficients[self.free]
        found = refitted(self.risk_sets, cluster, whole, self.inverse_information)
        if found is None:
            return None
        return Refit(self.in_all_columns(found), self.aliases, fit.person_variances)

    def sums(self, coefficients: Floats) -> Sums:
        """Return the partial likelihood's sums at these free coefficients."""
        loglik = 0.0
        scores = np.zeros(len(coefficients))
        information = np.zeros((len(coefficients), len(coefficients)))
        for stratum in self.risk_sets:
            with np.errstate(all="ignore"):  # a step that is too long is halved
                own = stratum.sums(coefficients, by_row=False)[0]
            loglik += own.loglik
            scores[stratum.columns] += own.scores
            information[np.ix_(stratum.columns, stratum.columns)] += own.information
        return Sums(loglik, scores, information)

    def in_all_columns(self, of_free: Floats) -> Floats:
        """Return (free columns, ...) as (columns, ...), with zeros for the others."""
        values = np.zeros((self.columns, *of_free.shape[1:]))
        values[self.free] = of_free
        return values

    def covariance(self, fit: Fit) -> Floats:
        return self.in_all_columns(self.in_all_columns(self.inverse_information).T)

    def influences(self, fit: Fit) -> Floats:
        """Return about how far each cluster moves the coefficients, (clusters, columns)."""
        scores = np.zeros((self.terms.layout.clusters, len(self.inverse_information)))
        for stratum in self.risk_sets:
            residuals = stratum.sums(fit.coefficients[self.free])[1]
            np.add.at(scores, (stratum.cluster[:, None], stratum.columns), residuals)
        return self.in_all_columns(self.inverse_information @ scores.T).T

    def sandwich(
        self, fit: Fit, contrasts: Floats, correction: Correction
    ) -> tuple[Floats, Floats]:
        assert correction == Correction.CR0
        se = np.sqrt(np.square(self.influences(fit) @ contrasts.T).sum(axis=0))
        return se, np.full(len(se), np.inf)

    def why_unknown(self, contrast: Floats) -> str:
        is_unknown = (np.abs(contrast @ self.aliases[: len(contrast)]) > 1e-4).any()
        return self.rows.confounding(contrast) or (self._no_events if is_unknown else "")

    @property
    def _no_events(self) -> str:
        return Reason(
            Cause.SEPARATION,
            "separation: one of the conditions that it compares has no event while the other has "
            "people at risk",
        )

    def _centred(self, own: Ints) -> Floats:
        """Return these rows' columns, less the first row's, which leaves constant ones at zero."""
        terms = self.terms
        of_cells = terms.distinct[terms.kind_of_cell[self.rows.cell[own]]]
        values = np.hstack([of_cells, self.rows.covariate_values[own]])
        return np.asarray(values - values[0])

    def _risk_sets(self, own: Ints, centred: Floats) -> RiskSets:
        trial = self.rows.trial
        assert trial.status is not None
        varies = np.asarray(centred.any(axis=0))
        times = trial.outcome[own]
        return RiskSets(
            np.flatnonzero(varies[self.free]),
            np.ascontiguousarray(centred[:, varies & self.free]),
            trial.status[own],
            trial.layout.cell_cluster[trial.cell[own]],
            np.cumsum(np.diff(times, prepend=times[0]) != 0),
            times,
            self._staying and Staying(*(factor[own] for factor in self._staying)),
        )


def stratum_of_rows(rows: Rows) -> Ints:
    """Return the number of each row's baseline hazard."""
    trial, model = rows.trial, rows.terms.model
    layout = trial.layout
    stratum = layout.cell_period * model.time.varies
    if model.stratified:
        stratum = stratum + layout.periods * layout.stratum[layout.cell_cluster]
    stratum = stratum[trial.cell]
    if model.subgroup and trial.subgroup is not None:
        stratum = stratum * len(trial.labels.subgroups) + trial.subgroup
    return np.asarray(stratum)


def _strata(rows: Rows) -> Iterator[Ints]:
    """Yield each stratum's rows that are ever in a risk set, latest first."""
    trial = rows.trial
    assert trial.status is not None
    stratum = stratum_of_rows(rows)
    for number in np.flatnonzero(np.bincount(stratum, trial.status)):
        own = np.flatnonzero(stratum == number)
        times = trial.outcome[own]
        order = np.argsort(-times)
        is_ever_at_risk = times >= times[trial.status[own] > 0].min()
        if rows.terms.model.subdistribution and trial.competing is not None:
            is_ever_at_risk |= trial.competing[own]
        yield own[order[is_ever_at_risk[order]]]


def _staying(rows: Rows) -> Staying | None:
    """Return the factors for all of a trial's rows, or None if nobody has a competing event."""
    trial = rows.trial
    assert trial.status is not None
    if trial.competing is None:
        return None
    is_censored = (trial.status == 0) & ~trial.competing
    stratum = stratum_of_rows(rows)
    uncensored = np.ones(len(stratum))
    for number in np.unique(stratum):
        own = stratum == number
        uncensored[own] = _uncensored_before(trial.outcome[own], is_censored[own])
    return Staying(uncensored, trial.competing / uncensored)


def _uncensored_before(times: Floats, is_censored: Bools) -> Floats:
    """Return G just before each of these times. At a tied time, events come before censorings."""
    index = np.unique(times, return_inverse=True)[1]
    censorings = np.bincount(index, is_censored)
    later = len(times) - np.cumsum(np.bincount(index))
    after = np.cumprod(later[:-1] / (later + censorings)[:-1])
    return np.append(1.0, after)[index]


def _triangle(values: Floats) -> Floats:
    """Return `triangle_of` them, without the work of their columns of zeros."""
    varies = values.any(axis=0)
    triangle = np.zeros((min(len(values), int(varies.sum())), values.shape[1]))
    triangle[:, varies] = triangle_of(values[:, varies])
    return triangle


def _inverse(information: Floats, first: Floats) -> tuple[Floats, Floats]:
    """Return the inverse, but for the directions whose information has vanished; and those."""
    scales = 1 / np.sqrt(np.diag(first))
    values, vectors = np.linalg.eigh(scales[:, None] * information * scales)
    vectors = scales[:, None] * vectors
    is_left = values > _VANISHED
    lost = vectors[:, ~is_left]
    return (vectors[:, is_left] / values[is_left]) @ vectors[:, is_left].T, lost / np.abs(lost).max(
        axis=0
    )

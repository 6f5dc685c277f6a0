"""Model-robust standardisation (Fang, Wang, Heagerty, Wang and Li; the R package MRStdLCRT).

A cell has the mean Y, the condition Z and the weight w. With m(z) the mean of its people's
predictions under condition z, a period's mean is

    μⱼ(z) = Σ w m(z) / Σ w + Σ_{Z=z} w (Y − m(z)) / Σ_{Z=z} w.

The second term makes it consistent even where the model is wrong. Periods count by their Σw.
"""

import itertools
from collections.abc import Mapping, Sequence
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np

from swsim.arrays import Bools, Floats, Ints
from swsim.design.estimands import Estimand, Target
from swsim.design.layout import Layout
from swsim.design.weighting import cell_weights, compared_cells
from swsim.models.fits import Fit, Refit
from swsim.models.inference.jackknife import core_of, refits_of
from swsim.models.subgroups import in_level
from swsim.outcomes.population import population_mean


class _Pairs(NamedTuple):
    """Each unit, with each kind of effect at which it is predicted."""

    unit: Ints
    kind: Ints
    cell: Ints
    share: Floats  # the unit's, of its cell
    is_control: Bools


class Comparison:
    """One intervention alone against control, among everybody or in one subgroup.

    A *unit* is a row, or a whole cell where the link is linear and predictions can be averaged.
    """

    def __init__(self, fit: Fit, intervention: int, level: int | None) -> None:
        rows = core_of(fit).rows
        terms, trial = fit.terms, rows.trial
        self._fit = fit
        self._intervention = intervention
        self._link = terms.model.link

        weights = rows.weights if level is None else rows.weights * (trial.subgroup == level)
        sizes = np.bincount(rows.cell, weights).astype(float)
        present = np.flatnonzero(sizes > 0)
        chosen = present[compared_cells(terms.layout.cells[present], intervention)]
        self._cells = cells = terms.layout.cells[chosen]
        self._sizes = sizes[chosen]
        totals = np.bincount(rows.cell, weights * rows.reduced(trial.outcome))
        self._outcome = totals[chosen] / self._sizes

        def lifted(columns: Floats) -> Floats:
            return in_level(terms, trial, terms.identified(columns)[0], level)

        self._untreated = lifted(terms.all_columns.untreated(cells))
        effects = terms.all_columns.effect_at(Target((intervention,), Estimand()), cells)
        self._effects = lifted(effects)
        covariates = rows.covariate_values[:, self._untreated.shape[1] - terms.columns :]
        if self._link.is_linear:
            self._cell = np.arange(len(chosen))
            self._shares = np.ones(len(chosen))
            sums = [np.bincount(rows.cell, weights * column)[chosen] for column in covariates.T]
            self._covariates = np.reshape(sums, (-1, len(chosen))).T / self._sizes[:, None]
        else:
            own = np.flatnonzero(np.isin(rows.cell, chosen) & (weights > 0))
            self._cell = np.searchsorted(chosen, rows.cell[own])
            self._shares = weights[own] / self._sizes[self._cell]
            self._covariates = covariates[own]
        self._pair_units_with_effects()

    def _pair_units_with_effects(self) -> None:
        """A treated unit has its own effect. A control unit has no exposure time to predict at,
        and so takes each effect that its period's treated cells have."""
        cells = self._cells
        treated = np.flatnonzero(~cells.control)
        keys = np.column_stack([cells.period[treated], self._effects[treated]])
        _, first, kind = np.unique(keys, axis=0, return_index=True, return_inverse=True)
        self._donor = treated[first]  # a cell with each kind of effect
        self._kind = np.full(len(cells), -1)
        self._kind[treated] = kind.ravel()
        in_its_period = np.equal.outer(cells.period, cells.period[self._donor])
        is_own = np.equal.outer(self._kind, np.arange(len(first)))
        takes = np.where(cells.control[:, None], in_its_period, is_own)
        unit, kind_of_pair = np.nonzero(takes[self._cell])
        cell = self._cell[unit]
        self._pairs = _Pairs(unit, kind_of_pair, cell, self._shares[unit], cells.control[cell])

    def means(self, weighting: str, refit: Refit, without: int = -1) -> Floats:
        """Return μ(0) and μ(1) under this fit, leaving out one cluster if that is asked for."""
        cells = self._cells
        period = cells.period
        sizes = np.where(cells.cluster == without, 0.0, self._sizes)
        # As in MRStdLCRT, a refit leaves out any period that has lost one of the two conditions.
        for is_on_side in (cells.control, ~cells.control):
            sizes = sizes * (np.bincount(period, sizes * is_on_side) > 0)[period]
        weights = cell_weights(weighting, sizes, cells.cluster, period)
        of_periods = np.bincount(period, weights)
        means = np.empty(2)
        for side, predicted in enumerate(self._predicted(refit, weights)):
            own = weights * (cells.control != side)
            corrections = of_periods[period] * _shares_of_periods(own, period)
            means[side] = weights @ predicted + corrections @ (self._outcome - predicted)
        return np.asarray(means / weights.sum())

    def _predicted(self, refit: Refit, weights: Floats) -> tuple[Floats, Floats]:
        """Return m(0) and m(1) of each cell, averaged over any random effects."""
        cells = self._cells
        of_cells = refit.coefficients[: self._untreated.shape[1]]
        of_covariates = refit.coefficients[len(of_cells) :]
        predictor = (self._untreated @ of_cells)[self._cell] + self._covariates @ of_covariates
        untreated = population_mean(self._link, predictor, refit.variances[0])

        is_treated = ~cells.control
        of_kinds = np.bincount(self._kind[is_treated], weights[is_treated]).astype(float)
        of_kinds = _shares_of_periods(of_kinds, cells.period[self._donor])
        unit, kind, cell, shares, is_control = self._pairs
        shares = shares * np.where(is_control, of_kinds[kind], 1.0)
        effects = self._effects[self._donor] @ of_cells
        variance = refit.variances[1 + self._intervention]
        treated = population_mean(self._link, predictor[unit] + effects[kind], variance)
        return (
            np.bincount(self._cell, self._shares * untreated).astype(float),
            np.bincount(cell, shares * treated).astype(float),
        )

    def with_jackknife(self, weighting: str, jackknife: bool = True) -> Floats:
        """Return `means` of the whole trial, and then without each cluster, (1 + clusters, 2)."""
        fit = self._fit
        whole = Refit(fit.coefficients, np.empty(0), fit.person_variances)
        refits = enumerate(refits_of(fit) if jackknife else [])
        with np.errstate(all="ignore"):  # a refit that has no period left gives NaN
            others = [self.means(weighting, refit, cluster) for cluster, refit in refits]
            return np.array([self.means(weighting, whole), *others])


def _shares_of_periods(weights: Floats, period: Ints) -> Floats:
    """Return each weight as a share of its period's total, or 0 where that is 0."""
    totals = np.bincount(period, weights)[period]
    return np.asarray(weights / np.where(totals > 0, totals, 1))


def periods_that_refits_lose(layout: Layout, intervention: int) -> list[int]:
    """Return the periods in which one cluster alone is treated, or alone is a control."""
    cells = layout.cells[compared_cells(layout.cells, intervention)]
    sides, counts = np.unique(2 * cells.period + cells.control, return_counts=True)
    return sorted(set((sides[counts == 1] // 2).tolist()))


def standardised(fit: Fit, targets: Sequence[Target], jackknife: bool = True) -> Floats:
    """Return the targets' estimates: from the whole trial, and then without each cluster."""
    comparison = cache(partial(Comparison, fit))
    link = fit.terms.model.link
    columns = []
    for target in targets:
        levels: Mapping[Any, int] = target.level_signs or {None: 1}
        parts = []
        for (part, sign), (level, side) in itertools.product(target.parts.items(), levels.items()):
            means = comparison(part[0], level).with_jackknife(target.estimand.weighting, jackknife)
            with np.errstate(all="ignore"):  # a corrected mean can leave the link's range
                parts.append(sign * side * np.diff(link.of(means))[:, 0])
        columns.append(np.sum(parts, axis=0))
    return np.array(columns).T

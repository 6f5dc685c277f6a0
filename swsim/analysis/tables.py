"""The tables of a real trial's analysis. Each is computed when first read, from the same fits."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
import pandas as pd

from swsim.analysis.consort import (
    characteristics_table,
    correlation_rows,
    flow_table,
    outcomes_table,
)
from swsim.analysis.departures import note_departures
from swsim.analysis.effect_rows import (
    PREDICTION,
    Record,
    covariate_rows,
    curve_rows,
    estimate_rows,
    key_of,
    risk_rows,
    share_rows,
)
from swsim.analysis.export import exported
from swsim.analysis.fitting import Fitted, fit_models
from swsim.analysis.joint_tests import joint_test_rows
from swsim.analysis.omissions import note_omitted_variation
from swsim.analysis.permutations import Deals, p_values
from swsim.analysis.request import Request
from swsim.analysis.survival import kaplan_meier
from swsim.analysis.trust import note_untrustworthy
from swsim.analysis.variances import variance_rows
from swsim.data.dataset import Dataset, note_data_cautions
from swsim.design.clocks import Clock
from swsim.design.trial import Trial
from swsim.errors import InputError, ModelWarning, NotEstimableError, SwsimError, suggest
from swsim.messages import option, warn
from swsim.models.inference.intervals import (
    ROBUST,
    applicable,
)

TABLES = {
    "estimates": "an estimable model",
    "variances": "an estimable model that has a variance",
    "exposure": "Model B, C, a spline or a delayed model, and that it be estimable",
    "curves": "Model B, C, calendar, a spline or a delayed model, and that it be estimable",
    "tests": (
        "Model B, a spline or a delayed model, with two estimable exposure times; or a subgroup"
    ),
    "risks": "an estimable model whose fit succeeded, and not a Cox model",
    "covariates": "a covariate",
    "data": "a row",
    "flow": "a row",
    "characteristics": "a covariate or a subgroup",
    "outcomes": "a row",
    "correlations": "a mixed model or GEE whose fit succeeded",
    "shares": "an ordinal model whose fit succeeded",
    "survival": "a time to an event",
}


class Analysis:
    """All the tables of one analysis, as DataFrames. A table that does not apply is empty.

    Attributes
    ----------
    estimates
        Each estimand of each intervention, and any contrasts.
    variances
        Variance components and the ICC.
    curves
        Each fitted or predicted effect at each time of its model's `clock`: at each `exposure`
        time, or in each `period`.
    exposure
        The curves over exposure time, less Model C's prediction where Model B gives its curve.
    tests
        Whether each effect is constant over its model's clock, and the same in every subgroup.
    risks
        Population risks or rates under control and each intervention, with their difference and
        ratio.
    flow, characteristics, outcomes, correlations
        What CONSORT asks for: clusters and people by sequence and period; covariates and outcomes
        by condition, with absolute and relative effects; and the correlations with intervals.
    shares
        For an ordinal outcome, each category's share under control and each intervention.
    survival
        For a time to an event, the Kaplan-Meier curve of each condition.
    covariates
        The covariates' coefficients.
    data
        The rows as they were fitted, for other software. Covariates are z1, z2, ...
    """

    def __init__(self, dataset: Dataset, request: Request) -> None:
        self._dataset = dataset
        self._request = request
        note_data_cautions(dataset)
        note_departures(request, dataset)
        self._deals = None
        if request.permutations:
            self._deals = Deals(dataset, request.permutations, request.seed, request.allocation)
        self._fits, self._faults = fit_models(dataset, request)
        if not self._fits:
            raise NotEstimableError("\n".join(self._faults))
        for fault in self._faults:
            warn(f"{fault}.", ModelWarning)
        note_omitted_variation(self._fits)
        note_untrustworthy(self._fits)

    @cached_property
    def estimates(self) -> pd.DataFrame:
        return self._with_permutations(
            self._frame(row for f in self._fits for row in estimate_rows(f, f.intervals))
        )

    @cached_property
    def risks(self) -> pd.DataFrame:
        if self._request.family.is_categorical:
            return self.shares
        return _subgroup_last(
            pd.DataFrame(row for fitted in self._fits for row in risk_rows(fitted))
        )

    @cached_property
    def shares(self) -> pd.DataFrame:
        return _subgroup_last(
            pd.DataFrame(row for fitted in self._fits for row in share_rows(fitted))
        )

    @cached_property
    def survival(self) -> pd.DataFrame:
        return kaplan_meier(self._dataset) if self._request.family.is_censored else pd.DataFrame()

    @cached_property
    def flow(self) -> pd.DataFrame:
        return flow_table(self._dataset, self._fits[0].request.allocation)

    @cached_property
    def characteristics(self) -> pd.DataFrame:
        return characteristics_table(self._dataset, self._request.roles.subgroup)

    @cached_property
    def outcomes(self) -> pd.DataFrame:
        return outcomes_table(self._fits[0])

    @cached_property
    def correlations(self) -> pd.DataFrame:
        return pd.DataFrame(row for fitted in self._fits for row in correlation_rows(fitted))

    @cached_property
    def variances(self) -> pd.DataFrame:
        return pd.DataFrame(row for fitted in self._fits for row in variance_rows(fitted))

    @cached_property
    def curves(self) -> pd.DataFrame:
        frame = self._frame(row for fitted in self._fits for row in curve_rows(fitted))
        if "period" in frame:
            frame = frame.astype({"exposure": "Int64"})
        last = [name for name in ("clock", "period", "subgroup") if name in frame]
        return frame[[*frame.columns.drop(last), *last]]

    @cached_property
    def exposure(self) -> pd.DataFrame:
        if self.curves.empty:
            return self.curves
        wanted = self.curves["clock"] == Clock.EXPOSURE
        bases = [fitted.model.effect for fitted in self._fits]
        if any(basis.any_curve and basis.clock == Clock.EXPOSURE for basis in bases):
            wanted &= self.curves["interval"] != PREDICTION
        return self.curves[wanted].drop(columns="period", errors="ignore").reset_index(drop=True)

    @cached_property
    def tests(self) -> pd.DataFrame:
        return pd.DataFrame(
            row for fitted in self._fits for row in joint_test_rows(fitted, fitted.intervals[0])
        )

    @cached_property
    def covariates(self) -> pd.DataFrame:
        return self._frame(row for fitted in self._fits for row in covariate_rows(fitted))

    @cached_property
    def data(self) -> pd.DataFrame:
        return self._as_frame(self._dataset.trial.expanded())

    def _as_frame(self, trial: Trial) -> pd.DataFrame:
        clocks = dict.fromkeys(clock for fitted in self._fits for clock in fitted.model.windows)
        return exported(trial, self._request.family, clocks)

    @cached_property
    def _beside_robust(self) -> pd.DataFrame:
        if self._request.intervals:
            return self.estimates
        records: list[Record] = []
        for fitted in self._fits:
            extra = applicable([ROBUST], fitted.model, self._dataset.trial)
            records += estimate_rows(fitted, list(dict.fromkeys([*fitted.intervals, *extra])))
        return self._with_permutations(self._frame(iter(records)))

    @cached_property
    def _p_permutations(self) -> pd.DataFrame:
        assert self._deals is not None
        return pd.DataFrame(
            {"model": fitted.label, **key_of(fitted, target), "p_permutation": p}
            for fitted in self._fits
            for target, p in zip(fitted.targets, p_values(fitted, self._deals), strict=True)
        )

    def _with_permutations(self, estimates: pd.DataFrame) -> pd.DataFrame:
        if self._deals is None or estimates.empty:
            return estimates
        return _subgroup_last(estimates.merge(self._p_permutations, how="left"))

    def _frame(self, records: Iterator[Record]) -> pd.DataFrame:
        return _subgroup_last(_with_scales(pd.DataFrame(records), self._request))


def table_named(analysis: Analysis, name: str) -> pd.DataFrame:
    """Return that table. Raises InputError if it would be empty."""
    frame: pd.DataFrame = getattr(analysis, checked_table(name))
    if frame.empty:
        check_some_fit_succeeded(analysis)
        if analysis._faults and name == "estimates":
            remedy = f"{option('table', 'exposure')} gives the part of the curve that is estimable."
            raise NotEstimableError("\n".join([*analysis._faults, remedy]))
        raise InputError(f"{option('table', name)} needs {TABLES[name]}")
    return frame


def checked_table(name: str) -> str:
    if name not in TABLES:
        raise InputError(f"{option('table', name)}: not known; {suggest(name, TABLES)}")
    return name


def check_some_fit_succeeded(analysis: Analysis) -> None:
    """Raise SwsimError if every fit failed. The warnings have given each reason."""
    if all(fitted.fit.failure for fitted in analysis._fits):
        raise SwsimError("no fit succeeded; the warnings above give the reasons and the remedies")


def fits_of(analysis: Analysis) -> list[Fitted]:
    return analysis._fits


def data_columns(analysis: Analysis) -> list[str]:
    """Return the columns of the table `data`, without writing out rows that have a frequency."""
    trial = analysis._dataset.trial
    columns = list(analysis._as_frame(trial).columns)
    has_frequencies = trial.summaries is not None and trial.summaries.copies is not None
    if has_frequencies and (trial.weights == trial.copies).all():
        of_summaries = analysis._request.family.weight, "pooled_sd"
        return [name for name in columns if name not in of_summaries]
    return columns


def beside_robust(analysis: Analysis) -> pd.DataFrame:
    """Return the estimates for a reader: where no interval was chosen, with the robust one too."""
    return analysis._beside_robust


def _with_scales(frame: pd.DataFrame, request: Request) -> pd.DataFrame:
    """Return it with each row's scale, and with its ratio where that is a logarithm."""
    if frame.empty:
        return frame
    scales = [request.models[label].scale for label in frame["model"]]
    is_logarithm = np.array([scale.link.gives_ratios for scale in scales])
    sources = {"ratio": "estimate", "ratio_lower": "ci_lower", "ratio_upper": "ci_upper"}
    if is_logarithm.any():
        for name, source in sources.items():
            with np.errstate(over="ignore"):
                frame[name] = np.exp(frame[source].where(is_logarithm))
    return frame.assign(scale=[scale.name for scale in scales])


def _subgroup_last(frame: pd.DataFrame) -> pd.DataFrame:
    """Return it with the columns that earlier releases lacked after all the others."""
    last = [name for name in ("subgroup", "p_margin") if name in frame]
    return frame[[*frame.columns.drop(last), *last]]

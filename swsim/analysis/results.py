"""The tables of one command's analyses. Each is computed when first read, from the same fits."""

from collections.abc import Callable, Iterator, Mapping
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
from swsim.analysis.diagnostics import comparison_rows, influence_rows, period_rows, variance_rows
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
from swsim.analysis.fitted import Fitted
from swsim.analysis.fitting import fit_models
from swsim.analysis.joint_tests import joint_test_rows
from swsim.analysis.missing import note_too_few_copies
from swsim.analysis.omissions import note_omitted_variation
from swsim.analysis.permutations import Permutations, p_values
from swsim.analysis.request import Request
from swsim.analysis.survival import survival_table
from swsim.analysis.tipping import tipping_rows
from swsim.analysis.trust import note_untrustworthy
from swsim.analysis.uptake import note_uptake
from swsim.data.copies import read_with_copies
from swsim.data.dataset import Dataset, note_data_cautions, read_dataset
from swsim.data.source import DataSource
from swsim.design.time_scales import TimeScale
from swsim.design.trial import Trial
from swsim.errors import ModelWarning, NotEstimableError, counted, listing
from swsim.messages import notes, option, warn
from swsim.models.inference.intervals import (
    ROBUST,
    applicable,
)
from swsim.models.specification import Specification


class Results:
    """Each table is a DataFrame, which is empty if it does not apply."""

    def __init__(
        self, source: DataSource, request: Request, describe: Callable[[Dataset], None]
    ) -> None:
        """`describe` says what was understood of the data, before anything is fitted."""
        self.request = request
        self.dataset = dataset = read_with_copies(
            source, request.roles, request.reading, request.needs
        )
        if request.hypothesis and dataset.is_binary:
            request.hypothesis.check_for_risks()
        datasets = {
            each.label: _own_rows(source, request, each, dataset) for each in request.specifications
        }
        describe(next(iter(datasets.values())))
        note_rows(datasets)
        note_departures(request, next(iter(datasets.values())))
        self._permutations = {
            each.label: Permutations(
                _with_transitions(source, request, each, datasets[each.label]), request
            )
            for each in request.specifications
            if request.permutations
        }
        self.fits, self.faults = fit_models(datasets, request)
        if not self.fits:
            raise NotEstimableError("\n".join(self.faults))
        for fault in self.faults:
            warn(f"{fault}.", ModelWarning)
        for fitted in self.fits:
            note_uptake(fitted)
        firsts = [fitted.copies[0] for fitted in self.fits]
        note_omitted_variation(firsts)
        note_untrustworthy(firsts)
        self.estimates = self._with_permutations(
            self._frame(row for f in self.fits for row in estimate_rows(f, f.intervals))
        )

        for fitted in self.fits:
            if fitted.imputed and fitted.targets:
                count = len(fitted.imputed)
                note_too_few_copies(self.estimates, fitted.label, count, bool(fitted.imputations))

    def table(self, name: str) -> pd.DataFrame:
        return pd.DataFrame() if name == "clusters" else getattr(self, name)

    @cached_property
    def risks(self) -> pd.DataFrame:
        if self.request.family.is_categorical:
            return self.shares
        return _subgroup_last(
            pd.DataFrame(row for fitted in self.fits for row in risk_rows(fitted))
        )

    @cached_property
    def shares(self) -> pd.DataFrame:
        return _subgroup_last(
            pd.DataFrame(row for fitted in self.fits for row in share_rows(fitted))
        )

    @cached_property
    def survival(self) -> pd.DataFrame:
        if not self.request.family.is_censored:
            return pd.DataFrame()
        return survival_table(self.fits[0].dataset)

    @cached_property
    def flow(self) -> pd.DataFrame:
        return flow_table(self.fits[0].dataset, self.request.allocation)

    @cached_property
    def characteristics(self) -> pd.DataFrame:
        return characteristics_table(self.dataset, self.request.roles.subgroup)

    @cached_property
    def outcomes(self) -> pd.DataFrame:
        return outcomes_table(self.fits[0])

    @cached_property
    def correlations(self) -> pd.DataFrame:
        return pd.DataFrame(row for fitted in self.fits for row in correlation_rows(fitted))

    @cached_property
    def variances(self) -> pd.DataFrame:
        return pd.DataFrame(row for fitted in self.fits for row in variance_rows(fitted))

    @cached_property
    def curves(self) -> pd.DataFrame:
        frame = self._frame(row for fitted in self.fits for row in curve_rows(fitted))
        if "period" in frame:
            frame = frame.astype({"exposure": "Int64"})
        last = [name for name in ("clock", "period", "subgroup") if name in frame]
        return frame[[*frame.columns.drop(last), *last]]

    @cached_property
    def exposure(self) -> pd.DataFrame:
        if self.curves.empty:
            return self.curves
        wanted = self.curves["clock"] == TimeScale.EXPOSURE
        bases = [fitted.model.effect for fitted in self.fits]
        if any(basis.any_curve and basis.time_scale == TimeScale.EXPOSURE for basis in bases):
            wanted &= self.curves["interval"] != PREDICTION
        return self.curves[wanted].drop(columns="period", errors="ignore").reset_index(drop=True)

    @cached_property
    def tests(self) -> pd.DataFrame:
        return pd.DataFrame(
            row for fitted in self.fits for row in joint_test_rows(fitted, fitted.intervals[0])
        )

    @cached_property
    def covariates(self) -> pd.DataFrame:
        return self._frame(row for fitted in self.fits for row in covariate_rows(fitted))

    @cached_property
    def periods(self) -> pd.DataFrame:
        return self._frame(row for fitted in self.fits for row in period_rows(fitted))

    @cached_property
    def comparison(self) -> pd.DataFrame:
        frame = pd.DataFrame(row for fitted in self.fits for row in comparison_rows(fitted))
        mixed = [fitted for fitted in self.fits if fitted.model.is_mixed]
        by_reml = {(f.terms.columns, f.model.covariates) for f in mixed if f.model.reml}
        if len(frame) and frame["observations"].nunique() > 1:
            warn("The models have different rows, so their AICs cannot be compared.", ModelWarning)
        elif len(by_reml) > 1:
            warn(
                "The models' fixed effects differ, so their REML likelihoods and AICs cannot be "
                f"compared; give {option('likelihood', 'ml')}.",
                ModelWarning,
            )
        return frame

    @cached_property
    def influence(self) -> pd.DataFrame:
        frame = pd.DataFrame(row for fitted in self.fits for row in influence_rows(fitted))
        return _subgroup_last(frame)

    @cached_property
    def tipping(self) -> pd.DataFrame:
        return self._frame(row for fitted in self.fits for row in tipping_rows(fitted))

    @cached_property
    def data(self) -> pd.DataFrame:
        if self.shares_rows:
            return self._rows_of(self.fits[0])
        frames = [self._rows_of(fitted).assign(model=fitted.label) for fitted in self.fits]
        return pd.concat(frames, ignore_index=True)

    def _rows_of(self, fitted: Fitted) -> pd.DataFrame:
        """Return a model's rows, with any completed copies one below another."""
        frames = [self._as_frame(copy.rows_for_export.expanded()) for copy in fitted.copies]
        if not fitted.imputed:
            return frames[0]
        numbered = (frame.assign(imputation=k) for k, frame in enumerate(frames, start=1))
        return pd.concat(numbered, ignore_index=True)

    @property
    def shares_rows(self) -> bool:
        """Whether all the models are fitted to the same rows."""
        if len(self.fits) > 1 and any(fitted.imputations for fitted in self.fits):
            return False  # each model has its own imputations
        return all(fitted.dataset is self.fits[0].dataset for fitted in self.fits)

    def data_columns(self, fitted: Fitted) -> list[str]:
        """Return a model's columns of `data`, without writing out rows that have a frequency."""
        trial = fitted.rows_for_export
        columns = [*self._as_frame(trial).columns, *["imputation"] * bool(fitted.imputed)]
        has_frequencies = trial.summaries is not None and trial.summaries.copies is not None
        if has_frequencies and (trial.weights == trial.copies).all():
            of_summaries = self.request.family.weight, "pooled_sd"
            return [name for name in columns if name not in of_summaries]
        return columns

    @property
    def has_failed(self) -> bool:
        return all(fitted.fit.failure for fitted in self.fits)

    def _as_frame(self, trial: Trial) -> pd.DataFrame:
        time_scales = dict.fromkeys(
            time_scale for fitted in self.fits for time_scale in fitted.model.windows
        )
        return exported(trial, self.request.family, time_scales)

    @cached_property
    def beside_robust(self) -> pd.DataFrame:
        """The estimates for a reader: where no interval was chosen, with the robust one too."""
        if self.request.intervals:
            return self.estimates
        records: list[Record] = []
        for fitted in self.fits:
            extra = applicable([ROBUST], fitted.model, fitted.dataset.trial)
            records += estimate_rows(fitted, list(dict.fromkeys([*fitted.intervals, *extra])))
        return self._with_permutations(self._frame(iter(records)))

    @cached_property
    def _p_permutations(self) -> pd.DataFrame:
        return pd.DataFrame(
            {"model": fitted.label, **key_of(fitted, target), "p_permutation": p}
            for fitted in self.fits
            for target, p in zip(
                fitted.targets, p_values(fitted, self._permutations[fitted.label]), strict=True
            )
        )

    def _with_permutations(self, estimates: pd.DataFrame) -> pd.DataFrame:
        if not self._permutations or estimates.empty:
            return estimates
        return _subgroup_last(estimates.merge(self._p_permutations, how="left"))

    def _frame(self, records: Iterator[Record]) -> pd.DataFrame:
        return _subgroup_last(_with_scales(pd.DataFrame(records), self.request))


def _own_rows(
    source: DataSource, request: Request, specification: Specification, whole: Dataset
) -> Dataset:
    """Return one analysis's rows. `whole` has those that are complete in every model's columns."""
    roles = request.roles_of(specification)
    needs = request.needs._replace(imputes=bool(specification.model.impute))
    if roles == request.roles and needs.imputes == request.needs.imputes:
        return whole
    own = read_with_copies(source, roles, request.reading, needs)
    is_same = own.trial.row_count == whole.trial.row_count and not own.trial.has_missing_values
    return whole if is_same and not whole.trial.has_missing_values else own


def _with_transitions(
    source: DataSource, request: Request, specification: Specification, analysed: Dataset
) -> Dataset:
    """Return one analysis's rows, and those that it would have if they were not in a transition."""
    if not analysed.flow.transition.any():
        return analysed
    needs = request.needs._replace(transitions=True)
    return read_dataset(source, request.roles_of(specification), request.reading, needs)


def note_rows(datasets: Mapping[str, Dataset]) -> None:
    """Say what each model leaves out."""
    distinct = dict.fromkeys(datasets.values())
    for dataset in distinct:
        labels = [label for label, own in datasets.items() if own is dataset]
        subject = f"Model {listing(labels)}: " if len(distinct) > 1 else ""
        note_data_cautions(dataset, subject)
        if subject:
            notes.info(f"{subject}fitted to {counted(dataset.trial.row_count, 'row')}.")


def _with_scales(frame: pd.DataFrame, request: Request) -> pd.DataFrame:
    """Return the table with each row's scale, and its ratio where that is a logarithm."""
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
    """Return the table with the columns that earlier releases lacked after the others."""
    later = "subgroup", "p_margin", "people", "observations", "uptake", "fmi"
    last = [name for name in later if name in frame]
    return frame[[*frame.columns.drop(last), *last]]

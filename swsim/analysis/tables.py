"""The tables of a real trial's analysis. Each is computed when first read, from the same fits."""

import itertools
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cache, cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from swsim.analysis.consort import (
    characteristics_table,
    correlation_rows,
    flow_table,
    outcomes_table,
)
from swsim.analysis.export import exported
from swsim.analysis.fitting import Fitted, fit_models
from swsim.analysis.omissions import note_omitted_variation
from swsim.analysis.permutations import Deals, p_values
from swsim.analysis.plan import note_departures
from swsim.analysis.request import Request
from swsim.analysis.risks import MEASURES, Risks
from swsim.analysis.survival import kaplan_meier
from swsim.analysis.trust import note_untrustworthy
from swsim.arrays import Floats
from swsim.data.dataset import Dataset, note_data_cautions
from swsim.design.clocks import Clock
from swsim.design.estimands import Estimand, Target
from swsim.design.trial import Trial
from swsim.errors import InputError, ModelWarning, NotEstimableError, SwsimError, suggest
from swsim.messages import option, warn
from swsim.models.core.laplace import LaplaceModel
from swsim.models.core.linear import LinearModel
from swsim.models.fits import FAILED, STATUSES, contrast_variances
from swsim.models.inference.intervals import (
    BOOTSTRAP,
    ROBUST,
    Interval,
    applicable,
    default_interval,
    joint_test,
    t_interval,
)
from swsim.models.parameters import ZERO_RATIO

Record = dict[str, Any]
PREDICTION = "prediction"
CONSTANT, SUBGROUPS = "constant", "subgroups"  # what a row of the table of tests is of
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
_LOGISTIC_VARIANCE = np.pi**2 / 3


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
        if request.plan:
            note_departures(request.plan, dataset, request.allocation is not None)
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
            self._frame(row for f in self._fits for row in _estimates(f, f.intervals))
        )

    @cached_property
    def risks(self) -> pd.DataFrame:
        if self._request.family.is_categorical:
            return self.shares
        return _subgroup_last(pd.DataFrame(row for fitted in self._fits for row in _risks(fitted)))

    @cached_property
    def shares(self) -> pd.DataFrame:
        return _subgroup_last(pd.DataFrame(row for fitted in self._fits for row in _shares(fitted)))

    @cached_property
    def survival(self) -> pd.DataFrame:
        return kaplan_meier(self._dataset) if self._request.family.is_censored else pd.DataFrame()

    @cached_property
    def flow(self) -> pd.DataFrame:
        return flow_table(self._dataset, self._fits[0].request.allocation)

    @cached_property
    def characteristics(self) -> pd.DataFrame:
        return characteristics_table(self._dataset)

    @cached_property
    def outcomes(self) -> pd.DataFrame:
        return outcomes_table(self._fits[0])

    @cached_property
    def correlations(self) -> pd.DataFrame:
        return pd.DataFrame(row for fitted in self._fits for row in correlation_rows(fitted))

    @cached_property
    def variances(self) -> pd.DataFrame:
        return pd.DataFrame(row for fitted in self._fits for row in _variances(fitted))

    @cached_property
    def curves(self) -> pd.DataFrame:
        frame = self._frame(row for fitted in self._fits for row in _curves(fitted))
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
        return pd.DataFrame(row for fitted in self._fits for row in _tests(fitted))

    @cached_property
    def covariates(self) -> pd.DataFrame:
        return self._frame(row for fitted in self._fits for row in _covariates(fitted))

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
            records += _estimates(fitted, list(dict.fromkeys([*fitted.intervals, *extra])))
        return self._with_permutations(self._frame(iter(records)))

    @cached_property
    def _p_permutations(self) -> pd.DataFrame:
        assert self._deals is not None
        return pd.DataFrame(
            {"model": fitted.label, **_key(fitted, target), "p_permutation": p}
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
    if (
        trial.summaries
        and trial.summaries.copies is not None
        and (trial.weights == trial.copies).all()
    ):
        return [
            name for name in columns if name not in (analysis._request.family.weight, "pooled_sd")
        ]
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
    for name, source in sources.items() if any(is_logarithm) else ():
        with np.errstate(over="ignore"):
            frame[name] = np.exp(frame[source].where(is_logarithm))
    return frame.assign(scale=[scale.name for scale in scales])


def _subgroup_last(frame: pd.DataFrame) -> pd.DataFrame:
    """Return it with the columns that earlier releases lacked after all the others."""
    last = [name for name in ("subgroup", "p_margin") if name in frame]
    return frame[[*frame.columns.drop(last), *last]]


def _of_targets(
    fitted: Fitted, names: Sequence[str], keys: Sequence[Record], targets: Sequence[Target]
) -> Iterator[Record]:
    for name in names if keys else ():
        yield from _rows(fitted, name, keys, *fitted.answers(name, targets))


def _rows(
    fitted: Fitted, name: str, keys: Sequence[Record], estimates: Floats, interval: Interval
) -> Iterator[Record]:
    for key, estimate, *numbers in zip(keys, estimates, *interval, strict=True):
        limits = dict(zip(("se", "df", "ci_lower", "ci_upper", "p_value"), numbers, strict=True))
        yield {"model": fitted.label, "interval": name, **key, "estimate": estimate, **limits}


def _each_interval(
    fitted: Fitted, names: Sequence[str], keys: Sequence[Record], contrasts: Floats
) -> Iterator[Record]:
    for name in names if keys else ():
        interval = fitted.interval(name, contrasts)
        yield from _rows(fitted, name, keys, fitted.fit.estimates(contrasts), interval)


def _name(fitted: Fitted, target: Target) -> Record:
    name = target.named(fitted.dataset.interventions)
    return {"intervention": name, "subgroup": target.subgroup(fitted.trial.labels)}


def _key(fitted: Fitted, target: Target) -> Record:
    return _name(fitted, target) | {"estimand": target.estimand.name}


def _risks(fitted: Fitted) -> Iterator[Record]:
    """Yield the rows of the table of population risks.

    The bootstrap resamples centred outcomes, and so says nothing of their level.
    """
    if fitted.fit.failure or fitted.model.family.is_censored:
        return
    names = [name for name in fitted.intervals if name != BOOTSTRAP]
    risks = cache(partial(Risks, fitted))
    for name in names or [default_interval(fitted.model, fitted.dataset.trial)]:
        for target in (
            each for each in fitted.targets if len(each.interventions) == 1 and len(each.levels) < 2
        ):
            of_its_people = risks(target.levels[0] if target.levels else None)
            keys = [_key(fitted, target) | {"measure": measure} for measure in MEASURES]
            for row in _rows(fitted, name, keys, *of_its_people.of(target, name)):
                del row["p_value"]
                yield row


def _shares(fitted: Fitted) -> Iterator[Record]:
    if fitted.fit.failure or not fitted.model.family.is_categorical:
        return
    for target in fitted.targets:
        if len(target.interventions) == 1 and len(target.levels) < 2:
            risks = Risks(fitted, target.levels[0] if target.levels else None)
            for category, control, treated in risks.shares(target):
                shares = {"control": control, "treated": treated, "difference": treated - control}
                yield {
                    "model": fitted.label,
                    **_key(fitted, target),
                    "category": category,
                    **shares,
                }


def _estimates(fitted: Fitted, intervals: Sequence[str]) -> Iterator[Record]:
    keys = [_key(fitted, target) for target in fitted.targets]
    rows = _of_targets(fitted, intervals, keys, fitted.targets)
    for row, target in zip(rows, itertools.cycle(fitted.targets), strict=False):
        if fitted.request.hypothesis:
            numbers = (row[name] for name in ("estimate", "se", "df"))
            row["p_margin"] = fitted.p_margin(row["interval"], target, *numbers)
        sound = np.isfinite([row["ci_lower"], row["ci_upper"]]).all()
        status = STATUSES[int(fitted.fit.status) if sound else FAILED]
        yield row | {"loglik": float(fitted.fit.loglik), "status": status}


def _curves(fitted: Fitted) -> Iterator[Record]:
    shared = bool(fitted.terms.random.shared) and not fitted.fit.failure
    if not (shared or fitted.model.effect.varies):
        return
    keys = [_name(fitted, target) | _time(fitted, target.estimand) for target in fitted.curve]
    contrasts = fitted.contrasts(fitted.curve)
    if shared:
        yield from _rows(fitted, PREDICTION, keys, *_predicted(fitted, contrasts))
    else:
        yield from _each_interval(fitted, fitted.intervals, keys, contrasts)


def _time(fitted: Fitted, estimand: Estimand) -> Record:
    """Return the columns that say when a point of a curve is, in the file's own labels."""
    if estimand.clock == Clock.CALENDAR:
        period = fitted.dataset.periods[estimand.first - 1]
        return {"exposure": None, "clock": estimand.clock.value, "period": period}
    return {"exposure": estimand.first, "clock": estimand.clock.value}


def _predicted(fitted: Fitted, contrasts: Floats) -> tuple[Floats, Interval]:
    """Return the fixed curve plus the shared random effects, with the errors of that prediction."""
    times = np.array([target.estimand.first for target in fitted.curve])
    owners = np.array([target.interventions[0] for target in fitted.curve])
    departures = []
    for term in fitted.terms.random.terms:
        if term.shared:
            own_times = np.where(owners == term.intervention, times, 0)
            departures.append(np.equal.outer(own_times, np.arange(1, term.levels + 1)))
    contrasts = np.hstack([*departures, fitted.fit.padded(contrasts)])
    assert isinstance(fitted.core, LinearModel | LaplaceModel)
    effects, covariance = fitted.core.predictions(fitted.fit)
    estimates = contrasts @ effects
    se = np.sqrt(contrast_variances(covariance, contrasts))
    interval = t_interval(estimates, se, np.full(len(se), np.inf), fitted.request.alpha)
    return estimates, interval._replace(p_value=np.full(len(se), np.nan))


def _tests(fitted: Fitted) -> Iterator[Record]:
    if fitted.fit.failure or fitted.model.standardised:
        return
    for key, contrasts in [*_constancy(fitted), *_equality_of_subgroups(fitted)]:
        if contrasts.any():
            numbers = zip(
                ("f", "df_numerator", "df", "p_value"),
                joint_test(fitted.fit, contrasts),
                strict=True,
            )
            first = {"model": fitted.label, "intervention": key.pop("intervention")}
            yield first | dict(numbers) | key


def _constancy(fitted: Fitted) -> Iterator[tuple[Record, Floats]]:
    """Yield each curve's steps from one time to the next."""
    curves: dict[tuple[object, ...], list[Target]] = defaultdict(list)
    for target in fitted.curve if fitted.model.effect.varies else ():
        curves[target.interventions, target.levels].append(target)
    for curve in curves.values():
        key = _name(fitted, curve[0]) | {"test": CONSTANT, "estimand": np.nan}
        yield key, np.diff(fitted.contrasts(curve), axis=0)


def _equality_of_subgroups(fitted: Fitted) -> Iterator[tuple[Record, Floats]]:
    """Yield the differences between the levels' effects, for each effect that all levels have."""
    differences: dict[Target, list[Target]] = defaultdict(list)
    for target in fitted.targets:
        if len(target.levels) > 1:
            differences[replace(target, levels=())].append(target)
    for effect, targets in differences.items():
        if len(targets) == len(fitted.trial.labels.subgroups) - 1:
            key = _name(fitted, effect) | {"test": SUBGROUPS, "estimand": effect.estimand.name}
            yield key, fitted.contrasts(targets)


def _covariates(fitted: Fitted) -> Iterator[Record]:
    """Yield the rows of the table of covariates.

    A coefficient that separation makes infinite is left out.
    """
    contrasts = np.eye(fitted.core.columns)[fitted.terms.columns :]
    known = [k for k, contrast in enumerate(contrasts) if not fitted.core.why_unknown(contrast)]
    known = [k for k in known if fitted.core.rows.covariates[k] in fitted.trial.covariates]
    keys = [{"covariate": fitted.core.rows.covariates[k]} for k in known]
    return _each_interval(fitted, fitted.intervals, keys, contrasts[known])


def _variances(fitted: Fitted) -> Iterator[Record]:
    fit = fitted.fit
    model = fitted.model
    found: dict[str, Any] = {}
    if model.is_mixed:
        found = _variance_components(fitted)
    elif model.gee:
        found = dict(zip(fitted.components, fit.parameters, strict=True))
        found["dispersion"] = float(fit.scale)
    elif model.family.has_residual:
        found = {"residual": float(fit.scale)}
    return ({"model": fitted.label, "component": k, "value": v} for k, v in found.items())


def _variance_components(fitted: Fitted) -> dict[str, float]:
    fit = fitted.fit
    family = fitted.model.family
    values = np.where(fit.parameters < ZERO_RATIO, 0.0, fit.parameters)
    values[: len(fitted.terms.random.terms)] *= fit.scale
    found = dict(zip(fitted.components, values, strict=True))
    if fitted.terms.random.correlated:
        found["treatment_correlation"] = fitted.terms.random.correlation(values)
    between = found["cluster"] + found.get("cluster_period", 0.0)
    of_wards = found.get("subcluster", 0.0) + found.get("subcluster_period", 0.0)
    others = between + of_wards + found.get("person", 0.0)
    if family.has_residual:
        found |= {"residual": float(fit.scale), "icc": between / (others + fit.scale)}
        if "subcluster" in found or "subcluster_period" in found:
            found["icc_subcluster"] = (between + of_wards) / (others + fit.scale)
    elif not fitted.model.link.pools:
        found["icc_latent"] = between / (others + _LOGISTIC_VARIANCE)
    if isinstance(fitted.core, LaplaceModel) and fit.extra is not None:
        found |= fitted.core.likelihood.described(fit.extra)
    return found

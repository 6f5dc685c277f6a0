"""What baseline data say of the outcome, its correlations, its trend and the sizes."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from swsim.arrays import Bools, Floats, Ints
from swsim.calibration.outcomes import summary_of
from swsim.calibration.sizes import sizes_of, taking_part
from swsim.calibration.trend import period_effects_at, planned_times, trend_of
from swsim.data.dataset import Dataset
from swsim.design.trial import Trial
from swsim.errors import DataWarning, InputError, SwsimError, counted
from swsim.messages import notes, option, warn
from swsim.models.engines import fit_one
from swsim.models.fits import Fit
from swsim.models.inference.profiles import Limits, correlations_of, total_variance_of, variances_of
from swsim.models.model import Model
from swsim.models.terms import terms_for
from swsim.outcomes.family import Family

_CLEARLY_BETTER = 2.0  # in log-likelihood, between two models with as many parameters
_MANY_PERIODS = 60  # more than trials have
_IN_A_FILE = {"person": "individual"}  # a term's key, where that is not its name


@dataclass(frozen=True, eq=False)
class Calibration:
    dataset: Dataset
    trial: Trial  # the dataset's untreated cluster-periods
    takes_part: Bools  # (clusters, periods) those of them that could have had people
    family: Family
    random: tuple[str, ...]  # the terms that were fitted
    outcome: dict[str, Limits]
    variance: dict[str, Limits]  # by the keys of a scenario file
    trend: Limits  # the change in a period, on the scale of the family's link
    sizes: dict[str, Limits]
    wards: Ints  # (clusters,) how many are open in one period
    decay: float  # fitted in place of the cluster-period effect; NaN if that failed
    decay_gain: float  # in log-likelihood

    @property
    def has_periods(self) -> bool:
        return self.dataset.trial.layout.periods > 1

    @property
    def frame(self) -> pd.DataFrame:
        rows = self.outcome | self.variance | self.sizes
        if self.has_periods:
            rows["trend"] = self.trend
        records = [(name, *limits) for name, limits in rows.items()]
        return pd.DataFrame(records, columns=["quantity", "estimate", "ci_lower", "ci_upper"])

    @property
    def planned_times(self) -> Floats:
        """The periods of a stepped wedge of these clusters, on the scale of the data's."""
        layout = self.dataset.trial.layout
        return planned_times(self.trial, max(min(layout.periods, layout.clusters + 1), 3))

    @property
    def period_effects(self) -> Floats:
        """The trend at the `planned_times`, as changes from the baseline."""
        if not self.has_periods:
            return np.zeros(len(self.planned_times))
        baseline = self.outcome["baseline"].estimate if self.family.is_binary_or_count else None
        slope = self.trend.estimate
        return period_effects_at(self.planned_times, self.trial, self.family, slope, baseline)

    @property
    def about_the_decay(self) -> str:
        if not self.has_periods:
            return (
                "One period gives no CAC and no trend. A plan without a CAC takes it to be 1, "
                "which "
                "overstates the power; add one, such as 0.8."
            )
        if np.isnan(self.decay_gain):
            return "These data cannot tell whether the correlation decays."
        gain = f"by {abs(self.decay_gain):.1f} in log-likelihood"
        decay = f"A correlation that decays, by a factor of {self.decay:.2f} a period,"
        if self.decay_gain > _CLEARLY_BETTER:
            return f"{decay} fits better, {gain}."
        if self.decay_gain < -_CLEARLY_BETTER:
            return f"{decay} fits worse, {gain}."
        return f"{decay} fits about as well: the two differ {gain}."


def calibrated(
    dataset: Dataset,
    family: Family,
    progress: Callable[[float], None],
    alpha: float = 0.05,
    has_periods: bool = True,
) -> Calibration:
    """Return the estimates from period effects, with cluster and cluster-period effects.

    `progress` is told roughly what share of the work is done. Without periods there is no CAC,
    decay or trend.
    """
    trial, untreated = _untreated(dataset.trial)
    layout = trial.layout
    if has_periods and layout.observed.sum(axis=1).max() < 2:
        raise InputError(
            "no cluster is seen in two periods, so these data give no CAC (cluster "
            "autocorrelation); give data from "
            f"several, or gather dates with a shorter {option('period_length')}. For the ICC "
            "alone, "
            f"leave out {option('period')}"
        )
    if layout.periods > _MANY_PERIODS:
        warn(
            f"The data have {layout.periods} periods, and the CAC and the sizes hold only for "
            f"periods of that length. If the trial's are longer, gather dates with "
            f"{option('period_length')}.",
            DataWarning,
        )
    random = ["cluster", "cluster_period"]
    if trial.person is not None:
        random.append("individual")
    if layout.wards.max() > 1:
        random += ["subcluster", "subcluster_period"]
    if not has_periods:
        random = [key for key in random if not key.endswith("_period")]
    summary = summary_of(trial, family, alpha)
    fitted, as_family = summary.fitted_as
    if layout.wards.max() > 1 and family.is_binary:  # ward variances are of the log odds
        fitted, as_family = trial, family

    covariates = list(trial.covariates)
    model = Model.of("A", random=random, family=as_family, covariates=covariates)
    has_cells = "cluster_period" in [term.name for term in terms_for(fitted, model).random.terms]
    if not (has_cells if has_periods else layout.sizes.max() > 1):
        raise InputError(
            "every cluster-period has one person, so these data give no ICC; name what a row "
            f"stands for, as with {option('trials')}, or gather dates with "
            f"{option('period_length')}"
        )

    progress(0.0)
    fit = _fit(fitted, model)
    if fit.failure:
        raise SwsimError(
            f"the fit failed, as {fit.failure}; check the outcome, or gather longer periods"
        )
    progress(0.1)
    takes_part = taking_part(trial, untreated)
    decay = decay_gain = np.nan
    trend = Limits(np.nan, np.nan, np.nan)
    if has_periods:
        others = [*(key for key in random if key != "cluster_period"), "cluster_decay"]
        decayed = _fit(
            fitted, Model.of("A", random=others, family=as_family, covariates=covariates)
        )
        decay = float(decayed.parameters[-1])
        if layout.periods > 2:
            decay_gain = float(decayed.loglik - fit.loglik)
        progress(0.2)
        trend = trend_of(trial, takes_part, family, summary, random, _fit, alpha)
    progress(0.3)
    variance = _variance(fit, family, summary.reliability, alpha)  # its profiles take longest
    progress(1.0)
    incomplete = dataset.flow.incomplete.sum()
    unrecorded = incomplete / (incomplete + dataset.flow.analysed.sum())
    sizes = sizes_of(trial, takes_part, float(unrecorded), alpha)
    if empty := int((takes_part & ~layout.observed).sum()):
        notes.info(f"The mean size includes {counted(empty, 'empty cluster-period')}.")
    return Calibration(
        dataset,
        trial,
        takes_part,
        family,
        fit.terms.model.random,
        outcome=summary.keys | _extra_parameters(fit),
        variance=variance,
        trend=trend,
        sizes=sizes.estimates,
        wards=sizes.wards,
        decay=decay,
        decay_gain=decay_gain,
    )


def _untreated(trial: Trial) -> tuple[Trial, Bools]:
    """Return the control cells as a trial with no intervention, and which of its cluster-periods
    are known to be untreated, whether or not they have people."""
    layout = trial.layout
    if not layout.interventions:
        return trial, np.ones(layout.sizes.shape, dtype=bool)
    control = layout.cells.control
    if not control.any():
        raise InputError("every cluster-period is treated; give data from before the interventions")
    notes.info(f"Only the {counted(int(control.sum()), 'untreated cluster-period')} are used.")
    is_treated = np.asarray(layout.exposure.any(axis=2))
    sizes = layout.sizes * ~is_treated
    # Once a cluster is treated, or about to be, an empty period may be a transition.
    has_later_control = np.logical_or.accumulate(sizes[:, ::-1] > 0, axis=1)[:, ::-1]
    is_ever_treated = is_treated.any(axis=1, keepdims=True)
    untreated = ~is_treated & (has_later_control | ~is_ever_treated)
    left = layout.with_sizes(sizes)
    left = replace(left, exposure=left.exposure[..., :0], schedule=None, first_period=0)
    return trial.only(control[trial.cell], left), untreated[sizes.any(axis=1)]


def _fit(trial: Trial, model: Model) -> Fit:
    terms = terms_for(trial, model)
    if terms.confounds_clusters:
        raise InputError(
            "the clusters are confounded with the periods; give clusters that share some"
        )
    return fit_one(terms, trial)


def _extra_parameters(fit: Fit) -> dict[str, Limits]:
    found = fit.estimator.extra_parameters(fit)
    return {name: Limits(value, np.nan, np.nan) for name, value in found.items()}


def _variance(fit: Fit, family: Family, reliability: float, alpha: float) -> dict[str, Limits]:
    if fit.terms.random.wards > 1 or not fit.terms.model.family.has_residual:
        return {_IN_A_FILE.get(name, name): each for name, each in variances_of(fit, alpha).items()}
    found = correlations_of(fit, alpha)
    if reliability < 1:
        found["icc"] = Limits(*np.minimum(np.array(found["icc"]) / reliability, 0.99))
    if family.has_residual:
        return {"total": total_variance_of(fit, alpha)} | found
    return found

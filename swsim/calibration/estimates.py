"""What baseline data say of the outcome, its correlations, its trend and the sizes."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from swsim.calibration.outcomes import Summary, summary_of
from swsim.data.dataset import Dataset
from swsim.design.trial import Trial
from swsim.errors import DataWarning, InputError, SwsimError, counted
from swsim.messages import notes, option, warn
from swsim.models.engines import fit_one
from swsim.models.fits import Fit
from swsim.models.inference.intervals import ROBUST, WALD, applicable, interval_of, t_interval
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
    family: Family
    random: tuple[str, ...]  # the terms that were fitted
    outcome: dict[str, Limits]
    variance: dict[str, Limits]  # by the keys of a scenario file
    trend: Limits  # the change in a period, on the scale of the family's link
    sizes: dict[str, Limits]
    decay: float  # fitted in place of the cluster-period effect; NaN if that failed
    decay_gain: float  # in log-likelihood

    @property
    def frame(self) -> pd.DataFrame:
        rows = self.outcome | self.variance | self.sizes | {"trend": self.trend}
        records = [(name, *limits) for name, limits in rows.items()]
        return pd.DataFrame(records, columns=["quantity", "estimate", "ci_lower", "ci_upper"])

    @property
    def about_the_decay(self) -> str:
        if np.isnan(self.decay_gain):
            return "These data cannot tell whether the correlation decays."
        gain = f"by {abs(self.decay_gain):.1f} in log-likelihood"
        decay = f"A correlation that decays, by a factor of {self.decay:.2f} a period,"
        if self.decay_gain > _CLEARLY_BETTER:
            return f"{decay} fits better, {gain}."
        if self.decay_gain < -_CLEARLY_BETTER:
            return f"{decay} fits worse, {gain}."
        return f"{decay} fits about as well: the two differ {gain}."


def calibrated(dataset: Dataset, family: Family, alpha: float = 0.05) -> Calibration:
    """Return the estimates from period effects, with cluster and cluster-period effects."""
    trial = _untreated(dataset.trial)
    layout = trial.layout
    if layout.observed.sum(axis=1).max() < 2:
        raise InputError(
            "no cluster is seen in two periods, so these data give no CAC; give data from "
            f"several, or gather dates with a shorter {option('period_length')}"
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
    summary = summary_of(trial, family, alpha)
    fitted, as_family = summary.fitted_as
    if layout.wards.max() > 1 and family.is_binary:  # ward variances are of the log odds
        fitted, as_family = trial, family

    fit = _fit(fitted, Model.of("A", random=random, family=as_family))
    if fit.failure:
        raise SwsimError(
            f"the fit failed, as {fit.failure}; check the outcome, or gather longer periods"
        )
    if "cluster_period" not in [term.name for term in fit.terms.random.terms]:
        raise InputError(
            "every cluster-period has one person, so these data give no ICC; name what a row "
            f"stands for, as with {option('trials')}, or gather dates with "
            f"{option('period_length')}"
        )
    others = [key for key in random if key != "cluster_period"]
    decayed = _fit(fitted, Model.of("A", random=[*others, "cluster_decay"], family=as_family))
    return Calibration(
        dataset,
        family,
        fit.terms.model.random,
        outcome=summary.keys | _extra_parameters(fit),
        variance=_variance(fit, family, summary.reliability, alpha),
        trend=_trend(trial, family, summary, random, alpha),
        sizes=_sizes(trial, alpha),
        decay=float(decayed.parameters[-1]),
        decay_gain=float(decayed.loglik - fit.loglik) if layout.periods > 2 else np.nan,
    )


def _untreated(trial: Trial) -> Trial:
    """Return the control cells, as a trial with no intervention."""
    layout = trial.layout
    if not layout.interventions:
        return trial
    control = layout.cells.control
    if not control.any():
        raise InputError("every cell is treated; give data from before the interventions")
    notes.info(f"Only the {counted(int(control.sum()), 'untreated cell')} are used.")
    left = layout.with_sizes(layout.sizes * ~layout.exposure.any(axis=2))
    return trial.only(
        control[trial.cell],
        replace(left, exposure=left.exposure[..., :0], schedule=None, first_period=0),
    )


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


def _trend(
    trial: Trial, family: Family, summary: Summary, random: Sequence[str], alpha: float
) -> Limits:
    """Return the slope of a straight line over the periods, with its robust interval."""
    fitted, as_family = summary.fitted_as
    model = Model.of("A", random=random, family=as_family, time="linear")
    if "gee" in family.methods and family.counts_events:  # a population's trend, as its baseline is
        fitted = trial
        model = Model.of("A", family=family, time="linear", gee="independence")
    fit = _fit(fitted, model)
    slope = np.eye(fit.terms.columns)[1:2]
    name = applicable([ROBUST, WALD], model, fitted)[0]
    interval = interval_of(fit, name, slope, alpha)
    values = np.concatenate([fit.estimates(slope), interval.lower, interval.upper])
    values *= summary.trend_factor
    return Limits(values[0], *sorted(values[1:]))


def _sizes(trial: Trial, alpha: float) -> dict[str, Limits]:
    """Return the mean and the CV of the clusters' mean sizes, for a ward if there are wards."""
    layout = trial.layout
    units = layout.observed.sum(axis=1)
    if trial.subcluster is not None:
        seen = np.unique(np.column_stack([trial.cell, trial.subcluster]), axis=0)
        units = np.bincount(layout.cell_cluster[seen[:, 0]])
    means = layout.sizes.sum(axis=1) / units
    sd = means.std(ddof=1)
    interval = t_interval(means.mean(), sd / np.sqrt(len(means)), np.array(len(means) - 1.0), alpha)
    sizes = {
        "n_mean": Limits(means.mean(), float(interval.lower), float(interval.upper)),
        "n_cv": Limits(sd / means.mean(), np.nan, np.nan),
    }
    if trial.person is not None:
        sizes["churn"] = Limits(_churn(trial), np.nan, np.nan)
    return sizes


def _churn(trial: Trial) -> float:
    """Return the share of people who are not seen in their cluster's next period, of those for
    whom it had room."""
    assert trial.person is not None
    layout = trial.layout
    visits = trial.person * (layout.periods + 1) + layout.cell_period[trial.cell]
    places = np.minimum(layout.sizes[:, :-1], layout.sizes[:, 1:]).sum()
    return float(max(1 - np.isin(visits + 1, visits).sum() / max(places, 1), 0))

"""A commented scenario file from a calibration."""

import json
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from swsim.calibration.estimates import Calibration
from swsim.errors import counted
from swsim.models.inference.profiles import Limits
from swsim.models.methods import METHODS
from swsim.scenario.mistakes import as_yaml

_MOST_THETA = 1e6  # stands for an infinite one


def calibrated_file(
    calibration: Calibration, source: str, period_length: object, covariates: Sequence[str] = ()
) -> str:
    """Return the text of a scenario file that lacks only an effect."""
    dataset = calibration.dataset
    layout = dataset.trial.layout
    if period_length is None:
        length = "the data's own periods"
    elif str(period_length).isdecimal():
        length = f"periods of {period_length} days"
    else:
        length = f"periods of a {period_length}"
    effects = calibration.period_effects
    trend = {"from": _short(effects[0]), "to": _short(effects[-1])}
    is_ratio = calibration.family.link.gives_ratios
    lines = [
        f"# From {source}: {counted(layout.clusters, 'cluster')}, "
        f"{counted(layout.periods, 'period')} and {layout.observations:,} outcomes.",
        f"# The correlations and the sizes belong to {length}. For another length, calibrate "
        "again.",
        "",
        "# State the smallest effect that matters. Then: swsim power FILE --sensitivity",
        "# effect: {ratio: 0.8}" if is_ratio else "# effect: {average: 1}",
        "",
        f"outcome: {as_yaml(_outcome(calibration))}",
        f"period_effects: {as_yaml(trend)}  # a straight line, from the first period to the last",
        "",
        "# icc: intracluster correlation. cac, iac: cluster and individual autocorrelations.",
        f"variance: {as_yaml(_estimates(calibration.variance))}",
        *_adjustment(calibration),
        f"# {calibration.about_the_decay}",
        "# To plan for a decay, give cluster_decay in place of a cluster-period part.",
        "calibrated:  # 95% limits, which --sensitivity uses",
        *(
            f"  {key}: {as_yaml([_short(x.lower), _short(x.upper)])}"
            for key, x in calibration.variance.items()
            if np.isfinite([x.lower, x.upper]).all()
        ),
        "",
        "design:  # a stepped wedge of these clusters; change it to yours",
        *(f"  {key}: {as_yaml(value)}" for key, value in _design(calibration).items()),
        *_missing(calibration),
        "",
        f"models: {as_yaml([_model(calibration)])}",
        f"intervals: {METHODS[calibration.family.methods[0]].default_interval}",
        "names:  # for the report",
        f"  outcome: {json.dumps(dataset.outcome, ensure_ascii=False)}",
        f"  cluster: {json.dumps(dataset.cluster_column, ensure_ascii=False)}",
    ]
    if period_length is not None and not str(period_length).isdecimal():
        lines.append(f"  period: {str(period_length).strip().casefold()}")
    if covariates:
        lines.append(f"  adjusted_for: {json.dumps(covariates, ensure_ascii=False)}")
    return "\n".join(" ".join(line.splitlines()) for line in lines) + "\n"


def _adjustment(calibration: Calibration) -> list[str]:
    if not calibration.trial.covariates:
        return []
    return [
        "# These are what the covariates leave, so they hold only if the analysis adjusts for them."
    ]


def _short(value: float) -> float:
    return float(f"{value:z.4g}")


def _estimates(found: Mapping[str, Limits]) -> dict[str, float]:
    """A CAC is unknown where the ICC is zero, and then changes nothing."""
    return {
        key: _short(min(each.estimate, _MOST_THETA) if key == "theta" else each.estimate)
        for key, each in found.items()
        if not np.isnan(each.estimate)
    }


def _outcome(calibration: Calibration) -> dict[str, Any]:
    family = calibration.family
    stated: dict[str, Any] = _estimates(calibration.outcome)
    if "mean" in stated:
        stated = {"baseline": stated["mean"]}
    if family.is_categorical:
        stated = {"probabilities": list(stated.values())}
    if family.is_binary_or_count:
        stated["marginal"] = True
    return {"family": family.name, **stated}


def _design(calibration: Calibration) -> dict[str, Any]:
    layout = calibration.dataset.trial.layout
    periods = len(calibration.planned_times)
    sizes = _estimates(calibration.sizes)
    counts = np.bincount(np.arange(layout.clusters) % (periods - 1)).tolist()
    design = {
        "type": "single",
        "periods": periods,
        "clusters_per_sequence": counts if len(set(counts)) > 1 else counts[0],
        "n": {"mean": max(sizes["n_mean"], 1), "cv": sizes["n_cv"]},
    }
    if layout.wards.max() > 1:
        wards = np.resize(calibration.wards, layout.clusters)  # some may have no untreated data
        design["subclusters"] = wards.tolist() if np.ptp(wards) else int(wards[0])
    if sizes.get("churn"):
        design["churn"] = sizes["churn"]
    return design


def _missing(calibration: Calibration) -> list[str]:
    sizes = _estimates(calibration.sizes)
    if "missing" not in sizes:
        return []
    return [f"missing: {as_yaml({'rate': sizes['missing']})}  # visits that are missed"]


def _model(calibration: Calibration) -> dict[str, Any]:
    if calibration.family.is_censored:
        return {"name": "A"}
    if "gee" in calibration.family.methods and calibration.family.is_binary_or_count:
        return {"name": "A", "gee": "nested"}
    return {"name": "A", "random": list(calibration.random)}

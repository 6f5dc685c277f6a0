"""A replicate of each of many small trials, whose features are combined at random."""

import itertools
import random
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from benchmarks.measure import cpu_time, table
from swsim.errors import InputError
from swsim.report.table import Table
from swsim.scenario.loading import load
from swsim.study.execution.tasks import Batch

_COUNT = 100
_SHOWN = 5
_QUICK_SECONDS = 0.04  # for one replicate. A kernel then makes sixteen in about the same time.
_OUTCOMES: list[dict[str, Any]] = [
    {"family": "gaussian"},
    {"family": "lognormal", "baseline": 6},
    {"family": "binomial", "baseline": 0.3},
    {"family": "poisson", "baseline": 1.5},
    {"family": "negative_binomial", "baseline": 1.5, "theta": 2},
    {"family": "ordinal", "probabilities": [0.2, 0.3, 0.3, 0.2]},
    {"family": "survival", "median": 6, "follow_up": 15},
]
_CHANCES = {
    "wards": 0.3,
    "cohort": 0.25,
    "unequal sizes": 0.2,
    "covariate": 0.4,
    "subgroup": 0.3,
    "missing": 0.35,
    "GEE": 0.25,
    "standardised": 0.15,
    "jackknife": 0.3,
}


class Combination(NamedTuple):
    label: str
    settings: dict[str, Any]


def combination(number: int) -> Combination:
    """Return a wedge of 12 clusters and 4 periods, with 12 people in each cell or ward."""
    rng = random.Random(number)
    outcome = _OUTCOMES[number % len(_OUTCOMES)]
    family = outcome["family"]
    features = [name for name, chance in _CHANCES.items() if rng.random() < chance]
    design: dict[str, Any] = {"type": "single", "periods": 4, "clusters_per_sequence": 4, "n": 12}
    variance = {"cluster": 0.08, "cluster_period": 0.02}
    model: dict[str, Any] = {"name": rng.choice(["A", "A", "B", "C", "spline_2", "calendar"])}
    settings: dict[str, Any] = {"outcome": outcome, "design": design, "models": model}
    covariates: dict[str, Any] = {}
    if "wards" in features:
        design["subclusters"] = 2
        variance["subcluster"] = 0.04
    if "cohort" in features:
        variance["individual"] = 0.3
    if "unequal sizes" in features:
        design["n"] = {"mean": 12, "cv": 0.4}
    if "covariate" in features:
        covariates["age"] = {"effect": 0.3}
        model["covariates"] = "age"
    if "subgroup" in features:
        covariates["sex"] = {"probability": 0.4, "effect": 0.2}
        model["subgroup"] = "sex"
    if covariates:
        settings["covariates"] = covariates
    if "missing" in features:
        settings["missing"] = {"rate": 0.15}
    if "GEE" in features:
        model["gee"] = "cohort" if "cohort" in features else rng.choice(["nested", "decay"])
    elif family != "survival":
        model["random"] = list(variance)
    if "standardised" in features:
        model["standardise"] = True
    if "jackknife" in features:
        settings["intervals"] = "jackknife"
    if family in ("gaussian", "lognormal"):
        variance["residual"] = 1
    settings["variance"] = {"icc": 0.05, "cac": 0.8} if family == "survival" else variance
    settings["effect"] = {"average": 0.4} if family == "gaussian" else {"ratio": 1.4}
    return Combination(", ".join([family, f"Model {model['name']}", *features]), settings)


def _timed() -> Iterator[tuple[float, str]]:
    """Yield the CPU seconds of a replicate and the label, for each combination that has fits."""
    for label, settings in map(combination, itertools.count()):
        try:
            (scenario,) = load(settings)
        except InputError:  # these features do not go together
            continue
        one = Batch(scenario, np.array([1]), 0)
        if not np.isfinite(one.run().values[..., 0]).any():  # this run also compiles
            continue
        seconds = cpu_time(one.run)
        if seconds < _QUICK_SECONDS:
            seconds = cpu_time(Batch(scenario, np.arange(16) + 1, 0).run) / 16
        yield seconds, label


def slowest() -> Table:
    timed = sorted(itertools.islice(_timed(), _COUNT), reverse=True)
    shown = [*timed[:_SHOWN], (timed[_COUNT // 2][0], f"the median of {_COUNT}")]
    rows = [[label, f"{1e3 * seconds:,.0f}"] for seconds, label in shown]
    return table("The slowest of random combinations of features", ["trial", "ms"], rows)

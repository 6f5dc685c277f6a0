"""The time for one resample with its three fits, per core."""

import tempfile
from collections.abc import Callable
from importlib.util import find_spec
from pathlib import Path

import numpy as np

from benchmarks.measure import CONFIGS, against, best_time, in_r, table
from swsim.report.table import Table
from swsim.scenario.loading import load
from swsim.scenario.scenario import Scenario
from swsim.study.replicate import ReplicateFitter
from swsim.study.trials import Simulated

THIRD_MODELS = ("C", "C-cell")


def _scenario(name: str, third: str, **overrides: object) -> Scenario:
    models = [{"name": "A", "likelihood": "ml"}, {"name": "B", "likelihood": "ml"}, third]
    return load(CONFIGS / f"{name}.yaml", {"models": models, "effect.pattern": "B2", **overrides})[
        0
    ]


def _resampling(scenario: Scenario, trials: int, resamples: int) -> Callable[[], object]:
    analyses = ReplicateFitter(scenario)
    drawn = [Simulated(scenario, k + 1) for k in range(trials)]
    return lambda: [analyses.resample(trial, range(resamples)) for trial in drawn]


def _fast(scenario: Scenario) -> float:
    return best_time(_resampling(scenario, trials=4, resamples=500), repeats=25) / 2000


def _statsmodels(name: str, third: str) -> float:
    scenario = _scenario(name, third, engine="statsmodels")
    return best_time(_resampling(scenario, trials=1, resamples=1), repeats=2)


def _r(scenario: Scenario) -> dict[str, float]:
    """By third model. Empty unless R, nlme and lme4 are installed."""
    with tempfile.TemporaryDirectory() as folder:
        Simulated(scenario, 1).frame.to_csv(data := Path(folder, "trial.csv"), index=False)
        return dict(zip(THIRD_MODELS, in_r("resample.R", data), strict=False))


def _lme_python(scenario: Scenario, third: str) -> float | None:
    """The three fits alone, without resampling."""
    if not find_spec("lme_python"):
        return None
    import lme_python
    import polars

    trial = Simulated(scenario, 1).frame
    factors = {name: trial[name] for name in ("cluster", "period", "e1", "e2")}
    for k in ("1", "2"):
        factors[f"g{k}"] = trial[f"e{k}"]
        if third == "C-cell":
            factors[f"g{k}"] = trial[f"e{k}"] + 1000 * trial["cluster"]
    data = polars.DataFrame(
        {name: [f"v{value:06}" for value in column] for name, column in factors.items()}
        | {name: trial[name].to_numpy(float) for name in ("x1", "x2", "y")}
    )
    constant = "y ~ period + x1 + x2 + (1 | cluster)"
    fits = {
        constant: False,
        "y ~ period + e1 + e2 + (1 | cluster)": False,
        f"{constant} + (0 + x1 | g1) + (0 + x2 | g2)": True,
    }
    return best_time(lambda: [lme_python.lmer(f, data, reml) for f, reml in fits.items()], 3)


def against_others() -> Table:
    rows = []
    for name in ("concurrent_T5", "concurrent_T11", "factorial_T11"):
        # The fast engine is timed on both sides of R, so that both meet the same conditions.
        before = {third: _fast(_scenario(name, third)) for third in THIRD_MODELS}
        r = _r(_scenario(name, "C"))
        for third in THIRD_MODELS:
            scenario = _scenario(name, third)
            fast = min(before[third], _fast(scenario))
            others = [r.get(third), _statsmodels(name, third), _lme_python(scenario, third)]
            rows.append([f"{name}, {third}", f"{1e6 * fast:.1f}"])
            for seconds in others:
                rows[-1] += against(seconds, fast)
    header = [
        "A, B and",
        "fast µs",
        "R ms",
        "ratio",
        "statsmodels ms",
        "ratio",
        "lme-python ms",
        "ratio",
    ]
    note = (
        "ratio: how many times as fast the fast engine is. -: not installed. statsmodels includes "
        "swsim's own search for MixedLM's start."
    )
    return table("One resample with its three fits, per core", header, rows, note)


def untidy_cells() -> Table:
    rng = np.random.default_rng(1)
    shape = (20, 11)
    unequal = rng.integers(10, 51, shape)
    missing = np.where(rng.random(shape) > 0.1, unequal, 0)
    cases = {"balanced": 30, "unequal cells": unequal, "unequal and missing cells": missing}
    times = {
        label: [
            _fast(_scenario("concurrent_T11", third, **{"design.n": n})) for third in THIRD_MODELS
        ]
        for label, n in cases.items()
    }
    rows = [
        [label, *(f"{ours / base:.2f}" for ours, base in zip(row, times["balanced"], strict=True))]
        for label, row in times.items()
    ]
    return table("Cost against the balanced case, T = 11", ["cells", "with C", "with C-cell"], rows)

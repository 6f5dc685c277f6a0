"""A whole replicate (its trial, its fit and its interval) against a peer's fit alone, per core."""

import tempfile
from collections.abc import Callable
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import swsim
from benchmarks.measure import against, best_time, in_r, table
from swsim.report.table import Table
from swsim.scenario.loading import load
from swsim.study.tasks import Batch

WEDGE = {
    "design": {"type": "concurrent", "periods": 11, "n": 30},
    "effect": {"pattern": "B2", "average": [0.29, 0.4]},
}
_LINEAR = {"cluster": 0.15, "cluster_period": 0.03, "residual": 2.85}
_BINARY = {
    "outcome": {"family": "binomial", "baseline": 0.3},
    "variance": {"cluster": 0.15, "cluster_period": 0.03},
}
_B, _CELLS = "period + factor(e1) + factor(e2)", "(1 | cluster) + (1 | cluster:period)"
_C = "period + x1 + x2 + (0 + x1 | e1) + (0 + x2 | e2)"
_COUNT = 256


class Case(NamedTuple):
    settings: dict[str, Any]
    peer: str
    terms: str


def _linear(random: str, interval: str, **variance: float) -> dict[str, Any]:
    model = {"name": "B", "random": f"cluster,{random}"}
    return {"variance": _LINEAR | variance, "models": model, "intervals": interval}


CASES = {
    "B, cluster-period, robust": Case(
        _linear("cluster_period", "robust"), "lmer", f"{_B} + {_CELLS}"
    ),
    "B, cluster-period, satterthwaite": Case(
        _linear("cluster_period", "satterthwaite"), "lmer", f"{_B} + {_CELLS}"
    ),
    "B, cluster-period, person, robust": Case(
        _linear("cluster_period,individual", "robust", individual=1),
        "lmer",
        f"{_B} + {_CELLS} + (1 | person)",
    ),
    "B, decay, robust": Case(
        _linear("cluster_decay", "robust", cluster_period=0, cluster_decay=0.7),
        "glmmTMB",
        f"{_B} + ar1(0 + period | cluster)",
    ),
    "binary B, cluster-period, robust": Case(
        _BINARY | {"models": "B"}, "glmmTMB", f"{_B} + {_CELLS}"
    ),
    "binary C, cluster-period, wald": Case(
        _BINARY | {"models": "C"}, "glmmTMB", f"{_C} + {_CELLS}"
    ),
}


def _glmm(trial: pd.DataFrame, terms: str, binary: bool) -> Callable[[], object] | None:
    """The PyPI package, without the tests that it would add to a fit. It has no decay."""
    if not find_spec("glmm") or "ar1" in terms or "(0 +" in terms:
        return None
    import glmm

    factors = {
        name: trial[name].astype(str) for name in ("cluster", "period", "e1", "e2", "person")
    }
    data = trial.assign(**factors, cell=factors["cluster"] + ":" + factors["period"])
    formula = "y ~ " + terms.replace("cluster:period", "cell").replace("factor(e1)", "e1").replace(
        "factor(e2)", "e2"
    )
    if binary:
        return lambda: glmm.fit(
            data.assign(y=data["y"] / 30), formula, "binomial", weights=np.full(len(data), 30.0)
        )
    return lambda: glmm.fit(data, formula, satterthwaite=False)


def against_peers() -> Table:
    rows = []
    for label, (settings, peer, terms) in CASES.items():
        batch, binary = (
            Batch(load(WEDGE | settings)[0], np.arange(_COUNT) + 1, 0),
            "outcome" in settings,
        )
        trial, outcome = swsim.simulate(WEDGE | settings), "cbind(y, 30 - y)" if binary else "y"
        if binary:
            trial = trial.groupby(["cluster", "period"], as_index=False).agg(
                dict.fromkeys(trial.columns[2:], "first") | {"y": "sum"}
            )
        # swsim is timed on both sides of its peers, so that all meet the same conditions.
        ours = best_time(batch.run, repeats=6)
        with tempfile.TemporaryDirectory() as folder:
            trial.to_csv(data := Path(folder, "trial.csv"), index=False)
            family = "binomial" if binary else "gaussian"
            r = in_r("replicates.R", data, peer, f"{outcome} ~ {terms}", family)
        package = (fit := _glmm(trial, terms, binary)) and best_time(fit, repeats=8)
        ours = min(ours, best_time(batch.run, repeats=6)) / _COUNT
        rows.append(
            [label, f"{1e6 * ours:,.0f}", peer, *against(r and r[0], ours), *against(package, ours)]
        )
    header = ["model", "swsim µs", "peer", "ms", "ratio", "glmm ms", "ratio"]
    return table("A whole replicate at T = 11 with 20 clusters, against a fit alone", header, rows)


def own_methods() -> Table:
    """The runner's cost: a method and a transform that do nothing, from start to CSV files."""
    answer = [{"intervention": k, "estimate": 0.0, "se": 1.0} for k in (1, 2)]
    methods, rows = {"nothing": lambda trial: answer, "same": lambda trial: trial}, []
    for label, extra in {"a method": {}, "a method and a transform": {"transform": "same"}}.items():
        study = WEDGE | {"variance": _LINEAR, "models": {"function": "nothing"}, "replicates": 3000}
        with tempfile.TemporaryDirectory() as folder:
            run = partial(swsim.run, study | extra, folder, methods=methods, jobs=1, overwrite=True)
            rows.append([label, f"{1e3 * best_time(run, repeats=2) / 3000:.2f}"])
    return table("The runner's own cost, on trials of 6,600 rows", ["with", "ms a replicate"], rows)

"""A whole replicate (drawing, fitting, interval, storing) against a peer's fit alone, per core."""

import re
import tempfile
from collections.abc import Callable
from functools import partial
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pandas as pd

import swsim
from benchmarks.cases import (
    AGAINST_PEERS,
    LINEAR,
    OF_PEOPLE,
    TRANSFORMS,
    WEDGE,
    WITHOUT_A_FORMULA,
    Case,
    every_model,
)
from benchmarks.measure import against, best_time, in_r, in_turns, table
from swsim.design.time_scales import TimeScale
from swsim.report.table import Table
from swsim.scenario.loading import load
from swsim.study.execution.tasks import Batch
from swsim.study.storage.checkpoints import Checkpoints
from swsim.study.user_code.preflight import with_code

_TASK_SECONDS = 0.5


def batch_of(case: Case, count: int) -> Batch:
    (scenario,) = load(case.settings)
    if scenario.transform:
        (scenario,) = with_code([scenario], TRANSFORMS)
    return Batch(scenario, np.arange(count) + 1, 0)


class Task:
    """Computes replicates and saves them, as a run does. Slow models get fewer at a time."""

    def __init__(self, case: Case, count: int | None = None) -> None:
        batch_of(case, 1).run()  # compiles
        if count is None:
            each = best_time(batch_of(case, 16).run, repeats=2) / 16
            count = int(np.clip(16 * (_TASK_SECONDS // (16 * each)), 16, 1280))
        self.count = count
        self._batch = batch_of(case, count)
        self._folder = tempfile.TemporaryDirectory()

    def __call__(self) -> None:
        Checkpoints(Path(self._folder.name), []).save("benchmark", 1, self._batch.run())


def seconds_per_replicate(case: Case, repeats: int) -> float:
    task = Task(case)
    return float(in_turns([task], repeats).min()) / task.count


def _trial_for_peers(case: Case) -> tuple[pd.DataFrame, str]:
    """Return the first trial, in as few rows as a peer can take it, and the formula's outcome."""
    methods = TRANSFORMS if "transform" in case.settings else None
    trial = swsim.simulate(case.settings, methods=methods)
    if case.imputations:  # all but one of the peer's fits would be of a completed trial
        trial = swsim.simulate(
            {k: v for k, v in case.settings.items() if k not in ("missing", "models")}
        )
    cells = batch_of(case, 1).scenario.layout.cells
    for clock, name in ((TimeScale.ANTICIPATION, "before"), (TimeScale.CARRYOVER, "after")):
        for number, times in enumerate(cells.times[clock].T, start=1):
            by_cell = (times == 1).reshape(20, 11).astype(int)
            trial[f"{name}{number}"] = by_cell[trial["cluster"] - 1, trial["period"] - 1]
    if case.peer != "glmmTMB" or case.family != "binomial" or "person" in case.terms:
        return trial, case.outcome
    keys = ["cluster", "period", *(["subcluster"] if "subcluster" in case.terms else [])]
    firsts = dict.fromkeys(trial.columns.drop(keys), "first")
    totals = trial.groupby(keys, as_index=False).agg(firsts | {"y": "sum"})
    return totals, f"cbind(y, {len(trial) // len(totals)} - y)"


def _with_its_peer(case: Case) -> tuple[float, float | None]:
    """Return the seconds of a replicate, and of the peer's fit if it is installed."""
    trial, outcome = _trial_for_peers(case)
    formula = f"{outcome} ~ {case.terms}"
    task = Task(case)
    if case.peer == "statsmodels":
        ours, theirs = in_turns([task, partial(_fit_gee, formula, trial)], rounds=20).min(axis=0)
        return ours / task.count, theirs
    before = in_turns([task], rounds=3).min()
    with tempfile.TemporaryDirectory() as folder:
        data = Path(folder, "trial.csv")
        trial.to_csv(data, index=False)
        family = case.family.replace("negative_binomial", "nbinom2")
        times = in_r("replicates.R", data, case.peer, formula, family, case.is_jackknifed)
    after = in_turns([task], rounds=3).min()
    return min(before, after) / task.count, times[0] if times else None


def _fit_gee(formula: str, trial: pd.DataFrame) -> object:
    """Fit a GEE from the formula on, as in R."""
    import statsmodels.api as sm

    kind = {"family": sm.families.Binomial(), "cov_struct": sm.cov_struct.Exchangeable()}
    return sm.GEE.from_formula(formula, "cluster", trial, **kind).fit()


def _glmm(trial: pd.DataFrame, case: Case, outcome: str) -> Callable[[], object] | None:
    """The PyPI package, if it is installed, for the models with plain random intercepts."""
    is_plain = case.terms.startswith("period + factor(e1) + factor(e2) + (1 | cluster)")
    if not (find_spec("glmm") and is_plain):
        return None
    import glmm

    names = ("cluster", "period", "e1", "e2", "person")
    factors = {name: trial[name].astype(str) for name in names}
    data = trial.assign(**factors, cell=factors["cluster"] + ":" + factors["period"])
    terms = re.sub(r"factor\((e\d)\)", r"\1", case.terms).replace("cluster:period", "cell")
    if "outcome" not in case.settings:
        return lambda: glmm.fit(data, f"y ~ {terms}", satterthwaite=False)
    people = np.full(len(data), 1.0 if outcome == "y" else 30.0)
    return lambda: glmm.fit(
        data.assign(y=data["y"] / people), f"y ~ {terms}", "binomial", weights=people
    )


def against_peers() -> Table:
    rows = []
    for label, case in AGAINST_PEERS.items():
        trial, outcome = _trial_for_peers(case)
        ours, theirs = _with_its_peer(case)
        fit = _glmm(trial, case, outcome)
        package = best_time(fit, repeats=8) if fit else None
        figures = [*against(theirs, ours), *against(package, ours)]
        rows.append([label, f"{1e6 * ours:,.0f}", case.peer, *figures])
    header = ["model", "swsim µs", "peer", "ms", "ratio", "glmm ms", "ratio"]
    return table("A whole replicate at T = 11 with 20 clusters, against a fit alone", header, rows)


def of_people() -> Table:
    return _beside_peers("A whole replicate of people, against fits alone", OF_PEOPLE)


def without_a_formula() -> Table:
    title = "A whole replicate of a trial whose power has no formula, against fits alone"
    return _beside_peers(title, WITHOUT_A_FORMULA)


def _beside_peers(title: str, cases: dict[str, Case]) -> Table:
    rows = []
    for label, case in cases.items():
        ours, theirs = _with_its_peer(case)
        if theirs and case.imputations:
            theirs *= 1 + case.imputations
        peer = f"21 × {case.peer}" if case.is_jackknifed or case.imputations else case.peer
        rows.append([label, f"{1e6 * ours:,.0f}", peer, *against(theirs, ours)])
    header = ["model", "swsim µs", "peer", "ms", "ratio"]
    return table(title, header, rows)


def each_model() -> Table:
    families = ["normal", "binary", "count"]
    by_model: dict[str, dict[str, str]] = {}
    for label, case in every_model().items():
        family, _, model = label.partition(", ")
        milliseconds = 1e3 * seconds_per_replicate(case, repeats=2)
        by_model.setdefault(model, dict.fromkeys(families, ""))[family] = f"{milliseconds:.1f}"
    rows = [[model, *times.values()] for model, times in by_model.items()]
    return table("Milliseconds for a whole replicate", ["model", *families], rows)


def own_methods() -> Table:
    """The runner's cost: a method and a transform that do nothing, from start to CSV files."""
    answer = [{"intervention": k, "estimate": 0.0, "se": 1.0} for k in (1, 2)]
    methods = {"nothing": lambda trial: answer, "same": lambda trial: trial}
    rows = []
    for label, extra in {"a method": {}, "a method and a transform": {"transform": "same"}}.items():
        study = WEDGE | {"variance": LINEAR, "models": {"function": "nothing"}, "replicates": 3000}
        with tempfile.TemporaryDirectory() as folder:
            run = partial(swsim.run, study | extra, folder, methods=methods, jobs=1, overwrite=True)
            rows.append([label, f"{1e3 * best_time(run, repeats=2) / 3000:.2f}"])
    return table("The runner's own cost, on trials of 6,600 rows", ["with", "ms a replicate"], rows)

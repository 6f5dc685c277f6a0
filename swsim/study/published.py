"""Comparing a run with Tables 1 to 4 of Chen et al."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from swsim.design.design import Design
from swsim.design.estimands import Estimand, Target
from swsim.design.schedule import Schedule
from swsim.errors import InputError
from swsim.messages import option
from swsim.scenario.scenario import Scenario
from swsim.simulation.truth import true_value
from swsim.study.performance import PAPER_MEASURES
from swsim.study.storage.results import Run

MATCH = "match"
RULE = (
    "A row matches when, allowing half a unit of the last printed digit, bias, SD and coverage lie "
    "within 4 Monte Carlo SEs of the difference, and length and mean SE within 3%."
)
_REPLICATES = 500
_CELL_SIZE = 30
_LAGS = {5: 1, 11: 3}
_AVERAGES = {
    ("small", 5): (0.10, 0.14),
    ("small", 11): (0.10, 0.13),
    ("large", 5): (0.28, 0.40),
    ("large", 11): (0.29, 0.40),
}
_KEYS = ["design", "effect_size", "periods", "pattern", "paper_model", "intervention"]


def compare_all(runs: Sequence[Run]) -> dict[Run, pd.DataFrame]:
    """Return the comparison for each run that has rows in common with the paper."""
    comparisons = {run: frame for run in runs if not (frame := _compare(run)).empty}
    if not comparisons:
        raise InputError(
            "no scenario here is in the paper's tables, which need its designs, effects and "
            f"bootstrap; start from `swsim init table1`, or leave out {option('published')}"
        )
    return comparisons


def _compare(run: Run) -> pd.DataFrame:
    """Return the run's rows that the paper also has, with `published_` columns and a `verdict`."""
    sizes = {scenario.number: _effect_size(scenario) for scenario in run.scenarios}
    ours = run.performance.query("interval == 'bootstrap' and estimand == 'average'")
    ours = ours.assign(
        effect_size=[sizes[number] or "" for number in ours["scenario"]],
        paper_model=[
            _paper_model(run.scenarios[number - 1], label)
            for number, label in zip(ours["scenario"], ours["model"], strict=True)
        ],
    )
    both = ours.astype(dict.fromkeys(["effect_size", "paper_model"], str)).merge(
        _tables(), on=_KEYS
    )
    outside = outside_the_rule(both)
    verdicts = [
        f"differs: {', '.join(outside.columns[row])}" if row.any() else MATCH
        for row in outside.to_numpy()
    ]
    return both.drop(columns=["effect_size", "paper_model"]).assign(verdict=verdicts)


def outside_the_rule(comparison: pd.DataFrame) -> pd.DataFrame:
    """Return, for each row and measure, whether ours is too far from the paper's."""
    return pd.DataFrame({name: ~(_gap(comparison, name) <= 1) for name in PAPER_MEASURES})


def _paper_model(scenario: Scenario, label: str) -> str:
    """Return the paper's name for a model, or "". It has one Model C, for both of ours."""
    model = scenario.models[label]
    is_normal = scenario.mechanism.family.has_residual
    plain = is_normal and model.is_linear_mixed and model.time.any_curve and not scenario.transform
    return ("C" if model.effect.random else model.label) if plain else ""


def _tables() -> pd.DataFrame:
    tables = pd.read_csv(
        Path(__file__).with_name("published_tables.csv"), dtype={"intervention": str}
    )
    tables["coverage"] = tables.pop("coverage_pct") / 100
    names = {name: f"published_{name}" for name in ("table", *PAPER_MEASURES)}
    return tables.rename(columns=names | {"model": "paper_model"})


def _effect_size(scenario: Scenario) -> str | None:
    """Return small or large, if the scenario has one of the paper's designs and effects."""
    kind = scenario.settings.design.type
    periods = scenario.layout.periods
    if kind not in ("concurrent", "factorial") or periods not in _LAGS:
        return None
    schedule = Schedule.standard(kind, periods, 2, _LAGS[periods], trim=False)
    design = Design(schedule, np.ones(2 * (periods - 1), dtype=np.int64), np.array(_CELL_SIZE))
    if scenario.layout != design.layout:
        return None
    truths = [true_value(Target((index,), Estimand()), scenario.mechanism) for index in (0, 1)]
    # The paper rounds the means of B1's ramps to two decimals.
    sizes = [
        s
        for s in ("small", "large")
        if np.allclose(truths, _AVERAGES[s, periods], rtol=0, atol=0.0051)
    ]
    return sizes[0] if sizes else None


def _gap(both: pd.DataFrame, measure: str) -> pd.Series:
    """Return the difference as a share of what the rule allows."""
    theirs = both[f"published_{measure}"]
    sd = both["published_empirical_sd"]
    half_unit = 0.0005 if measure in ("bias", "coverage") else 0.005
    if measure == "bias":
        allowed = 4 * np.hypot(both["bias_mcse"], sd / np.sqrt(_REPLICATES))
    elif measure == "empirical_sd":
        allowed = 4 * np.hypot(both["empirical_sd_mcse"], sd / np.sqrt(2 * (_REPLICATES - 1)))
    elif measure == "coverage":
        allowed = 4 * np.hypot(both["coverage_mcse"], np.sqrt(theirs * (1 - theirs) / _REPLICATES))
    else:
        allowed = 0.03 * theirs
    return pd.Series((both[measure] - theirs).abs() / (allowed + half_unit))

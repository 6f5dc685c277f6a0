"""Simulated power beside the formula's: from a stored run, or simulated there and then."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from swsim.errors import InputError, ModelWarning, counted
from swsim.messages import notes, option, warn
from swsim.planning.grids import Execution
from swsim.planning.plan import Plan
from swsim.planning.power import NULL_BIAS, Record, formula_records
from swsim.planning.simulable import as_simulated, check_simulable
from swsim.planning.testing import Testing
from swsim.scenario.scenario import Scenario
from swsim.study.execution.compiling import compile_for
from swsim.study.execution.cost import seconds_per_replicate
from swsim.study.execution.tasks import tasks_for
from swsim.study.execution.workers import Workers
from swsim.study.frames import performance_records
from swsim.study.replicate import Results
from swsim.study.storage.folder import RunFolder
from swsim.study.storage.results import open_run

_KEYS = ["scenario", "model", "intervention", "estimand", "subgroup"]
_SIMULATED = ["rejection", "rejection_mcse", "rejection_interval", "n_simulated", "n_failed"]
_WORTH_WORKERS = 8  # seconds


def confirmed(plan: Plan, execution: Execution) -> list[Record]:
    """Return the plan's records, with the share of simulated trials in which it rejects."""
    if plan.is_simulated:
        check_simulable(plan)
    simulation = Simulation(plan, execution)
    simulation.warn_of_failures()
    return simulation.records()


class Simulation:
    """The plan's own model and interval, on trials with sizes drawn afresh and no transform."""

    def __init__(self, plan: Plan, execution: Execution, change: str = "") -> None:
        """`change` says how the plan differs from the one that was asked about."""
        self.plan = plan
        self._execution = execution
        scenario = as_simulated(plan)
        self.trials = scenario.settings.replicates
        doing = f"simulating {counted(self.trials, 'trial')}"
        if change:
            doing += f" with {change}"
        elif plan.is_simulated:
            doing += ", since no formula is close enough"
        notes.info(f"Scenario {scenario.number}, model {plan.label}: {doing}.")
        results = _simulated(scenario, execution)
        self._failures = sorted(results.failures)
        rows = performance_records(scenario, results.values[np.argsort(results.replicates)])
        self.rows = [row | _rejection_of_all(row) for row in rows]

    @property
    def power(self) -> float:
        """The least power among the targets that decide the size."""
        powers = np.nan_to_num([row["rejection"] for row in self.rows])
        return float(powers[self.plan.deciding].min())

    def records(self, with_null: bool = True) -> list[Record]:
        """Return the plan's, in which simulation stands for any formula that it lacks. Its type I
        error then takes a second simulation, `with_null`."""
        records = formula_records(self.plan)
        if self.plan.is_simulated:
            errors = biases = np.full(len(records), np.nan)
            if with_null:
                nulls = Simulation(self.plan.null, self._execution, "the null hypothesis true").rows
                errors = self.plan.where_null_holds(np.array([row["rejection"] for row in nulls]))
                biases = np.array([_clear_bias(row) for row in nulls])
            for record, row, error, bias in zip(records, self.rows, errors, biases, strict=True):
                record[NULL_BIAS] = bias
                record["expected_analysed"] = row["truth"] + row["bias"]
                record["se_analysed"] = row["empirical_sd"]
                record["power_analysed"] = row["rejection"]
                record["type_1_error"] = error
        return [
            record
            | {
                "rejection": row["rejection"],
                "rejection_mcse": row["rejection_mcse"],
                "rejection_interval": self.plan.interval,
                "n_simulated": self.trials,
                "n_failed": row["n_failed"],
            }
            for record, row in zip(records, self.rows, strict=True)
        ]

    def warn_of_failures(self) -> None:
        failed = max(row["n_failed"] for row in self.rows)
        if not failed:
            return
        example = f", as in: {self._failures[0].reason}" if self._failures else ""
        warn(
            f"Scenario {self.plan.scenario.number}, model {self.plan.label}: {failed:,} of "
            f"{self.trials:,} simulated trials failed{example}. Power counts them as not showing "
            "the effect, and the mean estimate leaves them out.",
            ModelWarning,
        )


def _clear_bias(performance: Record) -> float:
    """Return the bias in SDs of the estimate, or 0 if it may be Monte Carlo error."""
    if abs(performance["bias"]) > 3 * performance["bias_mcse"] > 0:
        return float(performance["bias"] / performance["empirical_sd"])
    return 0.0


def _rejection_of_all(performance: Record | pd.DataFrame) -> Record:
    """Return the rejection rate among all trials: one that gives no estimate shows no effect."""
    trials = performance["n_used"] + performance["n_failed"]
    rate = np.nan_to_num(performance["rejection"]) * (performance["n_used"] / trials)
    return {"rejection": rate, "rejection_mcse": np.sqrt(rate * (1 - rate) / trials)}


def _simulated(scenario: Scenario, execution: Execution) -> Results:
    """Return all the scenario's replicates, in any order."""
    trials = scenario.settings.replicates
    is_long = trials * seconds_per_replicate(scenario) > _WORTH_WORKERS
    parts: list[Results] = []
    with Workers(execution.jobs if is_long else 1) as workers:
        compile_for([scenario], workers, checking=False)
        tasks = tasks_for([(scenario, np.arange(1, trials + 1))], workers.count)
        execution.progress(0.0)
        for _, part in workers.results(tasks):
            parts.append(part)
            execution.progress(sum(len(each.replicates) for each in parts) / trials)
    return Results.joined(parts)


def stored_rates(scenarios: Sequence[Scenario], testing: Testing, path: Path) -> pd.DataFrame:
    """Return the rejection rates of a stored run of these scenarios, under its first interval."""
    run = open_run(RunFolder(path))
    ours, theirs = ([s.mechanism.stream(seed=0) for s in g] for g in (scenarios, run.scenarios))
    if ours != theirs:
        raise InputError(
            f"{path} is a run of other scenarios; run this file, with the same {option('set')}"
        )
    for scenario, stored in zip(scenarios, run.scenarios, strict=True):
        if not np.isclose(level := testing.level(scenario), stored.settings.alpha, atol=0):
            raise InputError(
                f"{path} was run at alpha {stored.settings.alpha:g}, and this power is at "
                f"{level:g}; run it with alpha set to {level:g}, or use {option('confirm')}"
            )
        if scenario.hypothesis != stored.hypothesis:
            raise InputError(f"{path} tested another hypothesis; run this file again")
        if scenario.transform != stored.transform:
            theirs_is = f"the transform {stored.transform.name}" if stored.transform else "none"
            raise InputError(
                f"{path} has another transform than this file, or other arguments for it: it has "
                f"{theirs_is}; run this file, with the same {option('set')}"
            )
        if changed := [k for k, m in scenario.models.items() if stored.models.get(k, m) != m]:
            raise InputError(f"{path} fitted another Model {changed[0]}; run this file again")
    if any(s.design.possible_layouts and not s.design.redraws for s in run.scenarios):
        warn(
            f"{path} used one draw of the cluster sizes, and the formula averages over them all; "
            "for a like comparison, add redraw: true to design.n.",
            ModelWarning,
        )
    rates = run.performance.drop_duplicates(_KEYS).rename(
        columns={"interval": "rejection_interval"}
    )
    rates["n_simulated"] = rates["n_used"] + rates["n_failed"]
    rates = rates.assign(**_rejection_of_all(rates))
    return rates[[*_KEYS, *_SIMULATED]]


def with_rates(powers: pd.DataFrame, rates: pd.DataFrame) -> pd.DataFrame:
    powers = powers.drop(columns=_SIMULATED, errors="ignore")  # of a plan that simulated by itself
    return powers.merge(rates, on=_KEYS, how="left")

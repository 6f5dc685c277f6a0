"""Simulated power beside the formula's: from a stored run, or simulated there and then."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from swsim.errors import InputError, ModelWarning, counted
from swsim.messages import notes, warn
from swsim.planning.power import Plan, Record, Testing
from swsim.scenario.scenario import Scenario
from swsim.study.compiling import compile_for
from swsim.study.cost import seconds_per_replicate
from swsim.study.folder import RunFolder
from swsim.study.frames import performance_records
from swsim.study.replicate import Results
from swsim.study.results import open_run
from swsim.study.tasks import tasks_for
from swsim.study.workers import Workers
from swsim.trial.design import DrawnSizes

SIMULATED = ["rejection", "rejection_mcse", "rejection_interval"]
_REPLICATES = 2_000  # unless the file says; the Monte Carlo SE is then at most 1.1 points
_WORTH_WORKERS = 15  # seconds


def confirmed(plan: Plan) -> list[Record]:
    """The plan's records, with the share of simulated trials in which its interval rejects."""
    scenario, design = plan.scenario, plan.scenario.design
    given = scenario.settings
    count = given.replicates if "replicates" in given.model_fields_set else _REPLICATES
    if isinstance(design.sizes, DrawnSizes):
        design = replace(design, sizes=replace(design.sizes, redraw=True))
    settings = {"intervals": (plan.interval,), "alpha": plan.testing.level(scenario)}
    settings["estimands"] = tuple(estimand.name for estimand in plan.estimands)
    scenario = replace(
        scenario.only([plan.label]),
        design=design,
        contrasts=plan.testing.contrasts,
    )
    scenario = replace(
        scenario, settings=scenario.settings.model_copy(update=settings | {"transform": None})
    )
    notes.info(
        f"Scenario {scenario.number}, model {plan.label}: simulating {counted(count, 'trial')}."
    )
    with Workers(
        None if count * seconds_per_replicate(scenario) > _WORTH_WORKERS else 1
    ) as workers:
        compile_for([scenario], workers, checking=False)
        tasks = tasks_for([(scenario, np.arange(1, count + 1))], workers.count)
        results = Results.joined([result for _, result in workers.results(tasks)])
    rows = performance_records(scenario, results.values[np.argsort(results.replicates)])
    if results.failures:
        warn(
            f"Scenario {scenario.number}, model {plan.label}: {rows[0]['n_failed']:,} of "
            f"{count:,} simulated trials failed and are left out, as in: "
            f"{results.failures[0].reason}.",
            ModelWarning,
        )
    return [
        record
        | dict(
            zip(SIMULATED, (row["rejection"], row["rejection_mcse"], plan.interval), strict=True)
        )
        for record, row in zip(plan.records(), rows, strict=True)
    ]


def with_stored_rates(
    powers: pd.DataFrame, scenarios: Sequence[Scenario], testing: Testing, path: Path
) -> pd.DataFrame:
    """With the rejection rates of a stored run, under its first interval."""
    run = open_run(RunFolder(path))
    ours, theirs = ([s.mechanism.stream(seed=0) for s in g] for g in (scenarios, run.scenarios))
    if ours != theirs:
        raise InputError(f"{path} is a run of other scenarios; run this file, with the same --set")
    for scenario, stored in zip(scenarios, run.scenarios, strict=True):
        if not np.isclose(level := testing.level(scenario), stored.settings.alpha, atol=0):
            raise InputError(
                f"{path} was run at alpha {stored.settings.alpha:g}, and this power is at "
                f"{level:g}; run it with --set alpha={level:g}, or use --confirm"
            )
        if changed := [k for k, m in scenario.models.items() if stored.models.get(k, m) != m]:
            raise InputError(f"{path} fitted another Model {changed[0]}; run this file again")
    if any(s.design.possible_layouts and not s.design.redraws for s in run.scenarios):
        warn(
            f"{path} used one draw of the cluster sizes, and the formula averages over them all; "
            "for a like comparison, add redraw: true to design.n.",
            ModelWarning,
        )
    keys = ["scenario", "model", "intervention", "estimand"]
    rates = run.performance.drop_duplicates(keys).rename(columns={"interval": SIMULATED[2]})
    return powers.merge(rates[[*keys, *SIMULATED]], on=keys, how="left")

"""Running a study: whatever is not yet saved in its folder."""

import itertools
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from swsim.arrays import Ints
from swsim.errors import InputError, counted
from swsim.messages import notes
from swsim.scenario.cautions import (
    caution,
    ignored_variances,
    inapplicable,
    poor_approximations,
    unfollowed,
)
from swsim.scenario.checks import unfit_for_a_run
from swsim.scenario.loading import Source, load
from swsim.scenario.scenario import Scenario
from swsim.scenario.user_code import Methods
from swsim.study.check import Check, Record, announce, checks_of, overall
from swsim.study.checkpoints import Checkpoints
from swsim.study.compiling import compile_for
from swsim.study.cost import longest_wait, seconds_per_replicate
from swsim.study.dask_cluster import DaskCluster
from swsim.study.folder import RESULTS, RunFolder
from swsim.study.manifest import Manifest
from swsim.study.preflight import rehearsed, with_code
from swsim.study.replicate import Results
from swsim.study.tasks import Batch, Shard, SliceCollector, tasks_for
from swsim.study.workers import Workers

# Told the share of this invocation's work that is done, and 0 as that work starts.
Progress = Callable[[float], None]


@dataclass(frozen=True)
class Arrangement:
    """How a run is carried out. No result depends on it."""

    jobs: int | None = None
    overwrite: bool = False
    check: bool = True
    shard: str | None = None
    scheduler: str | None = None


def run_file(
    source: Source,
    overrides: Mapping[str, Any] | None,
    methods: Methods | None,
    out: Path | None,
    how: Arrangement,
    progress: Progress | None = None,
) -> RunFolder:
    """Run a scenario file. A whole run ends by writing the CSV files; a shard leaves that."""
    scenarios = with_code(load(source, overrides, unfit_for_a_run), methods)
    if out is None:
        if isinstance(source, Mapping):
            raise InputError("a scenario given as a mapping has no name; give `out`, a folder")
        out = RESULTS / Path(source).stem
    folder, share = RunFolder(out), Shard.parse(how.shard) if how.shard else Shard()
    if code := scenarios[0].code:
        scenarios = rehearsed(scenarios, folder.tried_functions(code.hashes))
    for about in (inapplicable, unfollowed, ignored_variances, poor_approximations, _slow_fits):
        caution(scenarios, about)
    with (
        DaskCluster(how.scheduler) if how.scheduler else Workers(how.jobs) as workers,
        folder.claimed(scenarios, share, how.overwrite) as manifest,
    ):
        started = time.monotonic()
        checkpoints = folder.checkpoints(manifest)
        work, fingerprints = _unfinished(scenarios, checkpoints, share)
        checks = _unchecked(scenarios, manifest, share) if how.check else []
        checked: dict[str, Record] = {}
        try:
            if isinstance(workers, Workers):  # a cluster's machines compile for themselves
                compile_for((s for s, numbers in work if len(numbers)), workers, bool(checks))
            for part, results in _computed(work, checks, checked, workers, progress):
                checkpoints.save(fingerprints[part], part.number, results)
        finally:
            # Once, since a large grid's manifest is slow to write. A killed run checks again.
            # On a full disk, the first error is the one to report.
            with suppress(OSError), folder.updating() as manifest:
                manifest.check = overall(dict(sorted((manifest.check["fits"] | checked).items())))
                manifest.seconds = round(manifest.seconds + time.monotonic() - started, 2)
        if share.count == 1:
            # Imported late, so that the workers need not wait for pandas.
            from swsim.study.results import merge, note_shortfalls

            note_shortfalls(merge(folder))
    if not how.check:
        notes.info("Skipped the MixedLM check, as asked.")
    announce(manifest.check)
    return folder


def _slow_fits(scenario: Scenario) -> Iterator[str]:
    if longest_wait(scenario) > 60:
        yield "One fit of this size can take minutes, and nothing is saved until it ends"


def _unfinished(
    scenarios: Sequence[Scenario], checkpoints: Checkpoints, shard: Shard
) -> tuple[list[tuple[Scenario, Ints]], dict[Scenario, str]]:
    """The replicates left of each scenario's parts, and each part's fingerprint."""
    work, fingerprints, total, saved, begun = [], {}, 0, 0, 0
    for scenario, owners in zip(scenarios, shard.owners(scenarios), strict=True):
        ours, left = np.flatnonzero(owners == shard.index) + 1, []
        for fingerprint, part in checkpoints.parts_of(scenario):
            left.append(
                np.setdiff1d(ours, checkpoints.saved(fingerprint, scenario.number).replicates)
            )
            fingerprints[part] = fingerprint
            work.append((part, left[-1]))
        total, begun = total + len(ours), begun + len(ours) - min(map(len, left))
        saved += len(ours) - max(map(len, left))
    checkpoints.discard_damaged()
    resumed = f", of which {saved:,} are already saved" if saved else ""
    resumed += f"; {begun - saved:,} need only the models that were added" * (begun > saved)
    notes.info(f"{counted(len(scenarios), 'scenario')}, {counted(total, 'replicate')}{resumed}.")
    return work, fingerprints


def _unchecked(scenarios: Sequence[Scenario], manifest: Manifest, shard: Shard) -> list[Check]:
    ours = checks_of(scenarios)[shard.index - 1 :: shard.count]
    return [check for check in ours if check.name not in manifest.check["fits"]]


def _computed(
    work: Sequence[tuple[Scenario, Ints]],
    checks: Sequence[Check],
    checked: dict[str, Record],
    workers: Workers | DaskCluster,
    progress: Progress | None,
) -> Iterator[tuple[Scenario, Results]]:
    """Results as they arrive. The records of the checks go into `checked`."""
    checked |= {check.name: {"status": "too_large"} for check in checks if check.too_large}
    feasible = [check for check in checks if not check.too_large]
    total = sum(seconds_per_replicate(scenario) * len(numbers) for scenario, numbers in work)
    total += sum(check.seconds for check in feasible)
    if not total:
        return
    slices, done = SliceCollector(), 0.0
    if progress:
        progress(0.0)
    # Checks go first because they cannot be cut into short tasks.
    for task, result in workers.results(itertools.chain(feasible, tasks_for(work, workers.count))):
        if isinstance(task, Check):
            checked[task.name] = result
        elif isinstance(task, Batch):
            yield task.scenario, result
        elif (results := slices.add(task, *result)) is not None:
            yield task.scenario, results
        done += task.seconds
        if progress:
            progress(done / total)

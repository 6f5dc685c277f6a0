"""Running a study: whatever is not yet saved in its folder."""

import itertools
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from swsim.arrays import Ints
from swsim.errors import InputError, counted
from swsim.messages import notes
from swsim.scenario.cautions import (
    caution,
    diluted_ratios,
    ignored_variances,
    inapplicable,
    poor_approximations,
    unfollowed,
)
from swsim.scenario.checks import unfit_for_a_run
from swsim.scenario.loading import Source, load
from swsim.scenario.mistakes import Mistake
from swsim.scenario.scenario import Scenario
from swsim.scenario.user_code import Methods
from swsim.study.check import Check, Record, announce, checks_of, overall
from swsim.study.execution.compiling import compile_for
from swsim.study.execution.cost import longest_wait, seconds_per_replicate
from swsim.study.execution.dask_cluster import DaskCluster
from swsim.study.execution.tasks import Batch, Shard, SliceCollector, tasks_for
from swsim.study.execution.workers import Workers
from swsim.study.replicate import Results, rows_of
from swsim.study.storage.checkpoints import Checkpoints
from swsim.study.storage.folder import RESULTS, Replays, RunFolder
from swsim.study.storage.manifest import Manifest, current_versions
from swsim.study.storage.same_trials import require_same_trials
from swsim.study.user_code.preflight import preflight, with_code
from swsim.study.user_code.replay import edits

# Told the share of this invocation's work that is done, and 0 as that work starts.
Progress = Callable[[float], None]


@dataclass(frozen=True)
class Arrangement:
    """How a run is carried out. No result depends on it."""

    jobs: int | None = None  # worker processes; by default, one per core
    overwrite: bool = False  # whether to replace the folder's run
    check: bool = True  # whether to fit each design's first trial a second way
    shard: str | None = None  # "I/N"
    scheduler: str | None = None  # the address of Dask's


def run_file(
    source: Source,
    overrides: Mapping[str, Any] | None,
    methods: Methods | None,
    out: Path | None,
    how: Arrangement,
    progress: Progress | None = None,
) -> RunFolder:
    """Run a scenario file. A whole run ends by writing the CSV files; a shard leaves that."""
    scenarios = with_code(load(source, overrides, _unfit, is_study=True), methods)
    folder = RunFolder(out or _default_folder(source))
    share = Shard.parse(how.shard) if how.shard else Shard()
    with ExitStack() as stack:
        # Users' code always runs in a worker, so that a crash can be reported.
        local = Workers(1 if how.scheduler else how.jobs, isolated=bool(scenarios[0].code))
        stack.enter_context(local)
        if code := scenarios[0].code:
            scenarios = preflight(scenarios, folder.tried_functions(code.hashes), local)
        for about in _CAUTIONS:
            caution(scenarios, about)
        workers = stack.enter_context(DaskCluster(how.scheduler)) if how.scheduler else local
        replays = Replays(
            partial(edits, scenarios=scenarios, workers=local),
            partial(require_same_trials, scenarios=scenarios, shard=share, workers=local),
        )
        manifest = stack.enter_context(folder.claimed(scenarios, share, how.overwrite, replays))
        checks = _unchecked(scenarios, manifest, share) if how.check else []
        manifest = _complete(folder, manifest, scenarios, share, checks, workers, progress)
        if share.count == 1:
            # Imported late, so that the workers need not wait for pandas.
            from swsim.study.storage.results import merge, note_shortfalls

            note_shortfalls(merge(folder))
    if not how.check:
        notes.info("Skipped the MixedLM check, as asked.")
    announce(manifest.check)
    return folder


def _default_folder(source: Source) -> Path:
    if isinstance(source, Mapping):
        raise InputError("a scenario given as a mapping has no name; give `out`, a folder")
    return RESULTS / Path(source).stem


def _complete(
    folder: RunFolder,
    manifest: Manifest,
    scenarios: Sequence[Scenario],
    share: Shard,
    checks: Sequence[Check],
    workers: Workers | DaskCluster,
    progress: Progress | None,
) -> Manifest:
    """Compute and save what the share still lacks. Return the manifest as it then stands."""
    started = time.monotonic()
    checkpoints = folder.checkpoints(manifest)
    work, fingerprints = _unfinished(scenarios, checkpoints, share)
    unfinished = {fingerprints[part] for part, numbers in work if len(numbers)}
    if any(part["versions"] != [current_versions()] for part in manifest.parts):
        with folder.updating() as manifest:  # before any is saved, since the run may be killed
            manifest.record_versions(unfinished)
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
    return manifest


def _unfit(scenario: Scenario) -> Iterator[Mistake]:
    mistakes = list(unfit_for_a_run(scenario))
    yield from mistakes
    if scenario.selections and not mistakes:
        answered = {row.model for row in rows_of(scenario)}
        for label in scenario.selections:
            if label not in answered:
                fault = f"{label}: no interval applies to all the models that it lists; add wald"
                yield Mistake(("intervals",), fault)


def _slow_fits(scenario: Scenario) -> Iterator[str]:
    if longest_wait(scenario) > 60:
        yield "One fit of this size can take minutes, and nothing is saved until it ends"


_CAUTIONS = (
    inapplicable,
    unfollowed,
    ignored_variances,
    poor_approximations,
    diluted_ratios,
    _slow_fits,
)


def _unfinished(
    scenarios: Sequence[Scenario], checkpoints: Checkpoints, shard: Shard
) -> tuple[list[tuple[Scenario, Ints]], dict[Scenario, str]]:
    """Return the replicates left of each scenario's parts, and each part's fingerprint."""
    work = []
    fingerprints = {}
    total = saved = begun = 0
    for scenario, owners in zip(scenarios, shard.owners(scenarios), strict=True):
        ours = np.flatnonzero(owners == shard.index) + 1
        counts_saved = []
        for fingerprint, part in checkpoints.parts_of(scenario):
            left = np.setdiff1d(ours, checkpoints.saved(fingerprint, scenario.number).replicates)
            fingerprints[part] = fingerprint
            work.append((part, left))
            counts_saved.append(len(ours) - len(left))
        total += len(ours)
        saved += min(counts_saved)
        begun += max(counts_saved)
    checkpoints.discard_damaged()
    summary = f"{counted(len(scenarios), 'scenario')}, {counted(total, 'replicate')}"
    if saved:
        summary += f", of which {saved:,} are already saved"
    if begun > saved:
        summary += f"; {begun - saved:,} need only the models that were added"
    notes.info(f"{summary}.")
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
    """Yield results as they arrive. The records of the checks go into `checked`."""
    checked |= {check.name: {"status": "too_large"} for check in checks if check.too_large}
    feasible = [check for check in checks if not check.too_large]
    total = sum(seconds_per_replicate(scenario) * len(numbers) for scenario, numbers in work)
    total += sum(check.seconds for check in feasible)
    if not total:
        return
    slices = SliceCollector()
    done = 0.0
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

"""Whether models that are added to a run would see the trials that its saved models saw.

NumPy does not promise that a seed gives the same draws in every version. A change can touch as few
as one trial in a hundred, so every saved replicate is drawn and fitted again, and compared.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from swsim.arrays import Ints
from swsim.errors import InputError, counted
from swsim.messages import notes, option
from swsim.scenario.scenario import Scenario
from swsim.study.execution.tasks import Batch, Shard
from swsim.study.execution.workers import Workers
from swsim.study.replicate import ESTIMATE, Results, rows_of
from swsim.study.storage.checkpoints import Checkpoints
from swsim.study.storage.manifest import Manifest, Part, current_versions

_TOLERANCE = 1e-3  # in SDs of an estimate. Rounding moves an optimum by far less.
_REPLICATES_PER_TASK = 256


def require_same_trials(
    manifest: Manifest,
    checkpoints: Checkpoints,
    scenarios: Sequence[Scenario],
    shard: Shard,
    workers: Workers,
) -> None:
    """Raise InputError if the work that is left would compare models on different trials."""
    current = current_versions()
    suspects = [part for part in manifest.parts if any(v != current for v in part["versions"])]
    if len(manifest.parts) == 1 or not suspects:
        return
    saved = dict(_saved_and_awaited(suspects, checkpoints, scenarios, shard))
    if not saved:
        return
    notes.info("This run began under other library versions. Checking that its trials repeat.")
    changed: set[tuple[int, int]] = set()
    for task, results in workers.results(_refits(saved)):
        numbers = _changed_replicates(saved[task.scenario], results, task.scenario)
        changed |= {(task.scenario.number, number) for number in numbers.tolist()}
    if changed:
        raise InputError(
            f"models cannot be added to this run here: {counted(len(changed), 'saved trial')} "
            "would now give other estimates, so the models would not be compared on the same "
            f"trials. The run used {_other_versions(suspects)}. Install those versions, add "
            f"{option('overwrite')} to fit every model afresh, or choose another {option('out')}"
        )


def _saved_and_awaited(
    suspects: Sequence[Part], checkpoints: Checkpoints, scenarios: Sequence[Scenario], shard: Shard
) -> Iterator[tuple[Scenario, Results]]:
    """Yield each suspect part of each scenario, with its replicates that another part lacks."""
    fingerprints = {part["fingerprint"] for part in suspects}
    for scenario, owners in zip(scenarios, shard.owners(scenarios), strict=True):
        ours = np.flatnonzero(owners == shard.index) + 1
        awaited = np.setdiff1d(ours, checkpoints.load(scenario).replicates)
        for fingerprint, part in checkpoints.parts_of(scenario):
            saved = checkpoints.saved(fingerprint, scenario.number)
            is_awaited = np.isin(saved.replicates, awaited)
            if fingerprint in fingerprints and is_awaited.any():
                yield part, Results(saved.replicates[is_awaited], saved.values[is_awaited])


def _refits(saved: dict[Scenario, Results]) -> Iterator[Batch]:
    for part, results in saved.items():
        for first in range(0, len(results.replicates), _REPLICATES_PER_TASK):
            numbers = results.replicates[first : first + _REPLICATES_PER_TASK]
            yield Batch(part, numbers, seconds=0.0, with_bootstrap=False)


def _changed_replicates(saved: Results, refitted: Results, part: Scenario) -> Ints:
    estimates = np.ma.masked_invalid(saved.values[..., ESTIMATE])
    spread = estimates.std(axis=0).filled(0)
    before = saved.values[np.searchsorted(saved.replicates, refitted.replicates), :, ESTIMATE]
    after = refitted.values[..., ESTIMATE]
    # A fit that failed either time says nothing: a later release may fit what an earlier could not.
    differs = np.abs(after - before) > _TOLERANCE * spread + 1e-6 * np.abs(before)
    return np.asarray(refitted.replicates[differs[:, _repeatable_rows(part)].any(axis=1)])


def _repeatable_rows(part: Scenario) -> list[bool]:
    """Return which rows of results depend on the trial alone, as a user's function may not."""
    behaviour = part.code.behaviour if part.code else {}
    erratic = {name for name, tried in behaviour.items() if not tried.repeats}
    if part.transform and part.transform.name in erratic:
        return [False] * len(rows_of(part))
    labels = {label for label, call in part.functions.items() if call.name in erratic}
    return [row.model not in labels for row in rows_of(part)]


def _other_versions(parts: Sequence[Part]) -> str:
    current = current_versions()
    return ", ".join(
        dict.fromkeys(
            f"{library} {version} (now {current.get(library)})"
            for part in parts
            for versions in part["versions"]
            for library, version in versions.items()
            if version != current.get(library)
        )
    )

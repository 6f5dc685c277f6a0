"""Whether users' functions still do what they did when a stored run began.

No hash of code can see every edit: a function may import inside itself, or read a file. So a few
stored replicates are computed again, and compared.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from swsim.arrays import Floats
from swsim.errors import ModelWarning, listing
from swsim.messages import notes, warn
from swsim.models.fits import FAILED
from swsim.scenario.scenario import Scenario
from swsim.study.execution.tasks import Batch
from swsim.study.execution.workers import Workers
from swsim.study.replicate import STATUS, rows_of
from swsim.study.storage.checkpoints import Checkpoints
from swsim.study.storage.manifest import Manifest

_SCENARIOS = 3  # in which each function is replayed
_OF_A_FUNCTION = 1e-7  # the difference allowed, as a share of the range of a row's numbers
_OF_A_FIT = 1e-3  # the same for a built-in model, whose optimum is only so well determined


def edits(
    stored: Manifest, checkpoints: Checkpoints, scenarios: Sequence[Scenario], workers: Workers
) -> list[str]:
    """Return how the functions differ from those behind the stored results, if they do."""
    code = scenarios[0].code
    if code is None:
        return []
    names = sorted(stored.code.keys() & code.hashes.keys())
    # Earlier releases hashed byte code, and left a function's own generators unseeded.
    earlier = {name for name in names if "repeats" not in stored.code[name]}
    rehashed = {
        name for name in names if stored.code[name]["sha256"] != code.hashes[name]
    } - earlier
    erratic = {
        name
        for name in names
        if not (code.behaviour[name].repeats and stored.code[name].get("repeats", True))
        or (name in earlier and code.behaviour[name].has_generators)
    }
    if unknown := erratic & earlier:
        warn(f"Whether {listing(sorted(unknown))} was edited cannot be checked.", ModelWarning)
    changes = [f"the file of {name} was edited" for name in sorted(erratic & rehashed)]
    changes += _differences(checkpoints, scenarios, erratic, workers)
    if rehashed and not changes:
        notes.info("The methods were edited, but the replicates tried are unchanged.")
    return list(dict.fromkeys(changes))


def _differences(
    checkpoints: Checkpoints, scenarios: Sequence[Scenario], erratic: set[str], workers: Workers
) -> Iterator[str]:
    for part, fingerprint, labels in _chosen(checkpoints, scenarios, erratic):
        saved = checkpoints.saved(fingerprint, part.number)
        ends = np.unique([0, len(saved.replicates) - 1])
        replayed = part.only(labels)
        ((_, results),) = workers.results([Batch(replayed, saved.replicates[ends], 0.0)])
        stored_rows = rows_of(part)
        for index, row in enumerate(rows_of(replayed)):
            before = saved.values[ends, stored_rows.index(row)]
            call = part.functions.get(row.model)
            for replicate, was, now in zip(
                results.replicates, before, results.values[:, index], strict=True
            ):
                if not _agree(was, now, is_function=call is not None):
                    names = " or ".join(each.name for each in (call, part.transform) if each)
                    yield (
                        f"{names}, or something that it uses, was edited: replicate {replicate} "
                        f"of scenario {part.number} no longer gives what is stored"
                    )
                    return


def _chosen(
    checkpoints: Checkpoints, scenarios: Sequence[Scenario], erratic: set[str]
) -> Iterator[tuple[Scenario, str, list[str]]]:
    """Yield parts that have stored replicates, each with its fingerprint and the models to replay.

    Each function gets its first scenario, its last, and one between.
    """
    by_function: dict[str, list[tuple[Scenario, str]]] = {}
    for scenario in scenarios:
        for fingerprint, part in checkpoints.parts_of(scenario):
            if checkpoints.has(fingerprint, part.number):
                for call in part.calls:
                    by_function.setdefault(call.name, []).append((part, fingerprint))
    chosen = dict.fromkeys(
        parts[round(position)]
        for parts in by_function.values()
        for position in np.linspace(0, len(parts) - 1, _SCENARIOS)
    )
    for part, fingerprint in chosen:
        labels = [label for label, call in part.functions.items() if call.name not in erratic]
        if part.transform:
            labels = (
                [] if part.transform.name in erratic else [*labels, *part.models, *part.selections]
            )
        if labels and len(checkpoints.saved(fingerprint, part.number).replicates):
            yield part, fingerprint, labels


def _agree(was: Floats, now: Floats, is_function: bool) -> bool:
    if was[STATUS] == FAILED:  # a later release may fit what an earlier one could not
        return now[STATUS] == FAILED or not is_function
    size = np.nanmax(was[:STATUS]) - np.nanmin(was[:STATUS])
    tolerance = size * (_OF_A_FUNCTION if is_function else _OF_A_FIT)
    return np.allclose(now[:STATUS], was[:STATUS], rtol=0, atol=tolerance, equal_nan=True)

"""Checkpoints: the files, in a run's folder pieces/, that hold its finished replicates."""

import io
import json
import re
import zipfile
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from swsim.arrays import Ints
from swsim.files.atomic import atomic_write
from swsim.messages import warn
from swsim.scenario.scenario import Scenario
from swsim.study.replicate import FIELDS, Failure, Results, rows_of
from swsim.study.storage.manifest import Part

_NAME = re.compile(r"([0-9a-f]{16})-s(\d+)-r\d+-\d+-n\d+\.npz")


class Checkpoints:
    """One run's checkpoints. Each is a NumPy archive, whose checksums reveal any damage.

    A checkpoint holds one part of the run: the models that it began with, or some added later.
    """

    def __init__(self, folder: Path, parts: Sequence[Part]) -> None:
        self._folder = folder
        self._parts = parts
        self._damaged: set[Path] = set()

    def parts_of(self, scenario: Scenario) -> Iterator[tuple[str, Scenario]]:
        """Yield each part's fingerprint, and the scenario with that part's models alone."""
        for part in self._parts:
            labels = part["models"][scenario.number - 1]
            own = scenario if labels == scenario.labels else scenario.only(labels)
            if own.functions or own.selections or any(map(own.intervals_of, own.models.values())):
                yield part["fingerprint"], own

    def save(self, fingerprint: str, number: int, results: Results) -> None:
        numbers = results.replicates
        failures = np.array(json.dumps(results.failures))
        span = f"r{numbers[0]}-{numbers[-1]}-n{len(numbers)}"
        members: dict[str, Any] = {"replicates": numbers, "values": results.values}
        if results.quantities:
            members["quantity_names"] = np.array(json.dumps(list(results.quantities)))
            members["quantities"] = np.array(list(results.quantities.values()))
        with atomic_write(self._folder / f"{fingerprint}-s{number}-{span}.npz") as file:
            np.savez(file, failures=failures, **members)

    def has(self, fingerprint: str, number: int) -> bool:
        """Whether a part has any checkpoint of that scenario."""
        return bool(self._paths[fingerprint, number])

    def saved(self, fingerprint: str, number: int) -> Results:
        """Return a part's replicates in order, each once."""
        parts = [part for path in self._paths[fingerprint, number] if (part := self._read(path))]
        if not parts:
            return Results(np.empty(0, dtype=np.int64), np.empty((0, 0, 0)))
        joined = Results.joined(parts)
        _, first = np.unique(joined.replicates, return_index=True)
        return replace(joined.taken(first), failures=sorted(set(joined.failures)))

    def load(self, scenario: Scenario) -> Results:
        """Return the scenario's replicates that every part has, in its own order of rows."""
        parts = [(own, self.saved(key, scenario.number)) for key, own in self.parts_of(scenario)]
        numbers: Ints = np.arange(1, scenario.settings.replicates + 1)
        for _, results in parts:
            numbers = np.intersect1d(numbers, results.replicates)
        position = {row: index for index, row in enumerate(rows_of(scenario))}
        values = np.empty((len(numbers), len(position), len(FIELDS)))
        whole = Results(numbers, values)
        if len(numbers):
            for own, results in parts:
                wanted = results.taken(np.searchsorted(results.replicates, numbers))
                values[:, [position[row] for row in rows_of(own)]] = wanted.values
                whole.failures += wanted.failures
                whole.quantities |= wanted.quantities
        whole.failures.sort()
        return whole

    def discard_damaged(self) -> None:
        for path in self._damaged:
            path.unlink(missing_ok=True)

    @cached_property
    def _paths(self) -> dict[tuple[str, int], list[Path]]:
        """The files of each part and scenario, as they stood when first needed."""
        paths = defaultdict(list)
        for path, name in checkpoint_files(self._folder).items():
            paths[name[1], int(name[2])].append(path)
        return paths

    def _read(self, path: Path) -> Results | None:
        try:
            with zipfile.ZipFile(path) as archive:
                # Reading each member whole, as np.load may not, is what verifies its checksum.
                members = {n: np.load(io.BytesIO(archive.read(n))) for n in archive.namelist()}
            failures = json.loads(str(members.get("failures.npy", "[]")))  # version 1 has none
            values = members["values.npy"]
            if lacking := len(FIELDS) - values.shape[-1]:  # versions 1 and 2 have no df or p-value
                values = np.pad(values, [(0, 0), (0, 0), (0, lacking)], constant_values=np.nan)
            names = map(tuple, json.loads(str(members.get("quantity_names.npy", "[]"))))
            quantities = dict(zip(names, members.get("quantities.npy", ()), strict=True))
            return Results(
                members["replicates.npy"], values, [Failure(*f) for f in failures], quantities
            )
        except FileNotFoundError:
            return None
        except (zipfile.BadZipFile, EOFError, KeyError, ValueError, RuntimeError):
            if path not in self._damaged:
                warn(f"{path} is damaged, so its replicates count as not yet computed.")
            self._damaged.add(path)
            return None


def checkpoint_files(folder: Path) -> dict[Path, re.Match[str]]:
    paths = sorted(folder.glob("*.npz"))
    return {path: name for path in paths if (name := _NAME.fullmatch(path.name))}

"""A run's folder: its files, its locks, and who may write there."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import NamedTuple

from swsim.errors import InputError
from swsim.files.atomic import UNFINISHED, naming
from swsim.messages import option, warn
from swsim.scenario.loading import restore
from swsim.scenario.scenario import Scenario
from swsim.scenario.user_code import Behaviour
from swsim.study.execution.tasks import Shard
from swsim.study.storage.checkpoints import Checkpoints, checkpoint_files
from swsim.study.storage.locks import Locks
from swsim.study.storage.manifest import (
    DamagedManifestError,
    Manifest,
    current_versions,
    differences,
    other_streams,
)

RESULTS = Path("results")
_HEADER = b"scenario,design,periods,n,pattern,"


class Replays(NamedTuple):
    """The checks of a stored run that compute some of its replicates again."""

    edits: Callable[[Manifest, Checkpoints], list[str]]  # how users' functions now differ
    require_same_trials: Callable[[Manifest, Checkpoints], None]  # raises InputError


class RunFolder:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.manifest_file = path / "manifest.json"
        self.replicates_file = path / "replicates.csv"
        self.performance_file = path / "performance.csv"
        self.fits_file = path / "fits.csv"
        self._checkpoints = path / "pieces"
        self._locks = Locks(path / "locks")

    def manifest(self) -> Manifest:
        if not self.manifest_file.is_file():
            raise InputError(f"{self.path} holds no run; give a folder that `swsim run` wrote")
        return Manifest.read(self.manifest_file)

    def tried_functions(self, hashes: Mapping[str, str]) -> dict[str, Behaviour]:
        """Return the behaviour of those of these functions that the folder's run has tried."""
        try:
            code = self.manifest().code
        except (InputError, OSError):
            return {}
        return {
            name: Behaviour(*(about[field] for field in Behaviour._fields))
            for name, about in code.items()
            if about["sha256"] == hashes.get(name)
        }

    def checkpoints(self, manifest: Manifest) -> Checkpoints:
        return Checkpoints(self._checkpoints, manifest.parts)

    @contextmanager
    def updating(self) -> Iterator[Manifest]:
        """Yield the manifest, to be changed. Other processes wait until it is written back."""
        with self._locks.holding("folder", wait=True):
            manifest = self.manifest()
            yield manifest
            manifest.write(self.manifest_file)

    @contextmanager
    def claimed(
        self, scenarios: Sequence[Scenario], shard: Shard, overwrite: bool, replays: Replays
    ) -> Iterator[Manifest]:
        """Start or continue a run here. Raises InputError rather than mix or lose results."""
        with ExitStack() as held:
            with naming(self.path, f"choose another {option('out')}"):
                self.path.mkdir(parents=True, exist_ok=True)
                with self._locks.holding("folder", wait=True):
                    others = self._locks.held("shard-*")
                    # An unsharded run computes every share, so it overlaps with any other.
                    if others and (shard.count == 1 or Shard().name in others):
                        raise self._locks.busy(others)
                    held.enter_context(self._locks.holding(shard.name, wait=False))
                    manifest = self._open(scenarios, shard, overwrite, others, replays)
            yield manifest

    def _open(
        self,
        scenarios: Sequence[Scenario],
        shard: Shard,
        overwrite: bool,
        others: list[str],
        replays: Replays,
    ) -> Manifest:
        manifest = Manifest.new(scenarios)
        previous, changes = self._previous(manifest, scenarios)
        # Shards that all carry --overwrite must not wipe one another's work.
        afresh = overwrite and shard.count == 1
        if previous and not (changes or afresh):
            changes = replays.edits(previous, self.checkpoints(previous))
        if changes and not overwrite:
            raise InputError(
                f"{self.path} holds a run with other settings:\n"
                + "".join(f"{change}\n" for change in changes)
                + f"Add {option('overwrite')} to replace it, or {option('out')} DIR to keep both."
            )
        if changes or afresh:
            if others:
                raise self._locks.busy(others)
            self._remove(
                [*checkpoint_files(self._checkpoints), self.replicates_file, self.performance_file]
            )
            if self.fits_file.exists() and _is_ours(self.fits_file):
                self._remove([self.fits_file])
        elif previous:
            manifest = previous.continued(manifest, scenarios)
            replays.require_same_trials(manifest, self.checkpoints(manifest))
            if previous.versions != current_versions():
                warn(
                    "This run began under other library versions. It remains a valid simulation, "
                    "but one run from start to end may differ in its last digits, or draw some "
                    "trials differently."
                )
        if not others:
            self._remove(
                [p for f in (self.path, self._checkpoints) for p in f.glob(f".*{UNFINISHED}")]
            )
        manifest.shards = shard.count
        self._checkpoints.mkdir(exist_ok=True)
        manifest.write(self.manifest_file)
        return manifest

    def _previous(
        self, wanted: Manifest, scenarios: Sequence[Scenario]
    ) -> tuple[Manifest | None, list[str]]:
        """Return the run to continue, if any, and how the folder's results conflict with
        `scenarios`."""
        tables = [self.replicates_file, self.performance_file]
        if any(scenario.settings.record_fits for scenario in scenarios):
            tables.append(self.fits_file)
        for path in tables:
            if path.exists() and not _is_ours(path):
                raise InputError(
                    f"{path} was not written by swsim; move it, or choose another {option('out')}"
                )
        fingerprints = {name[1] for name in checkpoint_files(self._checkpoints).values()}
        try:
            previous = self.manifest() if self.manifest_file.exists() else None
        except DamagedManifestError:
            if not fingerprints:
                raise
            previous = None
        if previous is None:
            has_results = (
                fingerprints or self.replicates_file.exists() or self.performance_file.exists()
            )
            unknown = has_results and fingerprints != {wanted.parts[0]["fingerprint"]}
            return None, ["its manifest.json is lost, so they are not known"] if unknown else []
        if not (self._checkpoints.exists() or self.replicates_file.exists()):
            return None, []  # only a summary, as a clone has of the tables: compute it afresh
        before = restore(previous.scenarios, previous.varied)
        return previous, differences(before, scenarios) or other_streams(previous, scenarios)

    @staticmethod
    def _remove(paths: Sequence[Path]) -> None:
        for path in paths:
            path.unlink(missing_ok=True)


def find_runs(paths: Sequence[Path]) -> list[RunFolder]:
    """Return the given runs, and those under the given folders; by default, under results/."""
    runs = []
    for path in paths or [RESULTS]:
        own = RunFolder(path)
        found = (
            [own]
            if own.manifest_file.exists()
            else [RunFolder(file.parent) for file in sorted(path.glob("*/manifest.json"))]
        )
        if not found:
            raise InputError(f"{path} holds no run; give a folder that `swsim run` wrote")
        runs += found
    return runs


def _is_ours(table: Path) -> bool:
    with table.open("rb") as file:
        return _HEADER.startswith(file.read(len(_HEADER)))

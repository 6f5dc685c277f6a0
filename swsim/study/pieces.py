"""Pieces: the files in which finished replicates are saved as they arrive."""

import io
import re
import zipfile
from collections import defaultdict
from functools import cached_property
from pathlib import Path

import numpy as np

from swsim.arrays import Floats, Ints
from swsim.files.atomic import atomic_write
from swsim.notes import warn

_NAME = re.compile(r"([0-9a-f]{16})-s(\d+)-r\d+-\d+-n\d+\.npz")


class Pieces:
    """One run's pieces. Each is a NumPy archive, whose checksums reveal any damage."""

    def __init__(self, folder: Path, fingerprint: str) -> None:
        self._folder, self._fingerprint = folder, fingerprint
        self._damaged: set[Path] = set()

    def save(self, scenario: int, replicates: Ints, values: Floats) -> None:
        span = f"r{replicates[0]}-{replicates[-1]}-n{len(replicates)}"
        with atomic_write(self._folder / f"{self._fingerprint}-s{scenario}-{span}.npz") as file:
            np.savez(file, replicates=replicates, values=values)

    def load(self, scenario: int) -> tuple[Ints, Floats]:
        """Replicate numbers in order, each once, and their values (replicates, rows, fields)."""
        parts = [part for path in self._paths[scenario] if (part := self._read(path))]
        if not parts:
            return np.empty(0, dtype=np.int64), np.empty((0, 0, 0))
        numbers, first = np.unique(np.concatenate([part[0] for part in parts]), return_index=True)
        return numbers, np.concatenate([part[1] for part in parts])[first]

    def discard_damaged(self) -> None:
        for path in self._damaged:
            path.unlink(missing_ok=True)

    @cached_property
    def _paths(self) -> dict[int, list[Path]]:
        """As they stood when first needed."""
        paths = defaultdict(list)
        for path, name in piece_files(self._folder).items():
            if name[1] == self._fingerprint:
                paths[int(name[2])].append(path)
        return paths

    def _read(self, path: Path) -> tuple[Ints, Floats] | None:
        try:
            with zipfile.ZipFile(path) as archive:
                # Reading each member whole, as np.load may not, is what verifies its checksum.
                replicates, values = (
                    np.load(io.BytesIO(archive.read(f"{name}.npy")))
                    for name in ("replicates", "values")
                )
        except FileNotFoundError:
            return None
        except (zipfile.BadZipFile, EOFError, KeyError, ValueError, RuntimeError):
            if path not in self._damaged:
                warn(f"{path} is damaged, so its replicates count as not yet computed.")
            self._damaged.add(path)
            return None
        return replicates, values


def piece_files(folder: Path) -> dict[Path, re.Match[str]]:
    paths = sorted(folder.glob("*.npz"))
    return {path: name for path in paths if (name := _NAME.fullmatch(path.name))}

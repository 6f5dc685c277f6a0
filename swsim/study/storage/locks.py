"""The locks that keep simultaneous runs of one folder apart."""

import errno
import os
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path

from filelock import BaseFileLock, FileLock, SoftFileLock, Timeout

from swsim.errors import InputError
from swsim.messages import option, warn

_NO_LOCKS = (errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP)
_MARKER_PATIENCE = 20  # seconds


class Locks:
    """The system's locks, which end with their process; where there are none, marker files."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder

    @contextmanager
    def holding(self, name: str, wait: bool) -> Iterator[None]:
        lock = self._lock(name)
        timeout: float = 0
        if wait:
            timeout = _MARKER_PATIENCE if self._by_markers else -1  # -1 waits for ever
        try:
            lock.acquire(timeout=timeout)
        except Timeout:
            raise self.busy([name]) from None
        try:
            yield
        finally:
            lock.release()

    def held(self, pattern: str) -> list[str]:
        """Return the names that match `pattern` and that some process holds."""
        return [path.stem for path in self._folder.glob(pattern) if self._is_held(path.stem)]

    def busy(self, names: list[str]) -> InputError:
        message = f"another run is using {self._folder.parent}; wait for it to end, or choose "
        message += f"another {option('out')}"
        if self._by_markers:
            files = " and ".join(str(self._lock(name).lock_file) for name in names)
            message += f". If no run is, delete the stale lock file {files}"
        return InputError(message)

    def _lock(self, name: str) -> BaseFileLock:
        if self._by_markers:
            return SoftFileLock(self._folder / f"{name}.held")
        return FileLock(self._folder / f"{name}.lock")

    def _is_held(self, name: str) -> bool:
        try:
            with self._lock(name).acquire(timeout=0):
                return False
        except Timeout:
            return True

    @cached_property
    def _by_markers(self) -> bool:
        if os.name != "posix":
            return False
        import fcntl

        self._folder.mkdir(exist_ok=True)
        with (self._folder / "probe").open("a+b") as file:
            try:
                fcntl.flock(file.fileno(), fcntl.LOCK_SH | fcntl.LOCK_NB)
            except OSError as error:
                if error.errno not in _NO_LOCKS:
                    raise
                warn(
                    f"The file system of {self._folder.parent} has no file locks "
                    f"({error.strerror}), so marker files in {self._folder} keep runs apart. "
                    "A killed run can leave a stale one."
                )
                return True
        return False

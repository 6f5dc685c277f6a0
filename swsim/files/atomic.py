"""Writing a file so that it is either whole or absent."""

import errno
import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from swsim.errors import InputError, SwsimError
from swsim.messages import notes

UNFINISHED = ".swsim-unfinished"
_NOT_THE_PATHS_FAULT = (errno.ENOSPC, errno.EDQUOT, errno.EIO, errno.EFBIG)


class FileInUseError(PermissionError):
    """Windows lets no file be replaced while another program has it open."""

    def __str__(self) -> str:
        return f"cannot replace {self.filename}: {self.strerror}"


@contextmanager
def atomic_write(path: Path) -> Iterator[BinaryIO]:
    """Yield a file that takes the path's place only once it is whole.

    A link is followed and a file keeps its mode. A device or a pipe is simply written to.
    """
    if _is_stream(path):
        with path.open("ab") as file:
            yield file
        return
    target = Path(os.path.realpath(path))
    if target.is_symlink():
        raise OSError(errno.ELOOP, os.strerror(errno.ELOOP))
    if target.exists() and not os.access(target, os.W_OK):
        raise PermissionError(errno.EACCES, os.strerror(errno.EACCES), str(path))
    temporary = target.with_name(f".{uuid.uuid4().hex}{UNFINISHED}")
    try:
        with temporary.open("wb") as file:
            with suppress(OSError):  # the file is new, or its file system has no modes
                shutil.copymode(target, temporary)
            yield file
            file.flush()
            os.fsync(file.fileno())
        try:
            temporary.replace(target)
        except PermissionError:
            cause = "another program, such as Excel, may have it open; close it there"
            raise FileInUseError(errno.EACCES, cause, str(path)) from None
    finally:
        with suppress(OSError):
            temporary.unlink()


def _is_stream(path: Path) -> bool:
    """Whether the path is a device or a pipe.

    /dev/stdout counts even when it leads to a file, which the shell has open.
    """
    descriptor = path.absolute().parent.as_posix() in ("/dev", "/dev/fd", "/proc/self/fd")
    return path.exists() and (descriptor or not path.is_file())


@contextmanager
def naming(path: Path, remedy: str = "choose another path") -> Iterator[None]:
    """Report a failure to write by the user's path, and as bad input if the path is to blame."""
    try:
        yield
    except BrokenPipeError:
        raise
    except FileInUseError as error:
        raise SwsimError(str(error)) from None
    except OSError as error:
        cause = "a file stands where a folder must be" if error.errno == errno.EEXIST else None
        message = f"cannot write {path} ({cause or error.strerror})"
        if error.errno in _NOT_THE_PATHS_FAULT:
            raise SwsimError(message) from None
        raise InputError(f"{message}; {remedy}") from None


def write_output(path: Path, content: bytes) -> None:
    """Write a file where the user asked for it."""
    with naming(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        with atomic_write(path) as file:
            file.write(content)
    notes.info(f"Wrote {path}.")

"""The machine code of kernels, on disk.

numba's own cache watches only a kernel's own file, and trusts an index that two machines can
overwrite. Here a file's name is the digest of the code, the argument types, the library versions
and the processor. Its checksum covers that name too, so it is never taken for another's code.
A cache that is missing, full or damaged costs only the time to compile.
"""

import hashlib
import pickle
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache, cached_property
from importlib import import_module
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np
from numba.core.caching import CompileResultCacheImpl
from numba.core.runtime import rtsys
from numba.core.serialize import dumps

from swsim.files.atomic import atomic_write
from swsim.models.kernels.shared import fingerprint

_CHECKSUM_BYTES = hashlib.sha256().digest_size
_LONGEST_WAIT = 300  # seconds; after that, the other process may have been suspended


class KernelCache:
    """One kernel's files: one for each signature."""

    def __init__(self, dispatcher: Any) -> None:
        self._dispatcher = dispatcher

    def has_files(self) -> bool:
        with suppress(OSError, RuntimeError):
            return any(self._folder.glob(f"{self._stem}-*.kernel"))
        return False

    def load(self, signature: tuple[Any, ...]) -> Any:
        """Return numba's result of compiling, or None."""
        try:
            path = self._path(signature)
            stored = path.read_bytes()
        except (OSError, RuntimeError):
            return None
        content = stored[:-_CHECKSUM_BYTES]
        if stored[-_CHECKSUM_BYTES:] != _checksum(path, content):
            return None
        # numba would first load all that it can compile, which takes a third of a second.
        # Code that is compiled already needs only its runtime.
        context = self._dispatcher.targetctx
        rtsys.initialize(context)
        return self._serialiser.rebuild(context, pickle.loads(content))

    def save(self, signature: tuple[Any, ...], compiled: Any) -> None:
        with suppress(OSError, RuntimeError):
            if self._serialiser.check_cachable(compiled):
                path = self._path(signature)
                content = dumps(self._serialiser.reduce(compiled))
                with atomic_write(path) as file:
                    file.write(content + _checksum(path, content))

    @contextmanager
    def compiling(self, signature: tuple[Any, ...]) -> Iterator[None]:
        """Wait for any other process that is compiling the same code, and make others wait."""
        from filelock import FileLock  # slow to import, and seldom needed

        with ExitStack() as held:
            with suppress(OSError, RuntimeError):  # no folder, no locks there, or a timeout
                lock = FileLock(self._path(signature).with_suffix(".lock"))
                held.enter_context(lock.acquire(timeout=_LONGEST_WAIT))
            yield

    def _path(self, signature: tuple[Any, ...]) -> Path:
        return self._folder / f"{self._stem}-{fingerprint.signature_digest(signature)}.kernel"

    @cached_property
    def _serialiser(self) -> Any:
        """numba's own. Raises RuntimeError if no folder that numba would use is writable."""
        return CompileResultCacheImpl(self._dispatcher.py_func)

    @cached_property
    def _folder(self) -> Path:
        if numba.config.CACHE_DIR:
            # numba would add the source's path, and so keep two installations from sharing.
            folder = Path(numba.config.CACHE_DIR, "swsim")
            with suppress(OSError):
                folder.mkdir(parents=True, exist_ok=True)
                return folder
        return Path(self._serialiser.locator.get_cache_path())

    @cached_property
    def _stem(self) -> str:
        function = self._dispatcher.py_func
        module = function.__module__.rpartition(".")[2]
        code = fingerprint.function_digest(self._dispatcher)
        key = fingerprint.digest(code, _toolchain(), processor(self._dispatcher))
        return f"{module}.{function.__name__}-{key}"


def processor(dispatcher: Any) -> object:
    """Return the platform, the CPU and the instructions that numba compiles for."""
    return dispatcher.targetctx.codegen().magic_tuple()


@cache
def _toolchain() -> tuple[object, ...]:
    """Return the versions of all that turns a kernel's bytecode into machine code."""
    lanes = import_module("swsim.models.kernels.shared.lanes")  # its operators have no names
    libraries = numba.__version__, llvmlite.__version__, np.__version__
    return sys.implementation.cache_tag, libraries, fingerprint.module_digest(lanes), lanes.WIDTH


def _checksum(path: Path, content: bytes) -> bytes:
    return hashlib.sha256(path.name.encode() + content).digest()

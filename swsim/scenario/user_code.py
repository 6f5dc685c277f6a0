"""Users' functions, in a form that any worker can run. Only the caller ever supplies them."""

import hashlib
import inspect
import io
import os
import pickle
import random
import site
import sys
import sysconfig
import traceback
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, redirect_stdout, suppress
from dataclasses import dataclass, field
from functools import lru_cache
from os import PathLike
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from swsim.errors import InputError, suggest
from swsim.files.text import read_bytes
from swsim.parsers import normal_key
from swsim.scenario.r_functions import RError, RFunction, functions_in_r, stop_r

Functions = Mapping[str, Callable[..., Any]]
_OneSource: TypeAlias = str | PathLike[str] | Functions
Methods: TypeAlias = _OneSource | Sequence[_OneSource]
# Those behind numpy.random.normal and random.random
GLOBAL_GENERATORS: dict[str, Any] = {"numpy": np.random.mtrand._rand, "python": random._inst}
_MODULE = "swsim_methods"
_MOST_BYTES = 10_000_000
_added_folders: list[str] = []  # to sys.path
_LIBRARIES = tuple(
    folder + os.sep
    for folder in (
        *(sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib")),
        *site.getsitepackages(),
        site.getusersitepackages(),
        str(Path(__file__).parents[1]),
    )
)


class Call(NamedTuple):
    """A function as a scenario file names it."""

    name: str
    arguments: Mapping[str, Any]  # its own, all of which it must take
    shared: Mapping[str, Any]  # the scenario's, of which it gets those that it takes

    def keywords(self, function: Callable[..., Any]) -> dict[str, Any]:
        """Return the arguments that it gets, with `rng` as None. A file's keys have no case."""
        if isinstance(function, RFunction):  # which is always seeded from `rng`
            names = {normal_key(name.replace(".", "_")): name for name in function.parameters[1:]}
            names["rng"] = "rng"
            takes_any = "..." in function.parameters
        else:
            parameters = list(inspect.signature(function).parameters.values())[1:]
            names = {normal_key(parameter.name): parameter.name for parameter in parameters}
            takes_any = any(parameter.kind == parameter.VAR_KEYWORD for parameter in parameters)
        shared = {k: v for k, v in self.shared.items() if takes_any or k in names}
        given = {names.get(k, k): v for k, v in {**shared, **self.arguments}.items()}
        return given | dict.fromkeys(names.keys() & {"rng"})


class Behaviour(NamedTuple):
    """What trying a function showed."""

    seconds: float  # that a call takes
    repeats: bool  # whether it gives the same answer twice for one trial
    has_generators: bool  # whether it can reach a random generator of its own


class _Source(NamedTuple):
    """A file's text, or else pickled functions."""

    content: bytes
    path: str | None  # of the file
    folders: tuple[str, ...] = ()  # of all the run's Python files, which may import from them


@dataclass(frozen=True)
class UserCode:
    sources: tuple[tuple[str, _Source], ...]  # each function's name, and what defines it
    # By function: the SHA-256 of the file, or of its own source; and what trying it showed.
    hashes: Mapping[str, str] = field(default_factory=dict, compare=False)
    behaviour: Mapping[str, Behaviour] = field(default_factory=dict, compare=False)

    def __getitem__(self, name: str) -> Callable[..., Any]:
        return _loaded(dict(self.sources)[name])[name]

    def path_of(self, name: str) -> str | None:
        return dict(self.sources)[name].path

    @classmethod
    def of(cls, methods: Methods, names: Iterable[str]) -> "UserCode":
        _loaded.cache_clear()  # an earlier run may have changed their state
        given = [methods] if isinstance(methods, str | PathLike | Mapping) else list(methods)
        names = sorted(set(names))
        mappings = [each for each in given if isinstance(each, Mapping)]
        paths = dict.fromkeys(Path(p).absolute() for p in given if not isinstance(p, Mapping))
        folders = tuple(str(path.parent) for path in paths if not _is_in_r(str(path)))
        files = [_Source(read_bytes(path, _MOST_BYTES), str(path), folders) for path in paths]
        homes = [*map(_loaded, files), *mappings]
        titles = [*(path.name for path in paths), *["`methods`"] * len(mappings)]
        position = {name: _home_of(name, homes, titles) for name in names}
        in_memory = {name: homes[k][name] for name, k in position.items() if k >= len(files)}
        sources = {name: files[k] for name, k in position.items() if k < len(files)}
        hashes = {name: _sha256(source.content) for name, source in sources.items()}
        if in_memory:
            sources |= dict.fromkeys(in_memory, _Source(_pickled(in_memory), None))
            hashes |= {name: _sha256(_source_of(f).encode()) for name, f in in_memory.items()}
        stop_r()  # each worker starts its own
        return cls(tuple(sources.items()), {name: hashes[name] for name in names})


def _is_in_r(path: str) -> bool:
    return path.casefold().endswith(".r")


def is_users(module: ModuleType | None) -> bool:
    """Whether a module is the user's, as a script's or a notebook's is, and not a library's."""
    if module is None or module.__name__ == "__main__":
        return True
    file = vars(module).get("__file__")
    return isinstance(file, str) and not file.startswith(_LIBRARIES)


@contextmanager
def printing_to_standard_error() -> Iterator[None]:
    """Keep what users' code prints, or a program that it starts, out of a CSV."""
    with ExitStack() as undo:
        with suppress(OSError):
            output = os.dup(1)
            undo.callback(os.close, output)
            undo.callback(os.dup2, output, 1)
            os.dup2(2, 1)
        undo.enter_context(redirect_stdout(sys.stderr))
        yield


def _home_of(name: str, homes: Sequence[Functions], titles: Sequence[str]) -> int:
    """Return the position of the one file or mapping that defines a function."""
    found = [k for k, functions in enumerate(homes) if callable(functions.get(name))]
    if not found:
        known = [key for functions in homes for key, value in functions.items() if callable(value)]
        remedy = suggest(name, known) if known else "define it there"
        raise InputError(f"{' or '.join(titles)} has no function '{name}'; {remedy}")
    if len(found) > 1:
        both = " and ".join(titles[k] for k in found)
        raise InputError(f"{both} each define '{name}'; rename or remove one")
    return found[0]


def _sha256(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def _source_of(function: Callable[..., Any]) -> str:
    try:
        return inspect.getsource(getattr(function, "func", function))  # that of a partial
    except (OSError, TypeError):
        return getattr(function, "__qualname__", type(function).__qualname__)


def _pickled(functions: Functions) -> bytes:
    """Return the functions as bytes that a worker can load.

    The user's own modules go by value, since no worker has them. The global generators go by
    name: SciPy's distributions hold NumPy's, and a copy of it would never be seeded.
    """
    import cloudpickle

    class Pickler(cloudpickle.Pickler):  # type: ignore[misc]
        def persistent_id(self, item: object) -> str | None:
            return next((name for name, own in GLOBAL_GENERATORS.items() if own is item), None)

    registered = cloudpickle.list_registry_pickle_by_value()
    with ExitStack() as undo:
        for name, module in list(sys.modules.items()):
            is_named_so = isinstance(module, ModuleType) and module.__name__ == name
            if is_named_so and is_users(module) and name not in registered:
                cloudpickle.register_pickle_by_value(module)
                undo.callback(cloudpickle.unregister_pickle_by_value, module)
        try:
            Pickler(content := io.BytesIO()).dump(functions)
        except Exception as error:  # pickling runs the objects' own code
            raise InputError(
                f"`methods` cannot be sent to workers ({error}); open files and connections "
                "inside the function, or give the path of a file"
            ) from None
    return content.getvalue()


class _Unpickler(pickle.Unpickler):
    def persistent_load(self, name: str) -> object:
        return GLOBAL_GENERATORS[name]


@lru_cache(maxsize=32)
def _loaded(source: _Source) -> Functions:
    content, path, folders = source
    if path is None:
        return dict(_Unpickler(io.BytesIO(content)).load())
    if _is_in_r(path):
        return functions_in_r(content, path)
    module = sys.modules[_MODULE] = ModuleType(_MODULE)
    module.__file__ = path
    _import_from([str(Path(path).parent), *folders])
    try:
        with printing_to_standard_error():
            exec(compile(content, path, "exec", dont_inherit=True), vars(module))
    except (Exception, SystemExit) as error:
        raise InputError(f"{path} could not be run: {described(error, path)}") from None
    return vars(module)


def _import_from(folders: Iterable[str]) -> None:
    """Let a file import its neighbours, as a script can, and no longer those of an earlier file."""
    while _added_folders:
        earlier = _added_folders.pop()
        with suppress(ValueError):
            sys.path.remove(earlier)
        _forget_modules_of(Path(earlier))
    for folder in folders:
        if folder not in sys.path:
            sys.path.append(folder)
            _added_folders.append(folder)


def _forget_modules_of(folder: Path) -> None:
    """Forget a file's neighbours, so that an edited one, or a namesake, is read afresh."""
    prefix = os.path.normcase(folder)  # as text, since thousands of modules are loaded
    for name, module in list(sys.modules.items()):
        file = getattr(module, "__dict__", {}).get("__file__")
        if not isinstance(file, str) or not os.path.normcase(file).startswith(prefix):
            continue
        package = folder / name.partition(".")[0]
        if Path(file) == package.with_suffix(".py") or Path(file).is_relative_to(package):
            del sys.modules[name]


def described(error: BaseException, path: str | None) -> str:
    """Return an error on one line, with the line of the user's file that led to it."""
    if isinstance(error, RError):
        return f"an error in R: {' '.join(str(error).split())[:200]}"
    lines = [f.lineno for f in traceback.extract_tb(error.__traceback__) if f.filename == path]
    text = " ".join(f"{type(error).__name__}: {error}".split()).removesuffix(":")[:200]
    return text + (f" (line {lines[-1]})" if lines else "")

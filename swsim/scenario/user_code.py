"""Users' functions, in a form that any worker can run. Only the caller ever supplies them."""

import inspect
import pickle
import sys
import traceback
from collections.abc import Callable, Iterable, Mapping
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from functools import lru_cache
from os import PathLike
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple, TypeAlias

from swsim.errors import InputError, suggest
from swsim.files.text import read_bytes
from swsim.parsers import normal_key
from swsim.scenario.fingerprint import Fingerprint

Functions = Mapping[str, Callable[..., Any]]
Methods: TypeAlias = str | PathLike[str] | Functions
_MODULE, _MOST_BYTES = "swsim_methods", 10_000_000


class Call(NamedTuple):
    """A function as a scenario file names it."""

    name: str
    arguments: Mapping[str, Any]  # its own, all of which it must take
    shared: Mapping[str, Any]  # the scenario's, of which it gets those that it takes

    def keywords(self, function: Callable[..., Any]) -> dict[str, Any]:
        """With `rng` as None if it takes one. A file's keys have lost their case."""
        parameters = list(inspect.signature(function).parameters.values())[1:]
        names = {normal_key(parameter.name): parameter.name for parameter in parameters}
        takes_any = any(parameter.kind == parameter.VAR_KEYWORD for parameter in parameters)
        shared = {k: v for k, v in self.shared.items() if takes_any or k in names}
        given = {names.get(k, k): v for k, v in {**shared, **self.arguments}.items()}
        return given | dict.fromkeys(names.keys() & {"rng"})


@dataclass(frozen=True)
class UserCode:
    """A file's source, or else pickled functions."""

    content: bytes
    path: str | None
    hashes: Mapping[str, str] = field(default_factory=dict, compare=False)  # by function
    seconds: Mapping[str, float] = field(default_factory=dict, compare=False)  # a call, if tried

    def __getitem__(self, name: str) -> Callable[..., Any]:
        return _loaded(self.content, self.path)[name]

    @classmethod
    def of(cls, methods: Methods, names: Iterable[str]) -> "UserCode":
        _loaded.cache_clear()  # an earlier run may have changed their state
        if isinstance(methods, Mapping):
            source, functions, code = "`methods`", methods, None
        else:
            code = cls(read_bytes(Path(methods), _MOST_BYTES), str(Path(methods).absolute()))
            source, functions = str(methods), _loaded(code.content, code.path)
        known = [name for name, value in functions.items() if callable(value)]
        for name in (names := sorted(set(names))):
            if name not in known:
                raise InputError(f"{source} has no function '{name}'; {suggest(name, known)}")
        prints = {name: Fingerprint(functions[name]) for name in names}
        code = code or cls(
            _pickled({name: functions[name] for name in names}, prints.values()), None
        )
        return replace(code, hashes={name: found.digest for name, found in prints.items()})


def _pickled(functions: Functions, prints: Iterable[Fingerprint]) -> bytes:
    """The user's own modules go by value, since no worker has them."""
    import cloudpickle

    modules = {module for found in prints for module in found.modules}
    with ExitStack() as undo:
        for module in modules:
            if module.__name__ not in cloudpickle.list_registry_pickle_by_value():
                cloudpickle.register_pickle_by_value(module)
                undo.callback(cloudpickle.unregister_pickle_by_value, module)
        try:
            return bytes(cloudpickle.dumps(functions))
        except Exception as error:  # pickling runs the objects' own code
            raise InputError(
                f"`methods` cannot be sent to workers ({error}); open files and connections "
                "inside the function, or give the path of a file"
            ) from None


@lru_cache(maxsize=4)
def _loaded(content: bytes, path: str | None) -> Functions:
    if path is None:
        return dict(pickle.loads(content))
    module = sys.modules[_MODULE] = ModuleType(_MODULE)
    module.__file__ = path
    if (folder := str(Path(path).parent)) not in sys.path:  # for its own imports, as in a script
        sys.path.append(folder)
    try:
        exec(compile(content, path, "exec", dont_inherit=True), vars(module))
    except (Exception, SystemExit) as error:
        raise InputError(f"{path} could not be run: {described(error, path)}") from None
    return vars(module)


def described(error: BaseException, path: str | None) -> str:
    """On one line, with the line of the user's file that led to it."""
    lines = [f.lineno for f in traceback.extract_tb(error.__traceback__) if f.filename == path]
    text = " ".join(f"{type(error).__name__}: {error}".split()).removesuffix(":")[:200]
    return text + (f" (line {lines[-1]})" if lines else "")

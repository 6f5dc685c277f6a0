"""The hash of a user's function: its code, and whatever of the user's own it refers to.

Comments, line numbers and unrelated functions do not count, so a file can gain a method.
"""

import functools
import hashlib
import pickle
import site
import sys
import sysconfig
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

_LIBRARIES = [
    *(sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib")),
    *site.getsitepackages(),
    site.getusersitepackages(),
    str(Path(__file__).parents[1]),
]


def is_users(module: ModuleType | None) -> bool:
    """As against an installed library's. A script's or a notebook's code is the user's."""
    if module is None or module.__name__ == "__main__":
        return True
    file = getattr(module, "__file__", None)
    return bool(file) and not any(Path(str(file)).is_relative_to(root) for root in _LIBRARIES)


class Fingerprint:
    def __init__(self, function: object) -> None:
        self.modules: set[ModuleType] = set()  # the user's own that it needs
        self._seen: dict[int, object] = {}
        self.digest = hashlib.sha256(repr(self._describe(function)).encode()).hexdigest()

    def _describe(self, value: Any) -> object:
        if value is None or isinstance(value, str | bytes | int | float | complex):
            return value
        if isinstance(value, tuple):
            return [self._describe(item) for item in value]
        if isinstance(value, set | frozenset):
            return sorted(repr(self._describe(item)) for item in value)
        if id(value) in self._seen:
            return "again"
        self._seen[id(value)] = value
        return [type(value).__name__, *map(self._describe, self._parts(value))]

    def _parts(self, value: Any) -> Iterator[object]:
        if isinstance(value, list):
            yield from value
        elif isinstance(value, Mapping):
            yield from value.items()
        elif isinstance(value, CodeType):
            yield value.co_code, value.co_consts, value.co_names, value.co_varnames
        elif isinstance(value, ModuleType):
            yield value.__name__
            if self._own(value) and (file := getattr(value, "__file__", None)):
                yield Path(file).read_bytes()
        elif isinstance(value, FunctionType | type):
            yield from self._definition(value)
        elif isinstance(value, functools.partial):
            yield value.func, value.args, value.keywords
        elif isinstance(value, MethodType):
            yield value.__func__, value.__self__
        elif isinstance(value, property):
            yield value.fget
        elif hasattr(type(value), "to_csv"):  # pandas, whose pickles depend on its caches
            yield value.to_csv()
        elif hasattr(value, "__wrapped__"):
            yield value.__wrapped__
        elif self._own(sys.modules.get(type(value).__module__)):
            yield type(value), getattr(value, "__dict__", None)
        else:
            with suppress(Exception):  # an open file or a connection has no lasting content
                yield pickle.dumps(value)

    def _definition(self, value: FunctionType | type) -> Iterator[object]:
        if not self._own(sys.modules.get(value.__module__)):
            yield value.__module__, value.__qualname__, getattr(value, "__wrapped__", None)
        elif isinstance(value, type):
            members = vars(value).items()
            yield value.__bases__, {k: v for k, v in members if k[:2] != "__" or callable(v)}
        else:
            yield value.__code__, value.__defaults__, value.__kwdefaults__
            for cell in value.__closure__ or ():
                with suppress(ValueError):  # not yet assigned
                    yield cell.cell_contents
            names = value.__globals__
            yield from (names[name] for name in _names_in(value.__code__) if name in names)

    def _own(self, module: ModuleType | None) -> bool:
        if (own := is_users(module)) and module:
            self.modules.add(module)
        return own


def _names_in(code: CodeType) -> Iterator[str]:
    yield from (name for name in code.co_names if not name.startswith("__"))
    for inner in code.co_consts:
        if isinstance(inner, CodeType):
            yield from _names_in(inner)

"""The random generators that a user's function can reach, so that each call can seed them.

A generator made when a file is loaded would otherwise give each worker the same numbers, and give
each replicate whichever came next.
"""

import gc
import random
import sys
from collections import deque
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from functools import lru_cache
from types import FunctionType, ModuleType
from typing import Any

import numpy as np

from swsim.scenario.r_functions import RFunction
from swsim.scenario.user_code import GLOBAL_GENERATORS, is_users

_DEEPEST = 8  # references from a function or a module
_WIDEST = 10_000  # of a container's items: a longer one holds data
_imported_by_calls: dict[str, ModuleType] = {}  # the user's modules, by name


def own_generators(function: Callable[..., Any]) -> dict[str, Any]:
    """Return the generators in a function's globals, closure, objects and imported modules.

    Each is under a name that is the same in every process.
    """
    if isinstance(function, RFunction):  # R's own generator is seeded in each call
        return {}
    found: dict[int, tuple[str, Any]] = {}
    for name, root in [("", function), *sorted(_imported_by_calls.items())]:
        for number, generator in enumerate(_reachable(_Root(root))):
            found.setdefault(id(generator), (f"{name} {number}", generator))
    return dict(found.values())


def note_imports(modules_before: int) -> None:
    """Remember the user's modules among those that have been imported since there were so many."""
    if len(sys.modules) > modules_before:
        for name, module in list(sys.modules.items())[modules_before:]:
            if isinstance(module, ModuleType) and is_users(module):
                _imported_by_calls[name] = module


@contextmanager
def seeded(generators: Mapping[str, Any], seed: int, restore_globals: bool) -> Iterator[None]:
    """Seed a function's own generators and the global ones, and afterwards restore its own.

    Putting back the global ones takes longer than many a call, so it is done only if asked.
    """
    with ExitStack() as undo:
        for generator in GLOBAL_GENERATORS.values():
            if restore_globals:
                _restore_later(generator, undo)
            _seed(generator, seed)
        for name, generator in generators.items():
            words = np.random.SeedSequence([seed, *name.encode()]).generate_state(1)
            _restore_later(generator, undo)
            _seed(generator, int(words[0]))
        yield


def _seed(generator: Any, seed: int) -> None:
    if isinstance(generator, np.random.Generator):
        bits = generator.bit_generator
        bits.state = type(bits)(seed).state
    else:
        generator.seed(seed)


def _restore_later(generator: Any, undo: ExitStack) -> None:
    if isinstance(generator, np.random.Generator):
        bits = generator.bit_generator
        undo.callback(setattr, bits, "state", bits.state)
    elif isinstance(generator, np.random.RandomState):
        undo.callback(generator.set_state, generator.get_state())
    else:
        undo.callback(generator.setstate, generator.getstate())


class _Root:
    """Lets any callable be the key of a cache."""

    def __init__(self, item: object) -> None:
        self.item = item

    def __hash__(self) -> int:
        return id(self.item)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Root) and other.item is self.item


@lru_cache(maxsize=64)
def _reachable(root: _Root) -> list[Any]:
    generators = []
    seen = {id(generator) for generator in GLOBAL_GENERATORS.values()}
    waiting = deque([(root.item, 0)])
    while waiting:
        item, depth = waiting.popleft()
        if id(item) in seen:
            continue
        seen.add(id(item))
        if issubclass(type(item), np.random.Generator | np.random.RandomState | random.Random):
            if not isinstance(item, random.SystemRandom):
                generators.append(item)
        elif depth < _DEEPEST:
            waiting.extend((part, depth + 1) for part in _parts(item)[:_WIDEST])
    return generators


def _parts(item: Any) -> list[Any]:
    """Return what an object refers to. A library's own code is not opened."""
    if isinstance(item, ModuleType):
        return _public_values(vars(item)) if is_users(item) else []
    if isinstance(item, FunctionType | type) and not is_users(sys.modules.get(item.__module__)):
        return [vars(item).get("__wrapped__")]  # but a decorator may hold a function of the user's
    if isinstance(item, FunctionType):
        own = item.__closure__, item.__defaults__, item.__kwdefaults__, vars(item)
        return [*own, *_public_values(item.__globals__)]
    if isinstance(item, type):
        return [*item.__bases__, *vars(item).values()]
    return list(item) if type(item) in (list, tuple) else gc.get_referents(item)


def _public_values(namespace: Mapping[str, Any]) -> list[Any]:
    return [value for name, value in sorted(namespace.items()) if not name.startswith("__")]

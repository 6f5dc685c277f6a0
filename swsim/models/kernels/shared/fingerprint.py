"""Digests of what a kernel's machine code depends on, which name that code in the cache.

A digest follows the bytecode of a function into everything that the function names. So it changes
with a routine that is called or a constant that is read, and not with a comment, a docstring, a
line number, a path or another kernel.
"""

import dis
import hashlib
import inspect
from collections.abc import Iterator
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np
from numba import types
from numba.extending import is_jitted

_LOADS_CONSTANT = frozenset(dis.hasconst)


def digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:20]


def function_digest(function: Any) -> str:
    """Return the digest of a function, compiled or not, and of all that it uses."""
    return digest(*_describe(function, (), set()))


def module_digest(module: ModuleType) -> str:
    """Return the digest of a whole module, for one that extends numba as it is imported."""
    without_docstrings = compile(inspect.getsource(module), "", "exec", optimize=2)
    return digest(_instructions(without_docstrings))


def signature_digest(argument_types: tuple[Any, ...]) -> str:
    return digest(*map(_describe_type, argument_types))


def _describe_type(numba_type: Any) -> object:
    """numba's name for a named tuple leaves out its fields, whose order the code depends on."""
    if not isinstance(numba_type, types.BaseNamedTuple):
        return str(numba_type)
    members = [_describe_type(member) for member in numba_type.types]
    return _full_name(numba_type.instance_class), numba_type.fields, members


def _describe(value: Any, names: tuple[str, ...], seen: set[int]) -> Iterator[object]:
    """Yield what identifies a value that a function uses. `names` are all that it mentions."""
    if is_jitted(value):
        yield _describe_constant(value.targetoptions)
    value = inspect.unwrap(value)
    if isinstance(value, FunctionType):
        yield _full_name(value)
        if id(value) not in seen and not _is_from_a_library(value.__module__):
            seen.add(id(value))
            yield from _describe_function(value, seen)
    elif isinstance(value, ModuleType):
        yield value.__name__
        if not _is_from_a_library(value.__name__):
            yield from _describe_members(vars(value), names, seen)
    elif isinstance(value, type):
        yield _full_name(value), getattr(value, "_fields", ())
        yield _describe_constant(getattr(value, "_field_defaults", {}))
    else:
        yield _describe_constant(value)


def _describe_function(function: FunctionType, seen: set[int]) -> Iterator[object]:
    names = _names_in(function.__code__)
    yield _instructions(function.__code__)
    yield from _describe_members(function.__globals__, names, seen)
    enclosed = [cell.cell_contents for cell in function.__closure__ or ()]
    for value in [*enclosed, *(function.__defaults__ or ())]:
        yield from _describe(value, names, seen)


def _describe_members(
    namespace: dict[str, Any], names: tuple[str, ...], seen: set[int]
) -> Iterator[object]:
    for name in names:
        if name in namespace and not name.startswith("__"):
            yield from _describe(namespace[name], names, seen)


def _describe_constant(value: Any) -> object:
    if isinstance(value, CodeType):
        return _instructions(value)
    if isinstance(value, np.ndarray):
        return value.dtype.str, value.shape, value.tobytes()
    if isinstance(value, set | frozenset):  # their order differs between processes
        return sorted(map(repr, value))
    if isinstance(value, dict):
        return [(key, _describe_constant(value[key])) for key in sorted(value, key=repr)]
    return repr(value)


def _instructions(code: CodeType) -> list[object]:
    """Return the bytecode with each constant in place of its index, which a docstring shifts."""
    found: list[object] = [code.co_names, code.co_argcount]
    bytecode = code.co_code
    high_bits = 0
    for opcode, low_bits in zip(bytecode[::2], bytecode[1::2], strict=True):
        argument = high_bits | low_bits
        high_bits = argument << 8 if opcode == dis.EXTENDED_ARG else 0
        if opcode in _LOADS_CONSTANT:
            found += [opcode, _describe_constant(code.co_consts[argument])]
        elif opcode:  # zeros are room for the interpreter's own caches
            found += [opcode, argument]
    return found


def _names_in(code: CodeType) -> tuple[str, ...]:
    nested = [each for each in code.co_consts if isinstance(each, CodeType)]
    return (*code.co_names, *(name for each in nested for name in _names_in(each)))


def _full_name(value: Any) -> str:
    return f"{value.__module__}.{value.__qualname__}"


def _is_from_a_library(module: str) -> bool:
    """Whether a version number, which the cache adds to every digest, stands for this code."""
    return module.partition(".")[0] in ("numba", "llvmlite", "numpy", "math", "operator")

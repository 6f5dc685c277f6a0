"""The cache of compiled code: what voids it, who shares it, and what damage does to it."""

import errno
import importlib
import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import NamedTuple

import numba
import pytest

from swsim.models.kernels.shared import cache, fingerprint
from swsim.models.kernels.shared.compile import is_compiled, kernel
from tests.support import ROOT

SOURCE = """
from swsim.models.kernels.shared.compile import kernel, routine

import parts

OFFSET = 1
UNUSED = 2

def adder(amount):
    @routine
    def add(x):
        return x + amount
    return add

add = adder(10)

@routine
def nothing(x):
    pass

@kernel
def other(x):
    return x - 3

@kernel
def fit(x):
    nothing(x)
    return add(parts.scaled(x)) + OFFSET
"""
PARTS = """
from swsim.models.kernels.shared.compile import routine

@routine
def scaled(x):
    return 2 * x
"""


@pytest.fixture(autouse=True)
def _own_cache(tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))


def doubling():
    def double(x):
        return 2 * x

    return kernel(double)


def was_compiled_here(function):
    return bool(function.stats.cache_misses)


def write_modules(folder, old="", new=""):
    Path(folder).mkdir()
    Path(folder, "example.py").write_text(SOURCE.replace(old, new))
    Path(folder, "parts.py").write_text(PARTS.replace(old, new))


def example_kernel(folder, old="", new=""):
    write_modules(folder, old, new)
    sys.path.insert(0, str(Path(folder).resolve()))
    for name in ("example", "parts"):
        sys.modules.pop(name, None)
    return importlib.import_module("example").fit


@pytest.mark.parametrize(
    ("old", "new", "is_voided"),
    [
        ("    nothing(x)\n", "    # A comment\n\n    nothing(x)\n", False),
        ("def fit(x):\n", 'def fit(x):\n    """A docstring."""\n', False),
        ("    return 2 * x", '    """A docstring."""\n    return 2 * x', False),
        ("    pass", '    """A docstring."""\n    pass', False),
        ("x - 3", "x - 4", False),
        ("UNUSED = 2", "UNUSED = 3", False),
        ("+ OFFSET", "- OFFSET", True),
        ("OFFSET = 1", "OFFSET = 1.0", True),
        ("2 * x", "3 * x", True),
        ("adder(10)", "adder(11)", True),
        ("x + amount", "x - amount", True),
    ],
)
def test_only_a_kernels_own_code_and_what_it_uses_void_its_cache(old, new, is_voided):
    assert old in SOURCE + PARTS
    before = fingerprint.function_digest(example_kernel("before"))
    after = fingerprint.function_digest(example_kernel("after", old, new))
    assert (before != after) == is_voided


def test_two_installations_share_the_cache_until_one_is_edited():
    assert example_kernel("first")(1) == 13
    second = example_kernel("second")
    assert is_compiled(second)
    assert second(1) == 13
    assert not was_compiled_here(second)
    edited = example_kernel("edited", "2 * x", "3 * x")
    assert not is_compiled(edited)
    assert edited(1) == 14


def test_the_order_of_a_tuples_fields_is_part_of_the_key():
    def first_field(pair):
        return pair.a

    for fields in ("ab", "ba"):
        pair = NamedTuple("Pair", [(name, int) for name in fields])
        assert kernel(first_field)(pair(a=1, b=2)) == 1


def test_another_processors_code_is_never_loaded(monkeypatch):
    with monkeypatch.context() as elsewhere:
        elsewhere.setattr(cache, "processor", lambda _: "another CPU")
        doubling()(1)
    (theirs,) = Path().rglob("*.kernel")
    assert not is_compiled(doubling())
    doubling()(1)
    (ours,) = set(Path().rglob("*.kernel")) - {theirs}
    ours.write_bytes(theirs.read_bytes())  # a whole file, under the wrong name
    again = doubling()
    assert again(2) == 4
    assert was_compiled_here(again)


@pytest.mark.parametrize("damage", [lambda b: b"", lambda b: b[:300] + bytes(50) + b[350:]])
def test_a_damaged_file_is_replaced(damage):
    doubling()(1)
    (file,) = Path().rglob("*.kernel")
    file.write_bytes(damage(file.read_bytes()))
    repairing, later = doubling(), doubling()
    assert (repairing(2), later(3)) == (4, 6)
    assert was_compiled_here(repairing)
    assert not was_compiled_here(later)


def test_a_full_disk(monkeypatch):
    def fsync(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr("os.fsync", fsync)
    assert doubling()(2) == 4
    assert not is_compiled(doubling())


def test_a_folder_that_cannot_be_made_gives_way_to_the_packages_own():
    Path("cache").write_text("a file stands in its place")
    assert example_kernel("package")(1) == 13
    assert list(Path("package").rglob("*.kernel"))


@pytest.mark.slow
def test_simultaneous_processes_compile_a_kernel_once():
    write_modules("shared")
    script = "from example import fit; print(fit(1), len(fit.stats.cache_misses))"
    settings = {"NUMBA_CACHE_DIR": numba.config.CACHE_DIR, "PYTHONPATH": str(ROOT)}

    def run(_):
        command = [sys.executable, "-c", script]
        return subprocess.check_output(command, cwd="shared", env=os.environ | settings).split()

    with ThreadPoolExecutor() as threads:
        outputs = sorted(threads.map(run, range(3)))
    assert outputs == [[b"13", b"0"], [b"13", b"0"], [b"13", b"1"]]

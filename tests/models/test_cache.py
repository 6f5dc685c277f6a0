"""A cache of compiled code that is damaged or full does not stop a kernel."""

import errno
from pathlib import Path

import numba
import pytest

from swsim.models.kernels.shared.compile import kernel


def compiled():
    def double(x):
        return 2 * x

    return kernel(double)


@pytest.fixture(autouse=True)
def _own_cache(tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
@pytest.mark.parametrize("damage", [lambda b: b"", lambda b: b[:300] + bytes(50) + b[350:]])
def test_a_damaged_cache_is_replaced(suffix, damage):
    compiled()(1)
    (file,) = Path().rglob(f"*.{suffix}")
    file.write_bytes(damage(file.read_bytes()))
    assert compiled()(2) == 4
    again = compiled()
    assert again(3) == 6
    assert again.stats.cache_hits


def test_a_full_cache(monkeypatch):
    def replace(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr("os.replace", replace)
    assert compiled()(2) == 4

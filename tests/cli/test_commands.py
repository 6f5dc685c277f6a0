import subprocess
import sys
from pathlib import Path

import swsim
from tests.support import CONFIGS, cli


def test_help_loads_no_numerical_library():
    command = [sys.executable, "-X", "importtime", "-m", "swsim", "--help"]
    result = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "summarize" in result.stdout
    assert not any(name in result.stderr for name in ("numpy", "pandas", "pydantic"))


def test_version():
    assert cli("--version").stdout == f"swsim {swsim.__version__}\n"


def test_init_lists_and_copies_the_bundled_files_and_replaces_nothing():
    listed = cli("init").stdout
    assert all(path.stem in listed for path in CONFIGS.glob("*.yaml"))
    cli("init", "concurrent_t11")
    assert (
        Path("concurrent_T11.yaml").read_bytes() == (CONFIGS / "concurrent_T11.yaml").read_bytes()
    )
    assert "already exists" in cli("init", "concurrent_T11", status=2).stderr
    assert "did you mean 'table1'" in cli("init", "tabel1", status=2).stderr


def test_what_is_not_there_is_bad_input():
    assert "holds no run" in cli("summarize", status=2).stderr
    assert (
        "choose from 1 to 5"
        in cli("simulate", CONFIGS / "factorial_T5.yaml", "--scenario", 6, status=2).stderr
    )


def test_every_public_name_exists():
    assert all(getattr(swsim, name) for name in swsim.__all__)

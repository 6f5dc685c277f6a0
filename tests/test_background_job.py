"""The suite as a script's background job, which starts with Ctrl-C ignored."""

import os
import subprocess
import sys

import pytest

from tests.support import ROOT

INTERRUPTING = "tests/study/user_code/test_misbehaving_functions.py"


@pytest.mark.slow
@pytest.mark.skipif(os.name != "posix", reason="needs a POSIX shell")
def test_a_test_that_sends_ctrl_c_passes():
    tests = [sys.executable, "-m", "pytest", INTERRUPTING, "-k", "a_hang", "--timeout", "60"]
    in_the_background = ["sh", "-c", '"$@" & wait $!', "sh", *tests]
    ended = subprocess.run(in_the_background, cwd=ROOT, capture_output=True, text=True)
    assert "1 passed" in ended.stdout, ended.stdout

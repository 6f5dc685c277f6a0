"""The planner in a process of its own, and Chromium to drive it."""

import os
import re
import shutil
import subprocess
import sys
from contextlib import contextmanager

# Without these, Chromium calls on its makers at every start.
_FLAGS = [
    *("--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking"),
    *("--disable-component-update", "--disable-sync"),
]


@contextmanager
def running_planner(*arguments):
    """Yield the process and its page's address."""
    command = [sys.executable, "-m", "swsim", "planner", "--no-browser", *map(str, arguments)]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        try:
            said = process.stderr.readline()
            found = re.search(r"http://127\.0\.0\.1:\d+", said)
            assert found, said + process.stderr.read()
            yield process, found[0]
        finally:
            process.terminate()
            sys.stderr.write(process.stderr.read())


@contextmanager
def chromium():
    from playwright.sync_api import sync_playwright

    path = shutil.which("chromium") or shutil.which("chromium-browser")
    assert path, "install Chromium, as with `apt-get install chromium`"
    is_root = hasattr(os, "geteuid") and os.geteuid() == 0  # for whom it cannot use its sandbox
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(
            executable_path=path, args=_FLAGS, chromium_sandbox=not is_root
        )
        yield browser
        browser.close()

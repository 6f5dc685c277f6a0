import gc
import os
import signal
import sys

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import pytest
from hypothesis import HealthCheck, settings
from matplotlib.figure import Figure

from swsim.report import figures
from tests import warm_workers

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=30,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


def pytest_sessionstart():
    """Hear Ctrl-C. A script's background job ignores it, and so would the runs that tests start."""
    signal.signal(signal.SIGINT, signal.default_int_handler)


def pytest_collection_finish():
    """Spare the garbage collector the libraries' objects, as the command line does."""
    gc.freeze()
    gc.set_threshold(20_000)


@pytest.fixture(autouse=True)
def _in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", [*sys.path])  # loading users' code adds its folder


@pytest.fixture(autouse=True)
def _with_warm_workers(request, monkeypatch):
    if sys.platform == "linux" and not request.node.get_closest_marker("real_workers"):
        monkeypatch.setattr("swsim.study.execution.pool.ProcessPoolExecutor", warm_workers.executor)


@pytest.fixture(autouse=True)
def _with_draft_figures(request, monkeypatch):
    """Outside the tests of reports, figures are drawn small, and their margins are not fitted."""
    if "report" not in (request.path.parent.name, request.path.parent.parent.name):
        monkeypatch.setitem(figures._STYLE, "savefig.dpi", 30)
        monkeypatch.setattr(Figure, "get_layout_engine", lambda figure: None)

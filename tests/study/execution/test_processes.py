"""Real processes: parallel jobs, signals, concurrent shards and a Dask cluster on loopback."""

import os
import signal
import subprocess
import sys
import threading
import time
from contextlib import suppress
from pathlib import Path

import psutil
import pytest
import yaml
from joblib.externals.loky.backend.queues import Queue

import swsim
from tests.support import REFERENCE, SMALL, cli, csv_files

pytestmark = [
    pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals"),
    pytest.mark.real_workers,
]

STUDY = SMALL | {
    "replicates": 150,
    "bootstrap_samples": 600,
    "intervals": ["bootstrap", "satterthwaite"],
    "vary": {"effect.pattern": ["A", "B2"]},
}


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    folder = tmp_path_factory.mktemp("unbroken")
    swsim.run(STUDY, folder, jobs=1, check=False)
    return csv_files(folder)


@pytest.fixture
def spawn():
    """Starts Python processes, and ends whatever is left of them after the test."""
    started = []

    def start(*arguments, **options):
        command = [sys.executable, "-m", *map(str, arguments)]
        started.append(subprocess.Popen(command, start_new_session=True, text=True, **options))
        return started[-1]

    yield start
    for process in started:
        if process.poll() is None:
            os.killpg(process.pid, signal.SIGKILL)
        process.communicate()


@pytest.fixture
def start_run(spawn):
    Path("study.yaml").write_text(yaml.safe_dump(STUDY))
    command = ["swsim", "run", "study.yaml", "--out", "out", "--no-check"]
    return lambda *options: spawn(*command, *options, stderr=subprocess.PIPE)


def wait_until(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


def pieces():
    return list(Path("out/pieces").glob("*.npz"))


def workers_of(run):
    found = []
    for child in psutil.Process(run.pid).children():
        with suppress(psutil.NoSuchProcess):  # a helper that ran for a moment
            if "LokyProcess" in " ".join(child.cmdline()):
                found.append(child)
    return found


def is_gone(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def finish(process, status=0):
    message = process.communicate(timeout=120)[1]
    assert process.returncode == status, message
    assert "Traceback" not in message
    return message


def interrupt(run, mishap):
    """Stop a run once it has saved more work, and return what it said. No process is left."""
    saved = len(pieces())
    wait_until(lambda: len(pieces()) > saved)
    children = psutil.Process(run.pid).children()
    if mishap == "ctrl-c":
        os.killpg(run.pid, signal.SIGINT)
    elif mishap == "dead worker":
        workers_of(run)[0].kill()
    else:
        getattr(run, mishap)()
    if mishap == "kill":
        said = run.communicate(timeout=120)[1]
    else:
        said = finish(run, status=1)
        assert "repeat the same command to resume" in said
    wait_until(lambda: all(map(is_gone, children)))
    return said


@pytest.mark.parametrize(
    "mishaps",
    [("kill", "ctrl-c"), pytest.param(("dead worker", "terminate"), marks=pytest.mark.slow)],
    ids=str,
)
def test_an_interrupted_run_leaves_no_workers_and_resumes(mishaps, start_run, unbroken):
    for mishap in mishaps:
        is_resuming = bool(pieces())
        said = interrupt(start_run("--jobs", 2), mishap)
        assert ("already saved" in said) == is_resuming
        assert not Path("out/performance.csv").exists()
    assert "already saved" in finish(start_run("--jobs", 2))
    assert csv_files("out") == unbroken


def test_ctrl_c_while_the_workers_are_starting(start_run):
    run = start_run("--jobs", 2)
    wait_until(lambda: workers_of(run))
    worker = workers_of(run)[0]
    wait_until(lambda: worker.cpu_times().user > 0.05)  # Python has begun to import
    worker.send_signal(signal.SIGINT)
    time.sleep(0.2)  # for a worker that heard it to say so
    run.send_signal(signal.SIGINT)
    assert "Error: interrupted" in finish(run, status=1)


def test_shards_at_the_same_time(start_run, unbroken):
    for run in [start_run("--jobs", 1, "--shard", f"{index}/3") for index in (3, 1, 2)]:
        finish(run)
    cli("summarize", "out")
    assert csv_files("out") == unbroken


def test_a_run_waits_for_the_thread_that_releases_its_semaphores(monkeypatch):
    feed, feeders = Queue._feed, []

    def late_feed(*arguments):
        feeders.append(threading.current_thread())
        feed(*arguments)
        time.sleep(0.2)

    monkeypatch.setattr(Queue, "_feed", staticmethod(late_feed))
    swsim.run(SMALL, "out", jobs=2, check=False)
    assert [thread.is_alive() for thread in feeders] == [False]


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_ends_a_run_inside_a_compiled_call(stop, spawn):
    Path("endless.py").write_text(ENDLESS)
    Path("study.yaml").write_text(yaml.safe_dump(SMALL))
    run = spawn("endless", "run", "study.yaml", "--jobs", 1, "--no-check", stderr=subprocess.PIPE)
    wait_until(Path("inside").exists)
    run.send_signal(stop)
    assert "to resume" in finish(run, status=1)


ENDLESS = """
import pathlib, numba, swsim.cli, swsim.study.execution.tasks
@numba.njit("f8(f8)", nogil=True)
def spin(x):
    while x != 7:
        x = 3.9 * x * (1 - x)
    return x
swsim.study.execution.tasks.Batch.run = lambda task: pathlib.Path("inside").touch() or spin(0.3)
swsim.cli.main()
"""


@pytest.fixture
def cluster(spawn):
    """Starts a scheduler and one-thread workers, which find `fake` first on their path as swsim."""
    from distributed import Client

    quiet = {"stderr": subprocess.DEVNULL}
    local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]

    def start(count, fake=None, threads=1):
        options = [*local, "--port", 0, "--scheduler-file", "s.json"]
        scheduler = spawn("distributed.cli.dask_scheduler", *options, **quiet)
        wait_until(lambda: Path("s.json").exists() and Path("s.json").read_text().endswith("}"))
        address = yaml.safe_load(Path("s.json").read_text())["address"]
        Path("elsewhere").mkdir()
        if fake:
            Path("elsewhere/swsim").mkdir()
            for module in ("__init__", "_version"):
                Path(f"elsewhere/swsim/{module}.py").write_text(fake)
        worker = ["distributed.cli.dask_worker", address, *local, "--nthreads", threads]
        worker += ["--nanny" if fake else "--no-nanny"]  # a nanny restarts its worker
        workers = [spawn(*worker, cwd="elsewhere", **quiet) for _ in range(count)]
        with Client(address) as client:
            client.wait_for_workers(count, timeout=60)
        return address, scheduler, workers

    return start


def test_a_dask_cluster_that_loses_a_worker(cluster, start_run, unbroken):
    address, _, workers = cluster(2)
    run = start_run("--scheduler", address)
    wait_until(pieces)
    workers[0].kill()
    assert run.poll() is None
    finish(run)
    assert csv_files("out") == unbroken
    assert not list(Path("elsewhere").rglob("*.npz"))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("fake", "cause"),
    [
        ("raise ImportError('not here')", "cannot import swsim"),
        ("__version__ = '0.0.1'", "another version, swsim 0.0.1"),
        ("import os; os._exit(1)", "workers keep dying"),
    ],
    ids=["missing", "other version", "dying"],
)
def test_a_cluster_that_cannot_do_the_work_ends_the_run(fake, cause, cluster, start_run):
    message = finish(start_run("--scheduler", cluster(1, fake)[0]), status=1)
    assert cause in message
    assert "to resume" in message
    assert not pieces()


@pytest.mark.slow
def test_a_lost_scheduler_ends_the_run(cluster, start_run):
    address, scheduler, _ = cluster(1)
    run = start_run("--scheduler", address, "--set", "replicates=100000")
    wait_until(pieces)
    scheduler.kill()
    assert "lost the Dask scheduler" in finish(run, status=1)


@pytest.mark.slow
def test_a_dask_workers_threads_do_not_share_a_functions_random_numbers(cluster):
    cases = REFERENCE / "running"
    settings = {"models": [{"function": "global_draw"}], "replicates": 12}
    for out, where in (("here", {"jobs": 1}), ("there", {"scheduler": cluster(1, threads=4)[0]})):
        swsim.run(
            cases / "study.yaml", out, overrides=settings, methods=cases / "draws.py", **where
        )
    assert csv_files("here") == csv_files("there")


@pytest.mark.slow
def test_users_functions_need_nothing_installed_on_dask_workers(cluster):
    def noisy(trial):
        estimate = shifted(trial["y"].sample(9).mean())
        return [{"intervention": k, "estimate": estimate, "se": 1} for k in (1, 2)]

    study = SMALL | {"models": ["A", {"function": "noisy"}], "intervals": "wald"}
    for out, where in (("here", {"jobs": 1}), ("there", {"scheduler": cluster(1)[0]})):
        swsim.run(study, out, methods={"noisy": noisy}, check=False, **where)
    assert csv_files("here") == csv_files("there")
    assert not swsim.summarize("there")["n_failed"].any()


def shifted(value):
    return value + 1


def test_a_new_process_takes_every_kernel_from_the_cache():
    """A symbol that the cached code lacked would abort the process."""
    script = (
        "from swsim.models.kernels import warmup\n"
        "for name in warmup._SLOWEST_FIRST:\n"
        "    warmup.compile_kernel(name)\n"
    )
    exec(script)
    script += "import sys; sys.exit('numba.np.linalg' in sys.modules)"  # loaded only to compile
    subprocess.run([sys.executable, "-c", script], check=True)

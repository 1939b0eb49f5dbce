"""Real processes and a real Dask cluster on loopback, and what happens when they are killed."""

import os
import socket
import subprocess
import sys
import threading
import time
from contextlib import contextmanager

import pytest
import threadpoolctl

import lob_equilibrium_plugin as lob
from lob_equilibrium_plugin.universe import tasks
from universe.markets import COMPANIES, calibrated, models_in, published, statuses, write_day

# A plugin that acts on the worker which opens a symbol's files, if a file in $TRIPWIRES tells it to.
PLUGIN = """
import os, time
from pathlib import Path
from lob_equilibrium_plugin.hookspecs import hookimpl

class Tripwire:
    def recognizes(self, source):
        wire = Path(os.environ["TRIPWIRES"], Path(source.name).parent.name + "-" + source.filename)
        action = wire.read_text() if wire.exists() else ""
        if action == "die once":
            wire.unlink()
        if action.startswith("die"):
            os.kill(os.getpid(), 9)
        if action == "stall":
            time.sleep(600)
        return False

@hookimpl
def lobeq_register_adapters(register):
    register("tripwire", Tripwire())
"""


@pytest.fixture(scope="module")
def data(tmp_path_factory):
    folder = tmp_path_factory.mktemp("markets")
    for symbol in COMPANIES:
        for day in (2, 3):
            write_day(folder / symbol, day, published(symbol))
    return folder


def serial_models(data, tmp_path_factory, method):
    output = tmp_path_factory.mktemp(method)
    assert statuses(calibrated(data, output, method=method)) == ["calibrated"] * 3
    return models_in(output)


@pytest.fixture(scope="module")
def flow_models(data, tmp_path_factory):
    return serial_models(data, tmp_path_factory, "flow")


@pytest.fixture(scope="module")
def paper_models(data, tmp_path_factory):
    return serial_models(data, tmp_path_factory, "paper")


@pytest.fixture
def trip(flow_models, tmp_path, monkeypatch):
    """Install the plugin for new processes only: by now, this one has loaded its plugins."""
    (about := tmp_path / "site" / "tripwire-1.dist-info").mkdir(parents=True)
    (about / "METADATA").write_text("Name: tripwire\nVersion: 1\n")
    (about / "entry_points.txt").write_text("[lob_equilibrium]\ntripwire = tripwire\n")
    (about.parent / "tripwire.py").write_text(PLUGIN)
    monkeypatch.syspath_prepend(about.parent)
    monkeypatch.setenv("PYTHONPATH", str(about.parent), prepend=os.pathsep)
    monkeypatch.setenv("TRIPWIRES", str(tmp_path))

    def lay(symbol, action):
        (wire := tmp_path / f"{symbol}-2024-01-03-book.parquet").write_text(action)
        return wire

    return lay


def test_processes_give_the_serial_models_whether_a_worker_dies_once_or_always(data, flow_models, trip, tmp_path):
    out, once, _ = tmp_path / "out", trip("AF", "die once"), trip("ADP", "die")
    rows = calibrated(data, out, method="flow", workers=2)
    assert not once.exists()
    assert [row["days"] for row in rows.values()] == [1, 2, 2]
    assert "2024-01-03: The worker died" in rows["ADP"]["notes"]
    assert statuses(calibrated(data, out, method="flow")) == ["calibrated", "unchanged", "unchanged"]
    assert models_in(out) == flow_models


def test_a_cluster_gives_the_serial_models_even_if_a_worker_is_killed(data, flow_models, trip, tmp_path):
    distributed, wire = pytest.importorskip("distributed"), trip("AF", "die once")
    health = {"dashboard_address": "127.0.0.1:0"}  # even with no dashboard, its health page would take port 8787
    loopback = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_kwargs": health}
    with distributed.LocalCluster(n_workers=2, threads_per_worker=1, **loopback) as cluster:
        rows = calibrated(data, tmp_path / "out", method="flow", scheduler=cluster.scheduler_address)
    assert statuses(rows) == ["calibrated"] * 3
    assert not wire.exists()
    assert models_in(tmp_path / "out") == flow_models


def test_a_killed_run_leaves_whole_models_and_no_workers_and_a_rerun_finishes_it(data, paper_models, trip, tmp_path):
    trip("AI", "stall")
    out, entry = tmp_path / "out", "from lob_equilibrium_plugin.cli import main; main()"
    flags = ["-o", out, "--workers", "2", "--method", "paper", "--noise", "gaussian"]
    run = subprocess.Popen([sys.executable, "-c", entry, "universe", data, *flags], stdout=subprocess.PIPE)
    try:
        deadline = time.monotonic() + 300
        while not (out / "receipts" / "ADP.json").exists():
            assert run.poll() is None
            assert time.monotonic() < deadline
            time.sleep(0.01)
    finally:
        run.kill()
    run.communicate(timeout=120)  # the workers share its output, which ends only when they do
    assert models_in(out).items() < paper_models.items()
    rows = calibrated(data, out)
    assert (rows["ADP"]["status"], rows["AI"]["status"]) == ("unchanged", "calibrated")
    assert models_in(out) == paper_models


def test_a_scheduler_that_does_not_answer_is_named(data, tmp_path):
    dask = pytest.importorskip("dask")
    with socket.socket() as silent, dask.config.set({"distributed.comm.timeouts.connect": "200ms"}):
        silent.bind(("127.0.0.1", 0))
        with pytest.raises(lob.ParameterError, match="Cannot reach a Dask scheduler at tcp"):
            calibrated(data, tmp_path, scheduler=f"tcp://127.0.0.1:{silent.getsockname()[1]}")


def test_a_cluster_needs_the_extra(data, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(lob.MissingExtraError, match="dask"):
        calibrated(data, tmp_path, scheduler="unused")


@contextmanager
def late_cluster(environment):
    """Yield a cluster whose one worker joins only once there is a task for it."""
    distributed = pytest.importorskip("distributed")
    loopback = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"},
    }
    with distributed.LocalCluster(n_workers=0, threads_per_worker=1, env=environment, **loopback) as cluster:
        ended = threading.Event()

        def join_late():
            while not cluster.scheduler.tasks and not ended.wait(0.05):
                pass
            cluster.scale(1)

        thread = threading.Thread(target=join_late)
        thread.start()
        try:
            yield cluster
        finally:
            ended.set()
            thread.join()


def test_a_worker_that_joins_late_is_held_to_one_blas_thread(data, tmp_path):
    with late_cluster({"OPENBLAS_NUM_THREADS": "2", "OMP_NUM_THREADS": "2"}) as cluster:
        manifest = {"symbol": ["AF"], "book": [str(data / "AF")]}
        calibrated(manifest, tmp_path, scheduler=cluster.scheduler_address)
        with cluster.get_client() as client:
            pools = next(iter(client.run(threadpoolctl.threadpool_info).values()))
    assert {pool["num_threads"] for pool in pools if pool["user_api"] == "blas"} == {1}


def test_a_worker_that_joins_late_with_another_release_is_refused(data, tmp_path, monkeypatch):
    monkeypatch.setattr(tasks, "version", lambda _: "99.0")
    with late_cluster({}) as cluster, pytest.raises(lob.LobError, match=r"Install lob-equilibrium-plugin 99\.0"):
        calibrated(data, tmp_path, scheduler=cluster.scheduler_address)

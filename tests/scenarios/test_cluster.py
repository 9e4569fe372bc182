"""A real scheduler and two worker processes, all on loopback."""

import os
import sys
from pathlib import Path

import pytest

from polhode import InputError
from polhode_scenarios import run
from polhode_scenarios.execution import cluster
from polhode_scenarios.store.unfinished import Unfinished
from tests.scenarios.helpers import assert_identical, loopback_client, stop_after

distributed = pytest.importorskip("distributed")

WORKER = ["-m", "distributed.cli.dask_worker", "--host", "127.0.0.1", "--nthreads", "1"]


@pytest.fixture
def pool(start, tmp_path_factory):
    """A client, and its worker processes."""
    options = {"host": "127.0.0.1", "dashboard_address": None, "processes": True}
    scheduler = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with (
        distributed.LocalCluster(n_workers=0, scheduler_kwargs=scheduler, **options) as local,
        distributed.Client(local, set_as_default=False) as client,
    ):
        scratch = tmp_path_factory.mktemp("workers")
        quiet = ["--no-nanny", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        arguments = [*WORKER, *quiet, "--local-directory", scratch, local.scheduler_address]
        environment = os.environ | {"TMPDIR": str(scratch)}
        workers = [start(*arguments, env=environment, stderr=None) for _ in range(2)]
        client.wait_for_workers(2, timeout=120)
        yield client, workers, scratch


@pytest.mark.skipif(sys.platform != "linux", reason="other systems may not list sockets")
def test_the_client_of_other_tests_listens_on_loopback_only():
    import psutil

    with loopback_client():
        sockets = psutil.Process().net_connections()
    assert {each.laddr.ip for each in sockets if each.status == "LISTEN"} == {"127.0.0.1"}


def test_a_cluster_gives_the_datasets_of_one_thread(toy, pool, monkeypatch):
    client, workers, scratch = pool
    monkeypatch.setattr(cluster, "SLICE_S", 0.03)
    Path("offset.txt").write_text("5")
    draws = {"samples": 160, "method": "random", "random": {"rod.break_m": {"normal": [5, 3]}}}
    tables = {"sweep": draws, "walk": {"offsets": "offset.txt", "steps": 12, "pause_s": 0.005}}
    expected = toy(tables, workers=1)

    # Inside one long case, the snapshots come back from the workers.
    long_case = {"walk": {"steps": 200, "pause_s": 0.005}}
    with pytest.raises(KeyboardInterrupt):
        toy(long_case, "long.h5", client=client, progress=stop_after(0.2))
    assert "case 0: saved at" in Unfinished(Path("long.h5")).report()
    assert_identical(toy(long_case, "long.h5", client=client), toy({"walk": {"steps": 200}}))

    Path("mms.toml").write_text('extends = "mms-boom-break"\nsweep.samples = 100')
    local = run("mms.toml", "local.h5", workers=1)
    assert_identical(run("mms.toml", "two.h5", workers=2, chunk_cases=13), local)
    assert_identical(run("mms.toml", client=client.scheduler.address, chunk_cases=30), local)

    def kill_one(done, total):
        if done > total / 3:
            workers[0].kill()

    assert_identical(toy(tables, client=client, chunk_cases=8, progress=kill_one), expected)
    assert workers[0].wait(10) < 0
    assert {copy.read_text() for copy in scratch.glob("polhode-*/*/offset.txt")} == {"5"}

    with pytest.raises(InputError, match=r"output\.reduce\.left_m"):  # raised on a worker
        toy({"output": {"reduce": {"left_m": ["max"]}}}, client=client)

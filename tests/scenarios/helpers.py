import time

import pytest

from polhode_scenarios import run


def assert_identical(result, other):
    """The same datasets, bit for bit."""
    assert list(result) == list(other)
    for name in result:
        assert result[name].shape == other[name].shape, name
        assert result[name].tobytes() == other[name].tobytes(), name


def loopback_client(processes=False):
    """A Dask client with one worker. Nothing of it listens beyond this machine."""
    distributed = pytest.importorskip("distributed")
    return distributed.Client(
        processes=processes,
        n_workers=1,
        threads_per_worker=2,
        host="127.0.0.1",
        protocol="tcp",
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        worker_dashboard_address="127.0.0.1:0",
    )


def wait_until(condition, timeout_s=120):
    deadline = time.monotonic() + timeout_s
    while not condition():
        if time.monotonic() > deadline:
            pytest.fail("timed out")
        time.sleep(0.005)


def stop_after(cases):
    """A progress callback that presses Ctrl-C."""

    def progress(done, total):
        if done >= cases:
            raise KeyboardInterrupt

    return progress


def assert_same_however_run(scenario, whole, folder, monkeypatch, stop):
    """On threads, stopped after `stop` cases and resumed, and on a cluster."""
    assert_identical(run(scenario, folder / "threads.h5", workers=2, chunk_cases=1), whole)

    monkeypatch.setattr("polhode.attitude.run.REPORT_INTERVAL_S", 0.0)
    with pytest.raises(KeyboardInterrupt):
        run(scenario, folder / "stopped.h5", workers=1, chunk_cases=1, progress=stop_after(stop))
    assert_identical(run(scenario, folder / "stopped.h5", workers=1), whole)

    monkeypatch.setattr("polhode_scenarios.execution.cluster.SLICE_S", 0.01)
    with loopback_client() as client:
        assert_identical(run(scenario, folder / "dask.h5", client=client), whole)

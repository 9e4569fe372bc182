"""A sweep on an orbit that is integrated through the air, however it is run."""

import pytest

from polhode.attitude import run as attitude_run
from polhode_scenarios import run
from polhode_scenarios.execution import cluster
from polhode_scenarios.store.unfinished import Unfinished
from tests.scenarios.helpers import assert_identical, loopback_client, stop_after, wait_until
from tests.scenarios.test_kills import OFTEN_SAVED

TRANSFER = """
analysis = "propagate"
spacecraft.body = {mass_kg = 90.0, inertia_kg_m2 = [[30, 0, 0], [0, 32, 0], [0, 0, 50]]}
spacecraft.surface = {box_m = [1.0, 1.1, 0.7]}
atmosphere = {model = "nrlmsise-00", f107_sfu = 150.0, ap = 15.0}
sweep.grid."orbit.perigee_km" = [220.0, 300.0]
[orbit]
model = "numerical"
epoch = "2021-06-05T00:00:00Z"
perigee_km = 220.0
apogee_km = 30000.0
inclination_deg = 20.0
[propagate]
rate_deg_s = [0.5, 0.2, 20.0]
duration_days = 20.0
torques = ["gravity-gradient", "aerodynamic"]
"""


@pytest.fixture
def scenario(tmp_path):
    path = tmp_path / "a.toml"
    path.write_text(TRANSFER)
    return path


@pytest.mark.parametrize("model", ["numerical", "mean"])
def test_threads_resuming_and_dask_change_nothing(scenario, model, tmp_path, monkeypatch):
    def ran(name, **options):
        return run(scenario, tmp_path / name, **options)

    scenario.write_text(TRANSFER.replace("numerical", model))
    whole = ran("whole.h5", workers=1)
    assert not whole["status"].any()
    assert_identical(ran("threads.h5", workers=2, chunk_cases=1), whole)

    monkeypatch.setattr(attitude_run, "REPORT_INTERVAL_S", 0.0)
    with pytest.raises(KeyboardInterrupt):
        ran("stopped.h5", workers=1, chunk_cases=1, progress=stop_after(0.3))
    assert Unfinished(tmp_path / "stopped.h5").holds_work()
    assert_identical(ran("stopped.h5", workers=1), whole)

    monkeypatch.setattr(cluster, "SLICE_S", 0.01)
    with loopback_client() as client:
        assert_identical(ran("dask.h5", client=client), whole)


@pytest.mark.slow
def test_a_killed_run_resumes_in_the_middle_of_the_orbit(scenario, start, tmp_path):
    scenario.write_text(TRANSFER + 'method = "direct"')
    output = tmp_path / "a.h5"
    unbroken = run(scenario, tmp_path / "unbroken.h5")
    process = start("-c", OFTEN_SAVED, "run", scenario, "-o", output)
    wait_until(lambda: any(Unfinished(output).folder.glob("checkpoint-*.npz")))
    process.kill()
    process.wait()
    assert not output.exists()
    assert_identical(run(scenario, output), unbroken)

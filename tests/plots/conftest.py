import functools

import pytest

import polhode_scenarios
from polhode_scenarios.scenario.builtin import builtin_paths
from tests.scenarios.conftest import cli, toy  # noqa: F401

SHRUNK = {
    "ajisai": {"propagate.duration_days": 20.0},
    "cubesat-3u": {"propagate.duration_days": 0.05},
    "cubesat-detumble": {"sweep.samples": 32},
    "lares": {"propagate.duration_days": 20.0},
    "mms-boom-break": {"sweep.samples": 2000},
    "mms-break-limits": {"sweep.samples": 128},
    "mms-break-uncertainty": {"sweep.samples": 200},
    "mms-doppler": {"doppler.simulation.duration_s": 1200.0},
    "mms-fuel-asymmetry": {"doppler.simulation.step_s": 290.0, "doppler.last_estimates": 1000},
    "mms-modes": {"sweep.samples": 128},
    "mms-precession": {"propagate.duration_days": 10.0},
    "mms-year": {"propagate.duration_days": 100.0},
    "topex": {"propagate.duration_days": 20.0},
    "tricom-fit": {"fit.search_samples": 32, "fit.starts": 1},
    "tricom-mission": {"propagate.duration_days": 1.0},
    "tricom-oscillation": {"propagate.duration_days": 25.0},
}
assert SHRUNK.keys() <= builtin_paths().keys()


@pytest.fixture(scope="session")
def builtin(tmp_path_factory):
    """The result of a built-in scenario, shrunk and run once."""
    folder = tmp_path_factory.mktemp("results")

    @functools.cache
    def result(name):
        return polhode_scenarios.run(name, folder / f"{name}.h5", overrides=SHRUNK.get(name))

    return result

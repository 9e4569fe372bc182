"""Every warning of a run is kept in its result, however and wherever the run was computed."""

import logging

import numpy as np
import pytest

from polhode.core.warn import warn_once, warnings_to
from polhode.environment.file_cache import read_cached
from polhode_scenarios import run
from polhode_scenarios.analyses.equilibrium import EquilibriumScenario
from polhode_scenarios.store.checkpoints import RunWarnings
from polhode_scenarios.views.report.page import conclusion
from polhode_scenarios.views.view import View
from tests.scenarios.helpers import loopback_client

BODY = {"mass_kg": 10.0, "inertia_kg_m2": np.diag([1.0, 1.2, 2.0]).tolist()}
SWEEP = {
    "analysis": "equilibrium",
    "spacecraft": {"body": BODY},
    "sweep": {"samples": 32, "random": {"spacecraft.body.mass_kg": {"normal": [10.0, 8.0]}}},
}
TLE = """Caf\xe9SAT
1 25544U 98067A   08264.51782528 -.00002182  00000-0 -11606-4 0  2927
2 25544  51.6416 247.4627 0006703 130.5360 325.0288 15.72125391563537
"""


@pytest.fixture
def orbiting(tmp_path):
    """A scenario whose element file gets a warning from its reader."""
    (tmp_path / "sat.tle").write_bytes(TLE.encode("cp1252"))
    return {
        "analysis": "propagate",
        "spacecraft": {"body": BODY},
        "orbit": {"model": "tle", "file": str(tmp_path / "sat.tle")},
        "propagate": {"spin_rate_deg_s": 1.0, "duration_s": 60.0, "torques": []},
    }


def test_a_readers_warning_is_kept_by_every_run_even_with_logging_off(orbiting, tmp_path):
    logging.disable()
    try:
        first, second = (run(orbiting, tmp_path / f"{name}.h5") for name in "ab")
    finally:
        logging.disable(logging.NOTSET)
    assert first.warnings == second.warnings
    assert len(second.warnings) == 1
    assert second.summary(every_output=True).count("Windows-1252") == 1
    assert "1 warning" in second.summary()
    with second.opened() as datasets:
        view = View(datasets, second.attrs)
        texts = [element.text for element in conclusion(view)]
    assert sum("Windows-1252" in text for text in texts) == 1


def test_workers_report_under_the_users_own_file_name(orbiting, tmp_path, caplog):
    with loopback_client() as client:
        remote = run(orbiting, tmp_path / "remote.h5", client=client)
    assert f"{tmp_path / 'sat.tle'}: is not UTF-8" in caplog.text
    assert remote.warnings == run(orbiting, tmp_path / "local.h5").warnings
    assert remote.warnings[0].startswith("sat.tle: ")


def test_chunks_do_not_change_the_warnings(tmp_path):
    found = [run(SWEEP, tmp_path / f"{n}.h5", chunk_cases=n).warnings for n in (1, 5, 32)]
    assert found[0] == found[1] == found[2]
    assert sum("out of range" in message for message in found[0]) == 1


def test_a_warning_from_before_a_stop_is_in_the_finished_result(tmp_path, monkeypatch):
    compute = EquilibriumScenario.compute

    def stopping(self, job):
        if job.cases[0] >= 16:
            raise RuntimeError("stopped")
        warn_once("met early")
        return compute(self, job)

    with monkeypatch.context() as patch, pytest.raises(RuntimeError):
        patch.setattr(EquilibriumScenario, "compute", stopping)
        run(SWEEP, tmp_path / "r.h5", chunk_cases=4, workers=1)
    assert "met early" in run(SWEEP, tmp_path / "r.h5").warnings
    assert [path.name for path in tmp_path.iterdir()] == ["r.h5"]


@pytest.mark.filterwarnings("ignore")
def test_an_overflow_is_kept_though_filtered(tmp_path, monkeypatch):
    compute = EquilibriumScenario.compute
    monkeypatch.setattr(
        EquilibriumScenario, "compute", lambda *given: np.exp(1e4) and compute(*given)
    )
    assert "overflow encountered in exp" in run(SWEEP, tmp_path / "r.h5").warnings


def test_a_remembered_file_warns_again(tmp_path):
    (path := tmp_path / "input").touch()
    reads, heard = [], []

    def reader(path):
        reads.append(path)
        warn_once("odd")

    read_cached(reader, path)
    with warnings_to(heard.append):
        read_cached(reader, path)
    assert (reads, heard) == ([path], ["odd"])


def test_a_flood_of_warnings_is_cut_alike_in_any_order():
    messages, logs = [f"case {n}" for n in range(500)], (RunWarnings(), RunWarnings())
    for forward, backward in zip(messages, reversed(messages), strict=True):
        logs[0](forward)
        logs[1](backward)
    assert logs[0].for_result() == logs[1].for_result()
    assert "not kept" in logs[0].for_result()[-1]

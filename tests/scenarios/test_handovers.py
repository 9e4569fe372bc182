"""A sweep whose booms settle, break and settle again, however it is run."""

from polhode.attitude import driver
from polhode_scenarios import run
from tests.scenarios.helpers import (
    assert_same_however_run,
)

SCENARIO = {
    "extends": "mms",
    "analysis": "propagate",
    "spacecraft": {"hinge_damping_n_m_s": 30.0},
    "propagate": {
        "spin_rate_deg_s": 60.0,
        "output_times_s": [10.0, 2.5e4, 2.6e4, 5e4, 1e5],
        "tolerance": 1e-7,
        "averaging_tolerance": 0.05,
        "events": {"cut": {"time_s": 2.5e4, "boom": "sdp1", "break_m": 50.0}},
    },
    "sweep": {"grid": {"propagate.events.cut.break_m": [50.0, 53.0, 56.0]}},
}


def test_threads_resuming_and_dask_change_nothing(tmp_path, monkeypatch):
    whole = run(SCENARIO, tmp_path / "whole.h5", workers=1)
    assert ((whole["settled_from_s"] > 2.5e4) & (whole["settled_from_s"] < 1e5)).all()
    monkeypatch.setattr(driver, "_DIRECT_STEPS", 5000)
    assert_same_however_run(SCENARIO, whole, tmp_path, monkeypatch, 0.3)


def test_what_is_kept_is_as_among_all(tmp_path):
    short = {"propagate.output_times_s": [10.0, 50.0], "propagate.events.cut.time_s": 5.0}
    every = run(SCENARIO, tmp_path / "every.h5", overrides=short)
    kept = run(SCENARIO, tmp_path / "kept.h5", overrides=short | {"output.keep": ["ra_deg"]})
    assert kept["ra_deg"].tobytes() == every["ra_deg"].tobytes()
    assert "rate_deg_s" not in kept

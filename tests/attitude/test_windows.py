"""A propagation in windows of outputs has the bits of one that holds them all, and less memory."""

import multiprocessing
import tracemalloc
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pytest

import polhode
from polhode.attitude import run as run_module
from polhode.attitude import window
from polhode.core import windows
from polhode_engine.attitude.integrators.splitting import stepping as splitting
from polhode_scenarios import load_spacecraft, run
from polhode_scenarios.store import sample
from polhode_scenarios.views.report.page import write_report
from tests.monitors import Keeper
from tests.scenarios.helpers import assert_identical, loopback_client, stop_after

RECORD = {"propagate.record": ["torques", "magnetometer"]}
RUNS = {
    "no torque": ("tricom-1r", {}),
    "no torque, with copies": ("tricom-1r", {"propagate.tolerance": 1e-6}),
    "averaged to a flat spin": ("tricom-flat-spin", {}),
    "averaged over the orbit": ("lares", RECORD),
    "split": ("cubesat-3u", RECORD | {"propagate.check_windows": 3}),
    "split, with close outputs": (
        "cubesat-3u",
        RECORD | {"propagate.duration_days": 0.5, "propagate.output_step_s": 20.0},
    ),
    "split, and not all measured": (
        "cubesat-3u",
        {
            "propagate.error_cases": 1,
            "sweep.grid": {"orbit.inclination_deg": [50, 97], "propagate.rate_deg_s[0]": [1, 9]},
        },
    ),
    "direct": ("cubesat-3u", RECORD | {"propagate.method": "direct", "propagate.duration_days": 1}),
    "averaged and split in turn": ("tricom-mission", {"propagate.duration_days": 15}),
    "to re-entry": ("cubesat-3u", RECORD | {"orbit.perigee_km": 185, "orbit.apogee_km": 195}),
    "a boom breaks": ("mms-ringing", {"propagate.duration_s": 300.0, "propagate.error_cases": 1}),
    "manoeuvres": (
        "mms-precession",
        {
            "propagate.events.slew": {"time_s": 4e6, "ra_deg": 260.0, "dec_deg": 60.0},
            "propagate.events.burn": {"time_s": 50 * 21600.0, "fuel_used_kg": 120.0},
        },
    ),
    "booms settle": ("mms-precession", RECORD),
}


@pytest.fixture
def small_windows(monkeypatch):
    """Blocks of 25 outputs. Call it with how many make a window."""
    monkeypatch.setattr(windows, "BLOCK_OUTPUTS", 25)
    monkeypatch.setattr(window, "_OVERRUN", window._SPLIT_RUN + 40)
    monkeypatch.setattr(window, "_MOST_MARKS", 200)
    return lambda blocks: monkeypatch.setattr(windows, "BLOCKS_PER_WINDOW", blocks)


@pytest.mark.parametrize("name", RUNS)
def test_windows_change_no_bit(tmp_path, small_windows, monkeypatch, name):
    scenario, changes = RUNS[name]
    small_windows(10**6)
    whole = run(scenario, tmp_path / "whole.h5", overrides=changes)
    small_windows(1)
    monkeypatch.setattr(sample, "MOST_OUTPUTS", 64)
    windowed = run(scenario, tmp_path / "windowed.h5", overrides=changes)
    assert len(whole["time_s"]) > 100
    assert whole["status"].any() == (name == "to re-entry")
    assert_identical(windowed, whole)
    assert windowed.summary() == whole.summary()
    assert windowed.warnings == whole.warnings


def test_a_stop_and_a_cluster_change_no_bit(tmp_path, small_windows, monkeypatch):
    monkeypatch.setattr(run_module, "REPORT_INTERVAL_S", 0.0)
    scenario, changes = RUNS["split, with close outputs"]
    changes = changes | {"output.reduce": {"torque_n_m": ["mean", "std"], "energy_j": ["last"]}}
    small_windows(10**6)
    whole = run(scenario, tmp_path / "whole.h5", overrides=changes)
    small_windows(8)
    with pytest.raises(KeyboardInterrupt):
        run(scenario, tmp_path / "a.h5", overrides=changes, progress=stop_after(0.4))
    with loopback_client() as client:
        assert_identical(run(scenario, tmp_path / "a.h5", overrides=changes, client=client), whole)


@pytest.mark.parametrize("rate", [[17.0, 11.0, 600.0], [[17.0, 11.0, 600.0], [1.0, 30.0, 2.0]]])
def test_the_function_joins_its_windows_and_resumes_in_any(small_windows, monkeypatch, rate):
    monkeypatch.setattr(run_module, "REPORT_INTERVAL_S", 0.0)
    inputs = load_spacecraft("tricom-1r"), polhode.Propagation(rate_deg_s=rate, duration_s=60.0)
    small_windows(10**6)
    whole = polhode.propagate(*inputs)
    small_windows(4)
    keeper = Keeper()
    assert_identical(polhode.propagate(*inputs, monitor=keeper), whole)
    late = keeper.kept[len(keeper.kept) // 2]
    assert late["first"] > 0
    assert_identical(polhode.propagate(*inputs, monitor=Keeper(late)), whole)


def test_a_window_has_room_for_a_run_of_split_steps():
    assert splitting._STEPS_PER_UPDATE < window._SPLIT_RUN < window._OVERRUN


def peak_bytes(function, *arguments, **options):
    tracemalloc.start()
    try:
        return function(*arguments, **options), tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("scenario", ["tricom-1r", "mms-ringing"])
def test_memory_is_flat_in_the_outputs(tmp_path, monkeypatch, scenario):
    monkeypatch.setattr(windows, "BLOCKS_PER_WINDOW", 1)
    monkeypatch.setattr(sample, "MOST_OUTPUTS", 4096)
    monkeypatch.setattr(sample, "_BLOCK_BYTES", 2**18)

    def peak(outputs):
        span = {"propagate.duration_s": outputs / 100, "propagate.output_step_s": 0.01}
        options = {"overrides": span | {"propagate.error_cases": 1}, "overwrite": True}
        return peak_bytes(run, scenario, tmp_path / "a.h5", **options)[1]

    peak(5000)  # compiles
    assert peak(100_000) < 1.2 * peak(10_000)


def peak_of_a_report(result, folder):
    sample.MOST_OUTPUTS, sample._BLOCK_BYTES = 4096, 2**18
    write_report(run("mms-ringing", folder / "b.h5"), folder / "b.html", True)  # imports
    return peak_bytes(write_report, result, folder / "a.html", True)[1]


@pytest.mark.slow
def test_a_report_needs_less_memory_than_the_histories(tmp_path):
    span = {"propagate.duration_s": 3000.0, "propagate.output_step_s": 0.01}
    result = run("mms-ringing", tmp_path / "a.h5", overrides=span | {"propagate.error_cases": 0})
    # In a new process, since the peak in this one depends on which tests ran before.
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as fresh:
        peak = fresh.submit(peak_of_a_report, result, tmp_path).result()
    assert peak < 0.25 * result.path.stat().st_size
    assert f"{result.nutation_deg.max():.6g}" in Path(tmp_path / "a.html").read_text()


def test_the_function_needs_little_more_than_its_arrays(monkeypatch):
    monkeypatch.setattr(windows, "BLOCKS_PER_WINDOW", 1)
    settings = polhode.Propagation(rate_deg_s=[1, 2, 30], duration_s=1e3, output_step_s=0.005)
    spacecraft = load_spacecraft("tricom-1r")
    polhode.propagate(spacecraft, settings.replace(duration_s=30.0))  # compiles
    history, peak = peak_bytes(polhode.propagate, spacecraft, settings)
    assert peak < 1.3 * sum(np.asarray(values).nbytes for values in history.values())

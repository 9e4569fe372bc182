"""Histories that are stored a window at a time are those of a run in one window, to the bit."""

from pathlib import Path

import numpy as np
import pytest

from polhode.core import windows
from polhode.core.dataset import Dataset
from polhode_scenarios.store import sample
from polhode_scenarios.store.sample import GoodCases
from tests.scenarios.helpers import assert_identical, loopback_client, stop_after
from tests.scenarios.toy import ToyResult, ToyScenario

STEPS = 43
DRAWS = {"samples": 6, "method": "random", "random": {"rod.break_m": {"uniform": [0, 9]}}}
EVERY_REDUCTION = {"walk_m": ["first", "last", "min", "max", "mean", "std"], "spread_m2": ["mean"]}
TABLES = {
    "one case": {},
    "sweep": {"sweep": DRAWS},
    "some out of range": {"sweep": DRAWS | {"random": {"rod.break_m": {"normal": [9.9, 3]}}}},
    "kept and reduced": {"sweep": DRAWS, "output": {"keep": ["walk_m"], "reduce": EVERY_REDUCTION}},
    "only reduced": {"sweep": DRAWS, "output": {"keep": [], "reduce": EVERY_REDUCTION}},
    "only the times": {"output": {"keep": ["time_s"]}},
}
FOLDER = Path("a.h5.unfinished")


@pytest.fixture
def asked(monkeypatch):
    """Makes windows of four or eight outputs, and lists those that the toy is asked for."""
    monkeypatch.setattr(windows, "BLOCK_OUTPUTS", 4)
    monkeypatch.setattr(windows, "BLOCKS_PER_WINDOW", 2)
    found, compute = [], ToyScenario.compute

    def listing(self, job) -> ToyResult:
        found.append(job.monitor.output_window)
        return compute(self, job)

    monkeypatch.setattr(ToyScenario, "compute", listing)
    return found


@pytest.fixture
def whole(toy, asked, monkeypatch):
    def run(tables):
        with monkeypatch.context() as patched:
            patched.setattr(ToyScenario, "time_axis", lambda self: None)
            result = toy(tables)
        assert set(asked) == {None}
        asked.clear()
        return result

    return run


@pytest.mark.parametrize("name", TABLES)
def test_windows_change_nothing(toy, whole, asked, name):
    tables = TABLES[name] | {"walk": {"steps": STEPS}}
    expected = whole(tables)
    for chunk_cases in (1, 3):
        result = toy(tables, chunk_cases=chunk_cases, workers=2)
        assert_identical(result, expected)
        assert result.attrs == expected.attrs
    assert result["status"].any() == (name == "some out of range")
    assert range(40, 43) in asked and max(map(len, asked)) == 8


def test_windows_change_no_limit(toy, whole):
    limits = {"walk": {"dataset": "walk_m", "min": 1.0, "max": 7.6}}
    tables = {"sweep": DRAWS, "walk": {"steps": STEPS}, "output": {"keep": []}, "limits": limits}
    expected = whole(tables)
    assert 0 < expected["limit_exceeded"].mean() < 1
    for chunk_cases in (1, 3):
        assert_identical(toy(tables, chunk_cases=chunk_cases), expected)


def test_reductions_over_blocks_are_those_of_numpy(toy, asked):
    result = toy(TABLES["kept and reduced"] | {"walk": {"steps": STEPS}})
    walk = result["walk_m"]
    assert (result["walk_m_min"] <= walk.min(axis=1)).all()
    assert (result["walk_m_max"] >= walk.max(axis=1)).all()
    for how in ("mean", "std"):
        assert result[f"walk_m_{how}"] == pytest.approx(getattr(walk, how)(axis=1), rel=1e-13)
    assert (result["walk_m_first"] == walk[:, 0]).all()
    assert (result["walk_m_last"] == walk[:, -1]).all()


def test_a_case_that_is_refused_in_a_late_window_is_flagged_throughout(toy, whole):
    tables = {"sweep": {"grid": {"rod.break_m": [1.0] * 6}}, "walk": {"steps": STEPS}}
    tables["sweep"]["seed"] = 1
    free = whole(tables | {"walk": {"steps": STEPS}})["walk_m"]
    tables["walk"]["ceiling_m"] = float(free[:, :4].max()) + 1e-9
    expected = whole(tables)
    assert 0 < np.count_nonzero(expected["status"]) < 6
    result = toy(tables)
    assert_identical(result, expected)
    assert result.warnings == expected.warnings


def test_a_cluster_stores_windows_too(toy, whole):
    tables = TABLES["kept and reduced"] | {"walk": {"steps": STEPS}}
    expected = whole(tables)
    with loopback_client() as client:
        assert_identical(toy(tables, client=client, chunk_cases=4), expected)


def stopped(toy, steps=STEPS):
    tables = {"walk": {"steps": steps, "pause_s": 0.001}}
    tables["output"] = TABLES["kept and reduced"]["output"]
    with pytest.raises(KeyboardInterrupt):
        toy(tables, "a.h5", progress=stop_after(0.5), overwrite=True)
    return tables


def test_a_stopped_run_carries_on_after_its_last_window(toy, whole, asked):
    tables = stopped(toy)
    asked.clear()
    resumed = toy(tables, "a.h5")
    assert asked[0].start >= 16
    asked.clear()
    assert_identical(resumed, whole(tables))


def test_a_checkpoint_does_not_grow_with_the_outputs(toy, asked):
    sizes = []
    for steps in (STEPS, 10 * STEPS):
        stopped(toy, steps)
        sizes.append(sum(path.stat().st_size for path in FOLDER.glob("[cl]*.npz")))
    assert sizes[1] < sizes[0] + 500  # a snapshot from within a window also holds that window


@pytest.mark.parametrize("damaged", ["walk_m", "time_s", "layout.npz"])
def test_damage_to_a_stored_window_does_not_reach_the_result(toy, whole, asked, damaged):
    tables = stopped(toy)
    asked.clear()
    expected = whole(tables)
    if damaged in expected:
        data, good = (FOLDER / "data").read_bytes(), expected[damaged][..., 2:6].tobytes()
        assert good in data
        (FOLDER / "data").write_bytes(data.replace(good, bytes(len(good))))
    else:
        (FOLDER / damaged).unlink()
    assert_identical(toy(tables, "a.h5"), expected)


def test_a_thinned_history_keeps_its_ends_and_peaks(monkeypatch):
    monkeypatch.setattr(sample, "MOST_OUTPUTS", 256)
    values = np.random.default_rng(0).normal(size=(2, 20_001, 3))
    values[1, 12_345:] = np.nan
    datasets = {
        "status": Dataset(np.zeros(2, np.int8), "1", "", ("case",)),
        "time_s": Dataset(np.arange(20_001.0), "s", "", ("time_s",)),
        "rate": Dataset(values, "1", "", ("case", "time_s", "xyz")),
    }
    thinned = GoodCases(datasets).thinned()
    peaks = thinned.with_extremes()
    outputs = peaks["time_s"].astype(int)
    assert len(outputs) < 512 and {0, 12_344, 12_345, 20_000} <= set(outputs)
    np.testing.assert_array_equal(peaks["rate"], values[:, outputs])
    for extreme in (np.nanmin, np.nanmax):
        assert (extreme(peaks["rate"], axis=1) == extreme(values, axis=1)).all()
    after_the_first = np.hstack([window["rate"][:, 1:] for window in thinned.windows()])
    np.testing.assert_array_equal(after_the_first, values[:, 1:])

"""Tables are made once, and only what a swept value changes is made again."""

import tempfile
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import numpy as np
import pytest

from polhode.attitude import environments
from polhode.attitude.driver import Driver
from polhode.attitude.joined_windows import side_by_side
from polhode.attitude.table_store import LruCache, TableStore
from polhode.environment import tables
from polhode.environment.tables import Tabulator
from polhode_engine.compiler.cpu import WIDTH
from polhode_scenarios import run
from polhode_scenarios.analyses import propagate
from polhode_scenarios.execution.plan import load

STAGE = {
    "analysis": "propagate",
    "spacecraft": {
        "body": {
            "mass_kg": 40.0,
            "cm_m": [0.02, 0.0, -0.1],
            "inertia_kg_m2": [[5.0, 0.0, 0.0], [0.0, 4.5, 0.0], [0.0, 0.0, 2.0]],
        },
        "surface": {"box_m": [0.5, 0.6, 1.1]},
        "magnetics": {"dipole_a_m2": [0.01, 0.0, 0.03]},
    },
    "orbit": {
        "model": "mean",
        "epoch": "2024-03-01T00:00:00Z",
        "perigee_km": 450.0,
        "apogee_km": 500.0,
        "inclination_deg": 51.0,
        "decay": False,
    },
    "atmosphere": {"model": "nrlmsise-00", "f107_sfu": 150.0, "ap": 12.0},
    "propagate": {
        "duration_days": 4.0,
        "rate_deg_s": [5.0, 0.3, 0.2],
        "quaternion": [0.0, 0.0, 0.0, 1.0],
        "torques": ["aerodynamic", "gravity-gradient", "residual-dipole"],
    },
}
BRIEFLY_DIRECT = {"propagate.method": "direct", "propagate.duration_days": 0.1}


@pytest.fixture
def momentum(tmp_path):
    def of(grid=None, overrides=None, **options):
        scenario = STAGE | ({"sweep": {"grid": grid}} if grid else {})
        path = tmp_path / "result.h5"
        return run(scenario, path, overrides=overrides, overwrite=True, **options)["momentum_n_m_s"]

    return of


def counted(monkeypatch, owner, name):
    calls, function = [], getattr(owner, name)

    def counting(*arguments):
        calls.append(arguments)
        return function(*arguments)

    monkeypatch.setattr(owner, name, counting)
    return calls


def test_threads_wait_for_the_one_that_makes_a_value():
    recent, made = LruCache(2), []

    def make():
        made.append(time.sleep(0.05))
        return "table"

    with ThreadPoolExecutor(4) as pool:
        assert set(pool.map(lambda _: recent.get(0, make), range(4))) == {"table"}
    assert len(made) == 1


def test_a_failure_leaves_the_value_to_be_made_again():
    recent = LruCache(2)
    with pytest.raises(ZeroDivisionError):
        recent.get(0, lambda: 1 / 0)
    assert recent.get(0, lambda: 5) == 5


@pytest.mark.parametrize(("has_disk", "times_made"), [(True, 1), (False, 3)])
def test_what_memory_cannot_hold_comes_back(has_disk, times_made, monkeypatch, tmp_path):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path if has_disk else tmp_path / "absent"))
    recent, made = LruCache(2, spill=True), Counter()
    for key in [*range(5)] * 3:
        value = recent.get(key, lambda key=key: made.update([key]) or np.full(9, key))
        assert value.tolist() == [key] * 9
    assert set(made.values()) == {times_made}
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("workers", [1, 2])
def test_chunks_tabulate_each_window_once(workers, momentum, monkeypatch):
    grid = {"propagate.rate_deg_s[0]": [4.0, 4.5, 5.0, 5.5, 6.0, 6.5]}
    overrides = {"propagate.duration_days": 20.0}
    whole = momentum(grid, overrides, workers=1)
    monkeypatch.setattr(propagate, "TableStore", lambda revisited: TableStore(1, revisited))
    calls = counted(monkeypatch, Tabulator, "coarse")
    assert np.array_equal(momentum(grid, overrides, workers=workers, chunk_cases=2), whole)
    assert len(calls) > 1
    assert [index for _, index in calls] == list(range(len(calls)))


@pytest.mark.parametrize("overrides", [{}, BRIEFLY_DIRECT])
@pytest.mark.parametrize("key", ["atmosphere.density_factor", "atmosphere.ap"])
def test_a_sweep_over_the_air_makes_the_field_once(key, overrides, momentum, monkeypatch):
    calls = counted(monkeypatch, tables, "magnetic_field" if overrides else "approximate_field")
    alone = momentum(None, overrides | {key: 3.0})
    once = len(calls)
    swept = momentum({key: [1.0, 2.0, 3.0]}, overrides, workers=1)
    assert len(calls) == 2 * once > 0
    assert np.array_equal(swept[2], alone[0])
    assert not np.array_equal(swept[1], alone[0])


@pytest.mark.parametrize("overrides", [{}, BRIEFLY_DIRECT])
def test_cases_with_their_own_tables_share_lanes_and_keep_their_bits(
    overrides, momentum, monkeypatch
):
    # The tables differ in their intervals and in their ends, since the lowest orbits re-enter.
    grid = {"orbit.apogee_km": [190.0, 2500.0, 20000.0], "orbit.perigee_km": [125.0, 150.0, 185.0]}
    overrides = overrides | {"orbit.decay": True, "orbit.ballistic_coefficient_kg_m2": 50.0}
    overrides |= {"propagate.rate_deg_s": [30.0, 0.3, 0.2], "propagate.error_cases": 2}
    method = "integrate" if "propagate.method" in overrides else "split"
    calls = counted(monkeypatch, Driver, method)
    together = momentum(grid, overrides, workers=1, chunk_cases=9)
    assert max(len(np.unique(joined.spans[queue, 0])) for _, queue, joined, *_ in calls) >= 6
    assert np.isnan(together[0, -1]).all()
    assert np.isfinite(together[-1]).all()
    alone = momentum(grid, overrides, workers=1, chunk_cases=1)
    assert np.array_equal(together, alone, equal_nan=True)


def test_environments_are_joined_so_that_no_lane_is_spare():
    # Every fourth case has seven perturbed copies.
    groups = [SimpleNamespace(cases=[k], rows=range(1 if k % 4 else 8)) for k in range(64)]
    joined = list(side_by_side(groups, lambda group: group.rows))
    assert [group for some in joined for group in some] == groups
    assert all(8 < len(some) <= 16 for some in joined[:-1])
    assert all(sum(len(group.rows) for group in some) % WIDTH == 0 for some in joined)


def test_density_factors_share_a_table_unless_the_orbit_decays(momentum, monkeypatch):
    grid = {"atmosphere.density_factor": [0.5, 1.0, 2.0]}
    calls = counted(monkeypatch, Tabulator, "window")
    momentum(grid, BRIEFLY_DIRECT, workers=1)
    assert len(calls) == 1
    momentum(
        grid,
        BRIEFLY_DIRECT | {"orbit.decay": True, "orbit.ballistic_coefficient_kg_m2": 50.0},
        workers=1,
    )
    assert len(calls) == 1 + 3


def test_a_factor_on_the_panels_equals_one_on_the_air(momentum, monkeypatch):
    overrides = BRIEFLY_DIRECT | {"atmosphere.density_factor": 4.0}
    on_panels, plain = momentum(None, overrides), momentum(None, BRIEFLY_DIRECT)
    monkeypatch.setattr(environments, "_decays", lambda orbit: True)
    on_air = momentum(None, overrides)
    assert np.abs(on_panels - on_air).max() < 1e-7 * np.abs(on_air - plain).max()


def test_chunks_grow_with_splitting_and_shrink_for_perturbed_copies():
    def cases(**changes):
        changes = {"duration_days": 60.0} | changes
        return load(STAGE, {f"propagate.{k}": v for k, v in changes.items()}).scenario.chunk_cases()

    assert cases() >= 8 * cases(method="direct")
    assert cases(error_cases=1000, output_step_s=1e3) < cases(error_cases=0, output_step_s=1e3)

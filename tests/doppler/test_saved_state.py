import tracemalloc
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import settings as trials
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import polhode
from polhode.time.instants import as_instants
from polhode_scenarios import run
from tests.doppler.support import (
    CRAFT,
    MMS,
    assert_same,
    estimate,
    measurements,
    settings,
    simulated,
    write_table,
)
from tests.monitors import Keeper

MODES = [
    {},
    {"sigma_edit": 1.5, "max_range_km": 40_000},
    {"weighting": "robust", "receiver_clock": "per-epoch", "measurement_model": "precise"},
    {"phase_centre_sigma_m": 0.01, "solve_for": "xyz", "history_points": 7},
]


@pytest.mark.parametrize("mode", MODES, ids=str)
@trials(max_examples=12)
@given(cuts=st.sets(st.integers(1, 4199), min_size=1, max_size=4))
def test_a_continued_filter_equals_an_unbroken_one_exactly(mode, cuts):
    data, doppler, found = measurements(), settings(keep_state=True, **mode), None
    for start, stop in zip([0, *sorted(cuts)], [*sorted(cuts), len(data)], strict=True):
        found = estimate(doppler, measurements=data[start:stop], resume=found)
    assert_same(found, estimate(doppler, measurements=data), but=["filter_state"])


def test_data_that_was_seen_is_not_counted_twice():
    data, doppler = measurements(), settings(keep_state=True)
    found = estimate(doppler, measurements=data[500:], resume=first_part(1003))
    assert found.rejected["repeated"] == 503
    assert_same(
        found, estimate(doppler, measurements=data), but=["rejected_repeated", "filter_state"]
    )


def first_part(count=1000, **changes):
    return estimate(settings(keep_state=True, **changes), measurements=measurements()[:count])


def test_scenarios_continue_from_a_result_file(tmp_path):
    data = measurements()

    def ran(name, rows, **more):
        doppler = {"observations": str(write_table(tmp_path / f"{name}.csv", data[rows]))}
        doppler |= {"noise": 1e-10, "keep_state": True} | more
        antennas = {name: list(place) for name, place in CRAFT.antennas_m.items()}
        tables = {"analysis": "doppler", "spacecraft": {"antennas_m": antennas}, "doppler": doppler}
        return run(tables, tmp_path / f"{name}.h5")

    ran("monday", slice(2000))
    found = ran("tuesday", slice(2000, None), resume_from=str(tmp_path / "monday.h5"))
    assert (found["cm_m"] == ran("both", slice(None))["cm_m"]).all()


def test_a_damaged_state_file_is_refused(tmp_path):
    first_part().save_state(tmp_path / "state.h5")
    whole = (tmp_path / "state.h5").read_bytes()
    half = whole[: len(whole) // 2]
    flipped = (
        whole[:place] + bytes([whole[place] ^ 1]) + whole[place + 1 :]
        for place in range(0, len(whole), len(whole) // 20)
    )
    for number, content in enumerate([half, half.ljust(len(whole), b"\0"), whole[:-1], *flipped]):
        (path := tmp_path / f"{number}.h5").write_bytes(content)
        with pytest.raises(polhode.InputError, match="is damaged"):
            estimate(settings(resume_from=path), measurements=measurements()[1000:])


def old_flight():
    epoch, slot = np.divmod(np.arange(1100), 5)
    half_turn, azimuth = 0.16 * epoch, 1.3 * slot
    data = polhode.DopplerMeasurements.from_arrays(
        time=as_instants(np.datetime64("2020-01-01", "ns") + epoch * np.timedelta64(1, "s"), "TAI"),
        satellite=[f"G0{number + 1}" for number in slot],
        antenna=[f"a{number % 4 + 1}" for number in epoch + slot],
        doppler=2e-9 * np.sin(epoch + 7.0 * slot),
        quaternion=np.outer(np.sin(half_turn), [0, 0, 1, 0])
        + np.outer(np.cos(half_turn), [0, 0, 0, 1]),
        rate_deg_s=[0, 0, np.degrees(0.32)],
        position_km=[7000, 0, 0],
        velocity_km_s=[0, 0, 0],
        satellite_position_km=2e4 * np.column_stack([np.cos(azimuth), np.sin(azimuth), slot / 4]),
        satellite_velocity_km_s=[0, 0, 0],
    )
    mode = {"noise": 1e-9, "sigma_edit": 2.5, "receiver_clock": "per-epoch"}
    mode |= {"phase_centre_sigma_m": 0.01, "max_range_km": 25_000, "history_points": 8}
    return data, mode


@pytest.mark.parametrize("version", [1, 2, 3])
def test_a_state_of_each_format_still_continues(version):
    """The files must never be made again: users hold such files.

    It has met the first 660 of these measurements, some of which still wait for their group.
    """
    data, mode = old_flight()
    mode |= {"time_offset_sigma_s": 0.1, "solve_time_offset": True} if version > 1 else {}
    path = Path(__file__).with_name(f"state-format-{version}.h5")
    as_released = polhode.Doppler(resume_from=path, prior_cm_m=[0, 0, 0.6], **mode)
    found = estimate(as_released, measurements=data[600:])
    assert not found.status and "z is still held" in " ".join(found.warnings)
    whole = estimate(settings(**mode), measurements=data)
    assert found.rejected == whole.rejected | {"repeated": 60} and found.epoch == whole.epoch
    for name in ("cm_m", "covariance_m2", "history_cm_m", "history_time_s", "noise_estimate"):
        assert_allclose(getattr(found, name), getattr(whole, name), rtol=1e-9, err_msg=name)


@pytest.mark.parametrize(
    "change", [{"noise": 1e-9}, {"solve_for": "xyz"}, {"sigma_edit": 3}, {"prior_cm_m": [0, 0, 0]}]
)
def test_changed_settings_are_refused(change):
    with pytest.raises(polhode.InputError, match=f"doppler.{next(iter(change))} has changed"):
        estimate(settings(**change), measurements=measurements(), resume=first_part())


def test_arcs_may_be_added_but_not_moved():
    minutes = [f"2015-08-13T04:0{minute}:00Z" for minute in (0, 2, 4, 9)]
    arcs = [{"start": minutes[n], "stop": minutes[n + 1]} for n in range(3)]
    data, saved = measurements(), first_part(arcs=arcs[:2])
    found = estimate(settings(arcs=arcs), measurements=data[1000:], resume=saved)
    assert_same(found, estimate(settings(arcs=arcs), measurements=data))
    with pytest.raises(polhode.InputError, match=r"outside doppler.arcs\[0\]"):
        estimate(settings(arcs=arcs[1:]), measurements=data[1000:], resume=saved)


@pytest.mark.parametrize(
    ("place", "value", "message"), [(0, 4, "upgrade"), (0, 0, "damaged"), (40, 1.5, "damaged")]
)
def test_a_newer_or_damaged_state_is_refused(place, value, message):
    state = first_part().filter_state
    state[0, place] = value
    with pytest.raises(polhode.InputError, match=message):
        estimate(settings(), measurements=measurements(), resume=state)


def test_a_cut_or_missing_file_is_refused(tmp_path):
    first_part().save_state(path := tmp_path / "state.h5")
    path.write_bytes(path.read_bytes()[:-100])
    for bad in (path, tmp_path / "absent.h5"):
        with pytest.raises(polhode.InputError, match=f"{bad.name}.*cannot be read"):
            estimate(settings(resume_from=bad), measurements=measurements())


def test_a_run_resumes_from_any_checkpoint():
    doppler = simulated({"duration_s": 5000, "channels": 2, "nutation_deg": [0, 5, 0]})
    whole = estimate(doppler, monitor=(keeper := Keeper()))
    assert len(keeper.kept) == 4
    for snapshot in keeper.kept:
        assert_same(estimate(doppler, monitor=Keeper(snapshot)), whole)


def peak_bytes(doppler, **options):
    tracemalloc.start()
    try:
        estimate(doppler, **options)
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def test_memory_does_not_grow_with_a_simulation():
    short, long = (peak_bytes(simulated({"duration_s": 4096 * blocks})) for blocks in (3, 20))
    assert long < 1.05 * short


@pytest.mark.slow
@pytest.mark.parametrize("form", ["table", "rinex"])
def test_memory_does_not_grow_with_the_number_of_files(tmp_path, form):
    folders = [tmp_path / str(day) for day in range(10, 18)]
    for path in folders:
        truth = {"start": f"2015-08-{path.name}T04:00:00Z", "duration_s": 2500, "channels": 4}
        polhode.write_simulated_doppler(path, CRAFT, simulated(truth), orbit=MMS.orbit, form=form)

    def peak(paths):
        if form == "table":
            return peak_bytes(settings(observations=paths))
        kinds = {"observations": "*.rnx", "gps": "*.sp3", "attitude": "*.aem", "orbit": "*.oem"}
        files = {key: [f for path in paths for f in path.glob(kind)] for key, kind in kinds.items()}
        orbit = polhode.EphemerisOrbit(file=files.pop("orbit"))
        return peak_bytes(settings(**files), orbit=orbit)

    few, many = peak(folders[:2]), peak(folders)
    assert many < 1.15 * few

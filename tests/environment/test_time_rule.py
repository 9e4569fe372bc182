"""A time means the same instant wherever it is passed."""

import copy
import dataclasses
import datetime
import pickle

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.spatial.transform import Rotation

import polhode
from polhode import InputError, TimeScaleWarning, as_instants, formats
from polhode.environment import frames
from polhode.environment.frames import sun_position
from polhode.environment.geomagnetic import magnetic_field
from polhode.environment.orbits import orbit_states
from polhode.time.instants import (
    Instant,
    add_seconds,
    format_times,
    from_tai,
    julian_date,
    parse_time,
    seconds_since,
)
from polhode_scenarios import run

pytestmark = pytest.mark.filterwarnings("error::polhode.TimeScaleWarning")

SECONDS = np.arange(0.0, 3000.0, 2.0)
UTC = np.datetime64("2023-02-23", "ns") + SECONDS.astype("m8[s]")
TAI = UTC + np.timedelta64(37, "s")
TEXTS = np.datetime_as_string(UTC, "s")
ROWS = slice(100, 103)
SPIN = Rotation.from_rotvec([0.3, -0.5, 0.2]) * Rotation.from_rotvec(np.outer(SECONDS, [0, 0, 0.3]))
ELEMENTS = {"perigee_km": 500, "apogee_km": 520, "inclination_deg": 70}
ORBIT = polhode.KeplerOrbit(**ELEMENTS, epoch=TEXTS[0])


@pytest.fixture(scope="module")
def segment(tmp_path_factory):
    path = tmp_path_factory.mktemp("time") / "spin.aem"
    made = formats.AttitudeSegment(name="A", frame="GCRS", times=TEXTS, quaternion=SPIN.as_quat())
    formats.write_aem(path, [made])
    assert f"START_TIME = {TEXTS[0]}" in path.read_text()
    return formats.read_attitude(path)[0]


def doppler_times(times):
    return polhode.DopplerMeasurements.from_arrays(
        time=times,
        satellite="G01",
        antenna="a",
        doppler=np.zeros(3),
        quaternion=[0, 0, 0, 1],
        rate_deg_s=[0, 0, 1],
        position_km=[7e3, 0, 0],
        velocity_km_s=[0, 7, 0],
        satellite_position_km=[26e3, 0, 0],
        satellite_velocity_km_s=[0, 4, 0],
    ).time


def zoned():
    return pd.Series(UTC[ROWS]).dt.tz_localize("UTC").dt.tz_convert("Asia/Tokyo")


CLEAR = {
    "slice": lambda t: t[ROWS],
    "picked": lambda t: t[[100, 101, 102]].copy(),
    "elements": lambda t: list(t[ROWS]),
    "shifted": lambda t: t[:3] + np.timedelta64(200, "s"),
    "added": lambda t: add_seconds(t[0], SECONDS[ROWS]),
    "joined": lambda t: np.unique(np.concatenate([t[100:102], t[101:103]])),
    "through NumPy": lambda t: np.array(t[ROWS]),
    "through pandas": lambda t: pd.DataFrame({"t": t}).t[ROWS],
    "through xarray": lambda t: xr.Dataset(coords={"t": t}).t[ROWS],
    "pickled": lambda t: pickle.loads(pickle.dumps(t[ROWS])),
    "zoned column": lambda t: zoned(),
    "zoned index": lambda t: pd.DatetimeIndex(zoned()),
    "zoned timestamps": lambda t: list(zoned()),
    "zoned xarray": lambda t: xr.Dataset(coords={"t": pd.DatetimeIndex(zoned())}).t,
    "datetimes": lambda t: UTC[ROWS].astype("M8[us]").tolist(),
    "text column": lambda t: pd.Series(TEXTS[ROWS]),
    "mixed": lambda t: [t[100], TEXTS[101], zoned()[2].to_pydatetime()],
    "stated UTC": lambda t: as_instants(pd.Series(UTC[ROWS]), "UTC"),
    "stated GPS": lambda t: as_instants(xr.DataArray(TAI[ROWS] - np.timedelta64(19, "s")), "GPS"),
    "stated again": lambda t: as_instants(t[ROWS], "UTC"),
}
BARE = {"array": np.array, "list": list, "column": pd.Series, "index": pd.Index, "xr": xr.DataArray}
TAKERS = {
    "at": lambda s, t: polhode.AttitudeHistory([s]).at(t)[0],
    "orbit": lambda s, t: orbit_states(ORBIT, t)[0],
    "rotation": lambda s, t: frames.rotation("ITRS", t),
    "to_gcrs": lambda s, t: frames.to_gcrs("ITRS", t, [7e6, 0, 0])[1],
    "sun": lambda s, t: sun_position(t),
    "field": lambda s, t: magnetic_field(t, 7e6 * np.eye(3)),
    "doppler": lambda s, t: doppler_times(t),
    "record": lambda s, t: dataclasses.replace(s, times=t).times,
    "format": lambda s, t: format_times(t),
    "julian": lambda s, t: julian_date(t),
    "since": lambda s, t: seconds_since(s.start, t),
}


@pytest.mark.parametrize("taker", TAKERS.values(), ids=TAKERS)
def test_every_clear_kind_of_time_is_the_same_instant(segment, taker):
    expected = taker(segment, TEXTS[ROWS])
    for name, kind in CLEAR.items():
        assert np.array_equal(taker(segment, kind(segment.times)), expected), name


@pytest.mark.parametrize("taker", TAKERS.values(), ids=TAKERS)
@pytest.mark.parametrize("kind", BARE.values(), ids=BARE)
def test_a_time_that_states_no_scale_is_utc(segment, taker, kind):
    assert np.array_equal(taker(segment, kind(UTC[ROWS])), taker(segment, TEXTS[ROWS]))


def test_readers_give_instants(segment):
    assert type(segment.times) is type(segment.start) is type(segment.times.max()) is Instant
    assert np.array_equal(segment.times.tai, TAI)
    assert np.array_equal(segment.times.utc, UTC)


def test_a_readers_element_is_an_epoch(segment):
    times = segment.times
    held = times[0]
    copies = (copy.deepcopy(segment).start, pickle.loads(pickle.dumps(segment)).start)
    history = polhode.AttitudeHistory([segment])
    for epoch in (held, segment.start, times.min(), np.min(times), history.start, *copies):
        assert polhode.KeplerOrbit(**ELEMENTS, epoch=epoch).epoch == TEXTS[0] + "Z"


@pytest.mark.parametrize("epoch", [UTC[0], pd.Timestamp(UTC[0]), datetime.datetime(2023, 2, 23)])
def test_a_bare_epoch_is_utc(segment, epoch):
    assert epoch == segment.start
    assert polhode.KeplerOrbit(**ELEMENTS, epoch=epoch).epoch == "2023-02-23T00:00:00Z"


def test_a_run_takes_an_instant_as_its_epoch(segment, tmp_path):
    changes = {"propagate.epoch": segment.start, "propagate.duration_s": 10}
    result = run("tricom-1r", tmp_path / "spin.h5", overrides=changes)
    assert result.scenario["propagate"]["epoch"] == TEXTS[0] + "Z"


def test_a_leap_second_survives_as_an_epoch():
    instant = parse_time("2016-12-31T23:59:60.500")
    assert polhode.KeplerOrbit(**ELEMENTS, epoch=instant).epoch == "2016-12-31T23:59:60.500Z"


def test_dates_are_not_taken_for_tai_by_from_tai():
    with pytest.raises(InputError, match="as_instants"):
        from_tai(TAI)


def test_utc_before_there_was_any_is_warned_of():
    with pytest.warns(TimeScaleWarning, match="1960"):
        assert parse_time("1957-10-04") == parse_time("1957-10-04", "TAI")


def test_the_magnetometer_axis_is_the_same_from_any_times(segment):
    field_nt = 1e9 * SPIN.inv().apply(magnetic_field(TEXTS, orbit_states(ORBIT, TEXTS)[0]))

    def error(times, **more):
        found = polhode.magnetometer_axis((times, field_nt), ORBIT, body_axis=[0, 0, 1], **more)
        return np.linalg.norm(found.axis - SPIN[0].apply([0, 0, 1]))

    assert error(segment.times) < 1e-6
    assert error(pd.DatetimeIndex(UTC, tz="UTC")) < 1e-6
    assert error(SECONDS, epoch=segment.start) < 1e-6
    assert error(UTC - UTC[0]) < 1e-6
    assert error(pd.Series(UTC)) < 1e-6


def test_the_spin_axis_is_the_same_from_dates_as_from_seconds(segment):
    rates = np.tile([0, 0, np.degrees(0.3)], (len(SECONDS), 1))
    steps = [datetime.timedelta(seconds=each) for each in SECONDS]
    for times in (segment.times, TEXTS, UTC, pd.Series(UTC - UTC[0]), steps):
        found = polhode.estimate_spin_axis(times, segment.quaternion, rates)
        assert found.spin_axis == pytest.approx([0, 0, 1], abs=1e-9)


@pytest.mark.parametrize(
    ("times", "scale", "cause"),
    [
        (zoned(), "TAI", "zone"),
        (UTC, "MET", "cannot be converted to UTC"),
        (pd.Series([pd.NaT, UTC[0]]), "UTC", "missing"),
        (np.datetime64("2600-01-01"), "TAI", "outside the years"),
        (pd.Series(np.array(["2610-01-01"], "M8[s]")).dt.tz_localize("UTC"), "UTC", "outside the"),
        ([np.datetime64("2610-01-01"), UTC[0]], "UTC", "outside the years"),
        ([59000.5], "UTC", "not a date"),
    ],
)
def test_what_is_no_time_on_that_scale_is_refused(times, scale, cause):
    with pytest.raises(InputError, match=cause):
        as_instants(times, scale)

"""A table's time scale is understood, or the table is refused with its columns named."""

import pytest

from polhode.core.errors import InputError
from polhode.doppler.table import read_table
from polhode.formats.tables.table import Table
from polhode.formats.tables.time_tags import timed_rows
from polhode.time.instants import format_times

DAY = "2018-02-03"
UTC, TAI, GPS = f"{DAY}T20:03:00", f"{DAY}T20:03:37", f"{DAY}T20:03:18"
TT, JAPAN = f"{DAY}T20:04:09.184", "2018-02-04T05:03:00"


def telemetry_times(saved, header, row):
    return timed_rows(Table(saved(f"{header},x\n{row},1\n"), ["x"]), ["x"])[0]


def doppler_times(saved, header, row):
    return next(read_table(saved(f"{header},sv,doppler\n{row},G07,1e-6\n"), ["a"])).time


READERS = pytest.mark.parametrize("times", [telemetry_times, doppler_times])


@READERS
@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("utc", UTC),
        ("TAI", TAI),
        ("gps_time", GPS),
        ("GPSTime", GPS),
        ("time (TT)", TT),
        ("obs_time_utc", UTC),
        ("time,time_scale", f"{GPS},GPS"),
        ("time,Time System", f"{TAI},tai"),
        ("time,scale", f"{TT},TT"),
        ("# Time system: GPS\ntime", GPS),
        ("time,utc_offset", f"{JAPAN},9"),
        ("local time,time zone", f"{JAPAN},UTC+09:00"),
        ("utc,time zone", f"{UTC},Asia/Tokyo"),
        ("local time", f"{JAPAN}+09:00"),
        ("local time,utc", f"{JAPAN},{UTC}"),
        ("time (UTC+9),utc", f"{JAPAN},{UTC}"),
        ("time,gps_time,tai", f"{UTC},{GPS},{TAI}"),
        ("time,utc", f"{JAPAN}+09:00,20:03:00"),
        ("date,time (GPS)", f"{DAY},20:03:18"),
        ("date_tai,time", f"{DAY},20:03:37"),
        ("date,time", f"{DAY},{UTC}"),
        ("time,gps,z", f"{UTC},7,20180101"),
        ("time,tz", f"{JAPAN}+09:00,JST"),
        ("# time scale: 1 s\ntime", UTC),
    ],
)
def test_a_stated_scale_is_understood(saved, times, header, row):
    assert format_times(times(saved, header, row)).tolist() == [UTC]


@READERS
@pytest.mark.parametrize(
    ("header", "row", "message"),
    [
        ("utc,time", f"{UTC},{JAPAN}", "line 2: the columns 'time' and 'utc' are 32400 s apart"),
        ("time,gps_time", f"{GPS},{GPS}", "'time' and 'gps_time' are 18 s apart"),
        ("time,timestamp", f"{UTC},{JAPAN}", "'time' and 'timestamp'"),
        ("time,sc_utc", f"{JAPAN},{UTC}", "'time' and 'sc_utc'"),
        ("time,utc", f"{JAPAN},20:03:00", "'time' and 'utc'"),
        ("date,local time", f"{DAY},05:03:00", "'local time' is in local time"),
        ("time (JST)", JAPAN, r"'time \(JST\)' is in local time"),
        ("time (UTC+9)", JAPAN, "is in local time"),
        ("time,tz", f"{JAPAN},JST", "line 2: tz = 'JST': .* for 'time'"),
        ("utc,time_scale", f"{UTC},TAI", "time_scale = 'TAI': contradicts 'utc'"),
        ("time,time_scale", f"{UTC},1", "time_scale = '1': is not a time scale"),
        ("tai", f"{UTC} UTC", "line 2: tai = .* is in UTC"),
        ("date,time", f"{DAY},72180", "line 2: time = '72180': must be a date"),
        ("gps_time", "1201723398", "gps_time = '1201723398': must be a date"),
    ],
)
def test_a_doubtful_clock_is_refused_by_name(saved, times, header, row, message):
    with pytest.raises(InputError, match=message):
        times(saved, header, row)


def test_each_row_may_state_its_own_scale(saved):
    times = telemetry_times(saved, "time,time_scale", f"{GPS},GPS,1\n{DAY}T20:04:37,TAI")
    assert format_times(times).tolist() == [UTC, f"{DAY}T20:04:00"]


def test_the_epoch_of_an_orbit_is_no_second_clock(saved):
    rows = f"{UTC},2018-02-01T00:00,1\n{DAY}T20:04:00,2018-02-01T00:00"
    assert format_times(telemetry_times(saved, "time,epoch", rows))[0] == UTC

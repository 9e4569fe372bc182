import datetime

import erfa
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from polhode.core.errors import InputError
from polhode.core.model import Model
from polhode.time.instants import (
    Epoch,
    add_seconds,
    format_time,
    format_times,
    from_tai,
    julian_date,
    parse_time,
    parse_times,
    seconds_since,
    to_tai,
)

LAUNCH = to_tai(np.datetime64("2018-02-23T17:03:37"), "TAI")  # 17:03:00 UTC


@pytest.mark.parametrize(
    "text",
    [
        "2018-02-23T17:03:00Z",
        " 2018-02-23 17:03 ",
        "2018-02-23t17:03:00,000z",
        "2018/2/23 5:03:00 PM",
        "2018-054T17:03:00.000000000000",
        "2018-054/17:03:00.000 UTC",
        "2018:054:17:03:00",
        "20180223T170300",
        "20180223170300",
        "23.02.2018 17:03",
        "23/02/2018 17:03:00",
        "2/23/2018 17:03",
        "23 Feb 2018 17:03:00.000 UTCG",
        "23-FEB-2018 17:03",
        "February 23, 2018 5:03 pm",
        "Fri, 23 Feb 2018 17:03:00 GMT",
        "2018-02-24T02:03:00+09:00",
        "2018-02-23T13:33:00-0330",
        "2018-02-23T17:03:37 TAI",
        "2018-02-23T17:03:18 GPS",
        "2018-02-23T17:04:09.184 TT",
    ],
)
def test_spellings_of_one_instant(text):
    assert parse_time(text) == LAUNCH


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("03/02/2018", "day first or month first"),
        ("23/02/18", "four-digit year"),
        ("43154.71", "four-digit year"),
        ("1519405380", "four-digit year"),
        ("", "four-digit year"),
        ("2018-02-29", "no such day"),
        ("2018-366", "no such day"),
        ("2018-13-01", "no such month"),
        ("2018-02-23T25:00", "no such time"),
        ("2018-02-23T23:59:60", "no leap second"),
        ("2016-12-31T23:59:60 TAI", "no leap second"),
        ("2018-02-23T17:03 EST", "cannot be converted to UTC"),
        ("9999-01-01", "1900 to 2199"),
    ],
)
def test_refusals_name_the_cause_and_the_row(text, cause):
    with pytest.raises(InputError, match=cause) as caught:
        parse_times(["2018-01-01T00:00:00.5", text])
    assert caught.value.cases.tolist() == [False, True]


def test_the_column_decides_whether_the_day_comes_first():
    assert format_time(parse_times(["03/02/2018", "13/02/2018"])[0]) == "2018-02-03T00:00:00"
    assert format_time(parse_times(["03/02/2018", "3/13/2018"])[0]) == "2018-03-02T00:00:00"
    with pytest.raises(InputError, match="no such month"):
        parse_times(["13/02/2018", "02/13/2018"])


def test_a_stated_scale_takes_z_as_a_terminator_and_refuses_another_scale():
    assert parse_time("2018-02-23T17:03:37Z", "TAI") == LAUNCH
    with pytest.raises(InputError, match="is in UTC, but the time system is TAI"):
        parse_time("2018-02-23T17:03:37 UTC", "TAI")


def test_a_leap_second_lasts_a_second_and_is_written_as_one():
    texts = [
        "2016-12-31T23:59:59.5",
        "2016-12-31T23:59:60.0",
        "2016-12-31T23:59:60.5",
        "2017-01-01T00:00:00.0",
    ]
    instants = parse_times(texts)
    assert seconds_since(instants[0], instants).tolist() == [0, 0.5, 1, 1.5]
    assert format_times(instants, digits=1).tolist() == texts
    assert format_time(add_seconds(instants[0], 0.4999), digits=0) == "2016-12-31T23:59:60"
    assert format_time(add_seconds(instants[2], 0.4999), digits=0) == "2017-01-01T00:00:00"


@given(st.datetimes(datetime.datetime(1961, 1, 2), datetime.datetime(2025, 1, 1)))
def test_scales_agree_with_erfa(moment):
    utc = erfa.dtf2d("UTC", *moment.timetuple()[:5], moment.second + moment.microsecond / 1e6)
    tai = erfa.utctai(*utc)
    tt = erfa.taitt(*tai)
    tdb = erfa.tttdb(*tt, erfa.dtdb(*tt, 0, 0, 0, 0))
    expected = {"TAI": tai, "TT": tt, "TCG": erfa.tttcg(*tt), "TDB": tdb, "TCB": erfa.tdbtcb(*tdb)}
    for scale, (day, fraction) in expected.items():
        ours = julian_date(parse_time(moment), scale)
        assert abs((ours[0] - day) + (ours[1] - fraction)) * 86400 < 5e-9, scale


def test_ut1_agrees_with_the_iers_bulletin():
    instant = parse_time("2017-01-01")
    assert seconds_since(from_tai(instant), from_tai(instant, "UT1")) == pytest.approx(
        0.5913, abs=1e-4
    )


@given(st.integers(10**17, 17 * 10**17), st.sampled_from(["UTC", "GPS", "TT", "TDB", "TCB", "UT1"]))
def test_text_keeps_every_nanosecond(count, scale):
    instant = to_tai(np.datetime64(count, "ns"), "TAI")
    error = parse_time(format_time(instant, scale), scale) - instant
    assert abs(error.astype(int)) <= (scale in ("TDB", "TCB", "UT1"))


def test_gps_time_began_at_utc_and_offsets_do_not_overflow():
    start = np.datetime64("1980-01-06")
    assert to_tai(start, "GPS") == to_tai(start, "UTC")
    assert add_seconds(to_tai(start, "TAI"), 2e9 + 0.25).tai == np.datetime64(
        "2043-05-23T03:33:20.25"
    )
    for seconds in (1e15, np.nan):
        with pytest.raises(InputError, match="outside the years"):
            add_seconds(start, seconds)


class Dated(Model):
    epoch: Epoch


def test_an_epoch_field_takes_toml_values_and_survives_revalidation():
    tokyo = datetime.timezone(datetime.timedelta(hours=9))
    for value in (datetime.datetime(2018, 2, 24, 2, 3, tzinfo=tokyo), "2018-054T17:03:37 TAI"):
        assert parse_time(Dated(epoch=value).replace().epoch) == LAUNCH
    assert Dated(epoch=datetime.date(2018, 2, 3)).epoch == "2018-02-03T00:00:00Z"
    with pytest.raises(InputError, match="epoch = 2018: must be a date"):
        Dated(epoch=2018)

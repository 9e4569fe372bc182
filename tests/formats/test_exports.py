"""STK's attitude file and GMAT's report."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from polhode import AttitudeHistory, InputError, formats
from polhode.time.instants import format_time

STK, GMAT = "exports/AttitudeTimeQuatAngVels.a", "exports/Ex_TLE_Propagation.txt"
HALF = np.sqrt(0.5)
STATE = "X Y Z VX VY VZ"


def stk(tmp_path, body, keywords=""):
    head = f"stk.v.12.0\nBEGIN Attitude\nScenarioEpoch 1 Jan 2020 00:00:00.000\n{keywords}\n"
    (path := tmp_path / "own.a").write_text(f"{head}{body}\nEND Attitude\n")
    return path


def gmat(tmp_path, epoch, owner, fields, *rows):
    header = "   ".join([f"Sat.{epoch}", *(f"{owner}.{field}" for field in fields.split())])
    (path := tmp_path / "report.txt").write_text("\n".join([header, *rows]) + "\n")
    return path


def test_stks_own_rates_carry_one_of_its_attitudes_to_the_next(data, caplog):
    [segment] = formats.read_attitude(data / STK)
    assert format_time(segment.times[-1]).startswith("2017-10-10T16:10:00")
    assert (segment.frame, len(segment.times)) == ("EME2000", 601)
    rotation = Rotation.from_quat(segment.quaternion)
    turns = (rotation[:-1].inv() * rotation[1:]).as_rotvec()
    assert turns == pytest.approx(segment.rate_rad_s[1:], abs=1e-9)
    assert AttitudeHistory.read(data / STK).covers("2017-10-10T16:05:00.5Z").all()
    assert formats.inspect(data / STK).format == "STK attitude"
    assert not caplog.text


@pytest.mark.parametrize(
    ("body", "keywords"),
    [
        (f"AttitudeTimeQuaternions\n60 0 0 {HALF} {HALF}", ""),
        (f"AttitudeTimeQuatScalarFirst\n60 {HALF} 0 0 {HALF}", ""),
        ("AttitudeTimeEulerAngles\n60 90 0 0", "Sequence 321"),
        ("AttitudeTimeDCM\n60 0 1 0 -1 0 0 0 0 1", ""),
        (f"AttitudeTimeQuaternions\n1 Jan 2020 00:01:00 0 0 {HALF} {HALF}", "TimeFormat UTCG"),
    ],
)
def test_each_form_of_a_quarter_turn_about_z(tmp_path, body, keywords):
    [segment] = formats.read_attitude(stk(tmp_path, body, keywords))
    assert Rotation.from_quat(segment.quaternion[0]).apply([1, 0, 0]) == pytest.approx([0, 1, 0])
    assert format_time(segment.times[0]).startswith("2020-01-01T00:01:00")


@pytest.mark.parametrize(
    ("keywords", "named"),
    [
        ("AttitudeTimeYPRAngles", "AttitudeTimeYPRAngles"),
        ("CoordinateAxes Custom VVLH Satellite/Sat", "VVLH"),
        ("CentralBody Moon", "Moon"),
        ("TimeFormat JDate", "JDate"),
        ("TimeScale 60", "TimeScale"),
        ("NumberOfAttitudePoints 1", "the file has 2"),
    ],
)
def test_what_is_not_read_of_stk_is_refused_by_name(tmp_path, keywords, named):
    with pytest.raises(InputError, match=named):
        formats.read_attitude(
            stk(tmp_path, "AttitudeTimeQuaternions\n0 0 0 0 1\n1 0 0 0 1", keywords)
        )


def test_a_gmat_report_is_an_ephemeris(data):
    [segment] = formats.read_ephemeris(data / GMAT)
    assert (segment.name, segment.frame, len(segment.times)) == ("ExampleSat", "EME2000", 289)
    assert format_time(segment.times[0]).startswith("2002-05-04T11:45:15.695")
    assert segment.position_m[0, 0] == pytest.approx(-6775105.759552147, abs=1e-6)
    assert segment.velocity_m_s[0, 2] == pytest.approx(7362.32812682508, abs=1e-9)
    assert formats.inspect(data / GMAT).format == "GMAT report"


@pytest.mark.parametrize(
    ("epoch", "time"),
    [
        ("UTCModJulian", "21544.99962962963"),
        ("A1ModJulian", "21545.00000039794"),
        ("TAIGregorian", "01 Jan 2000 12:00:00.000"),
    ],
)
def test_each_of_gmats_clocks_gives_its_default_epoch(tmp_path, epoch, time):
    path = gmat(tmp_path, epoch, "Sat.EarthFixed", STATE, f"{time}   7100 0 1300 0 7.35 1")
    [segment] = formats.read_ephemeris(path)
    error = segment.times.utc[0] - np.datetime64("2000-01-01T11:59:28")
    assert abs(error) < np.timedelta64(2, "us") and segment.frame == "ITRF"


def test_a_gmat_report_of_quaternions_is_an_attitude(tmp_path):
    path = gmat(tmp_path, "TAIModJulian", "Sat", "Q1 Q2 Q3 Q4", "21545 0 0.6 0 0.8")
    assert formats.read_attitude(path)[0].quaternion[0] == pytest.approx([0, 0.6, 0, 0.8])


@pytest.mark.parametrize(
    ("epoch", "owner", "fields", "named"),
    [
        ("TAIModJulian", "Sat.EarthMJ2000Ec", STATE, "EarthMJ2000Ec"),
        ("TDBModJulian", "Sat", STATE, "no epoch in UTC"),
        ("TAIModJulian", "Sat", "SMA ECC INC RAAN AOP TA", "must have the columns X, Y"),
    ],
)
def test_what_is_not_read_of_gmat_is_refused_by_name(tmp_path, epoch, owner, fields, named):
    with pytest.raises(InputError, match=named):
        formats.read_ephemeris(gmat(tmp_path, epoch, owner, fields, "21545 7100 0 1300 0 7.35 1"))

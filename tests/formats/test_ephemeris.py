import dataclasses

import ccsds_ndm
import numpy as np
import pytest

from polhode.core.errors import InputError
from polhode.formats import inspect, read_ephemeris, write_oem
from polhode.time.instants import format_time, parse_times, seconds_since

OEM = """CCSDS_OEM_VERS = 2.0
META_START
OBJECT_NAME = TEST
CENTER_NAME = Earth
REF_FRAME = EME2000
TIME_SYSTEM = GPS
USEABLE_START_TIME = 2020-001T00:00:30
META_STOP
2020-001T00:00:00 7000 0 0 0 7.5 0
2020-001T00:01:00 6990 450 0 -0.5 7.5 0 0 0 0
"""


def assert_read_alike(path):
    """Against ccsds-ndm-py."""
    pairs = zip(read_ephemeris(path), ccsds_ndm.Oem.from_file(str(path)).segments, strict=True)
    for ours, theirs in pairs:
        states = theirs.data.state_vector
        expected = [[s.x, s.y, s.z, s.x_dot, s.y_dot, s.z_dot] for s in states]
        np.testing.assert_allclose(
            np.c_[ours.position_m, ours.velocity_m_s] / 1e3, expected, rtol=1e-15
        )
        assert (
            ours.times == parse_times([s.epoch for s in states], theirs.metadata.time_system)
        ).all()
        assert ours.frame == theirs.metadata.ref_frame


@pytest.mark.parametrize("name", ["OEMExample3.xml", "OEMExample5.txt", "oempkg_LEO_60s.oem"])
def test_public_oems_agree_with_a_second_reader(data, name):
    assert_read_alike(data / "ccsds/oem" / name)


def test_a_written_oem_is_accepted_by_a_second_reader_and_loses_nothing(data, tmp_path):
    abridged = read_ephemeris(data / "ccsds/oem/OEMExampleWithHeaderComment.txt")
    with pytest.raises(InputError, match="holds only gaps"):
        write_oem(tmp_path / "out.oem", abridged)
    (whole,) = read_ephemeris(data / "ccsds/oem/oempkg_LEO_60s.oem")
    original = [dataclasses.replace(whole, start=whole.times[2], stop=whole.times[-3])]
    write_oem(tmp_path / "out.oem", original, ["two\nlines"])
    assert_read_alike(tmp_path / "out.oem")
    for before, after in zip(original, read_ephemeris(tmp_path / "out.oem"), strict=True):
        np.testing.assert_allclose(after.position_m, before.position_m, rtol=1e-15)
        assert (after.start, after.stop, after.center) == (before.start, before.stop, before.center)


def test_defeph_agrees_with_its_own_tai_column_and_the_published_orbit(data):
    (path,) = (data / "mms").glob("*DEFEPH*")
    (segment,) = read_ephemeris(path)
    tai_days = float(path.read_text().splitlines()[-1].split()[1])
    assert seconds_since("1958-01-01 TAI", segment.times[0]) == pytest.approx(
        86400 * tai_days, abs=1e-3
    )
    # The first phase of MMS flew 1.2 by 12 Earth radii, inclined 28 deg, with 1354 kg.
    position, velocity = segment.position_m[0], segment.velocity_m_s[0]
    axis_m = 1 / (2 / np.linalg.norm(position) - velocity @ velocity / 3.986004418e14)
    normal = np.cross(position, velocity)
    assert axis_m / 6378137 == pytest.approx(6.6, abs=0.1)
    assert np.degrees(np.arccos(normal[2] / np.linalg.norm(normal))) == pytest.approx(28, abs=1)
    assert (round(segment.mass_kg[0]), segment.frame) == (1354, "EME2000")


def test_the_time_system_and_the_useable_span_are_applied(saved):
    (segment,) = read_ephemeris(saved(OEM))
    assert format_time(segment.start) == "2020-01-01T00:00:12"
    assert segment.stop.tai == np.datetime64("2020-01-01T00:01:19")


def test_a_repeated_row_is_dropped_and_a_manoeuvre_starts_a_segment(saved):
    more = "2020-001T00:01:00 6990 450 0 -0.5 7.5 0\n2020-001T00:01:00 6990 450 0 -0.5 7.6 0\n"
    assert [len(segment.times) for segment in read_ephemeris(saved(OEM + more))] == [2, 1]


def test_a_misspelt_keyword_is_refused_and_a_foreign_one_ignored(saved, caplog):
    with pytest.raises(InputError, match=r"line 7: USABLE_START.*did you mean USEABLE_START_TIME"):
        read_ephemeris(saved(OEM.replace("USEABLE", "USABLE")))
    assert read_ephemeris(saved(OEM.replace("META_STOP", "OPERATOR = X\nMETA_STOP")))
    assert "unknown keyword, ignored" in caplog.text


def test_a_missions_own_clock_can_be_inspected_but_not_used(saved):
    path = saved(OEM.replace("GPS", "MRT"))
    assert "2020-01-01T00:00:00 to 2020-01-01T00:01:00 MRT" in str(inspect(path))
    with pytest.raises(InputError, match="'MRT' cannot be converted to UTC"):
        read_ephemeris(path)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("7.5 0 0 0 0", "7.", "line 10: expected a time and 6 or 9 values, but found 5"),
        ("6990", "69x0", "line 10: value = '69x0'"),
        ("2020-001T00:01", "2019-001T00:01", "line 10: the time is earlier"),
        ("2020-001T00:01", "2020-367T00:01", "line 10: time = .* no such day"),
        ("REF_FRAME = EME2000\n", "", "line 2: REF_FRAME is missing"),
        ("META_STOP\n", "", "line 8: expected KEY = value"),
        ("0 0 0 0\n", "0\nCOVARIANCE_START\n1", "ends before COVARIANCE_STOP"),
        ("0 0 0 0\n", "0\nrubbish", "line 11: expected data"),
        ("CCSDS_OEM", "CCSDS_AEM", "its format is AEM; expected SP3, MMS DEFEPH, OEM"),
    ],
)
def test_damage_is_refused(saved, old, new, message):
    with pytest.raises(InputError, match=message):
        read_ephemeris(saved(OEM.replace(old, new)))

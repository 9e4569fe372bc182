import numpy as np
import pytest
from scipy.interpolate import make_interp_spline

from polhode import EphemerisOrbit, InputError, MeanOrbit, MsisAtmosphere
from polhode.environment import frames
from polhode.environment.orbits import orbit_states
from polhode.environment.tables import Tabulator
from polhode.formats import read_ephemeris
from polhode.time.instants import add_seconds, parse_time, seconds_since
from tests.environment.support import LAUNCH, from_gcrs, sampled, write_oem

TRUTH, START = MeanOrbit(**LAUNCH), parse_time(LAUNCH["epoch"])


def rows(seconds, frame="GCRF", truth=TRUTH):
    instants = add_seconds(START, seconds)
    return instants, *from_gcrs(frame, instants, *orbit_states(truth, instants))


def errors(orbit, seconds, truth=TRUTH):
    instants = add_seconds(START, seconds)
    return np.abs(np.subtract(orbit_states(orbit, instants), orbit_states(truth, instants))).max(
        axis=(1, 2)
    )


@pytest.mark.parametrize("frame", ["GCRF", "EME2000", "ITRF2014", "TEME", "TOD"])
def test_interpolation_gives_millimetres_in_any_frame(tmp_path, frame):
    file = write_oem(tmp_path / "a.oem", rows(np.arange(0, 7201, 120), frame), frame=frame)
    position_m, velocity_m_s = errors(EphemerisOrbit(file=file), np.linspace(0, 7200, 500))
    assert position_m < 5e-3
    assert velocity_m_s < 2e-4


def test_a_frame_of_a_stated_date_does_not_turn(tmp_path):
    instants, *states = rows(np.arange(0, 601, 60))
    frozen = frames.rotation("TOD", parse_time("2010-01-01"))
    segment = instants, *(vectors @ frozen for vectors in states)
    extra = "REF_FRAME_EPOCH = 2010-01-01T00:00:00\n"
    file = write_oem(tmp_path / "a.oem", segment, frame="TOD", extra=extra)
    assert errors(EphemerisOrbit(file=file), [30.0, 400.0])[0] < 1e-3


@pytest.mark.parametrize("duration_s", [3600.0, 3610.0])
def test_a_table_reaches_exactly_to_both_ends_and_no_further(tmp_path, duration_s):
    file = write_oem(tmp_path / "a.oem", rows(np.arange(0, duration_s + 1, 10)))
    orbit, air = EphemerisOrbit(file=file), MsisAtmosphere(f107_sfu=72.0, ap=7.0)
    seconds, table = sampled(Tabulator(orbit, air, None, duration_s), 0, 61, 0.15)
    expected, _ = orbit_states(TRUTH, add_seconds(START, seconds))
    assert np.abs(table[:3].T - expected)[seconds <= duration_s].max() < 2.0
    assert np.isfinite(table).all()
    with pytest.raises(InputError, match=r"lasts until 2018-02-03T06:03.*SIMULATED.*covers only"):
        Tabulator(orbit, air, None, duration_s + 1)
    with pytest.raises(InputError, match="a state is needed at 2018-02-03T05:02:59"):
        orbit_states(orbit, add_seconds(START, -1.0))


@pytest.mark.parametrize("resumes_s", [900, 3000])
def test_a_gap_is_not_bridged_unless_the_user_allows_it(tmp_path, caplog, resumes_s):
    seconds = np.r_[0:601:20, resumes_s : resumes_s + 601 : 20]
    orbit = EphemerisOrbit(file=write_oem(tmp_path / "a.oem", rows(seconds)))
    assert errors(orbit, [590.0, 600.0, resumes_s, resumes_s + 5])[0] < 1e-3
    with pytest.raises(InputError, match=r"needed at 2018-02-03T05:15:00.*to 2018-02-03T05:13:00"):
        errors(orbit, [720.0])
    with pytest.raises(InputError, match="lasts until"):
        Tabulator(orbit, None, None, resumes_s + 100.0)
    assert errors(orbit.replace(max_step_s=2400.0), [720.0])[0] < 100.0
    assert ("may be far off" in caplog.text) == (resumes_s == 3000)


def test_nothing_is_interpolated_across_a_manoeuvre(tmp_path):
    after = TRUTH.replace(apogee_km=2100.0)
    segments = rows(np.arange(-600, 1, 60)), rows(np.arange(0, 601, 60), truth=after)
    orbit = EphemerisOrbit(file=write_oem(tmp_path / "a.oem", *segments))
    assert errors(orbit, [-20.0])[0] < 1e-3
    assert errors(orbit, [20.0], after)[0] < 1e-3
    seconds, table = sampled(Tabulator(orbit, None, None, 1200.0), 0, 20, 0.5)
    assert np.abs(table[:3].T - orbit_states(orbit, add_seconds(START, seconds - 600))[0]).max() < 2


@pytest.mark.parametrize("second_starts_s", [300, 600, 630])
def test_files_may_overlap_meet_or_follow_on(tmp_path, second_starts_s):
    files = [
        write_oem(tmp_path / f"{start}.oem", rows(np.arange(start, stop + 1, 30)))
        for start, stop in [(second_starts_s, 1200), (0, 600)]
    ]
    assert errors(EphemerisOrbit(file=files), np.linspace(0, 1200, 200))[0] < 0.1


def test_a_real_ephemeris_predicts_the_rows_left_out_of_it(data, tmp_path):
    (segment,) = read_ephemeris(data / "ccsds/oem/oempkg_LEO_60s.oem")
    given = segment.times, segment.position_m, segment.velocity_m_s
    orbit = EphemerisOrbit(file=write_oem(tmp_path / "a.oem", [column[::2] for column in given]))
    position, velocity = orbit_states(orbit, segment.times[1:-1:2])
    assert np.abs(position - segment.position_m[1:-1:2]).max() < 1.0
    # This file's velocities differ from the derivative of its own positions by 2 cm/s.
    seconds = seconds_since(segment.times[0], segment.times)
    derivative = make_interp_spline(seconds, segment.position_m, k=7)(seconds, nu=1)
    own_error = np.abs(derivative - segment.velocity_m_s).max()
    assert np.abs(velocity - segment.velocity_m_s[1:-1:2]).max() < 2 * own_error < 0.05


@pytest.mark.parametrize(
    ("name", "problem"),
    [
        ("ccsds/oem/OEMExample1.txt", "only EARTH"),
        ("mms/MMS2_DEFEPH_2015073_2015074.excerpt.txt", "only single rows"),
        ("ccsds/oem/OEMExample5.txt", "no two rows close enough"),
        ("tle/tricom1r_43201.tle", "its format is TLE"),
    ],
)
def test_unusable_files_are_explained(data, name, problem):
    with pytest.raises(InputError, match=problem):
        Tabulator(EphemerisOrbit(file=data / name), None, None, 60.0)


def test_rows_over_half_an_orbit_apart_are_never_joined(data):
    orbit = EphemerisOrbit(file=data / "ccsds/oem/ISS.resampled.truncated.txt")
    with pytest.raises(InputError, match="the closest are 3600 s apart"):
        Tabulator(orbit, None, None, 60.0)
    with pytest.raises(InputError, match="233 deg of the orbit apart; at most 180"):
        Tabulator(orbit.replace(max_step_s=3600.0), None, None, 60.0)


def with_burn(seconds, burn_m_s):
    """Rows with a burn at 630 s."""
    instants, position, velocity = rows(seconds)
    kick = np.outer(seconds > 630, [0, burn_m_s, 0])
    return instants, position + kick * (seconds - 630)[:, None], velocity + kick


@pytest.mark.parametrize("burn_m_s", [10.0, 0.2])
@pytest.mark.parametrize("files", [1, 2])
def test_the_step_between_segments_is_a_gap_if_it_holds_a_burn(tmp_path, caplog, burn_m_s, files):
    parts = [with_burn(np.arange(start, start + 601, 60), burn_m_s) for start in (0, 660)]
    groups = [parts] if files == 1 else [[part] for part in parts]
    paths = [write_oem(tmp_path / f"{n}.oem", *group) for n, group in enumerate(groups)]
    orbit = EphemerisOrbit(file=paths)
    assert errors(orbit, [590.0])[0] < 1e-3
    with pytest.raises(InputError, match="a manoeuvre between segments"):
        errors(orbit, [615.0])
    assert errors(orbit.replace(max_step_s=60.0), [615.0])[0] < 10 * burn_m_s
    assert "may have a manoeuvre" in caplog.text


@pytest.mark.parametrize("step_s", [1, 10, 60])
@pytest.mark.parametrize(("method", "limit_m_s"), [("LAGRANGE", 1e-3), ("HERMITE", 6e-3)])
def test_rounded_positions_do_not_reach_the_velocity(tmp_path, step_s, method, limit_m_s):
    instants, position, velocity = rows(step_s * np.arange(40))
    extra = f"INTERPOLATION = {method}\nINTERPOLATION_DEGREE = 7\n"
    segment = instants, position.round(), velocity.round(3)
    orbit = EphemerisOrbit(file=write_oem(tmp_path / "a.oem", segment, extra=extra))
    position_m, velocity_m_s = errors(orbit, step_s * np.linspace(10, 30, 400))
    assert position_m < 1
    assert velocity_m_s < limit_m_s


def test_velocities_that_disagree_with_the_positions_are_refused(tmp_path):
    instants, position, velocity = rows(np.arange(0, 1201, 60))
    file = write_oem(tmp_path / "a.oem", (instants, position, 0.95 * velocity))
    with pytest.raises(InputError, match="differ from the motion of its positions"):
        errors(EphemerisOrbit(file=file), [100.0])
    file = write_oem(tmp_path / "b.oem", (instants, 1e3 * position, 1e3 * velocity))
    with pytest.raises(InputError, match="must be in km and km/s"):
        errors(EphemerisOrbit(file=file), [100.0])

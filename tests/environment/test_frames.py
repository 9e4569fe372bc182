import erfa
import numpy as np
import pytest

from polhode import InputError
from polhode.environment import frames
from polhode.environment.frames import sun_position
from polhode.time.instants import add_seconds, julian_date, parse_time
from tests.environment.support import from_gcrs

# The worked example of Vallado, Fundamentals of Astrodynamics and Applications, in km and km/s.
WHEN = parse_time("2004-04-06T07:51:28.386009")
GCRS = [5102.508958, 6123.011401, 6378.136928], [-4.74322016, 0.79053650, 5.53375573]
EXAMPLE = {
    "ITRF2000": (
        [-1033.4793830, 7901.2952754, 6380.3565958],
        [-3.225636520, -2.872451450, 5.531924446],
    ),
    "PEF": (
        [-1033.4750313, 7901.3055856, 6380.3445328],
        [-3.225632747, -2.872442511, 5.531931288],
    ),
    "TEME": (
        [5094.1801621, 6127.6446595, 6380.3445327],
        [-4.746131487, 0.785818041, 5.531931288],
    ),
    "TOD": ([5094.5162030, 6127.3652784, 6380.3445327], [-4.746088385, 0.786078324, 5.531931288]),
    "MOD": ([5094.0283745, 6127.8708164, 6380.2485164], [-4.746263052, 0.786014045, 5.531790562]),
}


@pytest.mark.parametrize("frame", EXAMPLE)
def test_published_example(frame):
    position, velocity = frames.to_gcrs(frame, WHEN, *EXAMPLE[frame])
    # The example's equinox is that of 1976, some 50 milliarcseconds from today's.
    metres = 3.0 if frame in ("TOD", "MOD") else 0.5
    assert np.linalg.norm(position - GCRS[0]) < 1e-3 * metres
    assert np.linalg.norm(velocity - GCRS[1]) < 1e-6 * metres


@pytest.mark.parametrize("frame", ["ITRS", "TEME", "Mean of J2000", "icrf", "IGb14", "GTOD"])
def test_velocity_is_the_derivative_of_position_and_the_inverse_undoes_it(frame):
    seconds = np.array([-1.0, 0.0, 1.0])
    instants = add_seconds(WHEN, seconds)
    velocity = np.array([1e3, -2e3, 3e3])
    path = np.array([1.5e7, 1e7, -2e7]) + seconds[:, None] * velocity
    position_gcrs, velocity_gcrs = frames.to_gcrs(frame, instants, path, velocity)
    assert (position_gcrs[2] - position_gcrs[0]) / 2 == pytest.approx(velocity_gcrs[1], abs=2e-5)
    back = from_gcrs(frame, instants, position_gcrs, velocity_gcrs)
    assert back[0] == pytest.approx(path, abs=1e-3)
    assert back[1][1] == pytest.approx(velocity, abs=1e-6)


def test_interpolated_precession_follows_erfa():
    instants = add_seconds(WHEN, np.random.default_rng(1).uniform(0, 3e8, 40))
    exact = erfa.c2i06a(*julian_date(instants)).swapaxes(1, 2)
    assert np.abs(frames.rotation("CIRS", instants) - exact).max() < 1.5e-9


def test_the_earth_turns_evenly_through_a_leap_second():
    instants = add_seconds(parse_time("2016-12-31T23:59:58"), np.arange(6.0))
    position, _ = frames.to_gcrs("ITRS", instants, [6378137.0, 0.0, 0.0])
    assert np.linalg.norm(np.diff(position, axis=0), axis=1) == pytest.approx(465.101, abs=1e-3)


def test_dates_past_the_table_warn_once(caplog):
    for _ in range(2):
        frames.rotation("ITRS", parse_time("2090-01-01"))
    assert caplog.text.count("astropy-iers-data") == 1


def test_an_unknown_frame_is_named():
    with pytest.raises(InputError, match=r"LVLH.*allowed: GCRS"):
        frames.rotation("LVLH", WHEN)


def test_the_sun_crosses_the_equator_at_the_equinox():
    equinox = parse_time("2018-03-20T16:15")
    sun = frames.rotation("TOD", equinox).T @ sun_position(equinox)
    assert sun / erfa.DAU == pytest.approx([0.9959, 0.0, 0.0], abs=2e-4)

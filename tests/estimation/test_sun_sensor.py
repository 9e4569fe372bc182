"""The slit sun sensor: its geometry, its tables, and fits to pulses that MuJoCo simulates."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import polhode
import polhode_scenarios
from polhode import Fit, Propagation, Status, SunSensor, TelemetryFile, fit_spin
from polhode.estimation.sensors.sun_sensor import pulse_lags, sun_directions
from polhode.estimation.telemetry import read_telemetry
from polhode.time import parse_time
from tests.anomalies.truths import EPOCH, Truth, as_built, tolerances, write_sun
from tests.fitting.support import write

MMS = polhode_scenarios.load_spacecraft("mms")
BREAK = {"propagate.events.cut.break_m": {"bounds": [1.0, 57.0]}}
CUT = {"cut": {"time_s": 0, "boom": "sdp1", "break_m": 10.0}}
FLIGHT = Propagation(spin_rate_deg_s=18.6, duration_s=2001, booms="free", epoch=EPOCH, events=CUT)


@pytest.mark.parametrize("rate", [[5.0, -8.0, 90.0], [9.0, 4.0, -70.0]])
def test_a_steady_spin_brings_the_sun_into_the_slit_at_the_predicted_time(rate):
    rate, sun = np.tile(rate, (50, 1)), np.array([0.6, 0.64, 0.48])
    start = Rotation.from_rotvec(np.linspace(0, 4, 50)[:, None] * rate, degrees=True)
    delay, angle = SunSensor(azimuth_deg=130).crossings(start.as_quat(), rate, sun).T
    x, y, z = (start * Rotation.from_rotvec(delay[:, None] * rate, degrees=True)).inv().apply(sun).T
    assert np.degrees(np.arctan2(y, x)) == pytest.approx(130, abs=1e-9)
    assert np.degrees(np.arccos(z)) == pytest.approx(angle, abs=1e-9)
    assert np.abs(delay).max() <= 180 / np.linalg.norm(rate[0])


def test_a_slit_about_x_starts_from_y_and_may_differ_by_case():
    slit = SunSensor(axis=[2, 0, 0], azimuth_deg=[0, 90], angle_bias_deg=0.5)
    found = slit.crossings(np.eye(4)[3:], np.array([[10.0, 0, 0]]), np.array([[0.0, 0, 1]]))
    assert found[:, 0] == pytest.approx(np.array([[9, 90.5], [0, 90.5]]))


def test_the_sun_is_seen_from_the_orbit():
    orbit = polhode.KeplerOrbit(perigee_km=35786, apogee_km=35786, inclination_deg=0)
    views = [
        sun_directions(parse_time(EPOCH), np.arange(0, 86400, 600.0), o) for o in (None, orbit)
    ]
    parallax = np.linalg.norm(views[0] - views[1], axis=1).max()
    assert parallax == pytest.approx(42164 / 1.499e8, rel=0.01)


def test_lags_pass_over_missed_pulses_and_an_eclipse():
    turns = np.delete(np.arange(900), np.r_[5, 17, 18, 300:700])
    wobble = 0.01 * np.sin(turns)
    assert pulse_lags(7 + 3.1 * turns + wobble) == pytest.approx(wobble, abs=5e-4)


@pytest.mark.parametrize(
    ("header", "read"),
    [
        ("time_s", ["sun_pulse"]),
        ("time_s,sun_angle_deg", ["sun_pulse", "sun_angle"]),
        ("time_s,sun_angle_deg,sun_period_s", ["sun_angle", "sun_period"]),
    ],
)
def test_the_columns_tell_what_is_read(tmp_path, header, read):
    columns = [3.0 * np.arange(9), np.full(9, 80.0), np.full(9, 3.0)][: header.count(",") + 1]
    path = write(tmp_path / "sun.csv", header, *columns)
    assert list(read_telemetry([TelemetryFile(file=path)])[0][2]) == read


@pytest.fixture(scope="module")
def pulses():
    """With missed pulses and an eclipse."""
    truth = Truth(MMS, 18.6, 2000, boom="sdp1", break_m=31.0)
    times, angles = truth.sun_pulses(1e-4, 0.02, np.random.default_rng(0), azimuth_deg=40)
    return [np.delete(each, np.r_[7, 20, 50:70]) for each in (times, angles)]


def test_pulses_and_angles_give_the_break_and_the_slit(pulses, tmp_path):
    parameters = BREAK | {"fit.sun_sensor.azimuth_deg": {"bounds": [20.0, 70.0]}}
    fit = Fit(telemetry=write_sun(tmp_path / "sun.csv", *pulses), parameters=parameters)
    found = fit_spin(MMS, FLIGHT, fit)
    assert (np.abs(found.estimate - [31, 40]) < 4 * found.sigma).all()
    assert (found.sigma < 0.02).all()
    assert found.residual_rms["sun_pulse_lag_s"] == pytest.approx(1e-4, rel=0.2)
    with pytest.raises(polhode.InputError, match=r"propagate\.epoch"):
        fit_spin(MMS, FLIGHT.replace(epoch=None), fit)


def test_times_between_pulses_give_the_break(pulses, tmp_path):
    times = pulses[0]
    path = write(tmp_path / "sun.csv", "time_s,sun_period_s", times[1:], np.diff(times))
    fit = Fit(telemetry=path, parameters=BREAK, sun_sensor={"azimuth_deg": 40})
    found = fit_spin(MMS, FLIGHT, fit)
    assert abs(found.estimate[0] - 31) < 4 * found.sigma[0] < 0.2


def test_those_times_taken_for_the_spin_period_are_no_fit(pulses, tmp_path):
    times, angles = (each[48:] for each in pulses)  # after the eclipse
    columns = times[1:], angles[1:], np.diff(times)
    path = write(tmp_path / "sun.csv", "time_s,sun_angle_deg,spin_period_s", *columns)
    found = fit_spin(MMS, FLIGHT, Fit(telemetry=path, parameters=BREAK))
    assert found.status == Status.NO_FIT
    assert "sun_angle_deg is not used" in found.warnings[0]


def test_a_break_is_fitted_on_a_spacecraft_that_differs_from_its_description(tmp_path):
    rng, errors = np.random.default_rng(3), tolerances(MMS)
    truth = Truth(as_built(MMS, errors, rng), 18.6, 2000, boom="sdp1", break_m=22.0)
    path = write_sun(tmp_path / "sun.csv", *truth.sun_pulses(1e-4, 0.02, rng))
    uncertain = {f"spacecraft.{key}": each for key, each in errors.items()}
    found = fit_spin(MMS, FLIGHT, Fit(telemetry=path, parameters=BREAK), uncertain=uncertain)
    assert abs(found.estimate[0] - 22) < 3 * found.sigma[0] < 1.0
    found.save(tmp_path / "fit.h5")
    saved = polhode_scenarios.open_result(tmp_path / "fit.h5")
    assert list(saved.scenario["uncertain"]) == list(uncertain)

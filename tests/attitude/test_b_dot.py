"""Magnetorquers under B-dot."""

import numpy as np
import pytest

import polhode
from polhode.attitude import driver, run
from polhode.environment import tables
from tests.attitude.bodies import assert_identical
from tests.attitude.test_effectors import Interrupter

MOMENT, GAIN, FIELD_T = 0.04, 5e4, 3e-5
ORBIT = polhode.KeplerOrbit(
    epoch="2024-03-01T00:00:00Z", perigee_km=500.0, apogee_km=520.0, inclination_deg=97.4
)


def craft(limit=100.0, axes=((1, 0, 0), (0, 1, 0), (0, 0, 1)), **controller):
    return polhode.Spacecraft(
        body=polhode.Body(mass_kg=4.0, inertia_kg_m2=np.diag([0.03, 0.035, MOMENT])),
        magnetorquers={
            f"coil{number}": polhode.Magnetorquer(axis=axis, max_dipole_a_m2=limit)
            for number, axis in enumerate(axes)
        },
        b_dot=polhode.BDot(**{"gain_a_m2_s_t": GAIN, "period_s": 1.0} | controller),
    )


def fly(spacecraft, monitor=None, **settings):
    keys = {"rate_deg_s": [5.0, -8.0, 11.0], "duration_s": 60.0, "output_step_s": 10.0}
    keys |= {"torques": ["b-dot"], "error_cases": 0} | settings
    return polhode.propagate(spacecraft, polhode.Propagation(**keys), ORBIT, monitor=monitor)


@pytest.fixture
def fixed_field(monkeypatch):
    """Across a spin about Z."""
    monkeypatch.setattr(
        tables, "magnetic_field", lambda instants, position: 0.0 * position + [FIELD_T, 0.0, 0.0]
    )


@pytest.mark.parametrize("duty", [1.0, 0.35])
def test_a_spin_across_a_fixed_field_decays_exponentially(fixed_field, duty):
    found = fly(craft(period_s=0.05, duty=duty), rate_deg_s=[0, 0, 3.0], duration_s=2000.0)
    expected = 3.0 * np.exp(-duty * GAIN * FIELD_T**2 / MOMENT * found.time_s)
    np.testing.assert_allclose(found.spin_rate_deg_s, expected, rtol=2e-4)


def test_coils_on_any_axes_each_take_their_own_part(fixed_field):
    """Three at 120 deg in a plane give one and a half times the command."""
    axes = [(2, 0, 0), (-1, 3**0.5, 0), (-5, -5 * 3**0.5, 0)]
    spin = {"rate_deg_s": [0, 0, 20.0]}
    skewed, square = fly(craft(axes=axes), **spin), fly(craft(gain_a_m2_s_t=1.5 * GAIN), **spin)
    np.testing.assert_allclose(skewed.rate_deg_s, square.rate_deg_s, atol=1e-9)


def test_saturated_coils_brake_at_a_steady_rate(fixed_field):
    """Each of two gives its limit times |sin|, whose mean is 2 / pi."""
    spacecraft = craft(limit=0.01, gain_a_m2_s_t=1e9, period_s=0.02)
    found = fly(spacecraft, rate_deg_s=[0, 0, 30.0], duration_s=600.0)
    lost = np.radians(30.0 - found.spin_rate_deg_s[-1])
    assert lost == pytest.approx(2 * 0.01 * FIELD_T * 2 / np.pi * 600.0 / MOMENT, rel=1e-3)


@pytest.mark.parametrize("duty", [1.0, 0.5])
def test_it_spins_the_body_up_once_its_dipole_lags_by_a_right_angle(fixed_field, duty):
    turns = np.array([0.3, 0.95, 1.05, 1.5]) * np.pi / (1 + duty)  # in each period
    rates = np.outer(np.degrees(turns), [0, 0, 1])
    found = fly(craft(gain_a_m2_s_t=50.0, duty=duty), rate_deg_s=rates, duration_s=101.0)
    gained = np.radians(found.spin_rate_deg_s[:, -1]) - turns
    impulse = -50.0 * FIELD_T**2 * 4 * np.sin(turns / 2) * np.sin(duty * turns / 2) / turns
    impulse *= np.cos((1 + duty) * turns / 2)
    np.testing.assert_allclose(gained, 100 * impulse / MOMENT, rtol=3e-3)
    assert list(gained > 0) == [False, False, True, True]


def test_the_recorded_torque_is_the_command_that_acts_from_each_output(fixed_field):
    spin = {"rate_deg_s": [0, 0, 3.0], "duration_s": 2.0, "output_step_s": 0.25}
    torque = fly(craft(duty=0.5), record=["torques"], **spin).torque_n_m[:, 0, 2]
    on = np.array([0, 0, 0, 0, 1, 1, 0, 0, 1])
    np.testing.assert_allclose(torque, -GAIN * FIELD_T**2 * np.radians(3.0) * on, rtol=5e-3)


def test_auto_takes_no_method_that_would_skip_the_coils():
    spacecraft = craft(limit=1e-4, period_s=30.0)
    keys = {"duration_s": 4 * 86400.0, "output_step_s": 86400.0, "averaging_tolerance": 0.01}
    found = fly(spacecraft, rate_deg_s=[0.0, 0.0, 40.0], tolerance=1e-6, **keys)
    assert found.averaged_steps == found.split_steps == 0


def test_a_case_has_the_same_bits_alone_on_lanes_and_resumed(monkeypatch):
    periods, duties = np.linspace(0.4, 1.3, 5), np.linspace(0.2, 1.0, 5)
    fleet = craft(limit=0.2, period_s=periods, duty=duties)
    whole = fly(fleet)
    for case in 1, 4:
        alone = fly(craft(limit=0.2, period_s=periods[case], duty=duties[case]))
        assert_identical(whole.case(case), alone)

    monkeypatch.setattr(driver, "_DIRECT_STEPS", 23)
    monkeypatch.setattr(run, "REPORT_INTERVAL_S", 0.0)
    kept, found, stops = None, None, 0
    while found is None:
        monitor = Interrupter(kept)
        try:
            found = fly(fleet, monitor)
        except KeyboardInterrupt:
            kept, stops = monitor.kept, stops + 1
    assert stops > 3
    assert_identical(found, whole)


@pytest.mark.parametrize("part", ["magnetorquers", "b_dot"])
def test_a_missing_part_is_named(part):
    spacecraft = craft().replace(**{part: {} if part == "magnetorquers" else None})
    with pytest.raises(polhode.InputError, match=rf"spacecraft\.{part}.*required for the b-dot"):
        fly(spacecraft)


def test_coils_that_are_left_off_are_pointed_out():
    assert any("magnetorquers stay off" in each for each in fly(craft(), torques=[]).warnings)


@pytest.mark.parametrize(
    ("key", "truth"), [("gain_a_m2_s_t", 5.6e4), ("period_s", 1.13), ("duty", 0.62)]
)
def test_a_fit_recovers_the_controller_from_simulated_rates(tmp_path, key, truth):
    described = craft(limit=0.3, duty=0.7)
    keys = {"duration_s": 600.0, "output_step_s": 5.0}
    flown = fly(described.with_values({f"b_dot.{key}": truth}), **keys)
    rates = flown.rate_deg_s + np.random.default_rng(1).normal(0.0, 1e-3, flown.rate_deg_s.shape)
    header = "time_s,wx_deg_s,wy_deg_s,wz_deg_s"
    table = np.column_stack([flown.time_s, rates])
    np.savetxt(tmp_path / "gyro.csv", table, delimiter=",", header=header, comments="")
    parameter = {f"spacecraft.b_dot.{key}": {"bounds": [0.75 * truth, 1.3 * truth]}}
    settings = polhode.Propagation(rate_deg_s=[5.0, -8.0, 11.0], torques=["b-dot"], **keys)
    fit = polhode.Fit(telemetry=tmp_path / "gyro.csv", parameters=parameter)
    found = polhode.fit_spin(described, settings, orbit=ORBIT, fit=fit)
    assert found.estimate[0] == pytest.approx(truth, rel=0.01)

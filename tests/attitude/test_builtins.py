"""The built-in propagations against the flight record and against closed forms."""

import numpy as np
import pytest

from polhode_scenarios import run


def swing(result):
    """The spin's range, its period in days, its correlation with the perigee, and X's tilt."""
    days, spin = result["time_s"] / 86400, result["spin_rate_deg_s"][0]

    def misfit(period):
        phase = 2 * np.pi * days / period
        return np.linalg.lstsq(np.c_[days**0, np.sin(phase), np.cos(phase)], spin)[1]

    correlation = np.corrcoef(spin, np.sin(np.radians(result["arg_perigee_deg"][0])))[0, 1]
    momentum = result["momentum_n_m_s"][0]
    along_x = np.sign(result["rate_deg_s"][0, :, 0]) * momentum[:, 2]
    tilt = np.degrees(np.arccos(-along_x / np.linalg.norm(momentum, axis=-1))).max()
    found = spin.min(), spin.max(), min(np.arange(20, 80, 0.25), key=misfit), correlation, tilt
    print(
        "\n{:.1f} to {:.1f} deg/s, {} days, correlation {:.3f}, {:.1f} deg from -Z".format(*found)
    )
    return found


@pytest.mark.parametrize("method", ["auto", pytest.param("direct", marks=pytest.mark.slow)])
def test_tricom_swings_as_it_did_in_flight(tmp_path, method):
    result = run("tricom-oscillation", tmp_path / "a.h5", overrides={"propagate.method": method})
    least, greatest, period, correlation, tilt = swing(result)
    assert least == pytest.approx(110, abs=10)
    assert greatest == pytest.approx(170, abs=10)
    assert period == pytest.approx(40, abs=5)
    assert abs(correlation) > 0.85
    assert tilt + result["nutation_deg"].max() < 90
    assert result["magnetometer_nt"][0, :, 0].mean() < 0  # as the telemetry was biased


def test_tricom_hardly_swings_without_products_of_inertia(tmp_path):
    overrides = {"spacecraft.body.principal_rotation_deg": [0, 0, 0], "propagate.duration_days": 20}
    result = run("tricom-oscillation", tmp_path / "a.h5", overrides=overrides)
    assert np.ptp(result["spin_rate_deg_s"]) < 10


def test_mms_precesses_about_its_orbit_normal_at_the_textbook_rate(tmp_path):
    result = run("mms-precession", tmp_path / "a.h5", overrides={"orbit.decay": False})
    axial, *across = result["principal_moments_kg_m2"][0]
    low, high = (
        6378137 + 1e3 * result["perigee_km"][0, 0],
        6378137 + 1e3 * result["apogee_km"][0, 0],
    )
    node, tilt = np.radians(result["raan_deg"][0]), np.radians(28.82)
    normal = np.c_[
        np.sin(tilt) * np.sin(node), -np.sin(tilt) * np.cos(node), np.cos(tilt) + 0 * node
    ]
    momentum = result["momentum_n_m_s"][0]
    axis = momentum / np.linalg.norm(momentum, axis=-1, keepdims=True)
    strength = 1.5 * 3.986004418e14 / (low * high) ** 1.5 * (axial - np.mean(across))
    torque = strength * (axis * normal).sum(axis=-1, keepdims=True) * np.cross(axis, normal)
    want = np.trapezoid(torque, result["time_s"], axis=0)
    assert np.linalg.norm(momentum[-1] - momentum[0] - want) < 0.01 * np.linalg.norm(want)


def test_one_scenario_cuts_a_boom_and_follows_the_spin(tmp_path):
    cut = {"spacecraft.booms.sdp1.break_m": 5.0}
    settled = run("mms", tmp_path / "a.h5", overrides=cut)
    short = {"propagate.duration_days": 10}
    result = run("mms-precession", tmp_path / "b.h5", overrides=cut | short)
    assert settled["coning_deg"][0] > 0.1
    np.testing.assert_allclose(result["spin_axis"][0, -1], settled["spin_axis"][0], atol=1e-9)

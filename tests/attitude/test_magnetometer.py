"""All telemetry here is simulated."""

import numpy as np
import pytest
from scipy.signal import lfilter
from scipy.spatial.transform import Rotation

from polhode import (
    Body,
    InputError,
    MeanOrbit,
    Propagation,
    Spacecraft,
    Status,
    magnetometer_axis,
    propagate,
)
from polhode.environment.geomagnetic import magnetic_field
from polhode.environment.orbits import orbit_states
from polhode.estimation.magnetometer_axis import fit_axis
from polhode.time.instants import add_seconds, as_instants, format_times, from_tai
from polhode_scenarios import run
from polhode_scenarios.views.export.table import export_csv
from tests.environment.support import LAUNCH

ORBIT, X = MeanOrbit(**LAUNCH), [1.0, 0.0, 0.0]
SECONDS = np.arange(0.0, 21600.0, 30.0)
INSTANTS = add_seconds(ORBIT.own_epoch(), SECONDS)
AXIS = np.array([0.36, -0.48, -0.8])


@pytest.fixture(scope="module")
def igrf_nt():
    return 1e9 * magnetic_field(INSTANTS, orbit_states(ORBIT, INSTANTS)[0])


def in_body(igrf_nt, axis=AXIS, nutation_deg=0.0):
    """The field seen by a body that spins at about 140 deg/s about its X axis."""
    angles = np.column_stack([2.471 * SECONDS, np.full_like(SECONDS, np.radians(nutation_deg))])
    attitude = Rotation.align_vectors([axis], [X])[0] * Rotation.from_euler("XY", angles)
    return attitude.inv().apply(igrf_nt)


def error_deg(found, axis=AXIS):
    return np.degrees(np.linalg.norm(found - axis, axis=-1))


def test_exact_telemetry_gives_the_axis_and_the_bias(igrf_nt):
    field = in_body(igrf_nt) + np.array([900.0, -300.0, 200.0])
    found = magnetometer_axis((SECONDS, field), ORBIT, body_axis=[2, 0, 0])
    assert found.status == Status.OK
    assert error_deg(found.axis) < 1e-5
    assert found.bias_nt == pytest.approx(900.0, abs=0.01)
    assert (found.right_ascension_deg, found.declination_deg) == pytest.approx((306.8699, -53.1301))


@pytest.mark.parametrize(("memory", "fit_scale"), [(0.0, False), (0.0, True), (0.8, False)])
def test_errors_match_the_stated_covariance(igrf_nt, memory, fit_scale):
    random, squares = np.random.default_rng(3), []
    for _ in range(100):
        axis = Rotation.random(rng=random).apply(X)
        noise = lfilter([1], [1, -memory], random.normal(0, 300, len(SECONDS)))
        fit = fit_axis(SECONDS, igrf_nt, igrf_nt @ axis + 500 + noise, True, fit_scale)
        miss = fit.axis - axis
        squares.append(miss @ np.linalg.pinv(fit.covariance, rcond=1e-9) @ miss)
    assert 1.4 < np.mean(squares) < 3.0  # two degrees of freedom


def test_spikes_and_blanks_are_left_out(igrf_nt):
    field = in_body(igrf_nt) + np.random.default_rng(4).normal(0, 200, igrf_nt.shape)
    field[10::50, 0], field[5, 1] = 2e5, np.nan
    found = magnetometer_axis((SECONDS[::-1], field[::-1]), ORBIT, body_axis=X)
    assert found.rejected == 16
    assert error_deg(found.axis) < 3 * found.sigma_deg < 0.5
    assert found.residual_nt == pytest.approx(200, rel=0.1)


def test_the_scale_takes_up_gain_and_nutation(igrf_nt):
    field = 1.1 * in_body(igrf_nt, nutation_deg=10.0)
    found = magnetometer_axis((SECONDS, field), ORBIT, body_axis=X)
    assert found.scale == pytest.approx(1.1 * np.cos(np.radians(10)), abs=0.02)
    assert error_deg(found.axis) < 1e-3


@pytest.mark.parametrize("inclination_deg", [20.0, 51.6, 98.0])
@pytest.mark.parametrize(
    ("moments", "rate", "step_s"),
    [
        ([3, 3, 5], [15, 0, 30], 5),
        ([5, 5, 1], [8, 0, 30], 10),  # prolate, at 53 deg of nutation
        ([3, 4, 5], [10, 5, 30], 5),
        ([3, 3, 5], [0.03, 0, 0.06], 10),  # about one turn of the cone an orbit
        ([3, 3, 5], [10.3, 0, 20.73], 10),  # the samples meet the cone at almost the same phase
    ],
)
def test_a_nutating_body_gives_its_momentum(moments, rate, step_s, inclination_deg):
    orbit = ORBIT.replace(perigee_km=600, apogee_km=600, inclination_deg=inclination_deg)
    spacecraft = Spacecraft(body=Body(mass_kg=4, inertia_kg_m2=0.01 * np.diag(moments)))
    span = {"duration_s": 12000, "output_step_s": step_s, "torques": [], "record": ["magnetometer"]}
    flight = propagate(
        spacecraft, Propagation(rate_deg_s=rate, ra_deg=40, dec_deg=20, **span), orbit
    )
    momentum = flight.momentum_n_m_s[0] / np.linalg.norm(flight.momentum_n_m_s[0])
    random, ratios = np.random.default_rng(6), []
    for _ in range(4):
        field = 1.05 * flight.magnetometer_nt + random.normal(2000, 100, (len(flight.time_s), 3))
        found = magnetometer_axis((flight.time_s, field), orbit, body_axis=[0, 0, 1])
        ratios.append(error_deg(found.axis, momentum) / found.sigma_deg)
    print(f"sigma {found.sigma_deg:.3f} deg; errors in sigmas {np.round(ratios, 2)}")
    assert 0.2 < np.sqrt(np.mean(np.square(ratios))) < 2.5


def test_windows_follow_an_axis_that_moves(igrf_nt):
    field = np.where(SECONDS[:, None] < 10700, in_body(igrf_nt), in_body(igrf_nt, [0, 0, -1]))
    found = magnetometer_axis((SECONDS, field), ORBIT, body_axis=X, window_s=10700.0)
    assert found.status.tolist() == [Status.OK, Status.OK, Status.NO_DATA]
    assert error_deg(found.axis[:2], [AXIS, [0, 0, -1]]).max() < 1e-4
    assert np.isnan(found.axis[2]).all()


def test_a_field_that_singles_out_no_direction_gives_no_answer():
    angle, noise = np.linspace(0, 6, 200), np.random.default_rng(5).normal(0, 100, 200)
    in_plane = 3e4 * np.column_stack([np.cos(angle), np.sin(angle), 0 * angle])
    for reference in (in_plane, in_plane[[0] * 200], in_plane * [1e-3, 1e-3, 1]):
        for free_scale in (False, True):
            fit = fit_axis(SECONDS[:200], reference, reference @ AXIS + noise, True, free_scale)
            assert fit.status == Status.NO_FIT


@pytest.mark.parametrize(
    ("header", "dated", "unit_nt"),
    [
        ("time,bx_nt,by_nt,bz_nt", True, 1.0),
        ("Time (s),Bx [µT],By [µT],Bz [µT]", False, 1e3),
        ("UTC,Mag X (mG),Mag Y (mG),Mag Z (mG)", True, 1e2),
    ],
)
def test_files_and_every_kind_of_time_give_the_same_axis(igrf_nt, tmp_path, header, dated, unit_nt):
    field, path = in_body(igrf_nt), tmp_path / "telemetry.csv"
    times = format_times(INSTANTS) if dated else SECONDS
    rows = (",".join(map(str, [t, *b / unit_nt])) for t, b in zip(times, field, strict=True))
    path.write_text("\n".join([header, *rows]), encoding="utf-8")
    for telemetry in (path, (times, field), (as_instants(from_tai(INSTANTS), "UTC"), field)):
        assert error_deg(magnetometer_axis(telemetry, ORBIT, body_axis=X).axis) < 1e-5


def test_bad_input_is_explained(igrf_nt, tmp_path):
    field, path = in_body(igrf_nt), tmp_path / "telemetry.csv"
    path.write_text("time_s,bx,by,bz\n0,1,2,3\n")
    for telemetry, orbit, axis, problem in [
        ((SECONDS, field * 1e-9), ORBIT, X, "1e-09 times as strong as IGRF"),
        ((SECONDS, field.T), ORBIT, X, "n x 3"),
        ((SECONDS, field), ORBIT, [0, 0, 0], "body_axis"),
        ((SECONDS, field), ORBIT.replace(epoch=None), X, "orbit.epoch"),
        (path, "satellite.tle", X, "orbit: must be a .*TleOrbit.* not str"),
        (path, ORBIT, X, "no columns like bx_nt"),
    ]:
        with pytest.raises(InputError, match=problem):
            magnetometer_axis(telemetry, orbit, body_axis=axis)


def test_the_exported_field_of_a_propagation_gives_its_momentum(tmp_path):
    motion = {"rate_deg_s": [30.0, 0.0, 0.0], "quaternion": [1, 2, 3, 4], "duration_s": 7200.0}
    motion |= {"torques": [], "record": ["magnetometer"]}
    scenario = {"extends": "tricom-1r", "orbit": LAUNCH | {"model": "mean"}, "propagate": motion}
    result = run(scenario, tmp_path / "spin.h5")
    export_csv(result, tmp_path / "spin.csv")
    momentum = result["momentum_n_m_s"][0, -1]
    found = magnetometer_axis(tmp_path / "spin.csv", ORBIT, body_axis=X)
    assert error_deg(found.axis, momentum / np.linalg.norm(momentum)) < 1e-3

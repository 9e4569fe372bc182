"""What a propagation gives with no option set: decay, the horizon, lost attitudes, the axis."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import polhode
from polhode import InputError, Status
from polhode.attitude.ballistics import mean_projected_area_m2
from polhode_scenarios import open_result, run
from tests.attitude.bodies import spin

DAY = 86400.0
BOX = polhode.Surface(box_m=[0.1, 0.1, 0.34])
BODY = polhode.Body(mass_kg=4.0, inertia_kg_m2=np.diag([0.04, 0.048, 0.012]))
CUBESAT = polhode.Spacecraft(
    body=BODY, surface=BOX, magnetics=polhode.Magnetics(dipole_a_m2=[0.003, 0.002, 0.01])
)
CIRCLE = {"perigee_km": 300.0, "apogee_km": 300.0, "inclination_deg": 51.6}
LOW = polhode.MeanOrbit(**CIRCLE)
AIR = polhode.ExponentialAtmosphere(density_kg_m3=2e-11, altitude_km=300.0, scale_height_km=45.0)
POLAR = polhode.MeanOrbit(
    perigee_km=500.0, apogee_km=500.0, inclination_deg=97.4, epoch="2026-03-01T00:00:00Z"
)
TORQUES = ["gravity-gradient", "residual-dipole"]
DRIFTING = {"spin_rate_deg_s": 1.0, "duration_days": 120.0, "torques": []}


def angle_deg(first, second):
    return np.degrees((Rotation.from_quat(first).inv() * Rotation.from_quat(second)).magnitude())


def test_an_orbit_in_air_decays_with_each_cases_own_mass_and_surface():
    mass, side = np.array([4.0, 8.0, 4.0]), np.array([0.1, 0.1, 0.2])
    spacecraft = CUBESAT.with_values(
        {"body.mass_kg": mass, "surface.box_m": np.outer(side, [1, 1, 1])}
    )
    found = spin(spacecraft, LOW, AIR, **DRIFTING)
    ballistic = mass / (2.2 * 1.5 * side**2)
    assert found.ballistic_coefficient_kg_m2 == pytest.approx(ballistic)
    # The lifetime of a circular orbit in still, exponential air is H B / (rho sqrt(mu a)).
    lifetime = 45e3 * ballistic / (2e-11 * np.sqrt(3.986e14 * 6.678e6))
    assert list(found.status) == [Status.REENTERED, Status.OK, Status.REENTERED]
    assert found.end_time_s[[0, 2]] == pytest.approx(lifetime[[0, 2]], rel=0.15)


def test_a_tabulated_surface_has_the_mean_area_of_its_outline():
    sphere = polhode.Surface(spheres=[{"radius_m": 0.5, "position_m": [0.0, 0.0, 0.0]}])
    assert mean_projected_area_m2(sphere) == pytest.approx(np.pi / 4, rel=0.01)


@pytest.mark.parametrize("given", [None, 50.0])
def test_an_orbit_can_be_held_up(given):
    held = LOW.replace(decay=False, ballistic_coefficient_kg_m2=given)
    found = spin(CUBESAT, held, AIR, **DRIFTING)
    assert found.perigee_km == pytest.approx(300.0)
    assert found.ballistic_coefficient_kg_m2 is None


@pytest.mark.parametrize(
    ("spacecraft", "orbit", "air", "named"),
    [
        (CUBESAT.replace(surface=None), LOW, AIR, "ballistic_coefficient_kg_m2.*decay = false"),
        (CUBESAT, LOW, None, r"re-enters.*\[atmosphere\]"),
        (CUBESAT, LOW.replace(decay=True), None, r"orbit.decay.*\[atmosphere\]"),
        (CUBESAT, polhode.KeplerOrbit(**CIRCLE), AIR, 're-enters.*"mean"'),
    ],
)
def test_an_orbit_that_should_decay_and_cannot_is_refused(spacecraft, orbit, air, named):
    with pytest.raises(InputError, match=named):
        spin(spacecraft, orbit, air, **DRIFTING)
    assert spin(spacecraft, orbit.replace(decay=False), air, **DRIFTING).status == Status.OK


def test_the_mass_can_be_swept_where_it_sets_the_decay(tmp_path):
    scenario = {
        "analysis": "propagate",
        "spacecraft": {"body": BODY.model_dump(mode="json"), "surface": {"box_m": BOX.box_m}},
        "orbit": CIRCLE | {"model": "mean"},
        "atmosphere": AIR.model_dump(mode="json"),
        "propagate": DRIFTING,
        "sweep": {"grid": {"spacecraft.body.mass_kg": [1.0, 2.0]}},
    }
    result = run(scenario, tmp_path / "a.h5", workers=1)
    assert result["end_time_s"][1] == pytest.approx(2 * result["end_time_s"][0], rel=0.02)
    assert "from the mass and the surface" in result.summary()


def test_a_direct_run_has_its_horizon_unless_that_is_turned_off():
    tumble = {"rate_deg_s": [0.2, 0.3, 0.1], "duration_days": 5.0, "torques": TORQUES}
    found = spin(CUBESAT, POLAR, method="direct", **tumble)
    unchecked = spin(CUBESAT, POLAR, method="direct", error_cases=0, **tumble)
    assert found.predictable_until_s < DAY and unchecked.predictable_until_s is None
    assert unchecked.phase_known.all() and not found.phase_known[-1]
    np.testing.assert_array_equal(found.momentum_n_m_s, unchecked.momentum_n_m_s)


def test_a_lost_attitude_is_nan_and_what_swings_with_it_is_a_mean():
    slow = {"rate_deg_s": [2.0, 8.0, 3.0], "duration_days": 30.0, "torques": TORQUES}
    found = spin(CUBESAT, POLAR, record=["magnetometer"], **slow)
    known = found.phase_known == 1
    assert 0.05 < known.mean() < 0.95 and not found.averaged_fraction.any()
    np.testing.assert_array_equal(known, found.attitude_error_deg <= 10.0)
    assert np.isnan(found.quaternion[~known]).all() and np.isfinite(found.momentum_n_m_s).all()
    for envelope in found.rate_envelope_deg_s, found.magnetometer_envelope_nt:
        np.testing.assert_array_equal(np.diff(envelope).any(axis=(1, 2)), ~known)
    exact = spin(CUBESAT, POLAR, method="direct", tolerance=1e-12, error_cases=0, **slow)
    assert angle_deg(found.quaternion[known], exact.quaternion[known]).max() < 10.0


def test_a_split_case_that_the_sample_leaves_out_has_no_attitude():
    rates = np.outer([1.0, 1.01], [2.0, 8.0, 3.0])
    found = spin(CUBESAT, POLAR, rate_deg_s=rates, duration_days=4, torques=TORQUES, error_cases=1)
    assert found.phase_known[0, :100].all() and not found.phase_known[1, 1:].any()


def test_the_attitude_can_be_lost_without_torque():
    free = {"rate_deg_s": [100.0, 60.0, 150.0], "duration_s": 5e4, "method": "direct"}
    found, exact = (spin(CUBESAT, tolerance=each, **free) for each in (1e-4, 1e-13))
    known = found.phase_known == 1
    assert exact.phase_known.all() and known[1] and not known[-1]
    assert angle_deg(found.quaternion[known], exact.quaternion[known]).max() < 10.0


@pytest.mark.parametrize(
    ("moments", "nominal", "axis"),
    [
        ([0.04, 0.048, 0.012], [0, 0, 1], [0, 0, 1]),
        ([0.04, 0.048, 0.012], [-2, 0, 0.1], [-1, 0, 0]),
        ([0.04, 0.04, 0.012], [3, 4, 0], [0.6, 0.8, 0]),
        ([0.04, 0.048, 0.012], None, [0, 1, 0]),
    ],
)
def test_a_spin_rate_is_about_the_nominal_axis_if_that_is_given(moments, nominal, axis):
    given = {} if nominal is None else {"nominal_axis": nominal}
    spacecraft = polhode.Spacecraft(body=BODY.replace(inertia_kg_m2=np.diag(moments)), **given)
    found = spin(spacecraft, spin_rate_deg_s=10.0, duration_s=10.0)
    assert found.rate_deg_s[-1] == pytest.approx(10.0 * np.array(axis))
    assert bool(found.warnings) == (nominal is None)


def test_a_nominal_axis_far_from_every_principal_axis_is_refused():
    with pytest.raises(InputError, match=r"nominal_axis.*45 deg.*spin_axis"):
        spin(CUBESAT.replace(nominal_axis=[1, 0, 1]), spin_rate_deg_s=10.0, duration_s=10.0)


@pytest.mark.parametrize("given", [{}, {"nominal_axis": [0.0, 0.0, 1.0]}])
def test_a_saved_result_spins_about_the_same_axis_when_run_again(given, tmp_path):
    found = spin(CUBESAT.replace(**given), spin_rate_deg_s=10.0, duration_s=10.0)
    found.save(tmp_path / "a.h5")
    again = run(open_result(tmp_path / "a.h5").scenario, tmp_path / "b.h5", workers=1)
    assert again["rate_deg_s"][0] == pytest.approx(found.rate_deg_s)

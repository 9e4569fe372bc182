"""Each torque against a value worked by hand, and the motion against the recorded torques."""

import numpy as np
import pytest
from scipy.integrate import simpson
from scipy.spatial.transform import Rotation

import polhode
from polhode.environment.frames import sun_position
from polhode.time.instants import parse_time
from tests.attitude.bodies import AIR, ORBIT, spin

EPOCH = "2020-03-20T12:00:00Z"  # the Sun is near +X
RADIUS_M, MU = 6678137.0, 3.986004418e14
# On the equator at +X, flying toward +Y through air that turns with the Earth.
CIRCLE = polhode.KeplerOrbit(perigee_km=300.0, apogee_km=300.0, inclination_deg=0.0, epoch=EPOCH)
THICK = polhode.ExponentialAtmosphere(density_kg_m3=2e-11, altitude_km=300.0, scale_height_km=50.0)
AIRSPEED = np.sqrt(MU / RADIUS_M) - 7.292115e-5 * RADIUS_M
PRESSURE = 2e-11 * AIRSPEED**2
BODY = polhode.Body(mass_kg=10.0, inertia_kg_m2=np.diag([3.0, 4.0, 5.0]))
TOGETHER = ["aerodynamic", "aerodynamic-damping", "gravity-gradient"]
TOGETHER += ["residual-dipole", "eddy-current", "solar-pressure"]
DIPOLE, EDDY = np.array([0.1, -0.2, 0.3]), 40.0


def with_panel(normal=(0, 1, 0), panel=None, **surface):
    """One panel of 2 m2, half a metre up the Z axis from the centre of mass."""
    plate = polhode.Panel(area_m2=2.0, normal=normal, position_m=[0, 0, 0.5], **(panel or {}))
    return polhode.Spacecraft(
        body=BODY,
        surface=polhode.Surface(panels=[plate], **surface),
        magnetics=polhode.Magnetics(dipole_a_m2=DIPOLE, eddy_tensor_s_m4=EDDY * np.eye(3)),
    )


def at_start(spacecraft, orbit=CIRCLE, torques=TOGETHER, **settings):
    """Each torque by name, and the field in tesla."""
    settings = {"rate_deg_s": [0, 0, 0], "record": ["torques", "magnetometer"]} | settings
    history = spin(
        spacecraft,
        orbit,
        THICK,
        duration_s=1e-3,
        output_step_s=1e-3,
        torques=torques,
        method="direct",
        **settings,
    )
    found = dict(zip(history.torque, history.torque_n_m[0], strict=True))
    return found | {"field": 1e-9 * history.magnetometer_nt[0]}


def assert_close(got, want, tolerance=1e-5):
    np.testing.assert_allclose(got, want, atol=tolerance * np.abs(want).max())


def test_drag_on_a_panel_above_the_centre_of_mass_tips_it_backward():
    # The force is along -Y and acts at +Z, and Z x -Y = +X.
    torque = at_start(with_panel(exit_ratio=0.0))["aerodynamic"]
    assert_close(torque, [0.5 * 2.0 * PRESSURE, 0, 0])


def test_a_mirror_at_45_degrees_turns_the_flow_through_a_right_angle():
    stream = PRESSURE * 2.0 / np.sqrt(2)  # momentum that meets the panel each second
    torque = at_start(with_panel((1, 1, 0), sigma_n=0.0, sigma_t=0.0))["aerodynamic"]
    assert_close(torque, np.cross([0, 0, 0.5], [-stream, -stream, 0]))


def test_a_panel_s_own_coefficients_replace_the_surface_s():
    own = {"sigma_n": 1.0, "sigma_t": 1.0, "exit_ratio": 0.25}
    torque = at_start(with_panel(panel=own, sigma_n=0.0, sigma_t=0.0))["aerodynamic"]
    assert_close(torque, [1.25 * PRESSURE, 0, 0])


def test_a_panel_that_faces_away_feels_no_air():
    assert not at_start(with_panel((0.5, -1, 0)))["aerodynamic"].any()


def test_the_printed_law_ignores_the_angle_of_attack():
    slanted, name = with_panel((3, 1, 0), exit_ratio=0.0), "aerodynamic-as-printed"
    assert_close(at_start(slanted, torques=[name])[name], [PRESSURE, 0, 0])
    assert_close(at_start(slanted)["aerodynamic"], [PRESSURE / np.sqrt(10), 0, 0])


def test_a_panel_that_swings_into_the_wind_is_braked():
    rate = -2.0  # rad/s about X, which moves the panel toward +Y at 1 m/s
    found = at_start(with_panel(exit_ratio=0.0), rate_deg_s=np.degrees([rate, 0, 0]))
    extra = 2e-11 * ((AIRSPEED + 1.0) ** 2 - AIRSPEED**2)
    assert_close(found["aerodynamic-damping"], [extra, 0, 0])


def test_gravity_turns_the_axis_of_least_inertia_toward_the_vertical():
    yaw = np.radians(20.0)
    found = at_start(with_panel(), quaternion=Rotation.from_rotvec([0, 0, yaw]).as_quat())
    restoring = -1.5 * MU / RADIUS_M**3 * (4.0 - 3.0) * np.sin(2 * yaw)
    assert_close(found["gravity-gradient"], [0, 0, restoring])


def test_a_dipole_turns_toward_the_field_and_a_sphere_is_braked_across_it():
    rate = np.array([0.3, 1.0, -0.5])
    turned = Rotation.from_rotvec([0.4, -1.0, 0.7])
    found = at_start(with_panel(), rate_deg_s=np.degrees(rate), quaternion=turned.as_quat())
    field = found["field"]
    assert 2e-5 < np.linalg.norm(field) < 4e-5
    assert turned.apply(field)[2] > 0.7 * np.linalg.norm(field)  # northward, at the equator
    assert_close(found["residual-dipole"], np.cross(DIPOLE, field))
    across = rate - field * (rate @ field) / (field @ field)
    at_rest = at_start(with_panel(), quaternion=turned.as_quat())["eddy-current"]
    assert_close(found["eddy-current"] - at_rest, -EDDY * (field @ field) * across)


def test_a_conductor_at_rest_is_dragged_round_by_the_turning_field():
    history = spin(
        with_panel(),
        CIRCLE.replace(inclination_deg=80.0),
        THICK,
        rate_deg_s=[0, 0, 0],
        duration_s=200.0,
        output_step_s=1.0,
        torques=["eddy-current"],
        record=["torques", "magnetometer"],
    )
    field = 1e-9 * history.magnetometer_nt
    want = EDDY * np.cross(field, np.gradient(field, axis=0))
    assert_close(history.torque_n_m[1:-1, 0], want[1:-1])


def test_a_conducting_sphere_ends_near_the_rate_at_which_the_field_turns():
    """Over the poles a dipole field turns, weighted by its square, 1.8 times in a revolution."""
    sphere = polhode.Spacecraft(
        body=BODY.replace(inertia_kg_m2=4.76 * np.eye(3)),
        magnetics=polhode.Magnetics(eddy_tensor_s_m4=2e5 * np.eye(3)),
    )
    polar = CIRCLE.replace(perigee_km=1450.0, apogee_km=1450.0, inclination_deg=90.0)
    history = spin(
        sphere, polar, None, rate_deg_s=[0, 0, 0.3], duration_days=8.0, torques=["eddy-current"]
    )
    orbital_deg_s = np.degrees(np.sqrt(MU / 7828137.0**3))
    assert history.spin_rate_deg_s[-100:].mean() == pytest.approx(1.8 * orbital_deg_s, rel=0.05)


@pytest.mark.parametrize(
    ("finish", "push"), [({}, 1), ({"specular": 1.0}, 2), ({"diffuse": 1.0}, 5 / 3)]
)
def test_sunlight_on_a_black_a_mirrored_and_a_white_panel(finish, push):
    sun = sun_position(parse_time(EPOCH)).ravel() - [RADIUS_M, 0, 0]
    distance = np.linalg.norm(sun)
    force = -push * 2.0 * 1361 / 299792458 * (149597870700 / distance) ** 2 * sun / distance
    assert_close(
        at_start(with_panel(sun, **finish))["solar-pressure"], np.cross([0, 0, 0.5], force)
    )


def test_the_earth_s_shadow_ends_at_its_limb():
    limb = 180 - np.degrees(np.arcsin(6378137 / RADIUS_M)) + 0.05  # the Sun stands at RA 0.05 deg
    lit, half, dark = (
        at_start(with_panel((1, 0, 0)), CIRCLE.replace(mean_anomaly_deg=limb + past))[
            "solar-pressure"
        ][1]
        for past in (-0.4, 0.0, 0.4)
    )
    assert lit == pytest.approx(at_start(with_panel((1, 0, 0)))["solar-pressure"][1], rel=1e-3)
    assert half == pytest.approx(lit / 2, rel=0.2)
    assert dark == 0


@pytest.mark.parametrize("height_km", [500.0, 35_786.0, 800_000.0, 1_200_000.0, 1_450_000.0])
@pytest.mark.parametrize("offset", [0.0, 0.03, 0.3, 0.7, 0.99, 0.997, 1.1])
def test_the_shadow_is_that_of_one_disc_on_another(height_km, offset):
    """Rays to a grid of points on the Sun are counted, from the shadow's axis out past its edge."""
    sun, radius = sun_position(parse_time(EPOCH)).ravel(), 6378137 + 1e3 * height_km
    edge = np.arcsin(6378137 / radius) + 6.957e8 / np.linalg.norm(sun)
    node = np.arctan2(-sun[1], -sun[0])
    latitude = offset * edge - np.arcsin(sun[2] / np.linalg.norm(sun))
    orbit = polhode.KeplerOrbit(
        perigee_km=height_km,
        apogee_km=height_km,
        inclination_deg=90.0,
        raan_deg=np.degrees(node),
        mean_anomaly_deg=np.degrees(latitude),
        epoch=EPOCH,
    )
    place = radius * Rotation.from_euler("yz", [-latitude, node]).apply([1, 0, 0])
    y, z = np.mgrid[-1:1:601j, -1:1:601j]
    rays = sun - place + 6.957e8 * np.stack([0 * y, y, z], axis=-1)[y * y + z * z <= 1]
    clear = np.linalg.norm(np.cross(place, rays), axis=-1) > 6378137 * np.linalg.norm(rays, axis=-1)
    full = 1361 / 299792458 * (149597870700 / np.linalg.norm(sun - place)) ** 2
    torque = at_start(with_panel(sun - place), orbit)["solar-pressure"]
    assert np.linalg.norm(torque) / full == pytest.approx(clear.mean(), abs=1e-3)


def test_the_momentum_changes_by_the_impulse_of_the_recorded_torques():
    turned = BODY.replace(principal_rotation_deg=[20, -30, 40], cm_m=[0.05, 0.0, -0.1])
    history = spin(
        with_panel((1, 1, 0), box_m=[1, 2, 1.5]).replace(body=turned),
        ORBIT.replace(epoch=EPOCH, mean_anomaly_deg=-30.0),
        AIR,
        rate_deg_s=[3, -2, 5],
        duration_s=200.0,
        output_step_s=0.02,
        torques=TOGETHER,
        record=["torques"],
        method="direct",
    )
    attitude = Rotation.from_quat(history.quaternion)
    impulses = [
        simpson(attitude.apply(each), dx=0.02, axis=0) for each in history.torque_n_m.swapaxes(0, 1)
    ]
    change = history.momentum_n_m_s[-1] - history.momentum_n_m_s[0]
    weakest = np.linalg.norm(impulses, axis=-1).min()
    assert np.linalg.norm(change - np.sum(impulses, axis=0)) < 0.05 * weakest


@pytest.mark.parametrize("rate_deg_s", [[140, 2, -2], [100, 30, 60]])
def test_the_error_follows_the_tolerance_across_the_panels_kinks(rate_deg_s):
    """In a tumble, panels also graze the flow, and dip in and out of it within a step."""
    body = polhode.Body(
        mass_kg=3.0, cm_m=[0, 0.002, -0.07], inertia_kg_m2=np.diag([0.012, 0.011, 0.003])
    )
    tolerance = np.array([1e-8, 1e-10, 1e-12, 1e-14])
    history = spin(
        polhode.Spacecraft(body=body, surface=polhode.Surface(box_m=[0.1, 0.1, 0.3], sigma_n=0.7)),
        ORBIT.replace(mean_anomaly_deg=-15.0),
        AIR,
        rate_deg_s=rate_deg_s,
        duration_s=600.0,
        output_step_s=600.0,
        torques=["aerodynamic"],
        tolerance=tolerance,
    )
    errors = np.abs(history.quaternion[:3, -1] - history.quaternion[3, -1]).max(axis=-1)
    assert (errors < tolerance[:3] * history.direct_steps[:3]).all()


@pytest.mark.parametrize("rate_deg_s", [[0, 0, 0], [1e-6, 0, 0], [0.01, 0.05, 0]])
def test_a_slow_body_s_motion_does_not_depend_on_the_output_step(rate_deg_s):
    spacecraft = with_panel((1, 2, 0), box_m=[1, 1.5, 2]).with_values(
        {"body.cm_m": [0.1, 0.0, -0.2]}
    )
    fine, coarse = (
        spin(
            spacecraft,
            ORBIT.replace(mean_anomaly_deg=-20.0),
            AIR,
            rate_deg_s=rate_deg_s,
            duration_s=600.0,
            output_step_s=step,
            torques=["aerodynamic"],
        )
        for step in (0.05, 600.0)
    )
    assert np.linalg.norm(fine.rate_deg_s, axis=-1).max() > 1.0
    np.testing.assert_allclose(coarse.rate_deg_s[-1], fine.rate_deg_s[-1], atol=1e-6)


def test_leaving_out_thin_air_stays_within_the_tolerance():
    """A dipole of nothing changes no torque, but has the air worked out all round the orbit."""
    spacecraft = with_panel().replace(magnetics=polhode.Magnetics(dipole_a_m2=[0, 0, 0]))
    orbit = CIRCLE.replace(apogee_km=3000.0, mean_anomaly_deg=180.0)
    settings = {"rate_deg_s": [3, 4, 20], "duration_s": 7200.0, "method": "direct"}
    settings["tolerance"] = np.array([1e-7, 1e-10])
    alone, always = (
        spin(spacecraft, orbit, THICK, torques=torques, **settings)
        for torques in (["aerodynamic"], ["aerodynamic", "residual-dipole"])
    )
    difference = np.abs(alone.quaternion - always.quaternion).max(axis=(1, 2))
    assert difference.min() > 0.0
    assert (difference < 0.03 * settings["tolerance"] * alone.direct_steps).all()

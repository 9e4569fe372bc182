"""Aerodynamic spin damping on tabulated surfaces, against closed forms, rays and panels."""

import numpy as np
import pytest
import trimesh

import polhode
from polhode.shape import tables
from polhode.shape.directions import values_at
from polhode.shape.torques import damping_splines, weights
from polhode_scenarios import load_spacecraft
from tests.attitude.rays import BODIES, cast
from tests.attitude.surfaces import AIR, BODY, CM, COEFFICIENTS, EDGES, ORBIT, assert_within, fly
from tests.attitude.test_shapes import TOWARD, on_plate

RATE = np.array([0.5, -0.7, 0.4])
DAMPING = ["aerodynamic-damping"]


def damping(toward, cm=CM, **keys):
    """Per rho u, at RATE."""
    surface = polhode.Surface(**COEFFICIENTS | keys)
    parts = tables.shape_of(surface, with_damping=True).damping_splines(keys.get("speed_ratio"))
    splines = damping_splines(parts, weights(surface, "air", 1)[0], cm, np.eye(3))
    return sum(rate * values_at(spline, toward) for rate, spline in zip(RATE, splines, strict=True))


def test_a_sphere_that_absorbs_the_air():
    """Each molecule takes on the velocity of the point that it strikes."""
    sphere, keys = {"position_m": CM, "radius_m": 0.5}, {"sigma_n": 1, "sigma_t": 1}
    expected = -np.pi * 0.5**4 / 4 * (3 * RATE - (TOWARD @ RATE)[:, None] * TOWARD)
    assert_within(damping(TOWARD, spheres=[sphere], exit_ratio=0, **keys), expected, 0.005)


def test_a_body_that_shades_itself_against_rays(tmp_path):
    mesh = trimesh.util.concatenate(BODIES["winged 3U"])
    mesh.export(path := tmp_path / "body.stl")
    # Few rays strike a face that is nearly edge-on, though its damping is not small.
    steep = TOWARD[np.abs(TOWARD @ mesh.face_normals.T).min(axis=1) > 0.1][:12]
    expected = []
    for toward in steep:
        points, normals, area = cast(np.array(mesh.triangles), toward)
        arms, areas, torques = points - CM, area / (normals @ toward)[:, None], []
        for step in 1e-4, -1e-4:
            flow = toward + step * np.cross(RATE, arms)
            inflow, speed = (flow * normals).sum(-1)[:, None], np.linalg.norm(flow, axis=1)[:, None]
            force = -areas * inflow * (0.7 * flow + (0.08 * speed + 0.5 * inflow) * normals)
            torques.append(np.cross(arms, force).sum(axis=0))
        expected.append((torques[0] - torques[1]) / 2e-4)
    assert_within(damping(steep, mesh=path, mesh_unit="m"), np.array(expected), 0.01)


def test_a_panel_in_warm_air_against_schaaf_and_chambre():
    normal, arm = np.array([0.6, 0, 0.8]), np.array([0.1, 0.4, -0.2])
    torques = []
    for step in 1e-4, -1e-4:
        speed = np.linalg.norm(flow := TOWARD + step * np.cross(RATE, arm), axis=1)[:, None]
        torques.append(speed**2 * on_plate(flow / speed, 2.0, normal, arm, 7.0 * speed))
    panel = {"area_m2": 2.0, "normal": normal, "position_m": CM + arm}
    found = damping(TOWARD, panels=[panel], speed_ratio=7.0)
    assert_within(found, (torques[0] - torques[1]) / 2e-4, 0.01)


def test_a_plate_that_turns_about_its_own_centre_is_braked():
    """Face-on, the pressure rho (u + w x)^2 has the moment 2 rho u w times the integral of x^2."""
    plate = {"position_m": CM, "edges_m": [[2, 0, 0], [0, 0, 0.5]]}
    spacecraft = polhode.Spacecraft(body=BODY, surface={"plates": [plate], "exit_ratio": 0})
    keys = {"rate_deg_s": [0, 0, np.degrees(1)], "duration_s": 1, "record": ["torques"]}
    settings = polhode.Propagation(**keys, torques=DAMPING, method="direct")
    found = polhode.propagate(spacecraft, settings, ORBIT.replace(inclination_deg=0), AIR)
    radius, axis = 6678137.0, 6688137.0
    airspeed = np.sqrt(3.986004418e14 * (2 / radius - 1 / axis)) - 7.292115e-5 * radius
    expected = -2 * 2e-11 * airspeed * 0.5 * 2**3 / 12
    assert found.torque_n_m[0, 0, 2] == pytest.approx(expected, rel=1e-6, abs=0)


@pytest.mark.parametrize(
    ("keys", "averaged"),
    [
        ({"method": "direct", "rate_deg_s": [30, 10, -20]}, False),
        pytest.param({"duration_s": 4e5, "rate_deg_s": [20, 9, 2]}, False, marks=pytest.mark.slow),
        pytest.param({"duration_s": 4e5, "rate_deg_s": [200, 1, 2]}, True, marks=pytest.mark.slow),
    ],
    ids=["direct", "split", "averaged"],
)
def test_a_mesh_is_braked_as_its_panels_are(box_file, keys, averaged):
    keys = keys | {"output_step_s": keys.get("duration_s", 3000) / 4, "torques": DAMPING}
    body = BODY.replace(cm_m=[CM, 5 * CM])
    if "method" in keys:
        keys["air"] = polhode.MsisAtmosphere(f107_sfu=150, ap=10, density_factor=1.7)
    mesh, panels = (
        fly(s | {"sigma_t": [0.7, 0.3]}, body, **keys) for s in (box_file, {"box_m": EDGES})
    )
    assert_within(
        *(each.momentum_n_m_s - each.momentum_n_m_s[:, :1] for each in (mesh, panels)), 0.01
    )
    if "method" not in keys:
        assert ((mesh.averaged_fraction[:, -1] > 0.9) == averaged).all()


@pytest.mark.slow
def test_free_booms_are_braked_by_a_mesh_as_by_panels(tmp_path):
    keys = {"spin_rate_deg_s": 18.6, "duration_s": 300, "booms": "free", "method": "direct"}
    settings, gained = polhode.Propagation(**keys, torques=DAMPING), []
    trimesh.creation.box([3, 3, 1]).export(path := tmp_path / "box.stl")
    for surface in {"mesh": path, "mesh_unit": "m"}, {"box_m": [3, 3, 1]}:
        spacecraft = load_spacecraft("mms").replace(surface=surface)
        momentum = polhode.propagate(spacecraft, settings, ORBIT, AIR).momentum_n_m_s
        gained.append(momentum[-1] - momentum[0])
    assert_within(*gained, 0.01)


def test_other_runs_make_no_tables_for_damping(box_file, monkeypatch):
    monkeypatch.setattr(tables, "_shapes", type(tables._shapes)())
    fly(box_file, duration_s=1, method="direct")
    assert [shape.damping_sums.size for shape in tables._shapes.values()] == [0]

"""Tabulated surfaces against rays, closed forms and panels; and in every method of propagation."""

import numpy as np
import pytest
import trimesh
from scipy.spatial.transform import Rotation
from scipy.special import erf

import polhode
from polhode.core.geometry import sky_direction
from polhode.shape import tables
from polhode.shape.directions import values_at
from polhode.shape.torques import torque_spline, weights
from tests.attitude.rays import BODIES, box, ray_torques
from tests.formats.mesh_files import write_obj

COEFFICIENTS = {"sigma_n": 0.8, "sigma_t": 0.7, "exit_ratio": 0.1, "specular": 0.4, "diffuse": 0.3}
CM, EDGES = np.array([0.004, -0.003, 0.01]), [0.1, 0.2, 0.3]
TOWARD = Rotation.random(400, rng=0).apply([1.0, 0, 0])
GRAZING = np.vstack([TOWARD * [0.02, 1, 1], TOWARD * [1, 1, 0.02]])
GRAZING /= np.linalg.norm(GRAZING, axis=1, keepdims=True)
ORBIT = polhode.KeplerOrbit(perigee_km=300, apogee_km=320, inclination_deg=50, epoch="2020-03-20")
AIR = polhode.ExponentialAtmosphere(density_kg_m3=2e-11, altitude_km=300, scale_height_km=50)
BODY = polhode.Body(
    mass_kg=6, cm_m=CM, inertia_kg_m2=[[0.065, 0.002, 0], [0.002, 0.05, 0], [0, 0, 0.025]]
)


def torque(toward, medium="air", cm=CM, **keys):
    surface = polhode.Surface(**COEFFICIENTS | keys)
    parts = tables.shape_of(surface).splines(keys.get("speed_ratio"))
    return values_at(torque_spline(parts, weights(surface, medium, 1)[0], cm, np.eye(3)), toward)


def assert_within(found, expected, share):
    error = (
        np.linalg.norm(found - expected, axis=-1).max() / np.linalg.norm(expected, axis=-1).max()
    )
    print(f"\n{100 * error:.2f} % of the greatest torque")
    assert error < share


def on_plate(toward, area, normal, arm, ratio=1e6):
    """Schaaf and Chambre's pressure and shear on one side, per rho u^2."""
    c = (toward @ normal)[:, None]
    tail, share = (
        np.exp(-((ratio * c) ** 2)) / (2 * ratio * np.sqrt(np.pi)),
        (1 + erf(ratio * c)) / 2,
    )
    flux, pressure = c * share + tail, (c * c + 0.5 / ratio**2) * share + c * tail
    force = ((2 - 0.8) * pressure + 0.8 * 0.1 * flux) * normal + 0.7 * flux * (toward - c * normal)
    return -area * np.cross(arm, force)


def on_box(toward, ratio=1e6):
    ways = np.vstack([np.eye(3), -np.eye(3)])
    return sum(
        on_plate(toward, np.prod(EDGES) / abs(n @ EDGES), n, n * EDGES / 2 - CM, ratio)
        for n in ways
    )


@pytest.fixture(scope="module")
def box_file(tmp_path_factory):
    trimesh.creation.box(1000 * np.array(EDGES)).export(
        path := tmp_path_factory.mktemp("box") / "box.stl"
    )
    return {"mesh": path, "mesh_unit": "mm"}


@pytest.mark.parametrize(
    ("name", "count"),
    [("overlapping", 15), *(pytest.param(name, 150, marks=pytest.mark.slow) for name in BODIES)],
)
def test_bodies_that_shade_themselves_against_rays(tmp_path, name, count):
    mesh = trimesh.util.concatenate(BODIES[name])
    mesh.export(path := tmp_path / "body.stl")
    toward, cm = np.vstack([TOWARD[:count], GRAZING[::20][: count // 3]]), mesh.scale * CM
    rays = [
        ray_torques(np.array(mesh.triangles), way, cm, (0.8, 0.7, 0.1), (0.4, 0.3))
        for way in toward
    ]
    for medium, expected in zip(("air", "sun"), np.swapaxes(rays, 0, 1), strict=True):
        assert_within(torque(toward, medium, cm, mesh=path, mesh_unit="m"), expected, 0.01)


@pytest.mark.parametrize("ratio", [None, 7.0, pytest.param(2.0, marks=pytest.mark.slow), 30.0])
def test_a_box_as_a_mesh(box_file, ratio):
    toward, keys = np.vstack([TOWARD, GRAZING]), {"speed_ratio": ratio} if ratio else {}
    assert_within(torque(toward, **box_file, **keys), on_box(toward, ratio or 1e6), 0.01)


@pytest.mark.parametrize("ratio", [None, 7.0])
def test_a_plate_at_an_angle(ratio):
    edges, place = np.array([[0.3, 0.1, 0.05], [0, 0.1, -0.2]]), np.array([0.1, 0.2, 0])
    area = np.linalg.norm(vector := np.cross(*edges))
    sides = (
        on_plate(TOWARD, area, sign * vector / area, place - CM, ratio or 1e6) for sign in (1, -1)
    )
    plate = {"position_m": place, "edges_m": edges}
    assert_within(torque(TOWARD, plates=[plate], speed_ratio=ratio), sum(sides), 0.01)


@pytest.mark.parametrize("ratio", [None, 7.0])
def test_a_sphere(ratio):
    s, place = ratio or 1e4, np.array([0.2, 0.1, -0.3])
    bracket = (2 * s**2 + 1) * np.exp(-s * s) / (np.sqrt(np.pi) * s**3)
    bracket += (4 * s**4 + 4 * s**2 - 1) * erf(s) / (2 * s**4)
    drag = (2 - 0.8 + 0.7) / 2 * bracket + 4 / 3 * 0.8 * 0.1
    expected = -0.5 * drag * np.pi * 0.25 * np.cross(place - CM, TOWARD)
    sphere = {"position_m": place, "radius_m": 0.5}
    assert_within(torque(TOWARD, spheres=[sphere], speed_ratio=ratio), expected, 0.005)


def test_a_cylinder_with_a_cone_and_their_own_coefficients():
    tube = {"start_m": [0, 0, 0], "end_m": [0, 0, 2], "radius_m": 0.5}
    nose = {"start_m": [0, 0, 2], "end_m": [0, 0, 3], "radius_m": 0.5, "end_radius_m": 0.1}
    profile = [[0, 0], [0.5, 0], [0.5, 2], [0.1, 3], [0, 3]]
    triangles = np.array(trimesh.creation.revolve(profile, sections=60).triangles)
    rays = [ray_torques(triangles, way, CM, (1, 1, 0), (0.1, 0.7))[1] for way in TOWARD[:8]]
    own = {"specular": 0.1, "diffuse": 0.7}
    assert_within(
        torque(TOWARD[:8], "sun", cylinders=[tube | own], cones=[nose | own]), np.array(rays), 0.01
    )


def finned(turn_deg):
    """A bus with rails that pass through it and fins that stand on it, mirrored in X and Y."""
    parts = [box([0.2, 0.12, 0.3])]
    for x in -1, 1:
        parts += [box([0.01, 0.01, 0.33], [0.098 * x, 0.058 * y, 0]) for y in (-1, 1)]
        parts.append(box([0.06, 0.004, 0.1], [0.13 * x, 0, -0.07]))
    mesh = trimesh.util.concatenate(parts)
    return mesh.apply_transform(trimesh.transformations.euler_matrix(0, 0, np.radians(turn_deg)))


@pytest.mark.parametrize(
    ("turn_deg", "share"),
    [
        (0, 1e-6),
        (37, 3e-4),
        pytest.param(
            37,
            5e-5,
            marks=pytest.mark.xfail(strict=True, reason="the patches sample the shadows to 2e-4"),
        ),
    ],
    ids=["square", "oblique", "oblique to the target"],
)
def test_a_symmetric_body_has_no_mean_torque_about_its_axis(tmp_path, turn_deg, share):
    finned(turn_deg).apply_translation([0.3, -0.1, 0]).export(path := tmp_path / "body.stl")
    toward = sky_direction(*np.meshgrid(np.arange(0, 360, 0.25), np.arange(-85, 90, 5)))
    for medium in "air", "sun":
        found = torque(toward, medium, np.array([0.3, -0.1, 0.02]), mesh=path, mesh_unit="m")
        mean = np.abs(found[..., 2].mean(axis=1)).max() / np.abs(found).max()
        print(f"\na mean of {mean:.1e} of the greatest torque")
        assert mean < share


def test_a_propeller_keeps_its_mean_torque():
    """Turning it by half a turn leaves it as it is, but it has no mirror plane."""
    places, pitch = np.array([[0.3, 0, 0], [-0.3, 0, 0]]), np.radians(2)
    chords = [[0, 0.1 * np.cos(pitch), sign * 0.1 * np.sin(pitch)] for sign in (1, -1)]
    plates, expected, along = [], 0, np.array([[0, 0, 1.0]])
    for place, chord in zip(places, chords, strict=True):
        plates.append({"position_m": place, "edges_m": [[0.2, 0, 0], chord]})
        expected += on_plate(along, 0.02, np.cross([1, 0, 0], chord) / 0.1, place)[0, 2]
    assert torque(along, cm=np.zeros(3), plates=plates)[0, 2] == pytest.approx(expected, rel=0.01)


def test_any_body_has_opposite_torques_from_opposite_sides_in_any_order_of_facets(tmp_path):
    """With full accommodation and no re-emission, the force acts at the silhouette's centroid."""
    mesh = trimesh.util.concatenate(BODIES["overlapping"])
    mesh.export(path := tmp_path / "body.stl")
    keys = {"sigma_n": 1, "sigma_t": 1, "exit_ratio": 0, "mesh_unit": "m"}
    found = torque(TOWARD, mesh=path, **keys)
    assert_within(-torque(-TOWARD, mesh=path, **keys), found, 1e-5)
    faces = np.random.default_rng(0).permutation(np.roll(mesh.faces, 1, axis=1))
    shuffled = write_obj(tmp_path / "body.obj", [(mesh.vertices, faces)])
    assert_within(torque(TOWARD, mesh=shuffled, **keys), found, 0.005)


def fly(surface, body=BODY, air=AIR, **keys):
    usual = {"rate_deg_s": [3.0, 1, -2], "duration_s": 3000, "output_step_s": 300}
    usual["torques"] = ["aerodynamic", "solar-pressure"]
    spacecraft = polhode.Spacecraft(body=body, surface=COEFFICIENTS | surface)
    return polhode.propagate(spacecraft, polhode.Propagation(**usual | keys), ORBIT, air)


@pytest.mark.parametrize(
    "keys",
    [
        {"method": "direct", "record": ["torques"]},
        pytest.param(
            {"duration_s": 4e5, "output_step_s": 1e5, "rate_deg_s": [20, 1, 2]},
            marks=pytest.mark.slow,
        ),
        pytest.param(
            {"duration_s": 4e5, "output_step_s": 1e5, "rate_deg_s": [200, 1, 2]},
            marks=pytest.mark.slow,
        ),
    ],
    ids=["direct", "split", "averaged"],
)
def test_a_mesh_flies_as_its_panels_do(box_file, keys):
    air = (
        polhode.MsisAtmosphere(f107_sfu=150, ap=10, density_factor=1.7) if "method" in keys else AIR
    )
    mesh, panels = (fly(surface, air=air, **keys) for surface in (box_file, {"box_m": EDGES}))
    gained = [each.momentum_n_m_s - each.momentum_n_m_s[0] for each in (mesh, panels)]
    assert_within(*gained, 0.01)
    if "record" in keys:
        for index in range(2):
            assert_within(mesh.torque_n_m[:3, index], panels.torque_n_m[:3, index], 0.02)


def test_coefficients_and_the_centre_of_mass_need_no_new_tables(box_file, monkeypatch):
    alone = fly(box_file | {"sigma_t": 0.3}, BODY.replace(cm_m=2 * CM), method="direct")
    monkeypatch.setattr(tables, "_made", None)
    tables._shapes.clear()  # so that they come from the cache folder
    swept = fly(
        box_file | {"sigma_t": [0.7, 0.3, 0.3]},
        BODY.replace(cm_m=[CM, CM, 2 * CM]),
        method="direct",
    )
    np.testing.assert_array_equal(swept.rate_deg_s[2], alone.rate_deg_s)
    assert len(np.unique(swept.rate_deg_s[:, -1, 0])) == 3


def test_the_stable_attitude_has_the_centre_of_mass_in_front(box_file):
    found = fly(box_file | {"sigma_n": 1, "sigma_t": 1, "exit_ratio": 0}, method="direct")
    stable = found.stable_direction[0]
    assert (
        stable[0] == pytest.approx(CM / np.linalg.norm(CM), abs=0.01) and np.isnan(stable[1:]).all()
    )


@pytest.mark.parametrize("tilt_deg", [0, 45, 90, 120])
def test_the_earths_heat_and_light_on_a_plate(tilt_deg):
    """Against a sum over the ground. The orbit starts on +X, under the Sun of the equinox."""
    normal = np.array([-np.cos(np.radians(tilt_deg)), np.sin(np.radians(tilt_deg)), 0])
    panel = {"area_m2": 1, "normal": normal, "position_m": CM + np.array([0, 0, 1])}
    torques = ["earth-infrared", "earth-albedo"]
    found = fly({"panels": [panel]}, torques=torques, record=["torques"], duration_s=300)
    angle, around = np.meshgrid(
        (np.arange(600) + 0.5) * 5.1e-4, (np.arange(200) + 0.5) * np.pi / 100
    )
    up = np.stack(
        [np.cos(angle), np.sin(angle) * np.cos(around), np.sin(angle) * np.sin(around)], -1
    )
    line = up * 6378.137 - [6678.137, 0, 0]
    toward = line / (distance := np.linalg.norm(line, axis=-1))[..., None]
    solid = np.maximum(-(toward * up).sum(-1), 0) * np.sin(angle) * 5.1e-4 * np.pi / 100
    c = np.maximum(toward @ normal, 0)[..., None]
    force = (
        -c
        * (0.6 * toward + 2 * (0.4 * c + 0.1) * normal)
        * (solid * (6378.137 / distance) ** 2)[..., None]
    )
    for index, glow in enumerate([0.175, 0.3 * up[..., :1]]):
        expected = np.cross([0, 0, 1], (force * glow).sum((0, 1))) * 1361 / 299_792_458 / np.pi
        face_on = np.max(glow) * 1361 / 299_792_458
        assert np.linalg.norm(found.torque_n_m[0, index] - expected) < 0.02 * face_on


def test_a_lone_plate_is_two_panels():
    plate = {
        "position_m": [0.2, 0, 0],
        "edges_m": [[0.3, 0, 0], [0, 0.1, 0]],
        "back": {"sigma_n": 0.1},
    }
    sides = [{"normal": [0, 0, 1]}, {"normal": [0, 0, -1], "sigma_n": 0.1}]
    panels = [{"area_m2": 0.03, "position_m": [0.2, 0, 0]} | side for side in sides]
    keys = {"torques": ["aerodynamic-as-printed"], "duration_s": 300}
    assert fly({"plates": [plate]}, **keys).rate_deg_s == pytest.approx(
        fly({"panels": panels}, **keys).rate_deg_s
    )
    with pytest.raises(polhode.InputError, match="shadowing = false"):
        fly({"plates": [plate], "box_m": EDGES}, **keys)


def tile(x, y=0.0, z=0.0, edges=((1, 0, 0), (0, 1, 0))):
    return {"position_m": [x, y, z], "edges_m": edges}


@pytest.mark.parametrize(
    ("keys", "shades"),
    [
        ({"box_m": EDGES}, False),
        ({"box_m": EDGES, "panels": [{"area_m2": 1, "normal": CM, "position_m": EDGES}]}, False),
        ({"plates": [tile(0), tile(1), tile(0.5, 1)]}, False),
        ({"plates": [tile(0), tile(0.9, 0.9, edges=[[0.5, 0.5, 0], [-0.5, 0.5, 0]])]}, False),
        ({"plates": [tile(0), tile(0.9)]}, True),
        ({"plates": [tile(0), tile(2, z=0.01)]}, True),
        ({"plates": [tile(0), tile(2, edges=[[1, 0, 0], [0, 0, 1]])]}, True),
        ({"plates": [tile(0), tile(0) | {"position_m": [[2, 0, 0], [2, 0, 1]]}]}, True),
        ({"box_m": EDGES, "plates": [tile(2)]}, True),
    ],
)
def test_flat_parts_have_tables_only_if_they_can_shade_each_other(keys, shades):
    assert polhode.Surface(**keys).is_tabulated == shades
    assert not polhode.Surface(**keys, shadowing=False).is_tabulated


def test_a_plate_hides_the_box_behind_it_by_default():
    """The flow comes along +Y, at a screen that is centred on the centre of mass."""
    screen = tile(0.3, 0.5, edges=[[1, 0, 0], [0, 0, 1]])
    surface, body = {"box_m": EDGES, "plates": [screen]}, BODY.replace(cm_m=[0.3, 0, 0])
    spacecraft = polhode.Spacecraft(body=body, surface=surface)
    keys = {"rate_deg_s": [0, 0, 0], "duration_s": 1, "method": "direct", "record": ["torques"]}
    settings = polhode.Propagation(**keys, torques=["aerodynamic", "solar-pressure"])
    shaded, unshaded = (
        polhode.propagate(each, settings, ORBIT.replace(inclination_deg=0), AIR).torque_n_m[0, 0]
        for each in (spacecraft, spacecraft.replace(surface=surface | {"shadowing": False}))
    )
    assert np.linalg.norm(shaded) < 0.01 * np.linalg.norm(unshaded)


def test_a_wrong_unit_or_origin_is_told(box_file):
    assert "is inconsistent with the inertia" in " ".join(
        fly(
            box_file | {"mesh_unit": "in"}, torques=["solar-pressure", "aerodynamic"], duration_s=1
        ).warnings
    )
    assert "same origin" in " ".join(
        fly(box_file, BODY.replace(cm_m=[0, 0, 0.15]), duration_s=1).warnings
    )
    assert not fly(box_file, duration_s=1).warnings


def test_each_side_and_part_keeps_its_own_coefficients():
    edges, mirror = [[0.3, 0, 0], [0, 0.1, 0]], polhode.Material(specular=0.7)
    places = [-0.2, 0, 0], [0.3, 0, 1e-4]  # out of one plane, so that they are tabulated
    plates = [{"position_m": place, "edges_m": edges, "back": mirror} for place in places]
    keys = {"method": "direct", "record": ["torques"], "quaternion": [0.3, 0.5, 0.1, 0.8]}
    fly({"plates": plates}, **keys)  # whose tables serve the next
    plates[1]["back"] = {"specular": 0.0, "sigma_t": 0.1}
    tabulated, exact = (fly({"plates": plates, "shadowing": on}, **keys) for on in (True, False))
    for index in range(2):
        assert_within(tabulated.torque_n_m[:3, index], exact.torque_n_m[:3, index], 0.02)


@pytest.mark.slow
def test_free_booms_feel_a_tabulated_surface_as_they_do_panels(tmp_path):
    from polhode_scenarios import load_spacecraft

    cut = {"cut": {"time_s": 50.0, "boom": "sdp1", "break_m": 20.0}}
    keys = {"spin_rate_deg_s": 18.6, "duration_s": 300, "booms": "free", "events": cut}
    settings = polhode.Propagation(**keys, torques=["aerodynamic"], method="direct")
    gained = []
    trimesh.creation.box([3, 3, 1]).export(path := tmp_path / "box.stl")
    for surface in {"mesh": path, "mesh_unit": "m"}, {"box_m": [3, 3, 1]}:
        spacecraft = load_spacecraft("mms").replace(surface=surface)
        momentum = polhode.propagate(spacecraft, settings, ORBIT, AIR).momentum_n_m_s
        gained.append(momentum[-1] - momentum[len(momentum) // 2])
    assert_within(*gained, 0.01)


@pytest.mark.slow
def test_a_coefficient_of_a_mesh_is_fitted(box_file, tmp_path):
    keys = {"method": "direct", "output_step_s": 10, "torques": ["aerodynamic"]}
    truth = fly({"box_m": EDGES, "sigma_t": 0.55}, **keys)
    rows, header = np.column_stack([truth.time_s, truth.rate_deg_s]), "time_s,wx_dps,wy_dps,wz_dps"
    np.savetxt(tmp_path / "gyro.csv", rows, delimiter=",", header=header, comments="")
    ranges = {"spacecraft.surface.sigma_t": {"bounds": [0, 1]}}
    fit = polhode.Fit(telemetry=tmp_path / "gyro.csv", parameters=ranges, search_samples=8)
    spacecraft = polhode.Spacecraft(body=BODY, surface=COEFFICIENTS | box_file)
    settings = polhode.Propagation(rate_deg_s=[3.0, 1, -2], duration_s=3000, **keys)
    assert polhode.fit_spin(spacecraft, settings, fit, ORBIT, AIR).estimate == pytest.approx(
        0.55, abs=0.01
    )


@pytest.mark.parametrize("with_booms", [False, True], ids=["rigid", "a boom breaks"])
def test_a_mesh_follows_its_panels_across_an_event(box_file, with_booms):
    """The event begins a leg with its own splines, and a break moves the centre of mass."""
    parts, event = {"body": BODY}, polhode.Event(time_s=300.0, angular_impulse_n_m_s=[1e-3, 0, 0])
    if with_booms:
        wire = polhode.Wire(length_m=2.0, density_kg_m=0.05, diameter_m=0.003)
        roots = {"left": [0.0, 0.1, 0.0], "right": [0.0, -0.1, 0.0]}
        booms = {name: polhode.Boom(design="wire", attach_m=root) for name, root in roots.items()}
        parts |= {"boom_designs": {"wire": [wire]}, "booms": booms, "nominal_axis": [1, 0, 0]}
        event = polhode.Event(time_s=300.0, boom="left", break_m=0.5)
    settings = polhode.Propagation(
        spin_rate_deg_s=10.0,
        duration_s=600.0,
        output_step_s=60.0,
        torques=["aerodynamic"],
        events={"event": event},
        record=["torques"],
    )
    mesh, panels = (
        polhode.propagate(
            polhode.Spacecraft(surface=COEFFICIENTS | surface, **parts), settings, ORBIT, AIR
        )
        for surface in (box_file, {"box_m": EDGES})
    )
    for leg in slice(5), slice(6, None):
        gained = [each.momentum_n_m_s[leg] - each.momentum_n_m_s[leg][0] for each in (mesh, panels)]
        assert_within(*gained, 0.02)
        assert_within(mesh.torque_n_m[leg], panels.torque_n_m[leg], 0.02)

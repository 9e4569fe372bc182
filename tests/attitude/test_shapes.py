"""Which surfaces are tabulated, and their tables against rays and closed forms."""

import numpy as np
import pytest
import trimesh
from scipy.spatial.transform import Rotation
from scipy.special import erf

import polhode
from polhode.core.geometry import sky_direction
from polhode.shape import building, patches, tables
from polhode.shape.directions import values_at
from polhode.shape.torques import torque_spline, weights
from tests.attitude.rays import BODIES, box, ray_torques
from tests.attitude.surfaces import CM, COEFFICIENTS, EDGES, assert_within
from tests.formats.mesh_files import write_obj

TOWARD = Rotation.random(400, rng=0).apply([1.0, 0, 0])
GRAZING = np.vstack([TOWARD * [0.02, 1, 1], TOWARD * [1, 1, 0.02]])
GRAZING /= np.linalg.norm(GRAZING, axis=1, keepdims=True)


def torque(toward, medium="air", cm=CM, **keys):
    surface = polhode.Surface(**COEFFICIENTS | keys)
    parts = tables.shape_of(surface).splines(keys.get("speed_ratio"))
    return values_at(torque_spline(parts, weights(surface, medium, 1)[0], cm, np.eye(3)), toward)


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


@pytest.mark.slow
def test_the_sample_of_the_shadows_error_is_as_large_as_the_change_with_finer_patches(
    tmp_path, monkeypatch
):
    trimesh.util.concatenate(BODIES["winged 3U"]).export(path := tmp_path / "body.stl")
    surface = polhode.Surface(mesh=path, mesh_unit="m", exit_ratio=0)
    shape, of_case = tables.shape_of(surface), (weights(surface, "air", 1)[0], CM, np.eye(3))
    monkeypatch.setattr(patches, "_CELLS", 25_000)
    monkeypatch.setattr(patches, "_MOST_PATCHES", 200_000)
    finer = tables.Shape(**building.build(surface, False))
    error = values_at(torque_spline(shape.splines() - finer.splines(), *of_case), TOWARD)
    sample = values_at(torque_spline(shape.patch_error[:6], np.ones(1), CM, np.eye(3)), TOWARD)
    assert 0.8 < np.linalg.norm(sample) / np.linalg.norm(error) < 4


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


def test_one_overlap_is_found_among_thousands_of_plates():
    turn = Rotation.from_rotvec([0.3, -0.5, 0.8])
    cells = np.random.default_rng(0).permutation(np.argwhere(np.ones((50, 60, 1))))
    edges = turn.apply([[1, 0, 0], [0.4, 1, 0]])
    plates = [{"position_m": cell[:2] @ edges, "edges_m": edges} for cell in cells]
    assert not polhode.Surface(plates=plates).is_tabulated
    for cell, overlaps in ([49.7, 20.5], True), ([50.1, 20.5], False), ([7, 31], True):
        small = {"position_m": cell @ edges, "edges_m": turn.apply([[0.3, 0.3, 0], [-0.2, 0.2, 0]])}
        assert polhode.Surface(plates=[*plates, small]).is_tabulated == overlaps

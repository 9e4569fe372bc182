"""Many flat panels are merged or tabulated: against their exact sum."""

import numpy as np
import pytest
import trimesh
from scipy.spatial.transform import Rotation

import polhode
from polhode.attitude import effectors
from polhode.core.geometry import norm, sky_direction
from polhode.shape.directions import values_at
from polhode.shape.panels import panel_tables
from polhode.shape.torques import torque_spline
from tests.attitude.surfaces import BODY, CM, EDGES, assert_within, fly


def scattered(count, seed=0):
    """Panels round an ellipsoid, each a little askew and with its own coefficients."""
    rng = np.random.default_rng(seed)
    outward = rng.normal(size=(count, 3))
    outward /= np.linalg.norm(outward, axis=1, keepdims=True)
    return [
        {
            "area_m2": rng.uniform(0.1, 0.3) / count,
            "normal": (way + 0.2 * rng.normal(size=3)).tolist(),
            "position_m": (way * EDGES / 2).tolist(),
            "sigma_t": rng.uniform(0.5, 1),
            "specular": rng.uniform(0, 0.6),
        }
        for way in outward
    ]


def both(surface, *arguments, **keys):
    return [fly(surface | {"tabulate_panels": on}, *arguments, **keys) for on in (True, False)]


def gained(history):
    return history.momentum_n_m_s - history.momentum_n_m_s[..., :1, :]


@pytest.mark.parametrize("count", [65, 1000])
def test_the_torque_and_its_mean_round_a_turn(count):
    panels = scattered(count, count)
    ((_, make, factors),) = panel_tables(polhode.Surface(panels=panels), "sun", 1, False)
    toward = sky_direction(*np.meshgrid(np.arange(0, 360, 0.5), np.arange(-80, 90, 20)))
    found = values_at(torque_spline(make().splines(), factors[0], CM, np.eye(3)), toward)
    area, normal, place, _, mirror = (np.array([p[key] for p in panels]) for key in panels[0])
    normal /= np.linalg.norm(normal, axis=1, keepdims=True)
    c = np.maximum(toward @ normal.T, 0)
    exact = -np.cross((c * area * (1 - mirror)) @ (place - CM), toward)
    exact -= (2 * c * c * area * mirror) @ np.cross(place - CM, normal)
    assert_within(found, exact, 3e-3)
    mean = np.abs((found - exact).mean(axis=1)).max() / np.abs(exact).max()
    print(f"an error in the mean of {mean:.1e} of the greatest torque")
    assert mean < 5e-5


LONG = {"duration_s": 2e5, "output_step_s": 5e4}


@pytest.mark.parametrize(
    "keys",
    [
        {"method": "direct"},
        pytest.param(LONG | {"rate_deg_s": [20, 1, 2]}, marks=pytest.mark.slow),
        pytest.param(LONG | {"rate_deg_s": [200, 1, 2]}, marks=pytest.mark.slow),
    ],
    ids=["direct", "split", "averaged"],
)
def test_tables_fly_as_the_sum_does_within_the_stated_error(keys):
    tabulated, exact = both({"panels": scattered(70)}, **keys)
    assert np.abs(gained(tabulated) - gained(exact)).max() > 0
    assert_within(gained(tabulated), gained(exact), 0.01)
    assert 0.005 < share_of_stated(tabulated, exact).max() < 1


SLOW = {"method": "direct", "rate_deg_s": [0.05, 0.1, 0.02], "duration_s": 1500}
FACES = np.tile(np.vstack([np.eye(3), -np.eye(3)]), (20, 1))


def tiled_box():
    """Tiles of two materials, on faces that are not square to the axes."""
    rng, turn = np.random.default_rng(2), Rotation.from_rotvec([0.2, 0.1, -0.4])
    return [
        {
            "area_m2": rng.uniform(0.001, 0.003),
            "normal": turn.apply(rng.uniform(1, 2) * face),
            "position_m": turn.apply((face + rng.uniform(-0.5, 0.5, 3)) * EDGES / 2),
        }
        | ({"sigma_t": 0.4, "specular": 0.1} if rng.random() < 0.3 else {})
        for face in FACES
    ]


def share_of_stated(found, exact):
    """The true error of the momentum over the stated one, after the start."""
    apart = norm(found.momentum_n_m_s - exact.momentum_n_m_s)[..., 1:]
    return apart / (norm(found.momentum_n_m_s) * found.momentum_error)[..., 1:]


@pytest.mark.parametrize("merged", [True, False])
def test_the_stated_error_of_a_slow_body_whose_panels_turn_edge_on_together(merged):
    panels = [{"area_m2": 0.002, "normal": n, "position_m": n * EDGES / 2} for n in FACES]
    if not merged:
        panels = [panel | {"sigma_t": 0.7 + 1e-6 * n} for n, panel in enumerate(panels)]
    found, exact = both({"panels": panels}, **SLOW)
    assert share_of_stated(found, exact).max() < 1
    assert found.momentum_error[-1] < (1e-6 if merged else 1e-2)


def test_a_body_that_starts_at_rest_has_a_small_stated_error():
    found, exact = both({"panels": scattered(70)}, **SLOW | {"rate_deg_s": [0, 0, 0]})
    assert 0.01 < share_of_stated(found, exact).max() < 1


@pytest.mark.parametrize(("rate_deg_s", "span_s"), [(0.1, 1500), (3, 1500), (40, 300)])
@pytest.mark.parametrize("kind", ["panels", "mesh"])
def test_the_stated_errors_cover_the_tables_and_are_of_use(tmp_path, kind, rate_deg_s, span_s):
    body = trimesh.creation.cone(0.1, 0.3, sections=35).apply_translation([0, 0, -0.1])
    body.export(path := tmp_path / "cone.stl")
    facets = zip(body.area_faces, body.face_normals, body.triangles_center, strict=True)
    panels = {"panels": [{"area_m2": a, "normal": n, "position_m": c} for a, n, c in facets]}
    keys = {"method": "direct", "duration_s": span_s, "output_step_s": span_s / 5}
    keys["rate_deg_s"] = Rotation.random(8, rng=1).apply([rate_deg_s, 0, 0])
    keys["quaternion"] = Rotation.random(8, rng=2).as_quat()
    found = fly(panels if kind == "panels" else {"mesh": path, "mesh_unit": "m"}, **keys)
    exact = fly(panels | {"tabulate_panels": False}, error_cases=0, **keys)
    one, other = (Rotation.from_quat(each.quaternion[:, -1]) for each in (found, exact))
    turn = np.degrees((one * other.inv()).magnitude()) / found.attitude_error_deg[:, -1]
    for share in share_of_stated(found, exact), turn:
        print(f"{np.median(share):.2f} of the stated error, and at most {share.max():.2f}")
        assert share.max() < 1 and np.median(share) > 0.02


def test_the_tables_error_is_counted_after_an_event():
    events = {"kick": polhode.Event(time_s=1.0, angular_impulse_n_m_s=[1e-5, 0, 0])}
    found, exact = both({"panels": scattered(70)}, events=events, **SLOW)
    assert 0.01 < share_of_stated(found, exact).max() < 1


def test_merged_panels_feel_the_same_torques_in_each_case_and_leg():
    panels = tiled_box()
    panels[5]["area_m2"] = [0.001, 0.02]
    events = {"kick": polhode.Event(time_s=[100.0, 400.0], angular_impulse_n_m_s=[1e-3, 0, 0])}
    keys = {"events": events, "record": ["torques"], "duration_s": 600}
    merged, exact = both({"panels": panels, "sigma_n": [0.8, 0.3]}, **keys)
    for index in range(2):
        assert_within(merged.torque_n_m[:, :, index], exact.torque_n_m[:, :, index], 1e-6)


def test_merged_panels_and_plates_are_braked_across_their_extent():
    places = np.random.default_rng(3).normal(0, 0.2, (40, 3))
    plates = [{"position_m": place, "edges_m": [[0.2, 0, 0.1], [0, 0.1, 0]]} for place in places]
    keys = {"method": "direct", "rate_deg_s": [30, 10, -20], "torques": ["aerodynamic-damping"]}
    keys |= {"duration_s": 30, "output_step_s": 3, "record": ["torques"]}
    for surface in {"plates": plates, "box_m": EDGES, "shadowing": False}, {"panels": tiled_box()}:
        assert_within(*(each.torque_n_m for each in both(surface, **keys)), 1e-4)


def test_each_case_has_its_own_panels_coefficients_and_centre_of_mass():
    def flown(area, own, shared, cm):
        panels = scattered(70)
        panels[3] |= {"area_m2": area, "sigma_t": own}
        surface = {"panels": panels, "sigma_n": shared}
        return fly(surface, BODY.replace(cm_m=cm), method="direct").rate_deg_s

    cases = [(0.01, 0.5, 0.8, CM), (0.02, 0.5, 0.8, CM), (0.01, 0.9, 0.8, CM)]
    cases += [(0.01, 0.5, 0.3, CM), (0.01, 0.5, 0.8, 2 * CM)]
    swept = flown(*map(np.array, zip(*cases, strict=True)))
    assert len(np.unique(swept[:, -1, 0])) == len(cases)
    for found, case in zip(swept, cases, strict=True):
        np.testing.assert_array_equal(found, flown(*case))


def test_plates_are_braked_across_their_extent():
    edges = np.random.default_rng(1).normal(0, 0.1, (40, 2, 3))
    plates = [{"position_m": CM, "edges_m": two, "back": {"sigma_n": 0.2}} for two in edges]
    keys = {"method": "direct", "rate_deg_s": [30, 10, -20], "torques": ["aerodynamic-damping"]}
    keys |= {"duration_s": 300, "output_step_s": 100}
    assert_within(*map(gained, both({"plates": plates, "shadowing": False}, **keys)), 0.01)


def test_panels_are_summed_where_tables_cannot_serve():
    spacecraft = polhode.Spacecraft(body=BODY, surface={"panels": scattered(65)})

    def tabulated(craft, torque="aerodynamic"):
        settings = polhode.Propagation(rate_deg_s=[1, 2, 3], duration_s=1, torques=[torque])
        return effectors.tabulated_surface(craft, settings) is not None

    assert tabulated(spacecraft)
    assert not tabulated(spacecraft, "aerodynamic-as-printed")
    assert not tabulated(spacecraft.replace(surface={"panels": scattered(64)}))
    many = np.linspace(0, 1, effectors.MOST_SPLINES + 1)
    assert not tabulated(spacecraft.with_values({"surface.sigma_n": many}))

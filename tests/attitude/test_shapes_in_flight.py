"""Tabulated surfaces in every method of propagation, with events, booms and fits."""

import numpy as np
import pytest
import trimesh

import polhode
from polhode.shape import tables
from tests.attitude.surfaces import AIR, BODY, CM, COEFFICIENTS, EDGES, ORBIT, assert_within, fly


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


def test_a_plate_hides_the_box_behind_it_by_default():
    """The flow comes along +Y, at a screen that is centred on the centre of mass."""
    screen = {"position_m": [0.3, 0.5, 0], "edges_m": [[1, 0, 0], [0, 0, 1]]}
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

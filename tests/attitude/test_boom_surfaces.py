"""Air and light on booms: against facets, closed forms, and each method against the others."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import polhode
from polhode.attitude.ballistics import ballistic_coefficient_kg_m2
from polhode.core.errors import InputError
from polhode.mass.properties import mass_properties
from tests.attitude.surfaces import AIR, ORBIT

pytestmark = pytest.mark.filterwarnings("ignore:.*booms alone")

WALL = {"sigma_n": 0.8, "sigma_t": 0.7, "exit_ratio": 0.3, "specular": 0.3, "diffuse": 0.4}
DESIGN = [
    polhode.Wire(length_m=6.0, density_kg_m=0.004, diameter_m=0.002, **WALL),
    polhode.Cylinder(length_m=0.3, radius_m=0.01, mass_kg=0.05, **WALL),
    polhode.Sphere(diameter_m=0.1, mass_kg=0.06, **WALL),
]
BODY = polhode.Body(mass_kg=40.0, cm_m=[0, 0, 0], inertia_kg_m2=np.diag([3.0, 3.3, 5.0]))
ROOTS = {"a": [0.4, 0, 0.2], "b": [0, 0.4, 0.2], "c": [-0.4, 0, 0.2], "d": [0, -0.4, 0.2]}
IN_AIR = ["aerodynamic", "aerodynamic-damping"]
EQUATORIAL = ORBIT.replace(apogee_km=300, inclination_deg=0.0)
AIRSPEED = np.sqrt(3.986004418e14 / 6678137.0) - 7.292115e-5 * 6678137.0
START = {"spin_rate_deg_s": 60.0, "ra_deg": 40.0, "dec_deg": 25.0}


def spinner(design=DESIGN, **changes):
    booms = {
        name: polhode.Boom(design="probe", attach_m=root, **changes.get(name, {}))
        for name, root in ROOTS.items()
    }
    return polhode.Spacecraft(
        body=BODY, boom_designs={"probe": design}, booms=booms, hinge_damping_n_m_s=0.02
    )


def fly(spacecraft, torques=IN_AIR, values=None, **keys):
    settings = polhode.Propagation(torques=torques, **START | keys)
    return polhode.propagate(spacecraft, settings, ORBIT, AIR, values=values)


def facets(spacecraft):
    """The same spacecraft as one rigid body, with flat panels where its booms stand."""
    mass, panels = mass_properties(spacecraft), []
    cm, inertia = mass.cm_m[0], mass.inertia_kg_m2[0]
    nodes, weights = np.polynomial.legendre.leggauss(2)
    turns = 2 * np.pi * (np.arange(90) + 0.5) / 90
    for boom, along in zip(spacecraft.booms.values(), mass.boom_direction[0], strict=True):
        side = np.cross(along, [0, 0, 1]) / np.linalg.norm(np.cross(along, [0, 0, 1]))
        ring = np.outer(np.cos(turns), side) + np.outer(np.sin(turns), np.cross(along, side))
        stowed, length = boom.extent(DESIGN)
        ends = np.clip(np.array([0, 6.0, 6.3, 6.4]) - stowed, 0, length)
        for inner, outer, diameter in zip(ends, ends[1:], [0.002, 0.02], strict=False):
            for x, weight in zip(
                (inner + outer + nodes * (outer - inner)) / 2, weights, strict=True
            ):
                area = np.pi * diameter * (outer - inner) * weight / 2 / len(ring)
                panels += [(area, normal, boom.attach_m + x * along) for normal in ring if area]
        if ends[3] > ends[2]:
            for height, weight in zip(*np.polynomial.legendre.leggauss(16), strict=True):
                normals = height * along + np.sqrt(1 - height**2) * ring[::3]
                area, centre = np.pi * 0.01 * weight / 60, boom.attach_m + ends[2:].mean() * along
                panels += [(area, normal, centre) for normal in normals]
    panels = [polhode.Panel(area_m2=a, normal=n, position_m=r) for a, n, r in panels]
    body = polhode.Body(mass_kg=mass.mass_kg[0], cm_m=cm, inertia_kg_m2=inertia)
    return polhode.Spacecraft(body=body, surface=polhode.Surface(panels=panels, **WALL))


def apart(found, expected):
    """The greatest difference in momentum, as a share of its whole change."""
    found, expected = found.momentum_n_m_s, expected.momentum_n_m_s
    return np.abs(found - expected).max() / np.abs(expected - expected[0]).max()


@pytest.mark.slow
def test_every_torque_against_flat_facets():
    spacecraft = spinner(a={"break_m": 4.0}, b={"deployed_m": 3.0})
    torques = [*IN_AIR, "solar-pressure", "earth-albedo", "earth-infrared"]
    keys = {"duration_s": 3.0, "output_step_s": 0.25, "record": ["torques"], "error_cases": 0}
    found = fly(spacecraft, torques, booms="frozen", **keys).torque_n_m
    expected = fly(facets(spacecraft), torques, **keys).torque_n_m
    errors = np.abs(found - expected).max(axis=(0, 2)) / np.abs(expected).max(axis=(0, 2))
    assert (errors < [2e-3, 2e-2, 2e-3, 2e-3, 2e-3]).all()


def test_the_mean_torque_and_the_spin_damping_against_closed_forms():
    """Wires that absorb a stream in their plane: the mean of |sin| is 2 / pi."""
    wire = polhode.Wire(length_m=6.0, density_kg_m=0.004, diameter_m=0.002, exit_ratio=0.0)
    spacecraft = spinner([wire])
    keys = {"duration_s": 6.0, "output_step_s": 0.01, "record": ["torques"], "booms": "frozen"}
    settings = polhode.Propagation(torques=IN_AIR, spin_rate_deg_s=60.0, **keys)
    found = polhode.propagate(spacecraft, settings, EQUATORIAL, AIR)
    turns = Rotation.from_quat(found.quaternion[:-1])
    tilting, braking = (turns.apply(found.torque_n_m[:-1, k]).mean(axis=0) for k in range(2))
    per_length = 4 * AIR.density_kg_m3 * AIRSPEED * 0.002 * 2 / np.pi
    height = 0.2 - mass_properties(spacecraft).cm_m[0, 2]
    assert np.linalg.norm(tilting[:2]) == pytest.approx(
        per_length * AIRSPEED * 6 * height, rel=2e-3
    )
    # The force across a wire goes as the square of the flow across it, whence the 2.
    expected = -2 * per_length * np.radians(60) * (6.4**3 - 0.4**3) / 3
    assert braking[2] == pytest.approx(expected, rel=2e-3)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("steps", "keys"),
    [("split_steps", {"spin_rate_deg_s": 20.0}), ("averaged_steps", {"averaging_tolerance": 3e-3})],
)
def test_a_fast_method_agrees_with_direct_integration(steps, keys):
    spacecraft = spinner(a={"break_m": 4.0})
    keys = keys | {"duration_days": 3.5, "booms": "frozen", "error_cases": 0}
    fast = fly(spacecraft, **keys)
    assert getattr(fast, steps) > fast.direct_steps
    assert apart(fast, fly(spacecraft, method="direct", **keys)) < 3e-3


@pytest.mark.parametrize("torque", IN_AIR)
def test_free_booms_against_frozen_ones(torque):
    spacecraft, keys = spinner(b={"deployed_m": 3.0}), {"duration_s": 600.0, "method": "direct"}
    free, frozen = (
        fly(spacecraft, [torque], booms=booms, record=["torques"], **keys)
        for booms in ("free", "frozen")
    )
    assert apart(free, frozen) < 2e-3
    assert (
        np.abs(free.torque_n_m - frozen.torque_n_m).max() < 0.01 * np.abs(frozen.torque_n_m).max()
    )


def test_a_stream_along_the_axis_bends_the_booms_back():
    """Against the spin's stiffness. The whole spacecraft's own deceleration takes a little off."""
    wire = polhode.Wire(length_m=6.0, density_kg_m=0.004, diameter_m=0.002, exit_ratio=0.0)
    spacecraft = spinner([wire]).replace(hinge_damping_n_m_s=0.3)
    keys = {"duration_s": 30.0, "booms": "free", "ra_deg": 90.0, "dec_deg": 0.0}
    settings = polhode.Propagation(torques=["aerodynamic"], spin_rate_deg_s=60.0, **keys)
    found = polhode.propagate(spacecraft, settings, EQUATORIAL, AIR)
    moment = AIR.density_kg_m3 * AIRSPEED**2 * 0.002 * 6**2 / 2 * (1 - 0.096 / 40.096)
    stiffness = np.radians(60) ** 2 * 0.004 * (0.4 * 6**2 / 2 + 6**3 / 3)
    assert found.boom_direction[-1, :, 2].mean() == pytest.approx(-moment / stiffness, rel=2e-3)


@pytest.mark.parametrize(
    ("before", "event", "after"),
    [
        ({}, {"break_m": 2.0}, {"break_m": 2.0}),
        ({"deployed_m": 3.0}, {"deployed_m": 6.4, "speed_m_s": 0.05}, {}),
    ],
    ids=["break", "paying out"],
)
def test_an_event_changes_the_area_while_swinging_and_once_frozen(before, event, after):
    events = {"change": polhode.Event(time_s=1.0, boom="a", **event)}
    keys = {"duration_s": 6e4, "output_step_s": 200.0, "error_cases": 0}
    found = fly(spinner(a=before), ["aerodynamic-damping"], events=events, **keys)
    assert 2800 < found.settled_from_s < 3e4
    plain = fly(spinner(a=after), ["aerodynamic-damping"], booms="frozen", **keys)
    found, plain = (np.log(np.linalg.norm(each.momentum_n_m_s, axis=1)) for each in (found, plain))
    for first, last in (2, 14), (150, 300):
        assert found[last] - found[first] == pytest.approx(plain[last] - plain[first], rel=0.01)


def test_booms_that_the_air_bends_are_not_frozen():
    keys = {"duration_s": 6e4, "spin_rate_deg_s": 20.0, "error_cases": 0}
    found = fly(
        spinner(),
        ["aerodynamic-damping"],
        values={"atmosphere.density_kg_m3": [2e-12, 1e-10]},
        **keys,
    )
    assert found.settled_from_s.tolist() == [0.0, np.inf]


def test_the_diameter_can_be_swept():
    key, keys = "spacecraft.boom_designs.probe[0].diameter_m", {"duration_s": 60, "booms": "frozen"}
    swept = fly(spinner(DESIGN[:1]), values={key: [0.0, 0.002, 0.004]}, **keys).momentum_n_m_s
    change = swept[:, -1] - swept[:, 0]
    assert change[2] - change[1] == pytest.approx(change[1] - change[0], rel=1e-2)
    assert swept[1] == pytest.approx(fly(spinner(DESIGN[:1]), **keys).momentum_n_m_s, rel=1e-12)
    assert np.linalg.norm(change[0]) < 1e-3 * np.linalg.norm(change[1])


def test_a_wire_without_a_diameter_is_refused_only_where_it_matters():
    spacecraft = spinner([DESIGN[2], DESIGN[0].replace(diameter_m=None)])
    with pytest.raises(InputError, match=r"boom_designs.probe\[1\].diameter_m.*solar-pressure"):
        fly(spacecraft, ["solar-pressure"], duration_s=1.0)
    assert fly(spacecraft, [], duration_s=1.0, booms="frozen").status == 0


def test_a_segment_reflects_no_more_than_it_receives():
    with pytest.raises(InputError, match=r"probe\[0\].diffuse"):
        spinner([DESIGN[0].replace(specular=0.9)])


def test_the_booms_add_to_the_drag_on_the_orbit():
    spacecraft, box = spinner(a={"break_m": 4.0}), polhode.Surface(box_m=[0.5, 0.5, 0.5])
    surface = 6 * 0.25 + np.pi * (0.002 * 22 + 3 * 0.02 * 0.3 + 3 * 0.1**2)
    expected = mass_properties(spacecraft).mass_kg / (2.2 * surface / 4)
    assert ballistic_coefficient_kg_m2(spacecraft, box) == pytest.approx(expected)


def test_the_booms_follow_the_centre_of_mass_through_a_burn():
    tank = polhode.Tank(capacity_kg=10.0, position_m=[0.1, 0.0, -0.1], radius_m=0.15)
    full = spinner().replace(tanks={"main": tank})
    keys = {"duration_s": 12.0, "output_step_s": 0.01, "booms": "frozen", "record": ["torques"]}
    burnt = fly(full, events={"burn": polhode.Event(time_s=0.005, fuel_used_kg=8.0)}, **keys)
    light, heavy = (fly(full.replace(fuel_fraction=left), **keys) for left in (0.2, 1.0))
    burnt, light, heavy = (
        np.abs(each.torque_n_m[1:, 0]).max(axis=0) for each in (burnt, light, heavy)
    )
    assert burnt == pytest.approx(light, rel=0.01)
    assert burnt != pytest.approx(heavy, rel=0.1)

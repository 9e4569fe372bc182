"""A damped multibody run, which knows nothing of radial booms, must settle on the same state."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from polhode import equilibrium
from tests.mass.craft import LOPSIDED, MMS, broken

mujoco = pytest.importorskip("mujoco")


def text(*values):
    return " ".join(f"{value:.17g}" for value in np.concatenate([np.ravel(v) for v in values]))


def boom_xml(spacecraft, boom, damping):
    """Geoms along the boom's own X, which starts out radial. MuJoCo works out their inertia."""
    axis, start, geoms = np.array(spacecraft.nominal_axis), 0.0, ""
    for segment in spacecraft.boom_designs[boom.design]:
        whole = getattr(segment, "length_m", None) or segment.diameter_m
        length = whole if boom.break_m is None else min(whole, boom.break_m - start)
        if length > 0 and segment.shape == "sphere":
            assert length == whole
            place = text(start + whole / 2, 0, 0)
            geoms += f'<geom size="{whole / 2}" pos="{place}" mass="{segment.mass_kg}"/>'
        elif length > 0:
            density = getattr(segment, "density_kg_m", None) or segment.mass_kg / whole
            geoms += (
                f'<geom type="cylinder" size="{getattr(segment, "radius_m", 1e-6)}" '
                f'fromto="{text(start, 0, 0, start + length, 0, 0)}" mass="{density * length}"/>'
            )
        start += whole
    sideways = np.cross(axis, boom.attach_m)
    hinges = "".join(f'<joint axis="{a}" damping="{damping}"/>' for a in ("0 0 1", "0 1 0"))
    frame = text(np.cross(sideways, axis), sideways)
    return f'<body pos="{text(boom.attach_m)}" xyaxes="{frame}">{hinges}{geoms}</body>'


def multibody(spacecraft, dampings):
    body = spacecraft.body
    moments, axes = np.linalg.eigh(body.inertia_kg_m2)
    turn = Rotation.from_matrix(axes * np.linalg.det(axes)).as_quat(scalar_first=True)
    parts = (
        f'<freejoint/><inertial pos="{text(body.cm_m)}" quat="{text(turn)}" '
        f'mass="{body.mass_kg}" diaginertia="{text(moments)}"/>'
    )
    for tank in spacecraft.tanks.values():
        mass = tank.capacity_kg * (tank.fuel_fraction or spacecraft.fuel_fraction)
        parts += f'<body pos="{text(tank.position_m)}"><geom size="{tank.radius_m}" mass="{mass}"/>'
        parts += "</body>"
    for boom, damping in zip(spacecraft.booms.values(), dampings, strict=True):
        parts += boom_xml(spacecraft, boom, damping)
    return mujoco.MjModel.from_xml_string(
        '<mujoco><option gravity="0 0 0" integrator="RK4" timestep="0.05">'
        '<flag contact="disable"/></option>'
        f"<worldbody><body>{parts}</body></worldbody></mujoco>"
    )


def settled(spacecraft, rate, angles=0.0):
    """The body rate and the hinge angles once nothing moves within the body."""
    model = multibody(spacecraft, np.zeros(len(spacecraft.booms)))
    hinged = model.body_jntnum == 2
    swing = model.body_inertia[hinged].max(axis=1)
    swing += model.body_mass[hinged] * model.body_ipos[hinged, 0] ** 2
    model = multibody(spacecraft, 0.4 * swing)
    data = mujoco.MjData(model)
    data.qpos[7:], data.qvel[3:6] = angles, rate
    for _ in range(200):
        mujoco.mj_step(model, data, 1000)
        if np.abs(data.qvel[6:]).max() < 1e-12:
            return data.qvel[3:6].copy(), data.qpos[7:].copy()
    pytest.fail("the multibody run did not settle")


@pytest.mark.parametrize(
    ("whole", "breaks"),
    [(MMS, {"sdp1": 30.0}), (LOPSIDED, {"p": 7.25, "q": 2.0})],
    ids=["mms", "lopsided"],
)
def test_spin_axis_and_rate_after_a_break_agree_with_mujoco(whole, breaks):
    rate_before, angles = settled(whole, whole.nominal_axis)
    rate, _ = settled(broken(whole, **breaks), rate_before, angles)
    spin_before, spin = np.linalg.norm([rate_before, rate], axis=1)
    found = equilibrium(broken(whole, **breaks), spin_rate_deg_s=np.degrees(spin_before))
    axis_error = np.linalg.norm(rate / spin - found.spin_axis)
    rate_error = abs(np.radians(found.spin_rate_deg_s) / spin - 1)
    print(
        f"axis within {axis_error:.1e} rad; rate {spin / spin_before:.7f}, within {rate_error:.1e}"
    )
    assert found.coning_deg > 1
    assert axis_error < 1e-8
    assert rate_error < 1e-8 < 1e-3 * abs(spin / spin_before - 1)

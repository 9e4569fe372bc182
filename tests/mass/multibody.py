"""A spacecraft as a MuJoCo model: a free hub, and two hinges at the root of each boom."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

mujoco = pytest.importorskip("mujoco")


def text(*values):
    return " ".join(f"{value:.17g}" for value in np.concatenate([np.ravel(v) for v in values]))


def pieces(spacecraft, boom):
    """Each segment with its distance from the root and its length; and the boom's length."""
    design = spacecraft.boom_designs[boom.design]
    lengths = [getattr(segment, "length_m", None) or segment.diameter_m for segment in design]
    deployed = sum(lengths) if boom.deployed_m is None else boom.deployed_m
    stowed = sum(lengths) - deployed
    starts = np.cumsum([0.0, *lengths[:-1]]) - stowed
    reach = deployed if boom.break_m is None else boom.break_m
    return list(zip(design, starts, lengths, strict=True)), reach


def geoms_xml(segments, near, far):
    """The part between two distances, along its own X. MuJoCo works out the inertia."""
    geoms = ""
    for segment, start, whole in segments:
        low, high = max(start, near) - near, min(start + whole, far) - near
        if high - low > 1e-9 and segment.shape == "sphere":
            assert high - low == pytest.approx(whole)
            place = text(low + whole / 2, 0, 0)
            geoms += f'<geom size="{whole / 2}" pos="{place}" mass="{segment.mass_kg}"/>'
        elif high - low > 1e-9:
            mass = density(segment, whole) * (high - low)
            geoms += (
                f'<geom type="cylinder" size="{getattr(segment, "radius_m", 1e-5)}" '
                f'fromto="{text(low, 0, 0, high, 0, 0)}" mass="{mass}"/>'
            )
    return geoms


def density(segment, length):
    return getattr(segment, "density_kg_m", None) or segment.mass_kg / length


def ball_xml(position, radius, mass):
    size = max(radius, 1e-4)  # MuJoCo gives no mass to a much smaller ball
    return f'<body pos="{text(position)}"><geom size="{size}" mass="{mass}"/></body>'


def boom_xml(spacecraft, boom, damping, slides, links):
    """A chain of equal links that starts out radial. Only the root's hinges are damped."""

    def hinges(damping):
        return "".join(f'<joint axis="{a}" damping="{damping}"/>' for a in ("0 0 1", "0 1 0"))

    segments, reach = pieces(spacecraft, boom)
    step, outer = reach / links, ""
    for link in reversed(range(1, links)):
        geoms = geoms_xml(segments, link * step, (link + 1) * step)
        outer = f'<body pos="{text(step, 0, 0)}">{hinges(0)}{geoms}{outer}</body>'
    joints = hinges(damping) + '<joint type="slide" axis="1 0 0" armature="1e12"/>' * slides
    axis = np.array(spacecraft.nominal_axis)
    sideways = np.cross(axis, boom.attach_m)
    frame = text(np.cross(sideways, axis), sideways)
    parts = joints + geoms_xml(segments, 0.0, step) + outer
    xml = f'<body pos="{text(boom.attach_m)}" xyaxes="{frame}">{parts}</body>'
    stowed = sum(density(s, whole) * np.clip(-start, 0, whole) for s, start, whole in segments)
    return xml + ball_xml(boom.attach_m, 0.0, stowed) if stowed > 0 else xml


def multibody(spacecraft, dampings, sliding=None, links=1):
    """The boom named `sliding` can also move along itself, at a speed that nothing changes."""
    assert not spacecraft.fuel_table
    body = spacecraft.body
    moments, axes = np.linalg.eigh(body.inertia_kg_m2)
    turn = Rotation.from_rotvec(np.radians(body.principal_rotation_deg))
    turn = (turn * Rotation.from_matrix(axes * np.linalg.det(axes))).as_quat(scalar_first=True)
    parts = (
        f'<freejoint/><inertial pos="{text(body.cm_m)}" quat="{text(turn)}" '
        f'mass="{body.mass_kg}" diaginertia="{text(moments)}"/>'
    )
    for tank in spacecraft.tanks.values():
        mass = tank.capacity_kg * (tank.fuel_fraction or spacecraft.fuel_fraction)
        parts += ball_xml(tank.position_m, tank.radius_m, mass)
    for (name, boom), damping in zip(spacecraft.booms.items(), dampings, strict=True):
        parts += boom_xml(spacecraft, boom, damping, name == sliding, links)
    return mujoco.MjModel.from_xml_string(
        '<mujoco><option gravity="0 0 0" integrator="RK4" timestep="0.05">'
        '<flag contact="disable"/></option>'
        f"<worldbody><body>{parts}</body></worldbody></mujoco>"
    )

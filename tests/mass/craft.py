"""Spacecraft for the tests and benchmarks."""

import tomllib

import numpy as np
from scipy.spatial.transform import Rotation

from polhode import Body, Boom, Cylinder, Spacecraft, Sphere, Tank, Wire
from polhode_scenarios.scenario.builtin import find_builtin

MMS = Spacecraft(**tomllib.loads(find_builtin("mms").read_text())["spacecraft"])
TIP_M = 58.901

# Invented: three unlike booms on an unbalanced body, with the nominal axis along X.
LOPSIDED = Spacecraft(
    nominal_axis=[1.0, 0.0, 0.0],
    fuel_fraction=0.7,
    body=Body(
        mass_kg=90.0,
        cm_m=[0.3, 0.02, -0.03],
        inertia_kg_m2=[[31.0, 0.6, -0.9], [0.6, 19.0, 1.2], [-0.9, 1.2, 22.0]],
    ),
    tanks={
        "a": Tank(capacity_kg=9.0, position_m=[0.2, 0.3, 0.1], radius_m=0.12),
        "b": Tank(capacity_kg=6.0, position_m=[0.45, -0.2, -0.2], radius_m=0.1, fuel_fraction=0.4),
    },
    boom_designs={
        "long": [
            Wire(length_m=7.0, density_kg_m=0.02),
            Cylinder(length_m=0.4, radius_m=0.05, mass_kg=0.3),
            Sphere(diameter_m=0.2, mass_kg=0.2),
        ],
        "short": [Wire(length_m=4.0, density_kg_m=0.03), Sphere(diameter_m=0.3, mass_kg=0.5)],
    },
    booms={
        "p": Boom(design="long", attach_m=[0.5, 0.7, 0.1]),
        "q": Boom(design="short", attach_m=[0.15, -0.4, 0.6]),
        "r": Boom(design="long", attach_m=[0.55, -0.3, -0.7]),
    },
)

# MMS with a boom half out and its fuel low down, so that the axis is far from linear in the fuel.
STUCK = MMS.with_values(
    {"fuel_fraction": 0.5, "booms.sdp2.deployed_m": 10.0}
    | {f"tanks.t{n}.position_m[2]": z for n, z in enumerate((0.1, 0.2, 0.3, 0.2), start=1)}
)


def broken(spacecraft, **break_m):
    return spacecraft.with_values({f"booms.{name}.break_m": at for name, at in break_m.items()})


def random_spacecraft(seed, booms, cases=None):
    """Unbalanced spinners with cut and half-deployed booms, some of them barely stable."""
    rng, shape = np.random.default_rng(seed), (cases,) if cases else ()

    def draw(low, high, *size):
        return rng.uniform(low, high, shape + size)

    def root(index):
        azimuth, radius = 2 * np.pi * index / booms + draw(-0.5, 0.5), draw(0.7, 1.5)
        return np.stack([radius * np.cos(azimuth), radius * np.sin(azimuth), draw(-0.6, 0.6)], -1)

    turn = Rotation.from_rotvec(draw(-0.2, 0.2, 3)).as_matrix()
    moments = draw([60, 60, 90], [100, 100, 120], 3)
    design = [
        Wire(length_m=draw(3, 20), density_kg_m=draw(0.002, 0.02)),
        Sphere(diameter_m=draw(0.1, 1), mass_kg=draw(0.05, 0.5)),
        Cylinder(length_m=draw(0.1, 2), radius_m=draw(0, 0.2), mass_kg=draw(0.05, 0.3)),
    ]
    return Spacecraft(
        body=Body(
            mass_kg=draw(100, 300),
            cm_m=draw(-0.1, 0.1, 3),
            inertia_kg_m2=turn * moments[..., None, :] @ turn.mT,
        ),
        tanks={"t": Tank(capacity_kg=20.0, position_m=draw(-0.4, 0.4, 3), radius_m=0.2)},
        fuel_fraction=draw(0, 1),
        boom_designs={"d": design},
        booms={
            f"b{index}": Boom(
                design="d",
                attach_m=root(index),
                break_fraction=np.minimum(draw(0.3, 1.3), 1),
                deployed_fraction=np.minimum(draw(0.1, 2), 1),
            )
            for index in range(booms)
        },
    )
